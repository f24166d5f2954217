"""Which entries of a set-point lead a motion. All others follow from the equations."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pnp_fdc.model.algebra import jacobian
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.scenario.expression import names_in
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.nominal import free_entries
from pnp_fdc.synthesis.outputs import aimed_entries, entry_rows
from pnp_fdc.synthesis.weights import natural_scale

# An entry that moves by less than this, in its natural size, does not move with the equilibrium.
_STILL = 1e-7


@lru_cache(maxsize=256)
def leading_entries(model: LocalModel, *, with_inputs: bool = True) -> tuple[int, ...]:
    """Indices into the model's `entries`, enough of them to fix an equilibrium.

    Each state or output that is a reference leads. Any other entry leads only if those before it
    leave it open, so a speed that is given as 0 follows its position as an `auto` one does. Given
    entries come before free ones, inputs last, and those that move with a reference first.
    """
    n, scale = len(model.states), natural_scale(model)
    steered = names_of((*model.states, *model.inputs))
    slopes = np.nan_to_num(jacobian(model.equations, steered, model.point), posinf=0, neginf=0)
    slopes[:, :n] -= model.discrete * np.eye(n)
    ways = entry_rows(model, scale) @ equilibria(slopes * scale)
    references, free = {load.name for load in model.loads if load.reference}, free_entries(model)
    free += [False] * len(model.outputs)
    setpoint = dict(enumerate(model.setpoint))
    setpoint |= zip(aimed_entries(model), (aim for _, aim in model.aims), strict=True)
    inputs = range(n, len(steered))

    def is_reference(index: int) -> bool:
        return not free[index] and setpoint[index].name in references

    def order(index: int) -> tuple[bool, ...]:
        stays = not names_in(setpoint[index]) & references
        return not is_reference(index), free[index], index in inputs, stays

    leading: list[int] = []
    for index in sorted((x for x in setpoint if with_inputs or x not in inputs), key=order):
        fixed = ways[:0] if index not in inputs and is_reference(index) else ways[leading]
        left_open = ways[index] - ways[index] @ np.linalg.pinv(fixed, rcond=_STILL) @ fixed
        if np.linalg.norm(left_open) > _STILL:
            leading.append(index)
    return tuple(leading)


def in_plan(model: LocalModel, scale: Vector, entries: Sequence[int], size: int) -> Matrix:
    """The entries as rows over `(z, v)`, where `z` of this `size` may hold last inputs.

    All is in units of the `scale` of the states and inputs.
    """
    rows, n = entry_rows(model, scale)[list(entries)], len(model.states)
    return np.hstack([rows[:, :n], np.zeros((len(rows), size - n)), rows[:, n:]])


def equilibria(balance: Matrix) -> Matrix:
    """Orthonormal columns that span the solutions of `balance @ (x, u) = 0`."""
    norms = np.maximum(np.linalg.norm(balance, axis=1, keepdims=True), 1e-300)
    _, sizes, axes = np.linalg.svd(balance / norms)
    return np.asarray(axes[int((sizes > 1e-10).sum()) :].T)
