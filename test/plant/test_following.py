"""Loads and references on curves, as the plant samples them and shows them ahead."""

import numpy as np
import pytest
from scipy.interpolate import BPoly

from pnp_fdc.plant.simulator import Plant
from pnp_fdc.scenario import Action, parse_scenario
from pnp_fdc.scenario.curves import Waypoints

TEXT = """\
sample_time: 0.1
models:
  m:
    states: {x: {}}
    inputs: {u: {limits: [-2, 2], delay: 1}}
    loads: {d: {limits: [-1, 1]}, hidden: {limits: [-1, 1], measured: false, rate: 0.1}}
    references: {r: {limits: [-1, 1]}, s: {limits: [0, 1]}}
    tables: {F: {x: [0, 1, 3], y: [0, 0.5, -0.5]}}
    dynamics: {x: u + d + hidden - x}
subsystems:
  a: {model: m, initial: {s: 0.25}}
events:
"""


def sampled(steps, *events, injected=None):
    """The true loads by name, each measurement's `ahead`, and the events."""
    lines = "".join(f"  - {{at: {at}, subsystem: a, set: {{{what}}}}}\n" for at, what in events)
    plant, loads, ahead, told = Plant(parse_scenario(TEXT + lines)), [], [], []
    for step in range(steps):
        if curve := (injected or {}).get(step):
            plant.inject(Action(0.0, "a", "set", curves={"r": curve}))
        sample = plant.sample()
        ahead.append(np.reshape(sample.measurements["a"].ahead, (-1, 2)))
        told += [(event.step, event.kind, event.variable) for event in sample.events]
        loads.append(plant.advance().loads)
    return dict(zip(("d", "hidden", "r", "s"), np.transpose(loads), strict=True)), ahead, told


def test_each_follows_its_expression_until_its_next_set():
    loads, ahead, told = sampled(400, (1, "r: 0.5*sin(t), d: F(t - t0)"), (35, "r: 0.1"))
    t = np.arange(400) / 10
    assert loads["r"] == pytest.approx(np.select([t < 1, t < 35], [0, 0.5 * np.sin(t)], 0.1))
    assert loads["d"] == pytest.approx(np.interp(t - 1, [0, 1, 3], [0, 0.5, -0.5]))
    assert sorted(told) == [(10, "set", "d"), (10, "set", "r")]
    assert len(ahead[9]) == len(ahead[350]) == 0
    for step in range(10, 280):
        assert len(ahead[step]) == 60, "the delay, the horizon, and some more"
        assert ahead[step][:, 0] == pytest.approx(loads["r"][step + 1 : step + 61])
        assert (ahead[step][:, 1] == 0.25).all()


def test_a_curve_keeps_the_limits_and_the_rate_and_says_where_it_is_left():
    loads, _, told = sampled(50, (0, "r: t/2, d: log(2 - t)/5, hidden: sin(t)"))
    t = np.arange(50) / 10
    assert loads["r"] == pytest.approx(np.minimum(t / 2, 1))
    assert loads["d"] == pytest.approx(np.log(2 - np.minimum(t, 1.9)) / 5)
    assert np.abs(np.diff(loads["hidden"])).max() == pytest.approx(0.01)
    assert [x for x in told if x[1] != "set"] == [(20, "notice", "d"), (21, "notice", "r")]


@pytest.mark.parametrize("order", [1, 2, 3])
def test_waypoints_are_joined_as_scipy_joins_them(order):
    points = [point[:order] for point in [(0.2, 0.3, -0.4), (-0.3, 0.1, 0.5), (0.4, 0.0, 0.0)]]
    curve = Waypoints((1.0, 2.55, 4.0), tuple(points))
    loads, ahead, _ = sampled(80, (0, "r: t/10"), injected={20: curve})
    expected = BPoly.from_derivatives([0, *curve.times], [(0.2, 0.1, 0)[:order], *points])
    assert loads["r"][20:] == pytest.approx(expected(np.minimum(np.arange(60) / 10, 4)))
    assert len(ahead[59]) > len(ahead[60]) == 0


def test_a_stream_of_trajectories_is_told_of_once():
    stream = {step: Waypoints((0.2,), ((step / 100,),)) for step in [*range(0, 30, 2), 45]}
    loads, _, told = sampled(50, injected=stream)
    assert loads["r"][2:30] == pytest.approx(np.arange(28) / 100)
    assert told == [(0, "set", "r"), (45, "set", "r")]


def test_waypoints_without_points_stop_it():
    loads, _, _ = sampled(30, (0, "r: t/10"), injected={20: Waypoints((), ())})
    assert loads["r"][20:] == pytest.approx(0.2)
