"""The nonlinear MPC alone, round the simulated plant, with no certified law to hand over to."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are

from plants import scenario_of
from pnp_fdc.control.horizon import Horizon
from pnp_fdc.control.linearization import Linearization
from pnp_fdc.control.nonlinear_mpc import NonlinearMpc, Situation
from pnp_fdc.model.network import Network
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.signals import Command

CART = {"x": "v", "v": "u"}


def within(low, high, **more):
    return {"limits": [low, high], **more}


def alone(dynamics, states, inputs, start, seconds=0.1, probe=None, **more):
    model = {"states": states, "inputs": inputs, "dynamics": dynamics, **more}
    own = {"model": "m", "initial": start, "probe": probe or {}}
    return scenario_of({"sample_time": seconds, "models": {"m": model}, "subsystems": {"s": own}})


def model_of(scenario):
    return Network(scenario).wiring("s", ()).model


def run(scenario, steps):
    """The states and the commands, a row a sample. The true parameters are on their bounds."""
    plant, mpc = Plant(scenario, 0, "extreme"), NonlinearMpc(model_of(scenario))
    noise, sent, records = [x.noise for x in scenario.subsystems["s"].states], [], []
    for step in range(steps):
        read = plant.sample().measurements["s"]
        sent.insert(0, read.command)
        inputs = mpc.step(Situation(step, read.state, noise, read.loads, [], [], sent))
        plant.command(Command("s", step, inputs, "uncertified"))
        records.append(plant.advance())
    return np.array([x.state for x in records]), np.array([x.command for x in records])


def test_stages_of_stiff_equations_are_scipys_exponential():
    scenario = alone(
        {"x": "v - x + 1", "v": "1e4*(u - v)"}, {"x": {}, "v": {}}, {"u": within(-1, 1)}, {}
    )
    linearization = Linearization(model_of(scenario), np.zeros(3), np.ones(3))
    stages = linearization.sampled(linearization.about(np.ones((3, 3)), []), [1, 2, 2])
    block = np.array([[-1, 1, 0, 1], [0, -1e4, 1e4, 0], [0] * 4, [0] * 4])
    for stage, samples in zip(stages, (1, 2, 8), strict=True):
        assert stage == pytest.approx(expm(block * 0.1 * samples)[:2], abs=1e-6)


def test_each_stage_gets_the_commands_that_its_delay_lets_through():
    horizon = Horizon(np.ones(4), [(2, 0.25), (0, 0.0)])
    moves, sent = np.array([1, 2, 3, 4, 11, 12, 13, 14, 15, 16]), np.array([0, -1, -2, 10, 9, 8])
    acting = horizon.acting @ moves + horizon.waiting @ sent
    assert acting[:, 0] == pytest.approx(np.arange(6) - 1.25)
    assert acting[:, 1] == pytest.approx(np.arange(11, 17))
    assert moves[horizon.first].tolist() == [1, 11]


def test_far_from_its_limits_a_linear_plant_gets_the_linear_quadratic_regulator():
    weights = {"weights": {"x": 4, "v": 1, "u": 0.5}}
    scenario = alone(CART, {"x": {}, "v": {}}, {"u": within(-9, 9)}, {"x": 1}, controller=weights)
    a, b = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
    value = solve_discrete_are(a, b, np.diag([4.0, 1.0]), [[0.5]])
    gain = np.linalg.solve(0.5 + b.T @ value @ b, b.T @ value @ a)
    states, commands = run(scenario, 30)
    assert commands == pytest.approx(-states @ gain.T, abs=0.02)


def test_a_pendulum_too_weak_to_be_lifted_is_swung_up():
    states = {"x": {"noise": 1e-3}, "v": within(-10, 10, noise=1e-3)}
    dynamics = {"x": "v", "v": "9.8*sin(x) - 0.1*v + u"}
    x, u = run(alone(dynamics, states, {"u": within(-6, 6)}, {"x": 3.1}, 0.05), 120)
    assert np.abs(u).max() <= 6
    assert np.abs(x[-10:]).max() < 0.02


@pytest.mark.parametrize("delay", [0.04, 0.75, 0.8])
def test_an_unstable_plant_is_held_through_a_delay(delay):
    inputs = {"u": within(-3, 3, delay=delay)}
    x, u = run(alone({"x": "x + u"}, {"x": within(-2, 2, noise=1e-3)}, inputs, {"x": 0.5}), 80)
    assert np.abs(x[-10:]).max() < 0.01
    assert np.abs(u[-10:]).max() < 0.03


def test_the_rate_holds_with_the_probe_and_it_brakes_in_time():
    states = {"x": within(-0.05, 2, noise=1e-3), "v": within(-0.3, 0.3, noise=1e-3)}
    inputs = {"u": within(-1, 1, rate=0.6)}
    x, u = run(alone(CART, states, inputs, {"x": 1.5}, probe={"u": 0.02}), 200)
    changes = np.abs(np.diff(u[:, 0], prepend=0))
    assert changes.max() <= 0.06 + 1e-12
    assert changes[-10:].min() > 0.025
    assert (x >= [-0.05, -0.3]).all()
    assert np.abs(x[-1]).max() < 0.02


def test_a_limit_that_holds_is_not_given_up_for_one_that_is_broken():
    states = {"x": within(-1, 1, noise=1e-3), "v": within(-0.5, 0.5, noise=1e-3)}
    x, _ = run(alone(CART, states, {"u": within(-1, 1)}, {"x": 4}), 80)
    assert -0.5 <= x[:, 1].min() < -0.45
    assert abs(x[-1, 0]) < 1


def test_a_constraint_on_a_state_and_an_input_holds():
    states, rule = {"x": within(-2, 2), "v": {}}, ["v + 0.5*u >= -0.3"]
    x, u = run(alone(CART, states, {"u": within(-1, 1)}, {"x": 1.5}, constraints=rule), 30)
    assert -0.3 <= (x[:, 1] + 0.5 * u[:, 0]).min() < -0.28


def test_parameters_that_are_a_fifth_off_leave_no_offset():
    scenario = alone(
        {"x": "g*u - k*x^3"},
        {"x": within(-3, 3)},
        {"u": within(-9, 9)},
        {"x": 0},
        parameters={"k": {"value": 1, "tolerance": "20%"}, "g": {"value": 1, "tolerance": "10%"}},
        setpoint={"x": 1.5, "u": "auto"},
    )
    x, u = run(scenario, 80)
    assert x[-1, 0] == pytest.approx(1.5, abs=1e-4)
    assert abs(u[-1, 0] - 1.5**3) > 0.2


@pytest.mark.parametrize(
    ("equation", "start"),
    [
        ("u + 0.5 - 0.5*sqrt(x)", 0),
        ("u - x*log(x)", 1e-9),
        ("max(u - 0.3, 0) + min(u + 0.3, 0)", 0),
    ],
)
def test_infinite_and_vanishing_slopes_do_not_stop_it(equation, start):
    states, inputs = {"x": within(0, 2)}, {"u": within(-1, 1)}
    x, _ = run(alone({"x": equation}, states, inputs, {"x": start}, setpoint={"x": 1}), 70)
    assert x[-1, 0] == pytest.approx(1, abs=0.07)
