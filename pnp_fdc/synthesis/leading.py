"""Which entries of a set-point lead a motion. All others follow from the equations."""

from functools import lru_cache

import numpy as np

from pnp_fdc.model.algebra import jacobian
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.scenario.expression import names_in
from pnp_fdc.signals import Matrix
from pnp_fdc.synthesis.nominal import free_entries
from pnp_fdc.synthesis.weights import natural_scale

# An entry that moves by less than this, in its natural size, does not move with the equilibrium.
_STILL = 1e-7


@lru_cache(maxsize=256)
def leading_entries(model: LocalModel, *, with_inputs: bool = True) -> tuple[int, ...]:
    """Indices into the states and then the inputs, enough of them to fix an equilibrium.

    Each state that is a reference leads. Any other entry leads only if those before it leave it
    open, so a speed that is given as 0 follows its position as an `auto` one does. Given entries
    come before free ones, states before inputs, and those that move with a reference first.
    """
    n, scale = len(model.states), natural_scale(model)
    steered = names_of((*model.states, *model.inputs))
    slopes = np.nan_to_num(jacobian(model.equations, steered, model.point), posinf=0, neginf=0)
    slopes[:, :n] -= model.discrete * np.eye(n)
    ways = equilibria(slopes * scale)
    references, free = {load.name for load in model.loads if load.reference}, free_entries(model)

    def is_reference(index: int) -> bool:
        return not free[index] and model.setpoint[index].name in references

    def order(index: int) -> tuple[bool, ...]:
        stays = not names_in(model.setpoint[index]) & references
        return not is_reference(index), free[index], index >= n, stays

    leading: list[int] = []
    for index in sorted(range(len(steered) if with_inputs else n), key=order):
        fixed = ways[:0] if index < n and is_reference(index) else ways[leading]
        left_open = ways[index] - ways[index] @ np.linalg.pinv(fixed, rcond=_STILL) @ fixed
        if np.linalg.norm(left_open) > _STILL:
            leading.append(index)
    return tuple(leading)


def in_plan(entries: tuple[int, ...], states: int, size: int) -> list[int]:
    """The same entries as indices into `(z, v)`, where `z` of this `size` may hold last inputs."""
    return [index if index < states else index + size - states for index in entries]


def equilibria(balance: Matrix) -> Matrix:
    """Orthonormal columns that span the solutions of `balance @ (x, u) = 0`."""
    norms = np.maximum(np.linalg.norm(balance, axis=1, keepdims=True), 1e-300)
    _, sizes, axes = np.linalg.svd(balance / norms)
    return np.asarray(axes[int((sizes > 1e-10).sum()) :].T)
