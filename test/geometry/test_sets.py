import subprocess
import sys

import numpy as np
import polytope
import pytest
from scipy.optimize import linprog

import pnp_fdc
from plants import document, power, ring, scenario_of
from pnp_fdc.control.controller import Controller
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Measurement
from pnp_fdc.synthesis.store import Designs


def alone(initial=(), **model):
    subsystems = {"s": {"model": "m", "initial": dict(initial)}}
    return {"sample_time": 0.1, "duration": 30, "models": {"m": model}, "subsystems": subsystems}


def chain(masses):
    """Masses on springs, pushed at the first."""
    names = [f"{kind}{i}" for i in range(masses) for kind in "xv"]
    dynamics = {f"x{i}": f"v{i}" for i in range(masses)}
    for i in range(masses):
        left, right = f"x{i - 1}" if i else "u", f"x{min(i + 1, masses - 1)}"
        dynamics[f"v{i}"] = f"10*({left} + {right} - 2*x{i}) - v{i}"
    states = {name: {"limits": [-1, 1], "noise": 1e-3} for name in names}
    return alone(states=states, inputs={"u": {"limits": [-1, 1]}}, dynamics=dynamics)


OFFSET = alone(
    states={
        "p": {"limits": [1e7 - 5, 1e7 + 5], "noise": 0.01},
        "i": {"limits": [-1e-4, 1e-4], "noise": 1e-7},
    },
    inputs={"u": {"limits": [-1, 1], "rate": 2, "delay": 0.35}},
    dynamics={"p": "1e4*i", "i": "-i + 1e-4*u"},
    setpoint={"p": 1e7},
    constraints=["p + 1e4*i + u <= 1e7 + 4"],
)
OPEN = alone(
    states={"x": {}, "v": {}}, inputs={"u": {"limits": [-1, 1]}}, dynamics={"x": "v", "v": "u"}
)
MOVED = alone(
    {"r": 0.4},
    states={"x": {"limits": [-1, 1], "noise": 0.01}},
    inputs={"u": {"limits": [-0.8, 0.8]}},
    references={"r": {"limits": [-0.5, 0.5]}},
    dynamics={"x": "x + u"},
    setpoint={"x": "r", "u": "-r"},
)
PASSIVE = alone(
    discretization="none",
    states={"x": {"limits": [4, 6]}, "y": {"limits": [-1, 1], "disturbance": 0.2}},
    dynamics={"x": "5 + 0.4*(x - 5) + y", "y": "-0.3*y"},
    setpoint={"x": 5},
)
ONE_AREA = power(duration=1) | {"links": []}
ONE_AREA["subsystems"] = {"area1": ONE_AREA["subsystems"]["area1"]}
CASES = {
    "ring": (ring(3), 1e-4),
    "four states, three without limits": (ONE_AREA, 1e-3),
    "unmeasured state and load": (document("tclab"), 1e-4),
    "region": (document("plants/four_tanks"), 1e-4),
    "far from zero, with a delay, a rate limit and a constraint": (OFFSET, 1e-4),
    "no limits and no noise": (OPEN, 1e-4),
    "reference off its middle": (MOVED, 1e-4),
    "passive": (PASSIVE, 0.0),
    "ten states": (chain(5), np.inf),
}


def most(found, direction, centre, scale):
    """By LP, about the centre. The library's own would give back what it was told."""
    rows = found.A * scale
    norms = np.linalg.norm(rows, axis=1)
    bounds, cost = (found.b - found.A @ centre) / norms, direction * scale
    size = np.linalg.norm(cost)
    return -size * linprog(-cost / size, rows / norms[:, None], bounds, bounds=(None, None)).fun


def gauge(found, centre, errors):
    """1 on the edge, and less inside."""
    return (errors @ found.A.T / (found.b - found.A @ centre)).max(axis=-1)


@pytest.mark.parametrize("case", CASES)
def test_the_sets_are_those_of_the_controller_and_its_certificate(case):
    data, gap = CASES[case]
    scenario = scenario_of(data)
    name, sets = next(iter(pnp_fdc.sets(scenario).items()))
    own, network = scenario.subsystems[name], Network(scenario)
    assert sets.certified and sets.gap <= gap and sets.states == [x.name for x in own.states]
    assert all(isinstance(sets[key], polytope.Polytope) for key in ("limits", "tube", "feasible"))
    regulator = Controller(network, name, Designs()).laws.first().regulator
    centre, scale = sets.setpoint, np.ptp(np.hstack(sets.feasible.bounding_box), axis=1)
    loads = [own.initial.get(x.name, (0.0,))[0] for x in own.loads]

    for ray in np.random.default_rng(0).normal(size=(25, len(centre))) * scale:
        edge = ray / gauge(sets.feasible, centre, ray)
        assert regulator.obstacle(centre + edge, loads) == ""
        assert "outside" in regulator.obstacle(centre + edge * min(1.001 + gap, 1.6), loads)
        assert centre + edge in sets.region and centre + edge in sets.limits

    box = np.hstack(sets.tube.bounding_box) - centre[:, None]
    for state, axis, ends, size in zip(sets.states, np.eye(len(centre)), box, scale, strict=True):
        below, above = (most(sets.tube, way, centre, np.ptp(box, axis=1)) for way in (-axis, axis))
        assert (-below, above) == pytest.approx(tuple(ends), rel=1e-5)
        promised = regulator.certificate.tube[state]
        assert (below + above) / 2 == pytest.approx(promised, rel=1e-5, abs=1e-6 * size)


def test_a_running_controller_takes_a_start_just_inside_and_not_one_just_outside():
    scenario = scenario_of(ring(3))
    feasible, ray = pnp_fdc.sets(scenario)["osc1"].feasible, np.array([3.0, 1.5])
    edge, parents = ray / gauge(feasible, np.zeros(2), ray), ("osc2", "osc3")
    assert edge[0] < 2.7  # no limit of the start ends it, but one that could not be kept later
    for share, is_admitted in ((0.999, True), (1.001, False)):
        controller = Controller(Network(scenario), "osc1", Designs())
        reading = Measurement("osc1", 0, True, parents, list(share * edge), (), (), [0.0])
        assert controller.assess(reading, controller.links).admissible == is_admitted


def errors_in_a_run(data, name):
    scenario = scenario_of(data)
    sets, result = pnp_fdc.sets(scenario)[name], pnp_fdc.simulate(scenario, noise="extreme")
    states = np.column_stack([result[f"{name}.{x}"] for x in sets.states])
    return gauge(sets.tube, sets.setpoint, states - sets.setpoint)


def test_a_passive_plant_fills_its_tube_and_stays_inside():
    assert 0.98 < errors_in_a_run(PASSIVE, "s").max() <= 1


def test_an_oscillator_between_swinging_neighbours_stays_inside_its_tube():
    data = ring(3)
    data["subsystems"] = {
        name: {"model": "oscillator", "initial": {"position": start}}
        for name, start in (("a", 2.7), ("b", 0), ("c", 2.7))
    }
    data["links"] = [{"between": ["a", "b"]}, {"between": ["b", "c"]}]
    assert 0.2 < errors_in_a_run(data, "b").max() <= 1


def test_the_tube_has_the_shape_of_the_sum_that_defines_it():
    sets, a = pnp_fdc.sets(scenario_of(PASSIVE))["s"], np.array([[0.4, 1], [0, -0.3]])
    pushes = np.array([np.linalg.matrix_power(a, k) @ [0, 0.2] for k in range(40)])
    for angle in np.linspace(0, 2 * np.pi, 23):
        way = np.array([np.cos(angle), np.sin(angle)])
        exact = np.abs(pushes @ way).sum()
        assert exact - 1e-9 <= most(sets.tube, way, sets.setpoint, np.ones(2)) <= 1.05 * exact


def test_limits_are_as_written_also_where_the_library_would_lose_them():
    unlimited = pnp_fdc.sets(scenario_of(OPEN))["s"]
    assert [1e9, -1e9] in unlimited.limits and not polytope.is_empty(unlimited.limits)
    assert np.isinf(unlimited.limits.bounding_box).all() and polytope.is_fulldim(unlimited.tube)
    limits = pnp_fdc.sets(scenario_of(OFFSET))["s"].limits
    assert np.hstack(limits.bounding_box) - [[1e7], [0]] == pytest.approx(
        np.array([[-5, 5], [-1e-4, 1e-4]])
    )
    assert [1e7 + 3.9, 1e-4] in limits and [1e7 + 4.1, 1e-4] not in limits
    tanks = pnp_fdc.sets(scenario_of(document("plants/four_tanks")))["left"]
    assert [1, 1] in tanks.limits and [1, 1] not in tanks.region
    assert tanks.region <= tanks.limits and not tanks.limits <= tanks.region


def test_a_refusal_has_no_feasible_start_and_the_tube_that_does_not_fit():
    data = alone(states={"x": {"limits": [-1, 1], "disturbance": 1.3}}, dynamics={"x": "-x"})
    sets = pnp_fdc.sets(scenario_of(data))["s"]
    assert not sets.certified and [0] not in sets.feasible and not sets.feasible
    assert [1.29] in sets.tube and [1.31] not in sets.tube
    data["models"]["m"]["dynamics"]["x"] = "x"
    assert [0] not in pnp_fdc.sets(scenario_of(data))["s"].tube


def test_the_library_is_loaded_late_and_leaves_no_trace():
    code = """
import sys, numpy, pnp_fdc.api, pnp_fdc.cli.design
before = numpy.get_printoptions()
assert "polytope" not in sys.modules
assert pnp_fdc.sets("tclab")["h1"].feasible.dim == 2 and numpy.get_printoptions() == before
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
