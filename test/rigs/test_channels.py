"""Slow sensors, a clock that jumps, and variables that have no channel."""

import math
from itertools import count

import pytest

from pnp_fdc.errors import InputError
from pnp_fdc.rigs import connection
from pnp_fdc.rigs.emulator import Emulator
from pnp_fdc.scenario import parse_action, parse_scenario
from rigs.bench import Bench, tanks
from rigs.closed_loop import ClosedLoop

PLAIN = "{protocol: ros, delay: 0.02}"
# A heater with a lagging sensor and a delayed input warms a passive plate through a wall.
HEATER = """
sample_time: 1
when_unplugged: runs_on
certificate: optional
models:
  heater:
    states: {H: {limits: [10, 90], measured: false}, T: {limits: [10, 80], noise: 0.05}}
    inputs: {Q: {limits: [0, 100], delay: 2.5, rate: 20}}
    loads: {ambient: {limits: [19, 21], measured: false, rate: 0.001}}
    references: {wanted: {limits: [30, 50]}}
    dynamics: {H: 0.06*Q - 0.1*(H - ambient), T: (H - T)/3}
    setpoint: {T: wanted, H: auto, Q: auto}
  plate:
    states: {T: {limits: [10, 80], noise: 0.05}}
    dynamics: {T: -0.2*(T - 20)}
    coupling: {T: 0.05*(parent.T - T) + 0.01*parent.Q}
    setpoint: {T: auto}
subsystems:
  h: {model: heater, initial: {wanted: 40, ambient: 20}}
  p: {model: plate}
links: [{from: h, to: p, permanent: true}]
"""


def looped(scenario, **options):
    bench = Bench(scenario, **options)
    return bench, ClosedLoop(bench.bridge, bench.wait_for_tick)


def slow_down(bench, label, every):
    turns = count()
    bench.tamper = lambda raw: next(turns) % every and raw.pop(label)


def skipped(steps):
    return sum(verdict.skipped for step in steps for verdict in step.verdicts.values())


@pytest.mark.parametrize("every", [9, 11, 27, 60])
def test_slow_sensor_is_missing_between_its_readings_and_that_is_no_problem(every):
    bench = Bench(tanks(PLAIN), noise="extreme", lateness=0.2)
    bench.receive()
    slow_down(bench, "middle.level", every)
    while bench.bridge.unheard():
        bench.wait_for_tick()
    loop = ClosedLoop(bench.bridge, bench.wait_for_tick)
    steps = loop.run(20)
    read = sum(not math.isnan(step.record.measured[1]) for step in steps)
    assert read == pytest.approx(min(100, 1000 / every), abs=3)
    assert (loop.story(), skipped(steps[3:])) == ([], 0)
    bench.wait(0.7)  # a stall restarts the estimate, which then waits for the next reading
    bench.tick += 0.7
    loop.run(3)
    assert loop.story() == []
    bench.tamper = lambda raw: raw.pop("middle.level")
    loop.run(0.6 + 0.04 * every)
    assert [(x.subsystem, x.reason) for x in loop.events("lost")] == [
        ("middle", "its sensor middle.level is silent")
    ]


def test_clock_that_jumps_back_with_the_plant_restarts_the_judging_and_is_no_event():
    bench, loop = looped(tanks(PLAIN), noise="extreme")
    loop.run(4)
    bench.clock.jump_back(50)
    bench.emulator.plant.state[:] = [0.7, 1.3, 0.8]
    steps = loop.run(4)
    assert (loop.story(), skipped(steps[:1]), skipped(steps[3:])) == ([], 3, 0)


@pytest.mark.parametrize("served", ["[h, p]", "[h]", "[p]"])
def test_unmeasured_variables_a_passive_child_and_a_parents_input_on_either_side(served):
    events = "events: [{at: 20, subsystem: h, set: {wanted: 45}}]\n"
    rig = f"rig: {{protocol: ros, delay: 0.05, subsystems: {served}}}"
    bench, loop = looped(parse_scenario(HEATER + events + rig), noise="extreme")
    labels = {channel.label for channel in (*bench.rig.read, *bench.rig.write)}
    assert labels == ({"h.T", "h.Q"} | ({"p.T"} if "p" in served else set()))
    steps = loop.run(90)
    assert loop.story() == []
    assert skipped(steps) < 20
    assert steps[-1].record.measured[1] == pytest.approx(45, abs=0.5)
    assert steps[-1].record.measured[2] == pytest.approx(26.7, abs=0.5)
    assert [steps[k].record.loads[1] for k in (19, 20)] == [40, 45]


def test_reference_is_set_on_a_running_rig_but_a_load_is_not():
    bench = Bench(parse_scenario(HEATER + f"rig: {PLAIN}"))
    bench.run(3)
    bench.bridge.inject(parse_action(bench.scenario, "{subsystem: h, set: {wanted: 33}}"))
    heater = bench.step().measurements["h"]
    assert (heater.loads[1], heater.problem) == (33, "")
    assert math.isnan(heater.loads[0]) and math.isnan(heater.state[0])
    with pytest.raises(InputError, match="only its references"):
        bench.bridge.inject(parse_action(bench.scenario, "{subsystem: h, set: {ambient: 20}}"))


def test_simulation_cannot_feel_a_real_state_that_has_no_sensor():
    text = HEATER.replace("parent.T", "parent.H") + "rig: {protocol: ros, delay: 0, subsystems: h}"
    with pytest.raises(InputError, match=r"'p' depends on h\.H"):
        Bench(parse_scenario(text))


OVEN = """
sample_time: 1
when_unplugged: runs_on
models:
  oven:
    parameters: {lag: LAG}
    states: {T: {limits: [10, 110], noise: 0.02}}
    inputs: {Q: {limits: [0, 100]}}
    references: {r: {limits: [50, 85]}}
    dynamics: {T: (20 + 0.8*Q - T)/lag}
    setpoint: {T: r, Q: auto}
subsystems: {o: {model: oven, initial: {r: 60}}}
rig:
  protocol: modbus
  address: 127.0.0.1
  word_order: big
  type: uint16
  delay: 0.1
  read: [{variable: o.T, scale: 0.1, period: 4}]
  write: [{variable: o.Q, scale: 0.01}]
"""


@pytest.fixture
def polled(monkeypatch):
    """The bench takes the place of a Modbus device too, and repeats its registers as one does."""
    monkeypatch.setattr(connection, "open_transport", lambda rig, bench, clock: bench(rig))


def oven(lag, *events):
    return OVEN.replace("LAG", str(lag)) + f"events: [{', '.join(events)}]"


@pytest.mark.parametrize("lag", [2, 20])
@pytest.mark.parametrize("at", [20, 21, 22, 23])
def test_a_register_that_is_renewed_seldom_raises_no_alarm_and_hides_no_fault(polled, lag, at):
    """At rest it shows one number, so nothing says when it is renewed as the step comes."""
    step = f"{{at: {at}, subsystem: o, set: {{r: 75}}}}"
    fault = "{at: 120, subsystem: o, fault: {gain: {Q: 0.7}}}"
    _, loop = looped(parse_scenario(oven(lag, step, fault)), lateness=0.2)
    steps = loop.run(120)
    assert (loop.story(), loop.events("notice")) == ([], [])
    # Just after the step, a reading of unknown age can have a threshold wider than the limits.
    too_wide = sum(x.verdicts["o"].threshold[0] > 100 for x in steps[6:])
    assert skipped(steps[6:]) == too_wide <= 1
    readings = [x.record.measured[0] for x in steps if not math.isnan(x.record.measured[0])]
    assert len(readings) == pytest.approx(30, abs=3)
    assert readings[-1] == pytest.approx(75, abs=0.3)
    loop.run(12)
    assert loop.story() == [("alarm", "o"), ("unplug", "o")]


@pytest.mark.parametrize("renewed", ["period: 4", "period: 0"])
def test_repeats_are_pointed_out_once_where_the_channel_has_no_period(polled, renewed):
    text = oven(20, "{at: 1, subsystem: o, set: {r: 75}}")
    bench, loop = looped(parse_scenario(text.replace(", period: 4", "")))
    device = parse_scenario(text.replace("period: 4", renewed))
    bench.emulator, bench.rig = Emulator(device, noise="none"), device.rigs[0]
    loop.run(100)
    notices = [(x.variable, x.reason[-11:]) for x in loop.events("notice")]
    assert notices == ([("T", "`period: 4`")] if renewed == "period: 4" else [])
    assert bool(loop.events("alarm")) == bool(notices)


def test_a_rig_that_falls_silent_is_missed_at_once_however_slow_its_sensor(polled):
    bench, loop = looped(parse_scenario(oven(20).replace("period: 4", "period: 30")))
    loop.run(5)
    bench.cut = True
    loop.run(4)
    assert loop.story() == [("lost", "o"), ("unplug", "o")]


@pytest.mark.parametrize("late", [0.6, 0.95, 1.25])
def test_a_late_sample_has_the_reading_of_its_instant_and_leaves_the_next_one_its_own(late):
    bench = Bench(tanks(PLAIN))
    period = bench.scenario.sample_time
    bench.run(10)
    bench.wait(bench.tick + (1 + late) * period - bench.now)
    for measurement in (bench.step().measurements["left"] for _ in range(3)):
        assert measurement.steady and not math.isnan(measurement.state[0])
        assert measurement.skew < 0.5 * period
