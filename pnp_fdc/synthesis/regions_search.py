"""The search for boxes round the set-points in which every tube fits.

Each variable that needs a narrower range starts at `set-point +- s * size`. Parents first, each
subsystem then widens its box until its own tube fits, which may make its children widen theirs.
The largest `s` at which this ends within all the limits wins. See docs/method.md, "Regions".
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.algebra import nonlinear_names
from pnp_fdc.model.enclosure import enclose
from pnp_fdc.model.equations import read_by
from pnp_fdc.model.graph import connected_components, reachable, strong_components
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.network import Boxes, Network
from pnp_fdc.model.safe import safe_inputs
from pnp_fdc.synthesis.certificate import COVERS
from pnp_fdc.synthesis.design import Fit, fit
from pnp_fdc.synthesis.regions_range import Axis
from pnp_fdc.synthesis.uncertainty import is_estimated
from pnp_fdc.synthesis.weights import natural_scale

Box = dict[str, Interval]
Axes = dict[str, dict[str, Axis]]
Covers = tuple[str, ...]

# Noise is never left out: a region within it would be none.
_COVERS = (COVERS, ("coupling", "noise"))
# The values of `s`. Those above 1 only serve variables without limits.
_SCALES = tuple(3.0**power for power in range(2, -8, -1))
# `s` is then refined so many times, while that keeps the tubes tried within the second number.
_REFINEMENTS, _AFFORDABLE = 2, 20
_SWEEPS = 8
# A tube should take no more than this share of a limit, so that there is room to move.
_COMFORTABLE = 0.8
# Shares that differ by less than this count as alike.
_ALIKE = 0.03
# A trial ends at a tube that takes this many times a limit, or whose misfit grows by the second.
_HOPELESS, _SLACK = 4.0, 1.2
# No trial starts after so many tubes, and so many more for each subsystem. It is a count and not a
# time, so that every machine stops at the same place.
_TUBES, _TUBES_EACH = 12, 6
# A tube that needs a dry run of a nonlinear estimator counts as so many.
_ESTIMATED = 4


@dataclass(frozen=True)
class _Trial:
    """`share` is the most that a tube takes of a limit. It stopped at any `culprits`."""

    boxes: dict[str, Box]
    share: float
    culprits: tuple[str, ...] = ()


def search(
    network: Network, boxes: Boxes, free: Collection[str], refused: list[str]
) -> dict[str, Box]:
    """New boxes for some of the `free` subsystems, so that as many of the `refused` fit as can."""
    found: dict[str, Box] = {}
    with tqdm(desc="finding regions", unit=" tubes", leave=False, disable=None, delay=1) as bar:
        state, waiting = _Search(network, boxes, set(free), bar.update), [refused]
        while waiting:
            wanted = waiting.pop()
            for members in state.groups(wanted):
                needy = [name for name in wanted if name in members]
                for covers in _COVERS:
                    if not (trial := state.widest(members, covers)).culprits:
                        found |= state.restored(trial.boxes, needy, covers)
                        break
                else:  # go on without those that failed, and all that rely on them
                    hopeless = set(reachable(network.scenario.children, trial.culprits))
                    waiting.append([name for name in needy if name not in hopeless])
    return {name: box for name, box in found.items() if box != boxes[name]}


class _Search:
    def __init__(
        self, network: Network, boxes: Boxes, free: set[str], count: Callable[[], object]
    ) -> None:
        self._network, self._given, self._free, self._count = network, boxes, free, count
        self._fits: dict[tuple[LocalModel, Covers], Fit | None] = {}
        self._tubes = 0
        incoming = network.scenario.incoming
        self._parents = {x: [p for p in parents if p in free] for x, parents in incoming.items()}

    def groups(self, needy: list[str]) -> list[list[str]]:
        """The needy and their free ancestors, in groups that have no link between them."""
        return connected_components(self._parents, reachable(self._parents, needy))

    def widest(self, members: list[str], covers: Covers) -> _Trial:
        """The first comfortable trial from the top, or else the first with about the most room.

        If all fail, it is the one that got furthest.
        """
        axes = {name: self._axes(name, set(members)) for name in members}
        spans = [
            x.limits[1] - x.limits[0] for own in axes.values() for x in own.values() if x.narrow
        ]
        scales = [s for s in _SCALES if s <= 1 or math.inf in spans] if spans else [1.0]
        trials, spent = [], self._tubes
        least, budget = (
            math.inf,
            (_TUBES + _TUBES_EACH * len(members)) / (1 + _COVERS.index(covers)),
        )
        for scale in scales:
            trials.append(self._trial(axes, scale, covers))
            stalled = trials[-1].share > least - _ALIKE and least < math.inf
            least = min(least, trials[-1].share)
            if least <= _COMFORTABLE or stalled or self._tubes - spent > budget:
                break
        if least > _COMFORTABLE:
            furthest = max(reversed(trials), key=lambda trial: len(trial.boxes))
            return next((t for t in trials if t.share < least + _ALIKE), furthest)
        best, factor = trials[-1], 3.0
        for _ in range(_REFINEMENTS if len(trials) > 1 else 0):
            if self._tubes - spent + len(members) > _AFFORDABLE:
                break
            factor **= 0.5
            if not (trial := self._trial(axes, scale * factor, covers, _COMFORTABLE)).culprits:
                best, scale = trial, scale * factor
        return best

    def restored(self, boxes: dict[str, Box], needy: list[str], covers: Covers) -> dict[str, Box]:
        """The boxes, with the whole limits given back to each ancestor that can keep them."""
        children = self._network.scenario.children
        for name in (x for group in self._in_order(boxes) for x in group if x not in needy):
            wider = boxes | {name: dict(self._given[name])}
            affected = [*(child for child in children[name] if child in boxes), name]
            fits = (self._fit(x, wider, covers) for x in affected)
            if all(found and found.share < 0.95 for found in fits):
                boxes = wider
        return boxes

    def _in_order(self, members: Collection[str]) -> list[list[str]]:
        return strong_components({name: self._parents[name] for name in members})

    def _axes(self, name: str, members: set[str]) -> dict[str, Axis]:
        """What a child, or a nonlinear or uncertain term, reads is narrowed. Given ranges stay."""
        scenario, given = self._network.scenario, self._given[name]
        model = self._network.wiring(name, self._network.parents(name)).model
        reads = {
            child: {variable for _, variable in read_by(scenario, scenario.incoming[child][name])}
            for child in scenario.children[name]
        }
        felt = set[str]().union(*(reads[child] for child in reads if child in members))
        curved, own = nonlinear_names(model.perturbed), scenario.subsystems[name]
        safe = dict(zip(names_of(own.inputs), safe_inputs(scenario, own), strict=True))
        sizes, axes = natural_scale(model), {}
        for v, entry, size in zip(
            (*model.states, *model.inputs), model.setpoint, sizes, strict=True
        ):
            rest = enclose(entry, model.box)
            narrow = v.name in felt or v.name in curved
            # A child could not see whether a state without a sensor is within its region.
            narrow &= v.measured or not any(v.name in read for read in reads.values())
            narrow &= name in self._free and v.name not in given
            by_root = v in model.inputs and v.name not in felt
            narrow &= v.low < rest[0] <= rest[1] < v.high
            held = rest
            if scenario.certificate == "required" and (v.delay or v.rate < math.inf):
                # It starts from `initial`, and rejoins from its safe value unless that is to hold.
                # It cannot leave either at once.
                starts = [*rest, *own.initial.get(v.name, ()), safe[v.name]]
                held = float(np.nanmin(starts)), float(np.nanmax(starts))
            axes[v.name] = Axis(
                given.get(v.name, (v.low, v.high)),
                rest,
                held,
                float(size),
                v.noise,
                narrow,
                by_root,
            )
        return axes

    def _trial(self, axes: Axes, scale: float, covers: Covers, most: float = 1.0) -> _Trial:
        """It fails once a tube that needs no wider box takes `most` of a limit.

        Those on a cycle widen together, sweep by sweep, so that alike ones stay alike. Their worst
        misfit must fall from each sweep to the next.
        """
        ranges = {x: {key: axis.first(scale) for key, axis in axes[x].items()} for x in axes}
        shares, done = dict[str, float](), dict[str, Box]()

        def box(name: str) -> Box:
            own = ranges[name].items()
            return {**self._given[name], **{k: x for k, x in own if x != axes[name][k].limits}}

        boxes = {name: box(name) for name in axes}
        for group in self._in_order(axes):
            # The one with the most parents is the likeliest to fail, and so to end the trial.
            group.sort(key=lambda name: -len(self._network.parents(name)))
            before = math.inf
            for _ in range(_SWEEPS):
                worst = 1.0
                for name in group:
                    found = self._fit(name, boxes, covers)
                    if found is None or not found.share < before or _hopeless(axes[name], found):
                        return _Trial(done, math.inf, (name,))
                    present, worst = ranges[name], max(worst, found.share)
                    own = [(key, axis, found.needed[key]) for key, axis in axes[name].items()]
                    ranges[name] = {k: axis.widened(present[k], x, scale) for k, axis, x in own}
                    shares[name] = max(axis.share(present[k], x) for k, axis, x in own)
                    if ranges[name] == present and not (found.share < 1 and shares[name] <= most):
                        return _Trial(done, math.inf, (name,))
                moved = {name: box(name) for name in group if box(name) != boxes[name]}
                if not moved:
                    break
                boxes, before = boxes | moved, _SLACK * worst
            else:
                return _Trial(done, math.inf, tuple(moved))
            done |= {name: boxes[name] for name in group}
        return _Trial(done, max(shares.values()))

    def _fit(self, name: str, boxes: dict[str, Box], covers: Covers) -> Fit | None:
        parents = self._network.parents(name)
        near = {x: boxes.get(x, self._given[x]) for x in (name, *parents)}
        model = self._network.within(near).wiring(name, parents).model
        if (model, covers) not in self._fits:
            self._count()
            costly = is_estimated(model) and nonlinear_names(model.perturbed)
            self._tubes += _ESTIMATED if costly else 1
            try:
                self._fits[model, covers] = fit(model, covers)
            except DesignRefusedError:
                self._fits[model, covers] = None
        return self._fits[model, covers]


def _hopeless(axes: dict[str, Axis], found: Fit) -> bool:
    """Whether the tube is so far past a limit that no wider box can bring it back."""
    axis = axes.get(found.limit)
    return axis is not None and not axis.share(axis.limits, found.needed[found.limit]) < _HOPELESS
