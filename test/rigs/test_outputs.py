"""Outputs and wrapped counters as a rig's channels."""

import numpy as np

from estimation.test_outputs import thermistor
from plants import document, scenario_of
from rigs.bench import Bench
from rigs.test_soundness import closed_loop, story


def test_an_output_is_read_from_a_rig_and_its_bias_is_caught():
    data = thermistor() | {"duration": 124, "rig": {"protocol": "ros", "delay": 0.02}}
    data["models"]["m"]["outputs"]["R"]["value"] += " + 0.001*Q"
    data["events"] = [{"at": 120, "subsystem": "a", "fault": {"bias": {"R": 0.2}}}]
    steps = list(closed_loop(Bench(scenario_of(data), 0, "extreme", lateness=0.1)))
    assert abs(steps[119].record.measured[1] - 10 * np.exp(3500 * (1 / 330 - 1 / 298))) < 0.1
    assert steps[119].commands[0].guarantee
    assert not story(steps[:120]) and story(steps)[0] == ("alarm", "a")


def test_an_unsigned_counter_may_overflow():
    data = document("cases/turning") | {"duration": 6}
    data["subsystems"]["b"]["initial"]["heading"], data["events"][0]["set"]["heading"] = 0.3, -0.3
    counter = {"variable": "b.yaw", "type": "uint16", "scale": "2*pi/65536"}
    counter |= {"topic": "count", "message": "std_msgs/msg/UInt16"}
    data["rig"] = {"protocol": "ros", "delay": 0.005, "age": 0.002, "read": [counter]}
    steps = list(closed_loop(Bench(scenario_of(data), 0, "extreme")))
    read = np.array([step.record.measured[0] for step in steps])
    assert not story(steps) and not any(step.verdicts["b"].skipped for step in steps[3:])
    assert abs(read[-1] + 0.3) < 0.02 and np.abs(read).max() < 0.4
