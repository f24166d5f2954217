"""From `controller.settling_time` to the weights that are not given.

They are chosen once, for the healthy subsystem with its links of the start, and then serve as given
ones do. See docs/method.md, "Weights from a settling time".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.network import Network, Wiring
from pnp_fdc.model.split import split
from pnp_fdc.signals import Vector
from pnp_fdc.synthesis.gains import Tuning, optimal_gain
from pnp_fdc.synthesis.leading import leading_entries
from pnp_fdc.synthesis.nominal import Nominal, nominal_system
from pnp_fdc.synthesis.outputs import state_noise
from pnp_fdc.synthesis.step_response import BAND, Response, Steps

# It aims at this share of the time. A little later, a step must also be within a narrower band, so
# that no overshoot only just stays inside.
_AIM, _LATER, _NARROWER = 0.9, 1.25, 0.4
# No loop is made faster than so many samples, nor than so many times a rig's latency.
_FEWEST_SAMPLES, _LATENCIES = 4, 15
# The share of an input's size, or of its rate limit, that the sensors' noise may move.
_NOISE_SHARE = 0.25
# The weights of the following states, each at its peak in a step, against the leading ones.
_DAMPINGS, _LEAST_PEAK, _NO_DAMPING = (0.1, 0.2, 0.4), 0.05, 1e-6
# Powers of ten for the leading states' weight against the inputs'; and how often one is halved.
_DECADES, _HALVINGS = range(-8, 10), 5
# A stiffer loop must be faster by this factor to be worth it.
_WORTH = 1.1


@dataclass(frozen=True)
class Choice:
    """All `weights` as a `LocalModel` has them. `limit` says why the time is not met, if so."""

    weights: tuple[tuple[str, float], ...]
    limit: str = ""


def tuned(network: Network, name: str, parents: tuple[str, ...]) -> Wiring:
    """The wiring that a controller is made for. Its model has the weights that were chosen."""
    wiring = network.wiring(name, parents)
    if (choice := choice_of(network, name)) is None:
        return wiring
    return Wiring(_with_weights(wiring.model, choice.weights), wiring.sources)


def choice_of(network: Network, name: str) -> Choice | None:
    """None without a `settling_time`, or without inputs."""
    own, healthy = network.scenario.subsystems[name], network.healthy
    if own.controller.settling_time is None or not own.inputs:
        return None
    model = healthy.wiring(name, healthy.foreseen(name)[0]).model
    return _choice(_without_children(model), own.controller.settling_time)


@lru_cache(maxsize=4096)
def _with_weights(model: LocalModel, weights: tuple[tuple[str, float], ...]) -> LocalModel:
    return replace(model, weights=weights)


@lru_cache(maxsize=4096)
def _without_children(model: LocalModel) -> LocalModel:
    """What a join changes has no bearing on the choice."""
    return replace(model, watched=(), fed_back=(), complete=True)


def linear_system(model: LocalModel) -> tuple[Nominal, list[int]]:
    """The equations' slopes, and the entries that a step leads with. It may be refused."""
    parts = split(model, "nothing")
    if parts is None or not (np.isfinite(parts.a).all() and np.isfinite(parts.b).all()):
        raise DesignRefusedError("its equations have no slopes at the set-point.")
    entries = leading_entries(model)
    are_inputs = all(model.entries[index] in model.inputs for index in entries)
    if are_inputs and not (entries := leading_entries(model, with_inputs=False)):
        raise DesignRefusedError("its inputs can move no state to another equilibrium.")
    return nominal_system(model, parts), list(entries)


@dataclass(frozen=True, eq=False)
class _Trial:
    """Scaled `weights`, with the `samples` that a step takes after its delay.

    `effort` is the inputs' peak in a step, and `noise` the share of one that noise moves.
    """

    weights: Vector
    samples: float = math.inf
    effort: float = math.inf
    noise: float = 0.0
    response: Response | None = None


class _Search:
    def __init__(self, model: LocalModel) -> None:
        self.nominal, entries = linear_system(model)
        nominal, given = self.nominal, dict(model.weights)
        self._steps = Steps(nominal, nominal.a, nominal.b, entries)
        self._leading = self._steps.leading
        self.names = names_of(model.entries)
        self._given = (
            np.array([given.get(x, math.nan) for x in self.names]) * nominal.entry_scale**2
        )
        self._noise = state_noise(model) / nominal.state_scale
        strides = np.array([x.rate for x in model.inputs]) * model.sample_time
        self._room = np.minimum(strides / nominal.input_scale, 1.0)

    def best(self, samples: float) -> tuple[_Trial, bool]:
        """The gentlest that is fast enough, or else the fastest; and whether noise held it back."""
        n = len(self._noise)
        found = [self._gentlest(np.full(n, _NO_DAMPING), samples)]
        if (response := found[0][0].response) is not None and set(range(n)) - {*self._leading}:
            peaks = np.maximum(np.abs(response.values[:, :n]).max(axis=(0, 2)), _LEAST_PEAK)
            found += [self._gentlest(damping / peaks**2, samples) for damping in _DAMPINGS]
        fastest = min(trial.samples for trial, _ in found)
        enough = samples if fastest <= samples else _WORTH * fastest
        return min((x for x in found if x[0].samples <= enough), key=lambda x: x[0].effort)

    def _gentlest(self, shape: Vector, samples: float) -> tuple[_Trial, bool]:
        """Among the weights with this `shape` on the following states.

        A plant that is fast enough by itself still gets the feedback that makes it a little faster.
        """
        trials, is_noisy = {_DECADES[0]: self._trial(shape, _DECADES[0])}, False
        samples = min(samples, trials[_DECADES[0]].samples / _WORTH)
        for decade in _DECADES[1:]:
            trial = self._trial(shape, decade)
            if is_noisy := trial.noise > _NOISE_SHARE:
                trial = self._boundary(shape, decade, lambda x: x.noise > _NOISE_SHARE)[0]
            trials[decade] = trial
            if is_noisy or trial.samples <= samples:
                break
        if (fastest := min(trial.samples for trial in trials.values())) > samples:
            samples = _WORTH * fastest
        decade = next(x for x, trial in trials.items() if trial.samples <= samples)
        refined = self._boundary(shape, decade, lambda x: x.samples <= samples)[1]
        is_sound = refined.samples <= samples and refined.noise <= _NOISE_SHARE
        return refined if is_sound else trials[decade], is_noisy

    def _boundary(
        self, shape: Vector, decade: int, is_past: Callable[[_Trial], bool]
    ) -> tuple[_Trial, _Trial]:
        """The trials on both sides of where `is_past` begins to hold, in the decade up to this."""
        low, high = decade - 1.0, float(decade)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (low, middle) if is_past(self._trial(shape, middle)) else (middle, high)
        return self._trial(shape, low), self._trial(shape, high)

    def _trial(self, shape: Vector, decade: float) -> _Trial:
        """The states weigh `10^decade` times as much as the inputs, unless they are given."""
        n, m = len(shape), len(self._room)
        chosen = np.pad(shape, (0, len(self._given) - n))
        chosen[self._leading] = 1.0
        chosen *= 10.0**decade
        chosen[n : n + m] = 1.0
        if len(
            given := np.flatnonzero((self._given > 0) & (chosen > 0))
        ):  # the heaviest one sets the unit
            anchor = max(given, key=lambda x: (x in self._leading, x >= n, self._given[x]))
            chosen *= self._given[anchor] / chosen[anchor]
        weights = np.where(np.isnan(self._given), chosen, self._given)
        try:
            gain = optimal_gain(self.nominal, Tuning(weights, smooth=False))
        except DesignRefusedError:
            return _Trial(weights)
        response = self._steps.under(gain)
        samples = max(response.settles(), response.settles(_NARROWER * BAND) / _LATER)
        effort = float(np.abs(response.values[:, gain.shape[1] :]).max())
        noise = float((np.abs(gain[:, :n]) @ self._noise / self._room).max())
        return _Trial(weights, samples, effort, noise, response)


@lru_cache(maxsize=256)
def _choice(model: LocalModel, seconds: float) -> Choice:
    if dict(model.weights).keys() >= {*names_of((*model.states, *model.inputs)), *dict(model.aims)}:
        return Choice(model.weights, "all its weights are given")
    try:
        search = _Search(model)
    except DesignRefusedError as error:
        return Choice(model.weights, f"no weights are chosen, since {str(error).rstrip('.')}")
    delay, period = search.nominal.actuation.delay, model.sample_time
    wanted = _AIM * (seconds / period - delay)
    floors = {
        "its inputs' delay" if delay > _FEWEST_SAMPLES else "its sample_time": _FEWEST_SAMPLES,
        "its rig's delay": _LATENCIES * model.delay / period,
    }
    floor = max(floors, key=floors.__getitem__)
    trial, is_noisy = search.best(aim := max(wanted, floors[floor]))
    if trial.response is None:
        return Choice(model.weights, "no weights are chosen, since it is not stabilizable")
    limit = floor if aim > wanted else ""
    if trial.samples > aim:
        limit = "its own dynamics, which no stiffer loop speeds up"
        if is_noisy:
            limit = f"its sensors' noise, which may move an input by {_NOISE_SHARE:.0%} of its room"
        elif model.weights:
            limit = "the weights that are given"
    weights = zip(search.names, trial.weights / search.nominal.entry_scale**2, strict=True)
    chosen = {name: float(f"{weight:.3g}") for name, weight in weights} | dict(model.weights)
    return Choice(tuple(sorted(chosen.items())), limit)
