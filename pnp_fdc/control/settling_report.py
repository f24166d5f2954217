"""The settling time that a subsystem's controller reaches, and what limits it."""

import math
from dataclasses import dataclass, field

import numpy as np

from pnp_fdc.control.stability import stability_of
from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.gains import Tuning, optimal_gain
from pnp_fdc.synthesis.nominal import Nominal
from pnp_fdc.synthesis.regions import Regions
from pnp_fdc.synthesis.settling_time import choice_of, linear_system, tuned
from pnp_fdc.synthesis.step_response import Response, Steps
from pnp_fdc.synthesis.weights import stage_weights


@dataclass(frozen=True)
class Settling:
    """Seconds in which a small step settles, with the parents at rest, and those `asked` for.

    `limit` says why it takes longer. A step is small up to its size in `steps`, by leading entry,
    and a larger one meets the limit of the variable in `bounded_by`. `weights` are those in force.
    """

    reached: float = math.inf
    asked: float | None = None
    limit: str = ""
    steps: dict[str, float] = field(default_factory=dict)
    bounded_by: dict[str, str] = field(default_factory=dict)
    weights: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class LinearLoop:
    """A subsystem's `response` to small `steps`, under the law of these `weights`."""

    model: LocalModel
    nominal: Nominal
    steps: Steps
    response: Response
    weights: Vector
    is_certified: bool


def linear_loop(regions: Regions, name: str) -> LinearLoop:
    """By the law that it starts with: the certified one, or else the nonlinear MPC.

    Raises `DesignRefusedError` if there is no linear law.
    """
    parents = regions.network.foreseen(name)[0]
    model = tuned(regions.network, name, parents).model
    law = regions.designs.get(regions.wiring(name, parents).model).law
    nominal, entries = linear_system(model)
    is_certified = law is not None and regions.certificate(name, parents).certified
    if law is not None and is_certified:
        z, v, weights = nominal.z_scale, nominal.input_scale, law.weights
        a, b = law.transition * z / z[:, None], law.effect * v / z[:, None]
        gain = (law.gain + law.plan_by_state[: len(v)]) * z / v[:, None]
    else:
        detuned = stability_of(regions, name).detuning.of(model).weights
        weights = np.array(detuned) if detuned else stage_weights(model)
        a, b = nominal.a, nominal.b
        gain = optimal_gain(nominal, Tuning(weights * nominal.entry_scale**2, smooth=False))
    steps = Steps(nominal, a, b, entries)
    return LinearLoop(model, nominal, steps, steps.under(gain), weights, is_certified)


def settling_of(regions: Regions, name: str) -> Settling:
    """That of its `linear_loop`."""
    own, choice = regions.network.scenario.subsystems[name], choice_of(regions.network, name)
    asked, limit = own.controller.settling_time, choice.limit if choice else ""
    if not own.inputs:
        return Settling(asked=asked, limit="it has no inputs" * bool(asked))
    try:
        loop = linear_loop(regions, name)
    except DesignRefusedError:
        return Settling(asked=asked, limit=limit)
    model, nominal, steps, response = loop.model, loop.nominal, loop.steps, loop.response
    leading, weights = steps.leading, loop.weights
    other = "its tube, whose gain ends each plan. A longer horizon would help" * loop.is_certified
    reached = float(f"{(response.settles() + nominal.actuation.delay) * model.sample_time:.6g}")
    if not np.allclose(weights, stage_weights(model), rtol=1e-3, atol=0):
        other = "the network's stability, for which its weights give way"
    names = names_of(model.entries)
    named = {x: float(f"{weight:.6g}") for x, weight in zip(names, weights, strict=True)}
    sizes = {
        names[entry]: _largest_step(model, nominal, response, steps.ways, column)
        for column, entry in enumerate(leading)
    }
    return Settling(
        reached,
        asked,
        (limit or other) if asked and reached > asked else "",
        {
            x: float(size * nominal.entry_scale[i])
            for i, (x, (size, _)) in zip(leading, sizes.items(), strict=True)
        },
        {x: variable for x, (_, variable) in sizes.items()},
        named,
    )


def _largest_step(
    model: LocalModel, nominal: Nominal, response: Response, ways: Matrix, column: int
) -> tuple[float, str]:
    """From the set-point, in natural sizes, until some variable meets its limit; and that one.

    A variable that rests on one limit is taken to move towards the other.
    """
    n, m, rooms = len(model.states), len(model.inputs), {}
    moves = response.values[:, :, column] + ways[:, column]
    moves = np.hstack([moves[:, :n], moves[:, -m:]]) * nominal.scale
    for variable, move in zip((*model.states, *model.inputs), moves.T, strict=True):
        rest = model.point[variable.name]
        near, far = sorted((rest - variable.low, variable.high - rest))
        rooms[variable.name] = (near if near > 0 else far) / max(np.abs(move).max(), 1e-300)
    for variable, move in zip(model.inputs, moves.T[n:], strict=True):
        stride = np.abs(np.diff(move, prepend=0) / np.diff(response.times, prepend=-1)).max()
        rooms[f"{variable.name}'s rate"] = variable.rate * model.sample_time / max(stride, 1e-300)
    nearest = min(rooms, key=rooms.__getitem__)
    return float(rooms[nearest]), nearest
