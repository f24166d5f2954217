"""Where the safe values take a subsystem that is unplugged at its set-point and runs on."""

import math
from functools import lru_cache

import numpy as np

from pnp_fdc.control.linearization import Linearization
from pnp_fdc.model.local import LocalModel, mid_loads, names_of
from pnp_fdc.model.network import Network
from pnp_fdc.model.safe import safe_inputs
from pnp_fdc.synthesis.uncertainty import load_extremes
from pnp_fdc.synthesis.weights import natural_scale

# The course is followed for so many samples, in at most so many steps.
_SAMPLES, _STEPS = 100_000, 400
# In units of a state's natural size: the longest step, and the least error at the start.
_STRIDE, _NUDGE = 0.03, 1e-6


def safe_warning(network: Network, name: str) -> str:
    """Which limit is left first, and when. Nothing if none is, or if it stands still unplugged.

    It starts from the set-point at each load's extremes, one noise bound off. Parents on
    permanent links stay at rest.
    """
    scenario, own = network.scenario, network.scenario.subsystems[name]
    if not (own.inputs and scenario.moves_unplugged(name)):
        return ""
    links = scenario.incoming[name]
    before = network.wiring(name, network.parents(name)).model
    after = network.wiring(name, tuple(x for x in links if links[x].permanent)).model
    exits = []
    for loads in (mid_loads(before.loads), *load_extremes(before.loads)):
        point, count = before.point_at(loads), len(own.states)
        rest = [point[x] for x in names_of((*own.states, *own.inputs))]
        start = (*rest[:count], *safe_inputs(scenario, own, rest[count:]))
        if found := _first_exit(after, start, tuple(loads.values())):
            exits.append(found)
    if not exits:
        return ""
    samples, state, limit = min(exits)
    safe = zip(own.inputs, safe_inputs(scenario, own), strict=True)
    values = [f"{v.name} held" if math.isnan(x) else f"{v.name} = {x:g}" for v, x in safe]
    advice = "Choose other values in the rig's `safe`, or `hold`"
    if all(value.endswith(" held") for value in values):
        advice = "Holding is not enough, so give the plant a protection of its own"
    return (
        f"unplugged with {', '.join(values)}, {state} can pass its limit of {limit:g} after about "
        f"{samples * scenario.sample_time:.2g} s. {advice}"
    )


@lru_cache(maxsize=1024)
def _first_exit(
    model: LocalModel, start: tuple[float, ...], loads: tuple[float, ...]
) -> tuple[int, str, float] | None:
    """The samples until a state is past a limit, that state, and that limit.

    `start` has the states and the inputs. Each step solves the linearized equations exactly, and
    steps double in length while they move the state little.
    """
    n, scale, origin = len(model.states), natural_scale(model), np.array(start)
    linearization = Linearization(model, origin, scale)
    exogenous = [*loads, *(port.rest for port in model.ports)]
    nudge = np.maximum([state.noise for state in model.states] / scale[:n], _NUDGE)
    low, high = (np.array([(v.low, v.high) for v in model.states]).T - origin[:n]) / scale[:n]
    z, samples, doublings = np.append(nudge, np.zeros(len(model.inputs))), 0, 0
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            affine = linearization.about(z[None], exogenous)
            if samples > _SAMPLES or not np.isfinite(affine).all():
                break
            after = linearization.sampled(affine, [0] * doublings)[0] @ np.append(z, 1.0)
            stride = np.abs(after - z[:n]).max()
            if doublings and not stride <= _STRIDE:
                doublings -= 1
                continue
            z[:n], samples = after, samples + 2**doublings
            doublings += int(stride < _STRIDE / 3)
            beyond = np.maximum(low - after, after - high) - 2 * nudge
            if beyond.max() > 0:
                state = model.states[index := int(beyond.argmax())]
                return samples, state.name, state.low if after[index] < low[index] else state.high
    return None
