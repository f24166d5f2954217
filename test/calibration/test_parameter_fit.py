import numpy as np
import pytest

from calibration.made_logs import integrated, noisy, recording, steps
from pnp_fdc.calibration import block
from pnp_fdc.calibration.disagreement import disagreements
from pnp_fdc.calibration.likelihood import Likelihood
from pnp_fdc.calibration.parameter_fit import fit_parameters
from pnp_fdc.calibration.records import track_of
from pnp_fdc.calibration.unknowns import Unknowns
from pnp_fdc.scenario import parse_scenario

N = 400


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def fitted(tmp_path):
    def fit(text, columns):
        scenario = parse_scenario(text)
        fit.logs = [recording(tmp_path / "log.csv", scenario, columns)]
        fit.found = fit_parameters(Unknowns(scenario), fit.logs, lambda: None)
        return {x.label: e.reason or e.value for x, e in fit.found.estimates.items()}

    return fit


def single(guesses, states, dynamics, more="", command="{limits: [-9, 9]}"):
    parameters = ", ".join(f"{name}: {{value: {x}, fit: true}}" for name, x in guesses.items())
    return f"""
sample_time: 1
models:
  m:
    parameters: {{{parameters}}}
    states: {states}
    inputs: {{u: {command}}}
    dynamics: {dynamics}
    {more}
subsystems: {{s: {{model: m}}}}
"""


X = "{x: {limits: [-9, 9], noise: 0.02}}"
XV = "{x: {limits: [-9, 9], noise: 0.02}, v: {limits: [-4, 4], measured: false}}"


def near(**values):
    return {f"m.{name}": pytest.approx(value, rel=0.04) for name, value in values.items()}


@pytest.mark.parametrize("factor", [0.1, 0.3, 3, 10])
def test_a_pendulum_is_found_from_rough_guesses_without_its_speed(fitted, random, factor):
    u = steps(random, -1, 1, N)
    x = integrated(lambda x, u: [x[1], 0.1 * u - 0.2 * np.sin(x[0]) - 0.15 * x[1]], [1, -0.4], u)
    guesses = {"b": 0.1 * factor, "g": 0.2 / factor, "d": 0.15 * factor}
    text = single(guesses, XV, "{x: v, v: b*u - g*sin(x) - d*v}")
    found = fitted(text, {"s.x": noisy(random, x[:, 0], 0.02), "s.u": u})
    assert found == near(b=0.1, g=0.2, d=0.15)


def test_a_discrete_unstable_plant_is_found_in_closed_loop(fitted, random):
    x, y, u, goal = 0.0, [], [], steps(random, -2, 2, N)
    for step in range(N):
        y.append(noisy(random, x, 0.02))
        u.append(goal[step] - 1.1 * y[-1])
        x = 1.2 * x + 0.5 * u[-1] + random.uniform(-0.05, 0.05)
    text = single({"a": 0.5, "b": 2}, X, "{x: a*x + b*u}", "discretization: none")
    assert fitted(text, {"s.x": y, "s.u": u}) == near(a=1.2, b=0.5)


def test_discrete_equations_round_a_delay_up_as_the_diagnosers_do(fitted, random):
    u, x = random.uniform(-2, 2, N), [0.0, 0.0]
    for step in range(1, N - 1):
        x.append(0.8 * x[-1] + 0.5 * u[step - 1])
    command = "{limits: [-9, 9], delay: 0.01}"
    text = single({"a": 0.5, "b": 2}, X, "{x: a*x + b*u}", "discretization: none", command)
    assert fitted(text, {"s.x": noisy(random, x, 0.02), "s.u": u}) == near(a=0.8, b=0.5)


def test_a_delay_gaps_spikes_and_an_unmeasured_load_do_not_bend_the_fit(fitted, random):
    u = steps(random, -3, 3, N)
    halves = np.append(np.zeros(7), np.repeat(u, 2))[: 2 * N]
    acting = halves * 0.3 + np.linspace(0.5, 0.6, 2 * N)
    y = noisy(random, integrated(lambda x, u: u - 0.2 * x, [1], acting, 0.5)[::2, 0], 0.02)
    y[[50, 51, 300]], y[[90, 200]] = np.nan, 8
    more = "loads: {d: {limits: [-1, 1], measured: false, rate: 0.001}}\n    diagnoser: {spikes: 1}"
    text = single({"a": 1, "b": 1}, X, "{x: b*u - a*x + d}", more, "{limits: [-9, 9], delay: 3.5}")
    kept = np.r_[:120, 150:N]
    assert fitted(text, {"time": kept, "s.x": y[kept], "s.u": u[kept]}) == near(a=0.2, b=0.3)


def test_a_stiff_lag_and_a_guess_of_the_wrong_sign_or_of_zero(fitted, random):
    u = steps(random, -3, 3, N)
    x = integrated(lambda x, u: [x[1] - 0.3 * x[0] + 0.4, 500 * (-0.5 * u - x[1])], [0, 0], u)
    text = single({"a": 1, "b": 1, "c": 0}, XV, "{x: v - a*x + c, v: 500*(b*u - v)}")
    found = fitted(text, {"s.x": noisy(random, x[:, 0], 0.02), "s.u": u})
    assert found == near(a=0.3, b=-0.5, c=0.4)


def test_what_the_logs_cannot_determine_is_named_and_left(fitted, random):
    u = steps(random, 0, 3, N)
    x = integrated(lambda x, u: 0.3 * u - 0.2 * x, [0], u)[:, 0]
    text = single({"a": 1, "b": 2, "c": 3, "idle": 4}, X, '{x: "b*c*u - a*x + idle*min(u, 0)"}')
    found = fitted(text, {"s.x": noisy(random, x, 0.02), "s.u": u})
    assert "too little effect" in found["m.idle"]
    left, other = ("m.b", "m.c") if isinstance(found["m.b"], str) else ("m.c", "m.b")
    assert f"from that of {other}" in found[left]
    a, b, c, idle = (estimate.value for estimate in fitted.found.estimates.values())
    assert (a, b * c, idle) == pytest.approx((0.2, 0.3, 4), rel=0.02)
    assert b == 2 or c == 3


ROOMS = """
sample_time: 1
models:
  room:
    parameters: {loss: {value: 0.3, fit: true}, gain: {value: 1, fit: true}}
    states: {T: {limits: [-9, 9], noise: 0.01}}
    inputs: {u: {limits: [-1, 1]}}
    dynamics: {T: gain*u - loss*T}
    coupling: {T: wall*(parent.T - T)}
subsystems: {a: {model: room}, b: {model: room}, c: {model: room, parameters: {gain: 2}}}
links:
  - {between: [a, b], parameters: {wall: {value: 0.01, fit: true}}}
  - {from: b, to: c, parameters: {wall: {value: 0.01, fit: true}}}
"""


def rooms(random, gains):
    u = np.column_stack([steps(random, -1, 1, N) for _ in range(3)])
    walls = np.array([[-0.05, 0.05, 0], [0.05, -0.05, 0], [0, 0.08, -0.08]])
    y = noisy(random, integrated(lambda x, u: gains * u - 0.1 * x + walls @ x, [0] * 3, u), 0.01)
    return {f"{name}.{v}": x[:, i] for i, name in enumerate("abc") for v, x in (("T", y), ("u", u))}


@pytest.mark.parametrize("joint", [1, 12])
def test_each_parameter_is_fitted_where_the_file_gives_it(fitted, random, monkeypatch, joint):
    monkeypatch.setattr(block, "JOINT_STATES", joint)
    wanted = {"room.loss": 0.1, "room.gain": 0.2, "c.gain": 0.4, "a-b.wall": 0.05, "b-c.wall": 0.08}
    assert fitted(ROOMS, rooms(random, [0.2, 0.2, 0.4])) == pytest.approx(wanted, rel=0.03)
    assert disagreements(fitted.found, fitted.logs, lambda: None) == {}


def test_subsystems_that_should_not_share_a_parameter_are_named(fitted, random):
    fitted(ROOMS, rooms(random, [0.2, 0.1, 0.4]))
    found = {x.label: y for x, y in disagreements(fitted.found, fitted.logs, lambda: None).items()}
    assert found == {"room.gain": pytest.approx({"a": 0.2, "b": 0.1}, rel=0.03)}


def test_the_cost_is_that_of_a_kalman_filter(tmp_path, random):
    text = single({"a": 0.7}, XV, "{x: a*x + v, v: 0.5*v + u}", "discretization: none")
    scenario, u, y = parse_scenario(text), random.normal(size=30), random.normal(size=30)
    y[7] = np.nan
    tracks = {
        "s": track_of(scenario, "s", [recording(tmp_path / "a", scenario, {"s.x": y, "s.u": u})])
    }
    own = block.Block(scenario, Unknowns(scenario).parameters, ["s"], tracks)
    likelihood, sigma = Likelihood(own), np.array([[0.3, 1.0], [0.2, 0.4]])
    found = likelihood.smooth(likelihood.first_states(), np.array([0.7]), sigma / own.scale)

    a, cost = np.array([[0.7, 1], [0, 0.5]]), 0.0
    mean, covariance = np.array([np.nanmean(y), 0]), np.diag([100 * own.scale[0], 4]) ** 2
    for reading, command in zip(y, u, strict=True):
        if np.isfinite(reading):
            error, variance = reading - mean[0], covariance[0, 0] + 0.3**2
            cost += error**2 / variance + np.log(variance / own.scale[0] ** 2)
            gain = covariance[0] / variance
            mean, covariance = mean + gain * error, covariance - np.outer(gain, gain) * variance
        mean, covariance = a @ mean + [0, command], a @ covariance @ a.T + np.diag(sigma[1] ** 2)
    assert found.cost == pytest.approx(cost, abs=1e-5)
