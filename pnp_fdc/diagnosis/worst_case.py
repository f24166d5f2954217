"""The largest bounds that a healthy neighbourhood can put on a diagnoser, before a run.

The predictor and the allowances of the running diagnoser are evaluated at operating points, in the
order of a sample's rounds: the grandparents' first word, the parents' reports, then our own.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pnp_fdc.diagnosis.actuator_error import actuator_errors
from pnp_fdc.diagnosis.exchange import READINGS, REPORT
from pnp_fdc.diagnosis.operating_points import excursion, settled_starts, transient_starts
from pnp_fdc.diagnosis.parent_moves import largest_moves
from pnp_fdc.diagnosis.undetected_bias import UndetectedBias, by_innovation, estimate_shift
from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.estimation.dry_run import DryRun, dry_run
from pnp_fdc.estimation.port_ranges import anywhere_in, assumed_range
from pnp_fdc.estimation.prediction import Parents, Prediction, Start
from pnp_fdc.estimation.predictor import Predictor, predictor_for
from pnp_fdc.estimation.scheduling import cell_of, predictor_in
from pnp_fdc.model.local import LocalModel
from pnp_fdc.model.network import Network
from pnp_fdc.scenario.description import DiagnoserSettings
from pnp_fdc.signals import Vector

# The bounds of the first round take the parents' limits. Each later one takes their last word.
FINAL = REPORT + 1


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """A subsystem and its parents to some depth, without names, so that alike ones share results.

    `sources` has for each port the place of a parent, an index into that parent's values, and the
    share of its move by which a rig's border or skew widens its bound. `moves` is by port too.
    """

    model: LocalModel
    settings: DiagnoserSettings
    sources: tuple[tuple[int, int, float], ...]
    moves: tuple[float, ...]
    parents: tuple["Neighbourhood", ...]


_shared = lru_cache(maxsize=4096)(Neighbourhood)


@lru_cache(maxsize=4096)
def neighbourhood(
    network: Network, name: str, parents: tuple[str, ...], depth: int = FINAL + 1
) -> Neighbourhood:
    scenario, wiring = network.scenario, network.wiring(name, parents)
    rig, jitter = scenario.rig_of.get(name), 2 * wiring.model.delay / scenario.sample_time
    return _shared(
        wiring.model,
        scenario.subsystems[name].diagnoser,
        tuple(
            (parents.index(parent), index, jitter + 2.0 * (scenario.rig_of.get(parent) is not rig))
            for parent, index in wiring.sources
        ),
        largest_moves(network, wiring),
        tuple(
            neighbourhood(network, x, network.foreseen(x)[0], depth - 1) for x in parents if depth
        ),
    )


@dataclass(frozen=True, eq=False)
class Bounds:
    """The largest `error` of a prediction. By state and then input: the largest `intersample`
    bound that is told to children, the largest `move` in a sample, and the `lows` and `highs`."""

    error: Vector
    radius: Vector
    intersample: Vector
    move: Vector
    lows: Vector
    highs: Vector


def ports_of(
    own: Neighbourhood, stage: int, *, settled: bool, biased: bool = False
) -> list[Parents]:
    """The parents at both ends of where they can be, moving as fast as they can."""
    model = own.model
    if stage == READINGS or not (own.parents and model.ports):
        ranges = [assumed_range(port, port.rest) for port in model.ports]
        for slot, (port, move) in enumerate(zip(model.ports, own.moves)):
            if settled and 1.5 * move < min(port.high - port.rest, port.rest - port.low):
                ranges[slot] = port.rest - 1.5 * move, port.rest + 1.5 * move
        return [anywhere_in(ranges)]
    theirs = [bounds_of(parent, stage - 1, settled=settled) for parent in own.parents]
    rows = []
    for (slot, index, widen), port in zip(own.sources, model.ports):
        told = theirs[slot]
        more = told.intersample[index]
        if model.discrete and not port.is_input:
            more = told.radius[index]
        more += widen * (told.move[index] + 2 * port.noise)
        if biased and own.settings.threshold == "tight":
            more += biases_of(own.parents[slot])[index]
        rows.append((told.lows[index], told.highs[index], told.move[index] / 2, more))
    lows, highs, half, intersample = np.array(rows).T
    return [
        Parents((x - half).tolist(), (x + half).tolist(), intersample.tolist())
        for x in (lows, highs, np.array([port.rest for port in model.ports]))
    ]


def largest_error(
    model: LocalModel, starts: list[Start], ports: list[Parents], radius: Vector
) -> Vector:
    """Infinite if some prediction has no bound."""
    found = [_predicted(model, start, parents, radius) for start in starts for parents in ports]
    largest: Vector = np.max([x.error if x else [np.inf] * len(radius) for x in found], axis=0)
    return largest


def predictor_at(model: LocalModel, start: Start) -> Predictor:
    return predictor_in(model, cell_of(model, start.held[len(model.inputs) :]))


def _predicted(
    model: LocalModel, start: Start, parents: Parents, radius: Vector
) -> Prediction | None:
    return predictor_at(model, start).predict_anywhere(
        start.in_box(start.state, radius.tolist()), parents
    )


@lru_cache(maxsize=256)
def observed(own: Neighbourhood) -> DryRun | None:
    """A settled run of the observers, if the subsystem needs them and they narrow."""
    equations = predictor_for(own.model).equations
    if not equations.needs_observers:
        return None
    start = settled_starts(own.model)[0]
    try:
        return dry_run(
            equations, start, ports_of(own, FINAL, settled=True)[-1], own.settings.filters
        )
    except DesignRefusedError:
        return None


def radius_of(own: Neighbourhood) -> Vector:
    states = predictor_for(own.model).equations.states
    if run := observed(own):
        widest: Vector = run.radii[len(run.radii) // 2 :].max(axis=0)
        return widest
    return np.array([x.noise if x.measured else (x.high - x.low) / 2 for x in states])


@lru_cache(maxsize=256)
def _own_error(own: Neighbourhood) -> Vector:
    """At its set-points, with the parents at rest."""
    rests = [port.rest for port in own.model.ports]
    still = Parents(rests, rests, [0.0] * len(rests))
    return largest_error(own.model, settled_starts(own.model), [still], radius_of(own))


def healthy_reach(own: Neighbourhood, ports: list[Parents], fault: Vector | float = 0.0) -> Vector:
    """How far its parents' moves, and a `fault` a sample, take it from its set-point."""
    model, predictor = own.model, predictor_for(own.model)
    error = _own_error(own)
    moves = np.abs(np.subtract(ports[-1].after, ports[-1].before))
    return excursion(model, np.nan_to_num(error + predictor.coupling @ moves, posinf=1e30), fault)


@lru_cache(maxsize=1024)
def bounds_of(own: Neighbourhood, stage: int, *, settled: bool) -> Bounds:
    model, predictor = own.model, predictor_for(own.model)
    n, m = len(model.states), len(model.inputs)
    ports, radius = ports_of(own, stage, settled=settled), radius_of(own)
    if settled:
        starts = settled_starts(model, healthy_reach(own, ports))
    else:
        starts = transient_starts(model)
    pairs = [(x, _predicted(model, x, y, radius)) for x in starts for y in ports]
    known = [(start, found) for start, found in pairs if found]
    values = np.array([[*start.state[:n], *start.held[:m]] for start in starts])
    if not known or (settled and len(known) < len(pairs)):
        unknown = np.full(n + m, np.inf)
        return Bounds(
            radius + np.inf, radius, unknown, unknown, values.min(axis=0), values.max(axis=0)
        )
    error = np.max([found.error for _, found in known], axis=0)
    reach = np.abs(predictor.transition) @ radius + error
    noise = np.array([state.noise for state in model.states])
    measured = np.array([state.measured for state in model.states])
    intersample = np.max([found.intersample for _, found in known], axis=0)[:n]
    still = [Parents(x.before, x.after, [0.0] * len(x.after)) for x in ports]
    innovation = np.fmin(largest_error(model, starts, still, radius), error)[:n] * measured
    if stage > READINGS or not measured.all() or predictor.equations.assumes_moves:
        intersample += innovation @ np.array(by_innovation(predictor))[:n, :n]
    if stage == READINGS and predictor.equations.assumes_moves:
        intersample += noise + reach[:n]
    intersample += np.where(measured, 0.0, np.maximum(reach - radius, 0.0)[:n])
    sizes = np.where(measured, noise + reach[:n], np.nan).tolist()
    rests, run = [port.rest for port in model.ports], observed(own)
    observers = run.observers[len(run.radii)] if run else None
    actuators = np.zeros(m)
    for start in starts if m else ():
        errors = actuator_errors(
            predictor, [*start.state, *start.held, *rests], sizes, sizes, observers
        )
        actuators = np.maximum(actuators, np.maximum(errors, start.held_radius[:m]))
    move = np.max([np.abs(np.subtract(found.state, start.state)) for start, found in known], axis=0)
    move = np.append(move[:n] + 2 * noise, np.zeros(m))
    return Bounds(
        error,
        radius,
        np.append(intersample, actuators),
        move,
        values.min(axis=0),
        values.max(axis=0),
    )


@lru_cache(maxsize=1024)
def biases_of(own: Neighbourhood) -> Vector:
    """The most that a subsystem tells its children it may have missed, after any transient."""
    model, predictor = own.model, predictor_for(own.model)
    n, calm = len(model.states), bounds_of(own, FINAL, settled=True)
    widest = np.maximum(calm.error, bounds_of(own, FINAL, settled=False).error)
    if not predictor.equations.needs_observers:
        biases = np.array(
            UndetectedBias(predictor, own.settings).largest(widest.tolist(), calm.error.tolist())
        )
    else:
        reach = np.abs(predictor.transition) @ calm.radius + widest
        biases = 2 * (reach[:n] + [state.noise for state in model.states])
        shift = np.array([state.high - state.low for state in model.states])
        if run := observed(own):
            shift = estimate_shift(run.observers[len(run.radii)], run.predictor, biases.tolist())
        biases = np.where([state.measured for state in model.states], biases, shift)
    return np.append(biases, np.zeros(len(model.inputs)))
