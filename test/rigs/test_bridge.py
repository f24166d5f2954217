"""What the bridge sends, when it stays silent, and what it claims in a measurement."""

import math
import random
from dataclasses import replace

import pytest

from pnp_fdc.errors import InputError
from pnp_fdc.plant.simulator import Sample
from pnp_fdc.rigs.sample_instants import SampleInstants
from pnp_fdc.scenario import extend_scenario, parse_action
from pnp_fdc.signals import Command, Order
from rigs.bench import Bench, tanks

PLAIN = "{protocol: ros, delay: 0.05, safe: {pump: 0.1, right.pump: 0.2}}"
FULL = "{protocol: ros, delay: 0.05, handshake: true, breaker_feedback: true}"


def unsteady(sample: Sample) -> set[str]:
    return {name for name, measurement in sample.measurements.items() if not measurement.steady}


def unread(sample: Sample) -> set[str]:
    return {name for name, x in sample.measurements.items() if x.problem and math.isnan(x.state[0])}


def pumps(frame: dict[str, float]) -> list[float]:
    return [frame[f"{name}.pump"] for name in ("left", "middle", "right")]


def test_nothing_is_sent_before_a_command_for_a_fresh_measurement() -> None:
    bench = Bench(tanks(PLAIN))
    bench.cut = True
    bench.wait(1)
    bench.receive()
    assert bench.bridge.unheard() == ["left", "middle", "right"]
    assert len(unread(bench.bridge.sample())) == 3
    bench.bridge.command(Command("left", 0, [0.5], "optimal"))
    bench.bridge.advance()
    bench.cut = False
    assert unsteady(bench.run(10, value=None)) == {"left", "middle", "right"}
    assert bench.emulator.plant.state[0] == 0.7
    bench.bridge.close()
    assert bench.sent == []


def test_command_for_a_measurement_older_than_the_timeout_is_not_sent() -> None:
    bench = Bench(tanks(PLAIN))
    bench.run(6, value=None)
    bench.bridge.command(Command("left", 0, [0.5], "optimal"))
    assert (bench.sent, bench.bridge.counters()["stale_command"]) == ([], 1)


def test_first_frame_has_the_present_values_of_the_others_and_bad_commands_are_ignored() -> None:
    bench = Bench(tanks(PLAIN))
    present = [x.command[0] for x in bench.run(1, value=None).measurements.values()]
    for inputs in ([math.nan], [0.5, 0.5], [7.0], [0.3]):
        bench.bridge.command(Command("left", 0, inputs, "optimal"))
    assert [pumps(frame) for frame in bench.sent] == [[1.0, *present[1:]]]
    assert present == pytest.approx(bench.emulator.plant.commands, abs=0.1)


@pytest.mark.parametrize(("rig", "loss"), [(PLAIN, 0.0), (FULL, 0.0), (FULL, 0.3)])
def test_what_really_acted_lies_within_what_is_claimed(rig: str, loss: float) -> None:
    bench, draw, judged = Bench(tanks(rig), lateness=0.9, loss=loss), random.Random(4), 0
    acted: list[tuple[float, float]] = []
    bench.tamper = lambda raw: acted.append((bench.now, bench.emulator.plant.commands[0]))
    before = bench.step().measurements.get("left")
    for _ in range(300):
        sample = bench.step(draw.random() if draw.random() < 0.9 else None)
        now, end = sample.measurements.get("left"), bench.bridge._sampler._instants.instant
        if before and now and now.steady:
            judged += 1
            for time, value in acted:
                if end - 0.2 < time <= end:
                    allowed = now.command_spread[0] if time - (end - 0.2) <= now.delay else 0
                    assert abs(value - now.command[0]) <= allowed + 1e-12
        before = now
        del acted[:-40]
    assert judged > 200


def test_delay_counts_the_wait_for_the_command_the_declared_delay_and_the_age() -> None:
    bench = Bench(tanks(PLAIN))
    bench.run(5)
    bench.run(1, value=None)
    bench.wait(0.03)
    bench.bridge.command(Command("left", 5, [0.75], "optimal"))
    left, middle, _ = bench.step().measurements.values()
    assert (left.command, left.command_spread) == ([0.75], [0.5])
    assert 0.03 + 0.05 + 0.02 <= left.delay <= 0.14
    assert 0.01 <= left.skew <= 0.04
    assert (middle.command_spread, middle.delay) == ([0], 0)


def test_load_that_moves_between_samples_is_reported() -> None:
    bench = Bench(tanks(PLAIN))
    bench.run(3)
    bench.wait(0.05)
    bench.emulator.plant.loads[0] = 0.08
    bench.wait(0.05)
    bench.emulator.plant.loads[0] = 0.0
    left = bench.step().measurements["left"]
    assert (left.loads, left.load_spread) == ([0], [0.08])


def test_silent_controller_makes_only_its_own_inputs_safe() -> None:
    bench = Bench(tanks(PLAIN))
    bench.run(3)
    bench.run(2, silent=["right"])
    assert pumps(bench.sent[-1]) == [0.25, 0.25, 0.25]
    assert bench.record.missed == 1
    assert bench.run(3, silent=["right"]).measurements["right"].command == [0.2]
    assert pumps(bench.sent[-1]) == [0.25, 0.25, 0.2]


def test_silent_rig_gets_safe_values_and_is_doubted_when_it_returns() -> None:
    bench = Bench(tanks(PLAIN))
    bench.run(3)
    bench.cut = True
    assert len(unread(bench.run(5))) == 3
    assert pumps(bench.sent[-1]) == [0.1, 0.1, 0.2]
    assert all(map(math.isnan, bench.record.measured))
    bench.cut = False
    assert [len(unsteady(bench.step())) for _ in range(3)] == [3, 3, 0]


def test_stall_of_the_bridge_is_not_judged() -> None:
    bench = Bench(tanks(PLAIN))
    assert unsteady(bench.run(4)) == set()
    bench.wait(1.0)
    assert len(unsteady(bench.step())) == 3


@pytest.mark.parametrize(("slip", "samples"), [(0.14, 10), (0.05, 260)])
def test_instants_follow_ticks_that_have_slipped(slip: float, samples: int) -> None:
    bench = Bench(tanks(PLAIN))
    bench.run(20)
    bench.tick += slip
    later = [bench.step() for _ in range(samples)]
    assert sum(bool(unsteady(sample)) for sample in later) == (slip > 0.1)
    assert later[-1].measurements["left"].skew <= 0.04


def test_close_sends_safe_values_once_and_for_all() -> None:
    bench = Bench(tanks("{protocol: ros, delay: 0, safe: {pump: 0.1, left.plugged: false}}"))
    bench.run(2)
    bench.run(1, value=None)
    bench.bridge.close()
    bench.bridge.command(Command("left", 2, [0.9], "optimal"))
    assert pumps(bench.sent[-1]) == [0.1, 0.1, 0.1]
    assert (bench.sent[-1]["left.plugged"], bench.sent[-1]["right.plugged"]) == (0, 1)


def test_nan_costs_only_its_own_subsystem_the_reading() -> None:
    bench = Bench(tanks(PLAIN))
    bench.tamper = lambda raw: raw.update({"middle.level": math.nan})
    assert unread(bench.run(3)) == {"middle"}
    assert bench.bridge.counters()["nan"] > 20


def test_frozen_counter_is_silence_and_a_restarted_one_is_accepted() -> None:
    bench = Bench(tanks(FULL))
    bench.run(10)
    bench.tamper = lambda raw: raw.update(counter=50)
    assert len(unread(bench.run(5))) == 3
    assert bench.bridge.counters()["stale"] > 40
    bench.tamper = lambda raw: raw.update(counter=raw["counter"] - 140)
    assert unread(bench.run(2)) == set()


def test_breaker_in_motion_is_not_judged_in_the_subsystem_and_its_children() -> None:
    bench = Bench(tanks("{protocol: ros, delay: 0.01, breaker_delay: 0.3}"))
    bench.run(5)
    bench.bridge.switchboard.order(Order("right", False, "fault", -1))
    samples = [bench.step() for _ in range(5)]
    assert [unsteady(x) for x in samples] == [set(), *[{"middle", "right"}] * 2, set(), set()]
    assert samples[0].measurements["middle"].parents == ("left",)
    assert (bench.sent[-1]["right.plugged"], bench.sent[-1]["right.pump"]) == (0, 0)
    assert not bench.emulator.plant.switchboard.plugged["right"]


def test_welded_breaker_is_never_judged_across_and_so_costs_the_child() -> None:
    bench = Bench(tanks(FULL))
    bench.run(5)
    bench.tamper = lambda raw: raw.update({"right.plugged": 1})
    bench.bridge.switchboard.order(Order("right", False, "fault", -1))
    samples = [bench.step() for _ in range(10)]
    assert all(unsteady(sample) >= {"middle", "right"} for sample in samples[1:])
    assert unsteady(samples[-1]) == {"middle", "right"}
    (lost,) = (event for sample in samples for event in sample.events if event.kind == "lost")
    assert lost.subsystem == "middle"
    assert "the breaker of right closed" in lost.reason
    assert bench.bridge.counters()["breaker_astray"] > 0


def test_tripped_breaker_is_recorded_and_not_closed_again() -> None:
    bench = Bench(tanks(FULL))
    bench.run(5)
    bench.tamper = lambda raw: raw.update({"right.plugged": 0})
    assert [(event.kind, event.subsystem) for event in bench.step().events] == [("unplug", "right")]
    assert unsteady(bench.run(3)) == set()
    assert bench.sent[-1]["right.plugged"] == 0


def test_parent_without_a_breaker_stays_a_parent() -> None:
    bench = Bench(tanks("{protocol: ros, delay: 0, write: [left.pump, middle.pump, right.pump]}"))
    bench.run(2)
    bench.bridge.switchboard.order(Order("right", False, "fault", -1))
    assert bench.run(2).measurements["middle"].parents == ("left", "right")


def test_repair_is_requested_once_the_reset_can_be_seen() -> None:
    events = "events: [{at: 1, subsystem: left, repair: {state: {level: 1.5}}}]"
    bench = Bench(tanks(PLAIN, events))
    samples = [bench.step() for _ in range(10)]
    jump = next(x for x in samples if x.measurements["left"].state[0] > 1.4)
    asked = next(x for x in samples if x.state.requests[0] == "repair")
    assert unsteady(jump) == {"left", "middle"}
    assert jump.state.step <= asked.state.step <= 7
    with pytest.raises(InputError, match="is on a rig"):
        bench.bridge.inject(parse_action(bench.scenario, "{subsystem: left, set: {demand: 0.1}}"))


def test_monitor_reads_the_inputs_follows_the_breakers_and_sends_nothing() -> None:
    bench = Bench(tanks("{protocol: ros, breaker_feedback: true}\nmonitor_only: true"))
    bench.run(3)
    bench.wait(0.05)
    bench.emulator.drive({"left.pump": 0.7})
    bench.bridge.switchboard.order(Order("left", False, "fault", -1))
    left = bench.step().measurements["left"]
    assert (left.plugged, left.steady, left.command) == (True, True, [0.7])
    assert left.command_spread == [pytest.approx(0.5)]
    assert 0.05 <= left.delay <= 0.14
    assert (bench.record.command[0], bench.record.missed) == (0.7, 0)
    bench.tamper = lambda raw: raw.update({"right.plugged": 0})
    assert bench.step().measurements["middle"].parents == ("left",)
    bench.bridge.close()
    assert bench.sent == []


def test_simulated_parent_goes_out_and_a_newcomer_joins_the_simulated_part() -> None:
    bench = Bench(tanks("{protocol: ros, subsystems: [left], delay: 0}"))
    bench.run(5)
    assert list(bench.sent[-1]) == ["left.pump", "left.plugged", "middle.level", "middle.plugged"]
    assert bench.sent[-1]["middle.level"] == bench.record.state[1] != 1
    assert math.isnan(bench.record.state[0])
    addition = "subsystems: {new: {model: tank}}\nlinks: [{from: left, to: new}]"
    bench.bridge.extend(extend_scenario(bench.scenario, addition))
    assert list(bench.run(2).measurements) == ["left", "middle", "right", "new"]
    with pytest.raises(InputError, match="no channels for a new parent"):
        extend_scenario(bench.scenario, addition.replace("left, to: new", "new, to: left"))


def test_rounding_is_in_the_noise_bound_the_reported_command_and_the_limits() -> None:
    scenario = tanks(
        "{protocol: modbus, address: 127.0.0.1, word_order: big, type: int16, delay: 0,"
        " scale: {level: 1e-3, demand: 1e-4, pump: 0.06}}"
    )
    assert scenario.subsystems["left"].states[0].noise == pytest.approx(0.0055)
    rig = scenario.rigs[0]
    topics = replace(rig, wire=tanks(PLAIN).rigs[0].wire)
    bench = Bench(replace(scenario, rigs=(topics,)), noise="extreme")
    assert bench.run(4, value=0.2).measurements["left"].command == [pytest.approx(0.18)]
    assert bench.run(2, value=1.0).measurements["left"].command == [pytest.approx(0.96)]
    bench.tamper = lambda raw: raw.update({"left.level": 32767})
    assert unread(bench.step()) == {"left"}


def test_child_is_not_judged_while_it_feels_a_parent_that_has_just_stopped() -> None:
    bench = Bench(tanks("{protocol: ros, subsystems: [left], delay: 0.1}"))
    assert unsteady(bench.run(5, value=1.0)) == set()
    assert [unsteady(bench.step(value=0.3)) for _ in range(4)] == [set(), {"left"}, set(), set()]


def test_ticks_that_are_often_late_and_then_on_time_again_restart_nothing() -> None:
    grid, draw = SampleInstants(1.0), random.Random(1)
    late = [0, *(draw.choice([0, 0.1, 0.3, 0.3, 0.3, 1.2]) for _ in range(2000))]
    assert sum(not grid.tick(k + x, k + x - 0.05) for k, x in enumerate(late)) == 1
