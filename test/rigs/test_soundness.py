"""Real controllers and diagnosers through the bridge: late, lossy and noiseless, yet no alarm."""

import re
from collections.abc import Iterator

import numpy as np
import pytest

from moving import single
from plants import scenario_of
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop, Step
from pnp_fdc.scenario import load_scenario, parse_scenario, template
from pnp_fdc.synthesis.store import Designs
from rigs.bench import Bench, ring_text

DESIGNS = Designs()


def closed_loop(bench: Bench) -> Iterator[Step]:
    loop = Loop(Network(bench.scenario), designs=DESIGNS)
    loop.plant = bench.bridge
    for _ in range(bench.scenario.steps or 0):
        bench.wait_for_tick()
        yield loop.step()


def story(steps: list[Step]) -> list[tuple[str, str]]:
    kinds = ("alarm", "unplug", "plug")
    return [(e.kind, e.subsystem) for step in steps for e in step.events if e.kind in kinds]


def judged_share(steps: list[Step]) -> float:
    """A sample that is not judged has no residual."""
    residuals = [v.residual[0] for step in steps for v in step.verdicts.values()]
    return float((np.abs(residuals) > 0).mean())


@pytest.mark.parametrize(
    ("more", "noise", "loss"),
    [
        ("delay: 0.01", 0.1, 0),
        ("delay: 0.05", 0, 0),
        ("delay: 0.01, handshake: true, breaker_feedback: true", 0, 0.2),
        ("delay: 0.01, subsystems: [osc2, osc3]", 0, 0),
        ("delay: 0.05, subsystems: [osc1, osc4]", 0, 0),
    ],
)
def test_ring_story(more: str, noise: float, loss: float) -> None:
    scenario = parse_scenario(ring_text(f"{{protocol: ros, {more}}}", noise))
    steps = list(closed_loop(Bench(scenario, 1, "extreme", lateness=0.3, loss=loss)))
    assert story(steps) == [("alarm", "osc3"), ("unplug", "osc3"), ("plug", "osc3")]
    assert judged_share(steps) > 0.7


def test_a_rig_follows_a_reference_while_the_emulator_moves_a_load() -> None:
    data = single(0.1, {"x": {"limits": [-1, 1], "noise": 1e-3}}, {"x": "u - x + d"}, 0)
    data["models"]["m"]["loads"] = {"d": {"limits": [-1, 1]}}
    data["events"][0]["set"] = {"r": "0.3*sin(t - t0)", "d": "0.05*(t - t0)"}
    data |= {"duration": 6, "rig": {"protocol": "ros", "delay": 0.002}}
    steps = list(closed_loop(Bench(scenario_of(data), 1, "extreme")))[20:]
    since = np.arange(10, 50) / 10
    (d, r), x = np.transpose([s.record.loads for s in steps]), [s.record.measured[0] for s in steps]
    assert r == pytest.approx(0.3 * np.sin(since)) and d == pytest.approx(0.05 * since, abs=0.011)
    assert x == pytest.approx(r, abs=0.01)
    assert story(steps) == [] and judged_share(steps) > 0.7


def test_power_network_with_fine_sensors_and_load_steps() -> None:
    text = load_scenario("power_network_fault").text.replace("1e-3", "1e-6")
    text = re.sub(r".*fault: .*\n", "", text).replace("duration: 100", "duration: 25")
    rig = "rig: {protocol: ros, delay: 0.02, age: 0.01, subsystems: [area2, area3, area4]}"
    scenario = parse_scenario(text + rig)
    steps = list(closed_loop(Bench(scenario, 2, "extreme", lateness=0.2)))
    assert story(steps) == []
    assert judged_share(steps) > 0.7


def test_discrete_equations_take_one_step_a_sample() -> None:
    text = template().replace("discretization: euler", "discretization: none")
    text = text.replace("on_alarm: accommodate", "on_alarm: unplug")
    text = text.replace(
        "(pump - drain*level - demand)", "level + 0.2*(pump - drain*level - demand)"
    )
    scenario = parse_scenario(text + "rig: {protocol: ros, delay: 0.02}")
    steps = list(closed_loop(Bench(scenario, 3, "extreme", lateness=0.1)))
    assert story(steps) == [("alarm", "right"), ("unplug", "right"), ("plug", "right")]
