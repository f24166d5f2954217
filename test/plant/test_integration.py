"""Stiff and discontinuous equations, against closed forms and independent solvers."""

import json
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pnp_fdc
from plants import ROOT, document, scenario_of
from pnp_fdc.cli.main import main
from pnp_fdc.errors import PnpFdcError
from pnp_fdc.plant.simulator import Plant

CASES = ROOT / "test" / "data" / "cases"
EXACT = {"abs": 2e-9}


def trajectory(dynamics, start, steps, sample_time=0.1):
    """One passive subsystem with perfect sensors, so that no noise bound loosens the tolerance."""
    model = {"states": {name: {} for name in dynamics}, "dynamics": dynamics}
    data = {"sample_time": sample_time, "models": {"m": model}}
    data["subsystems"] = {"s": {"model": "m", "initial": start}}
    return np.arange(steps) * sample_time, run(Plant(scenario_of(data), noise="none"), steps).T


def run(plant, steps):
    return np.array([(plant.sample(), plant.advance())[1].state for _ in range(steps)])


def block(x, v, force, friction, seconds):
    """A block under a constant force: it slides, stops, and then sticks or turns back."""
    if v:
        rate = force - math.copysign(friction, v)
        stop = min(-v / rate, seconds) if rate * v < 0 else seconds
        x, v = x + v * stop + rate * stop**2 / 2, (v + rate * stop) * (stop == seconds)
        seconds -= stop
    rate = math.copysign(max(abs(force) - friction, 0), force)
    return x + rate * seconds**2 / 2, v + rate * seconds


@pytest.mark.parametrize("seed", range(3))
def test_a_block_slides_sticks_and_turns_back_under_random_forces(seed):
    plant = Plant(pnp_fdc.load(CASES / "friction_next_door.yaml"), noise="none")
    x = v = stuck = 0
    for force in np.random.default_rng(seed).uniform(-0.7, 0.7, 60):
        plant.commands[0] = force
        run(plant, 1)
        x, v = block(x, v, force, 0.3, 0.1)
        stuck += v == 0
        assert plant.state[:2] == pytest.approx([x, v], **EXACT)
    assert 3 < stuck < 57
    rate = math.sqrt(199.99)
    spring = 0.5 * math.exp(-0.6) * (math.cos(6 * rate) + 0.1 / rate * math.sin(6 * rate))
    assert plant.state[2] == pytest.approx(spring, abs=1e-12)


def test_a_motor_breaks_away_when_its_fast_current_passes_the_friction():
    plant, lag = Plant(pnp_fdc.load(CASES / "stiff_friction.yaml"), noise="none"), 4e-5
    plant.commands[0] = 0.2
    assert run(plant, 2)[-1] == pytest.approx([0, 0, 0.2], **EXACT)
    plant.commands[0] = 2.0
    moving = 0.1 - lag * math.log(1.8 / 1.7)
    expected = [1.7 * (moving**2 / 2 - lag * moving + lag**2), 1.7 * (moving - lag), 2]
    assert run(plant, 2)[-1] == pytest.approx(expected, **EXACT)


@pytest.mark.parametrize("case", ["stiff_friction", "friction_next_door"])
def test_friction_raises_no_alarm_in_the_closed_loop(case):
    result = pnp_fdc.simulate(CASES / f"{case}.yaml")
    assert not result.events and not result.summary["limit_violations"]
    assert all(np.abs(result[x]).max() <= 10 for x in result.trace if x.endswith((".i", ".x")))


def test_a_spring_with_dry_friction_loses_the_same_swing_each_half_turn_and_then_sticks():
    t, (x, _) = trajectory({"x": "v", "v": "-x - 0.15*sign(v)"}, {"x": 1}, 30, sample_time=0.7)
    turn = np.minimum(t // np.pi, 3)
    swing = 0.15 * (-1) ** turn + (0.85 - 0.3 * turn) * np.cos(t)
    assert x == pytest.approx(np.where(turn < 3, swing, -0.1), **EXACT)


def test_a_block_rides_on_a_belt_until_its_spring_tears_it_loose():
    t, (x, _) = trajectory({"x": "v", "v": "-x + 0.52*sign(0.5 - v)"}, {"v": 0.5}, 60)
    assert x == pytest.approx(np.where(t < 1.04, t / 2, 0.52 + 0.5 * np.sin(t - 1.04)), **EXACT)


def test_a_dip_through_zero_within_one_step_is_not_missed():
    dynamics = {"clock": 1, "passed": "(1 - sign((clock - 0.437)^2 - 1e-6))/2"}
    _, (_, passed) = trajectory(dynamics, {}, 2, sample_time=1)
    assert passed[1] == pytest.approx(2e-3, **EXACT)


@pytest.mark.parametrize(("push", "rates"), [(0.5, [0, 0]), (1.6, [0.3, 0.3]), (5, [3.2, 0.8])])
def test_two_blocks_that_rub_on_each_other_and_on_the_ground(push, rates):
    dynamics = {
        "a": f"{push} - 0.6*sign(a) - 1.2*sign(a - b)",
        "b": "1.2*sign(2*(a - b)) - 0.4*sign(b)",
    }
    t, speeds = trajectory(dynamics, {}, 5)
    assert speeds == pytest.approx(np.outer(rates, t), **EXACT)


@pytest.mark.parametrize(("push", "rate"), [(0.5, 0), (3, 2)])
def test_a_preloaded_spring_rests_until_the_force_exceeds_it(push, rate):
    t, (x, _) = trajectory({"x": "v", "v": f"{push} - sign(x)"}, {}, 5)
    assert x == pytest.approx(rate * t**2 / 2, **EXACT)


@pytest.mark.parametrize("root", ["sqrt(h)", "h^0.5"])
def test_a_tank_runs_dry(root):
    t, (h,) = trajectory({"h": f"-{root}"}, {"h": 0.9}, 30)
    assert h == pytest.approx(np.maximum(math.sqrt(0.9) - t / 2, 0) ** 2, **EXACT)


@pytest.mark.parametrize("inflow", [0, 1e-7, 1e-5, 1e-3])
def test_two_tanks_level_out_through_an_infinite_slope(inflow):
    flow = "sign(a - b)*sqrt(abs(a - b))"
    t, (a, b) = trajectory({"a": f"{inflow} - {flow}", "b": flow}, {"a": 1.9, "b": 1}, 25)
    assert a + b == pytest.approx(2.9 + inflow * t, **EXACT)
    assert (a - b)[15:] == pytest.approx((inflow / 2) ** 2, **EXACT)
    if not inflow:
        assert a - b == pytest.approx(np.maximum(math.sqrt(0.9) - t, 0) ** 2, **EXACT)


def test_a_cascade_runs_dry_on_a_dying_trickle():
    dynamics = {"q": "-5*q", "h": "q - sqrt(h)", "g": "sqrt(h) - 2*sqrt(g)", "out": "2*sqrt(g)"}
    _, (q, h, g, out) = trajectory(dynamics, {"q": 1, "h": 0.2, "g": 0.1}, 70)
    assert q / 5 + h + g + out == pytest.approx(0.5, **EXACT)
    assert h[30:] == pytest.approx(q[30:] ** 2, abs=1e-11)
    assert np.abs(g[40:]).max() < 1e-11


def test_a_block_at_rest_at_zero_breaks_away_under_a_rising_force():
    t, (_, x, _) = trajectory({"c": 1, "x": "v", "v": "sin(c) - 0.3*sign(v)"}, {}, 20)
    start = math.asin(0.3)
    moving = np.maximum(t - start, 0)
    expected = math.cos(start) * moving - np.sin(start + moving) + 0.3 - 0.15 * moving**2
    assert x == pytest.approx(expected, **EXACT)


@pytest.mark.parametrize("sample_time", [0.002, 0.02, 2])
def test_the_sample_time_does_not_change_the_accuracy(sample_time):
    t, (x,) = trajectory({"x": "x*(1 - x)"}, {"x": 0.1}, 100, sample_time)
    assert x == pytest.approx(1 / (1 + 9 * np.exp(-t)), abs=1e-11)


def test_the_published_tanks_fill_from_equal_levels():
    plant = Plant(scenario_of(document("plants/passive_tanks")), noise="none")
    plant.commands[0] = 0.2

    def rates(_, h):
        flow = [0.05 * d * math.sqrt(19.62) / (d * d + 1e-24) ** 0.25 for d in -np.diff(h)]
        return [2 - 2 * flow[0], flow[0] - flow[1], 2 * flow[1] - 0.1]

    reference = solve_ivp(rates, (0, 2), [0.5] * 3, "BDF", rtol=1e-12, atol=1e-14).y[:, -1]
    assert run(plant, 21)[-1] == pytest.approx(reference[[0, 1, 1, 2]], **EXACT)


def test_robertson_s_stiff_reaction():
    dynamics = {"a": "1e4*b*c - 0.04*a", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    _, found = trajectory(dynamics, {"a": 1}, 5, sample_time=10)

    def rates(_, y):
        back, on = 1e4 * y[1] * y[2] - 0.04 * y[0], 3e7 * y[1] ** 2
        return [back, -back - on, on]

    reference = solve_ivp(rates, (0, 40), [1, 0, 0], "Radau", rtol=1e-11, atol=1e-16).y[:, -1]
    assert found[:, -1] == pytest.approx(reference, rel=1e-8)


def test_a_hard_subsystem_leaves_an_unlinked_one_its_accuracy():
    models = {
        name: {"states": {"x": {}}, "dynamics": {"x": rate}}
        for name, rate in (("easy", "-x^2"), ("hard", "1e8*(8 - x^3)"))
    }
    subsystems = {name: {"model": name, "count": 3, "initial": {"x": 1}} for name in models}
    data = {"sample_time": 0.1, "models": models, "subsystems": subsystems}
    assert run(Plant(scenario_of(data)), 11)[-1] == pytest.approx([0.5] * 3 + [2] * 3, abs=1e-10)


@pytest.mark.parametrize(
    ("dynamics", "start", "words"),
    [
        ({"x": "5000*x"}, {"x": 1}, "run away"),
        ({"x": -1, "y": "log(x)"}, {"x": 0.25}, "domain"),
        ({"x": "v", "v": "-sign(x)"}, {"v": 1e-5}, "switches more than"),
    ],
)
def test_what_cannot_be_followed_fails_by_name(dynamics, start, words):
    with pytest.raises(PnpFdcError, match=f"failed at .* in s: .*{words}"):
        trajectory(dynamics, start, 5)


def test_a_failed_simulation_exits_with_1_and_its_results_say_so(tmp_path, capsys):
    data = document("cases/friction_next_door")
    data["events"] = [{"at": 1, "subsystem": "spring", "fault": {"add": {"v": "exp(v^2 + 9)"}}}]
    (tmp_path / "s.yaml").write_text(json.dumps(data))
    assert main(["simulate", str(tmp_path / "s.yaml"), "--out", str(tmp_path / "out")]) == 1
    assert "failed at 1 s, in spring" in capsys.readouterr().err
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["outcome"] == "failed"
    assert "The run failed" in (tmp_path / "out" / "report.html").read_text()
