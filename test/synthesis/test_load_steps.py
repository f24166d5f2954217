import itertools

import pytest

from control.adversary import Adversary
from plants import document


def case(force=3, weight=10):
    data = document("cases/load_step_when_settled")
    cart = data["models"]["cart"]
    cart["inputs"]["u"]["limits"], cart["controller"]["weights"]["u"] = [-force, force], weight
    return data


def survives_every_step(data):
    """With the parent at either limit, the load jumps either way once the child has settled."""
    for side, load in itertools.product((-1.0, 1.0), repeat=2):
        adversary = Adversary(data, "c", 0)
        adversary.sides["ports"][:], adversary.loads[:] = side, load
        adversary.regulator.planner.aim(adversary.loads)
        adversary.start_at(adversary.regulator.planner.target_state)
        for _ in range(120):
            adversary.sample(turning=False)
        if adversary.regulator.obstacle(adversary.x + adversary.error, [-load]):
            return False
    return True


@pytest.mark.parametrize(("force", "claimed"), [(3, True), (1.9, False)])
def test_load_steps_are_claimed_only_if_they_hold_from_where_the_parent_leaves_it(force, claimed):
    assert Adversary(case(force), "c", 0).regulator.certificate.load_steps == claimed
    assert survives_every_step(case(force)) == claimed
