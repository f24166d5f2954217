"""The largest bounds that a healthy neighbourhood can put on a diagnoser, before a run.

The functions of the running diagnoser are evaluated at operating points, in the order of a
sample's rounds: the grandparents' first word, the parents' reports, then our own bound.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pnp_fdc.diagnosis.exchange import READINGS, REPORT
from pnp_fdc.diagnosis.operating_points import (
    excursion,
    noisiest_start,
    settled_starts,
    transient_starts,
)
from pnp_fdc.diagnosis.parent_bounds import Messages, ParentBounds, lags_of, moves_of
from pnp_fdc.diagnosis.paths import Path, first_path, possible_inputs, predicted_path
from pnp_fdc.diagnosis.undetected_bias import UndetectedBias, shielded
from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.estimation.dry_run import DryRun, dry_run
from pnp_fdc.estimation.equations import equations_for
from pnp_fdc.estimation.estimator import motion_of
from pnp_fdc.estimation.linearizations import linearizations_of
from pnp_fdc.estimation.prediction import Parents, Start
from pnp_fdc.estimation.predictor import Prediction
from pnp_fdc.model.local import LocalModel
from pnp_fdc.model.network import Network, Wiring
from pnp_fdc.scenario.description import DiagnoserSettings
from pnp_fdc.signals import Vector

# The bounds of the first round take the parents' limits. Each later one takes their last word.
FINAL = REPORT + 1


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """A subsystem and its parents to some depth, without names, so that alike ones share results.

    `sources` has for each port the place of a parent, and an index into that parent's values.
    `moves` and `lags` are by port too.
    """

    model: LocalModel
    settings: DiagnoserSettings
    sources: tuple[tuple[int, int], ...]
    moves: tuple[float, ...]
    lags: tuple[float, ...]
    parents: tuple["Neighbourhood", ...]


_shared = lru_cache(maxsize=4096)(Neighbourhood)


@lru_cache(maxsize=4096)
def neighbourhood(
    network: Network, name: str, parents: tuple[str, ...], depth: int = FINAL + 1
) -> Neighbourhood:
    wiring = network.wiring(name, parents)
    return _shared(
        wiring.model,
        network.scenario.subsystems[name].diagnoser,
        tuple((parents.index(parent), index) for parent, index in wiring.sources),
        moves_of(network, wiring),
        lags_of(network, name, wiring),
        tuple(
            neighbourhood(network, x, network.foreseen(x)[0], depth - 1) for x in parents if depth
        ),
    )


@dataclass(frozen=True, eq=False)
class Worst:
    """By state and then input: the largest `sway` and `move` that are told, between `lows` and
    `highs`. `prediction` is one at a set-point, with the largest error of all."""

    sway: Vector
    move: Vector
    lows: Vector
    highs: Vector
    prediction: Prediction | None


def ports_of(own: Neighbourhood, stage: int, *, settled: bool) -> list[Parents]:
    """The parents at both ends of where they can be, and at rest, moving as fast as they can."""
    model, ports = own.model, own.model.ports
    each_alone = Wiring(model, tuple((str(slot), 0) for slot in range(len(ports))))
    bounds = ParentBounds(each_alone, own.moves, own.lags)
    if stage == READINGS or not (own.parents and ports):
        is_presumed = settled and equations_for(model).nonlinear_in_parents
        moves = [x if is_presumed and x < math.inf else 0.0 for x in own.moves]
        last = [(port.rest, move, move / 2, 0.0) for port, move in zip(ports, moves)]
        return [bounds.expected(_messages(last), 1 if is_presumed else 2)]
    places: list[list[tuple[float, float, float, float]]] = [[], [], []]
    for (slot, index), port in zip(own.sources, ports):
        told = worst_of(own.parents[slot], stage - 1, settled=settled)
        radius = 0.0 if port.is_input else radius_of(own.parents[slot])[index]
        for place, value in zip(places, (told.lows[index], told.highs[index], port.rest)):
            place.append((value, told.move[index], told.sway[index], radius))
    jitter = 2 * model.delay / model.sample_time
    return [bounds.heard(_messages(place), bounds.limits, jitter) for place in places]


def _messages(ports: list[tuple[float, float, float, float]]) -> Messages:
    """Of step 0, from each port's value, move, sway and radius, as if each had its own parent."""
    found = {}
    for slot, port in enumerate(ports):
        value, move, sway, radius = map(float, port)
        path = Path([value - move / 2], [value + move / 2], [sway], [radius], 0.0)
        found[str(slot)] = path.told(str(slot), 0, REPORT, True, False)
    return found


def largest_error(own: Neighbourhood, fault: Vector | float = 0.0, at: int | None = None) -> Vector:
    """While a `fault` a sample moves it, at any set-point or `at` one. It has the allowance."""
    ports, missed = ports_of(own, FINAL, settled=True), []
    for slot, index in own.sources:
        is_allowed_for = own.parents and own.settings.threshold == "tight"
        missed.append(
            (str(slot), float(biases_of(own.parents[slot])[index]) if is_allowed_for else 0.0)
        )
    model, largest = linearizations_of(own.model), np.zeros(len(radius_of(own)))
    for start in _starts(own, settled_starts(own.model, _healthy_reach(own, ports, fault), at)):
        for parents in ports:
            motion = motion_of(model, start, parents)
            if motion is None or (motion := shielded(motion, missed)).prediction is None:
                return largest + np.inf
            largest = np.maximum(largest, motion.error(motion.prediction))
    return np.nan_to_num(largest, nan=np.inf, posinf=np.inf)


@lru_cache(maxsize=256)
def observed(own: Neighbourhood) -> DryRun | None:
    """A settled run of the observers, if the subsystem needs them and they narrow."""
    equations = equations_for(own.model)
    if not equations.needs_observers:
        return None
    start, ports = noisiest_start(own.model), ports_of(own, FINAL, settled=True)[-1]
    try:
        return dry_run(equations, start, ports, own.settings.filters)
    except DesignRefusedError:
        return None


@lru_cache(maxsize=1024)
def radius_of(own: Neighbourhood) -> Vector:
    if run := observed(own):
        widest: Vector = run.radii[len(run.radii) // 2 :].max(axis=0)
        return widest
    states = equations_for(own.model).states
    return np.array([x.noise if x.measured else (x.high - x.low) / 2 for x in states])


def _starts(own: Neighbourhood, starts: list[Start]) -> list[Start]:
    return [start.in_box(start.state, radius_of(own).tolist()) for start in starts]


def _errors_alone(own: Neighbourhood, starts: list[Start], ports: list[Parents]) -> Vector:
    """The largest error for parents that keep to their lines. It is what healthy readings show."""
    model, unknown = linearizations_of(own.model), [math.inf] * len(radius_of(own))
    straight = [Parents(x.before, x.after, [0.0] * len(x.after)) for x in ports]
    found = [model.predict(start, parents) for start in starts for parents in straight]
    largest: Vector = np.max([x.error if x else unknown for x in found], axis=0)
    return largest


@lru_cache(maxsize=256)
def _error_at_rest(own: Neighbourhood) -> Vector:
    rests = [port.rest for port in own.model.ports]
    return _errors_alone(own, _starts(own, settled_starts(own.model)), [Parents(rests, rests, [])])


def _healthy_reach(own: Neighbourhood, ports: list[Parents], fault: Vector | float = 0.0) -> Vector:
    """How far its parents' moves, and a `fault` a sample, take it from its set-point."""
    moves = np.abs(np.subtract(ports[-1].after, ports[-1].before))
    error = _error_at_rest(own) + linearizations_of(own.model).usual.coupling @ moves
    return excursion(own.model, np.nan_to_num(error, posinf=1e30), fault)


@lru_cache(maxsize=1024)
def worst_of(own: Neighbourhood, stage: int, *, settled: bool) -> Worst:
    """What it tells in this round, once settled or else anywhere within its limits."""
    model, n, m = linearizations_of(own.model), len(own.model.states), len(own.model.inputs)
    ports = ports_of(own, stage, settled=settled)
    points = settled_starts(own.model, _healthy_reach(own, ports)) if settled else None
    starts = _starts(own, points or transient_starts(own.model))
    tried = [
        model.predict(start, parents, rough=stage == READINGS)
        for start in starts
        for parents in ports
    ]
    known = [found for found in tried if found]
    values = np.array([[*start.state[:n], *start.held[:m]] for start in starts])
    lows, highs = values.min(axis=0), values.max(axis=0)
    if not known or (settled and len(known) < len(tried)):
        return Worst(lows + np.inf, lows + np.inf, lows, highs, None)
    error, run = np.max([found.error for found in known], axis=0), observed(own)
    shown, observers = (
        np.fmin(_errors_alone(own, starts, ports), error),
        run.settled if run else None,
    )
    path_of, sways, moves = first_path if stage == READINGS else predicted_path, [], []
    for found in known:
        path = path_of(found, found.start.state, _readings(found, shown))
        inputs = [(0.0, 2 * far) for far in found.start.held_radius[:m]]
        if stage > READINGS and m and found.parents is ports[-1]:
            widest = found.with_error(error.tolist())
            inputs = possible_inputs(widest, _readings(widest, (1 - 1e-9) * error), observers)
        sways.append(path.with_inputs(inputs).sway)
        moves.append(np.abs(np.subtract(found.state, found.start.state))[:n])
    move = np.append(np.max(moves, axis=0) + 2 * np.array(model.equations.noise), np.zeros(m))
    return Worst(np.max(sways, axis=0), move, lows, highs, known[0].with_error(error.tolist()))


def _readings(found: Prediction, error: Vector) -> list[float]:
    """As far from the prediction as this `error`, the start's radius and the noise can put them."""
    rows = zip(found.predictor.model.states, found.state, found.carried, error.tolist())
    return [x + v.noise + carried + far if v.measured else math.nan for v, x, carried, far in rows]


@lru_cache(maxsize=1024)
def biases_of(own: Neighbourhood) -> Vector:
    """The most that a subsystem tells its children it may have missed, after any transient."""
    model, run = own.model, observed(own)
    calm, moving = (worst_of(own, FINAL, settled=x).prediction for x in (True, False))
    biases = [state.high - state.low for state in model.states]
    if calm and moving and (run or not equations_for(model).needs_observers):
        bias = UndetectedBias(own.settings, hidden_is_felt=True)
        biases = bias.largest(calm, moving.error, run.settled if run else None)
    return np.append(biases, np.zeros(len(model.inputs)))
