"""The tuning of subsystems without a certificate: one under which their linearized loop is stable.

Each group that acts on itself through a cycle of links is checked as a whole. The result follows
from the scenario alone, so every process finds the same.
See docs/method.md, "Stability without a certificate".
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from pnp_fdc.control.mpc_tuning import UNTUNED, MpcTuning, certified_tuning
from pnp_fdc.control.network_loop import decay, loop_size
from pnp_fdc.control.tracking_problem import tracking_problem
from pnp_fdc.model.graph import strong_components
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.network import Network
from pnp_fdc.scenario.expression import names_in
from pnp_fdc.synthesis.regions import Regions
from pnp_fdc.synthesis.settling_time import tuned
from pnp_fdc.synthesis.uncertainty import needs_observer
from pnp_fdc.synthesis.weights import stage_weights

LARGEST_GROUP = 1000  # states of the loop
# A motion that grows more slowly than this in a sample is neutral, as a free integrator is.
_NEUTRAL = 1e-6
# A loop is left alone if it keeps this share of the pace that its members have on their own.
_ENOUGH = 0.1


@dataclass(frozen=True)
class Detuning:
    """Factors on the observer's gain, and on weights.

    Those are of what is `fed_back` round a cycle, of the states that are its `speeds`, which
    damps it, and of the `inputs`.
    """

    follows_parents: bool = False
    observer: float = 1.0
    fed_back: float = 1.0
    speeds: float = 1.0
    inputs: float = 1.0

    def of(self, model: LocalModel) -> MpcTuning:
        if self == NO_DETUNING or not model.inputs:
            return UNTUNED
        factors = self._factors(model)
        named = zip(names_of(model.entries), stage_weights(model), strict=True)
        weights = tuple(float(weight) * factors.get(name, 1.0) for name, weight in named)
        gain = self.observer * tracking_problem(model, UNTUNED).observer_pace
        return MpcTuning(weights, (), (0.0, gain), self.follows_parents)

    def changes(self, model: LocalModel) -> list[str]:
        """What the subsystem's controller then does, in words."""
        found = [f"weighs {name} {x:g} times as much" for name, x in self._factors(model).items()]
        if self.observer != 1 and needs_observer(model):
            found.append(f"slows its disturbance observer to {self.observer:.0%}")
        if not self.follows_parents and model.ports:
            found.append("does not answer its parents' readings")
        return found if model.inputs else []

    def _factors(self, model: LocalModel) -> dict[str, float]:
        equations = dict(zip(names_of(model.states), model.equations, strict=True))
        driving = {
            x for fed in model.fed_back if fed in equations for x in names_in(equations[fed])
        }
        factors = {name: self.speeds for name in equations if name in driving}
        factors |= dict.fromkeys(names_of(model.inputs), self.inputs)
        factors |= {name: self.fed_back for name in model.fed_back if name in equations}
        return {name: factor for name, factor in factors.items() if factor != 1}


NO_DETUNING = Detuning(follows_parents=True)
# From the least change to the greatest, each with the parents' readings and then without.
_DETUNINGS = tuple(
    replace(detuning, follows_parents=follows)
    for detuning in (
        Detuning(),
        Detuning(observer=0.25),
        *(Detuning(speeds=factor) for factor in (1e2, 1e4)),
        *(Detuning(fed_back=factor, speeds=factor**0.5) for factor in (1e2, 1e4, 1e7)),
        *(Detuning(observer=0.05, inputs=factor) for factor in (1.0, 1e2, 1e4)),
    )
    for follows in (True, False)
)


@dataclass(frozen=True)
class Stability:
    """Of one group, under its `detuning`. `obstacle` is empty if its loop is shown to be stable.

    `stable` is None where the check could not be made.
    """

    stable: bool | None
    detuning: Detuning
    obstacle: str = ""


def stability_of(regions: Regions, name: str, *, keep_certified: bool = True) -> Stability:
    """That of the subsystem's group, with all links closed.

    Unless told to `keep_certified` laws, it tunes the members that have one as it does the others.
    """
    return _stability(regions, _groups(regions.network)[name], keep_certified)


def has_designs(regions: Regions, name: str) -> bool:
    """Whether `stability_of` would wait for none. The missing ones are begun."""
    network = regions.network
    models = [regions.wiring(x, network.parents(x)).model for x in _groups(network)[name]]
    return None not in [regions.designs.find(model) for model in models]


@lru_cache(maxsize=4)
def _groups(network: Network) -> Mapping[str, tuple[str, ...]]:
    groups = map(tuple, strong_components(network.scenario.incoming))
    return {name: group for group in groups for name in group}


@lru_cache(maxsize=64)
def _stability(regions: Regions, group: tuple[str, ...], keep_certified: bool) -> Stability:
    network = regions.network
    wirings = {name: tuned(network, name, network.parents(name)) for name in group}
    if (size := sum(loop_size(wiring.model) for wiring in wirings.values())) > LARGEST_GROUP:
        why = f"it has {size} states, and the check takes at most {LARGEST_GROUP}"
        return Stability(None, NO_DETUNING, why)
    fixed = {
        name: certified_tuning(
            wiring.model, regions.designs.get(regions.wiring(name, network.parents(name)).model)
        )
        for name, wiring in wirings.items()
        if keep_certified and regions.certificate(name, network.parents(name)).certified
    }
    paces: dict[Detuning, float] = {}
    for option in (x for x in _DETUNINGS if x.follows_parents or len(group) > 1):
        tunings = {name: fixed.get(name) or option.of(x.model) for name, x in wirings.items()}
        if math.isnan(pace := decay(wirings, tunings)):
            return Stability(None, NO_DETUNING, "its equations have no slopes at the set-point")
        alone = min(decay({name: wiring}, tunings) for name, wiring in wirings.items())
        if pace >= max(_ENOUGH * alone, 0.0) - _NEUTRAL:
            return Stability(True, option)
        paces[option] = pace
    if (best := max(paces.values())) >= -_NEUTRAL:
        return Stability(True, next(x for x, pace in paces.items() if pace >= best / 2 - _NEUTRAL))
    seconds = network.scenario.sample_time * math.log(2) / -paces[NO_DETUNING]
    return Stability(False, NO_DETUNING, f"a small deviation doubles every {seconds:.3g} s")
