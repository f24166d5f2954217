import itertools

import numpy as np
import polytope
import pytest

from plants import random_network, ring, scenario_of
from pnp_fdc.model.local import mid_loads
from pnp_fdc.model.network import Network
from pnp_fdc.model.split import split
from pnp_fdc.synthesis.candidate import attempt
from pnp_fdc.synthesis.law import condense
from pnp_fdc.synthesis.nominal import nominal_system
from pnp_fdc.synthesis.planner import Planner
from pnp_fdc.synthesis.store import Designs

SEEDS = [1, 2, 3, 4, 5, 7, 8, 9]


def candidate_of(data, name, covers=("coupling", "sampling")):
    network = Network(scenario_of(data))
    model = network.wiring(name, network.parents(name)).model
    found = attempt(
        nominal_system(model, split(model, Designs().get(model).certificate.cancels)), covers
    )
    assert found.share < 1
    return found


def push(random, disturbance):
    signs = random.choice([-1.0, 1.0], disturbance.generators.shape[1])
    return disturbance.centre + disturbance.generators @ signs


@pytest.mark.parametrize("seed", SEEDS)
def test_kappa_keeps_every_state_in_the_tube_and_the_worst_pushes_reach_its_edge(seed):
    found = candidate_of(random_network(seed), "s1")
    tube, disturbance, (n, m) = found.tube, found.disturbance, found.nominal.b.shape
    rows = np.array([limit.row for limit in found.limits]) * found.nominal.scale
    for row, edge in zip(rows, found.taken[1], strict=True):
        worst = np.sign((row @ tube.leftovers @ disturbance.generators)[::-1])
        z, plan, reached = np.zeros(n), np.zeros((len(tube.response), m)), 0.0
        for signs in worst:
            w = disturbance.centre + disturbance.generators @ signs
            z = tube.a @ z + tube.b @ (tube.gain @ z + plan[0]) + w
            plan = np.vstack([plan[1:], np.zeros(m)]) + tube.response @ w
            values = rows @ np.concatenate([z, tube.gain @ z + plan[0]])
            assert (values <= found.taken[1] * (1 + 1e-9)).all()
            assert (-values <= found.taken[0] * (1 + 1e-9)).all()
            reached = row @ np.concatenate([z, tube.gain @ z + plan[0]])
        assert reached == pytest.approx(edge, rel=0.02, abs=1e-5 * np.abs(row).sum())


def test_the_rings_tube_is_invariant_as_a_polytope():
    """From every vertex, some input that the tube has set aside leads back in, for every push."""
    found = candidate_of(ring(), "osc1", ("coupling",))
    tube, generators = found.tube, found.disturbance.generators
    columns = np.hstack(tube.leftovers @ generators)
    angles = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    outline = polytope.Polytope(directions, np.abs(directions @ columns[:2]).sum(axis=1) * 1.00001)
    for direction in directions:
        vertex = columns @ np.sign(direction @ columns[:2])
        assert abs(vertex[2]) <= found.taken[1, 2] / found.nominal.input_scale[0]
        for signs in itertools.product([-1, 1], repeat=generators.shape[1]):
            assert tube.a @ vertex[:2] + tube.b @ vertex[2:] + generators @ signs in outline


def test_the_linear_program_gives_a_smaller_tube_than_the_regulator_alone():
    found = candidate_of(ring(), "osc1", ("coupling", "noise", "sampling"))
    plain = type(found.tube)(found.tube.a, found.tube.b, found.tube.gain, 0 * found.tube.response)
    rows = np.array([limit.row for limit in found.limits]) * found.nominal.scale
    taken = np.array(plain.tightening(rows, found.disturbance)).max(axis=1)
    assert found.share < 0.95 * (taken / found.rooms).max()


@pytest.mark.parametrize("solver", ["daqp", "osqp"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_qp_is_recursively_feasible(seed, solver):
    found, random = candidate_of(random_network(seed), "s1"), np.random.default_rng(seed)
    nominal = found.nominal
    law = condense(found)
    planner = Planner(nominal.model, nominal.split, law, solver)
    planner.aim(list(mid_loads(nominal.model.loads).values()))
    for _ in range(3):
        far = 300 * nominal.state_scale * random.normal(size=len(nominal.a))
        far *= planner.reach(far) + 2**-12
        z, w = 0.999 * planner.reach(far) * far, push(random, found.disturbance)
        for _ in range(30):
            eta = planner.plan(z)
            assert eta is not None
            w = push(random, found.disturbance) if random.random() < 0.2 else w
            move = planner.move_by_state @ z + planner.move_by_eta @ eta
            z = law.transition @ z + law.effect @ move + w * nominal.state_scale


def test_a_thinned_terminal_set_lies_within_the_whole_one(monkeypatch):
    found = candidate_of(ring(duration=1) | {"sample_time": 0.001}, "osc1")
    laws = [condense(found)]
    monkeypatch.setattr("pnp_fdc.synthesis.law._LONG_TAIL", 10**9)
    laws.append(condense(found))
    assert laws[0].steered < laws[1].steered / 5
    thin, whole = (Planner(found.nominal.model, found.nominal.split, law) for law in laws)
    for planner in (thin, whole):
        planner.aim([])
    for angle in np.linspace(0, np.pi, 12):
        far = 5 * np.array([np.cos(angle), np.sin(angle)])
        assert 0.97 * whole.reach(far) <= thin.reach(far) <= whole.reach(far)
