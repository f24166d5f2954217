"""Taking over a plant that already runs, and leaving one whose inputs are to hold."""

import math
from contextlib import closing

import numpy as np
import pytest

import pnp_fdc
from plants import ROOT
from pnp_fdc.errors import InputError
from pnp_fdc.offline.design_report import design_report
from pnp_fdc.rigs.bridge import Bridge
from pnp_fdc.rigs.clock import Clock
from pnp_fdc.rigs.emulator import Emulator
from pnp_fdc.rigs.modbus_server import ModbusServer
from pnp_fdc.scenario import parse_scenario
from pnp_fdc.signals import Command, Order
from rigs.bench import Bench
from rigs.plain_device import RunningOvens
from rigs.wires import eventually, free_port

OVENS = (ROOT / "test/data/cases/running_ovens.yaml").read_text()
PLANT = OVENS.partition("rig:")[0].replace("{r: 60}", "{r: 60, T: 80}")
ROS = "rig: {protocol: ros, delay: 0.2, MORE}"


def ovens(rig="", initial="", duration=8):
    text = PLANT.replace("T: 80}", f"T: 80, {initial}}}").replace(
        "duration: 8", f"duration: {duration}"
    )
    return parse_scenario(text + ROS.replace("MORE", rig))


@pytest.mark.parametrize(("initial", "present"), [("", 75), ("Q: 40", 40)])
def test_a_simulation_starts_from_the_given_input_or_else_from_that_which_holds(initial, present):
    assert pnp_fdc.simulate(ovens("", initial), noise="none")["b.Q"][0] == pytest.approx(
        present, abs=2 + 1e-6
    )


def test_a_given_input_must_be_within_its_limits():
    with pytest.raises(InputError, match="101 is outside the limits of 'Q'"):
        ovens("", "Q: 101")


@pytest.mark.parametrize(
    ("rig", "initial", "present"),
    [("", "", 75), ("", "Q: 40", 40), ("read: [a.T, b.T, b.Q]", "Q: 40", 33)],
)
def test_a_frame_carries_the_present_value_of_an_input_that_awaits_its_command(
    rig, initial, present
):
    bench = Bench(ovens(rig, initial))
    bench.emulator.drive({"b.Q": 33})
    sample = bench.step(75, silent=["b"])
    assert sample.measurements["b"].command == pytest.approx([present])
    guessed = [event.subsystem for event in sample.events if event.kind == "notice"]
    assert guessed == (["a"] if initial else ["a", "b"])
    assert [frame["b.Q"] for frame in bench.sent] == pytest.approx([present])
    assert not bench.step(75, silent=["b"]).measurements["b"].steady
    bench.run(4, 75, silent=["b"])
    assert bench.sent[-1]["b.Q"] == 0, "its controller never answered"


@pytest.mark.parametrize(("functions", "present"), [((3, 4, 16), 70), ((4, 16), 75)])
def test_modbus_reads_back_what_it_can_and_writes_only_what_is_commanded(functions, present):
    with closing(RunningOvens(functions)) as device:
        device.holding[10] = 7000
        device.scan = lambda: None
        bridge = Bridge(parse_scenario(OVENS.replace("5020", str(device.port))), 0, "none", None)
        try:
            eventually(lambda: not bridge.unheard())
            assert bridge.sample().measurements["b"].command == pytest.approx([present])
            bridge.command(Command("a", 0, [74.0], "optimal"))
            eventually(lambda: device.writes)
        finally:
            assert not bridge.close()
    assert {start for _, start, _ in device.writes} == {0}
    assert device.holding == {0: 0, 10: 7000}


def test_the_emulator_is_read_back_too():
    text = OVENS.replace("5020", str(port := free_port()))
    emulator = Emulator(parse_scenario(text.replace("{r: 60}", "{r: 60, Q: 33}")), 0, "none")
    with (
        closing(ModbusServer(emulator, ("127.0.0.1", port), Clock())),
        closing(Bridge(parse_scenario(text), 0, "none", None)) as bridge,
    ):
        eventually(lambda: not bridge.unheard())
        assert bridge.sample().measurements["b"].command == pytest.approx([33])


@pytest.mark.parametrize(("cause", "held"), [("operator", 68), ("fault", 65)])
def test_hold_keeps_the_last_command_that_was_judged(cause, held):
    bench = Bench(ovens("safe: {b.Q: hold}"))
    for value in range(60, 69):
        bench.step(value)
    for name in "ab":
        bench.bridge.switchboard.order(Order(name, False, cause, -1))
    bench.run(6, 99)
    assert {(frame["a.Q"], frame["b.Q"]) for frame in bench.sent[-6:]} == {(0, held)}


def test_the_stop_leaves_an_input_that_is_to_hold():
    with closing(RunningOvens()) as device:
        text = OVENS.replace("5020", str(device.port)) + "  safe: {b.Q: hold}\n"
        with closing(Bridge(parse_scenario(text), 0, "none", None)) as bridge:
            eventually(lambda: not bridge.unheard())
            bridge.sample()
            for name in "ab":
                bridge.command(Command(name, 0, [74.0], "optimal"))
    assert device.holding == {0: 0, 10: 7400}


def test_hold_does_not_keep_the_answer_to_a_broken_sensor():
    text = PLANT.replace(", rate: 2", "").replace("duration: 8", "duration: 40")
    text += "events: [{at: 10, subsystem: a, fault: {bias: {T: 8}}}]\n"
    result = pnp_fdc.simulate(parse_scenario(text + ROS.replace("MORE", "safe: {Q: hold}")))
    assert result["a.plugged"][-1] == 0
    assert result["a.Q"][10] < 70
    assert np.abs(result["a.Q"][12:] - 75).max() < 1


@pytest.mark.parametrize("safe", ["0", "hold", "60"])
def test_design_warns_of_safe_values_that_lead_out_of_the_limits(safe):
    text = PLANT.replace("[10, 110]", "[40, 110]") + ROS.replace("MORE", f"safe: {{Q: {safe}}}")
    warning = design_report(parse_scenario(text))["a"]["safe_warning"]
    if safe == "0":
        assert warning.startswith("unplugged with Q = 0, T can pass its limit of 40 after about")
        seconds = float(warning.partition("about ")[2].split()[0])
        assert seconds == pytest.approx(20 * math.log(30 / 20), abs=2)
    else:
        assert not warning


def test_design_warns_that_holding_does_not_keep_an_unstable_plant():
    text = PLANT.replace("(20 + 0.8*Q - T)/20", "(T - 20 - 0.8*Q)/200")
    scenario = parse_scenario(text + ROS.replace("MORE", "safe: {Q: hold}"))
    assert "Holding is not enough" in design_report(scenario)["a"]["safe_warning"]
