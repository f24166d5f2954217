"""The regions that parents and children agree on, and the certificates that hold in them.

They follow from the scenario alone, so every process finds the same. Those of the first file are
agreed together. A file that joins later gets regions for its own subsystems, and changes no other.
Nor does a subsystem that has taken in a fault, which keeps its own region if it can.
See docs/method.md, "Regions".
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace

from pnp_fdc.model.accommodation import parse_accommodation
from pnp_fdc.model.equations import read_by
from pnp_fdc.model.graph import reachable
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.local import LocalModel
from pnp_fdc.model.network import Network, Wiring
from pnp_fdc.scenario import parse_with_additions
from pnp_fdc.synthesis.certificate import COVERS, Certificate, Design
from pnp_fdc.synthesis.regions_store import searched
from pnp_fdc.synthesis.settling_time import tuned
from pnp_fdc.synthesis.store import Designs


class Regions:
    """Get one from `regions_of`. All but `ready` wait until the regions are agreed."""

    def __init__(self, network: Network, designs: Designs, earlier: Regions | None) -> None:
        self.network, self.designs, self._earlier = network, designs, earlier
        self._boxes: dict[str, dict[str, Interval]] = {}
        self._narrowed: Network | None = None
        # For each of `COVERS`, the subsystems whose limits do not hold against it.
        self._exposed: dict[str, set[str]] = {}

    def ready(self, *, wait: bool = False) -> bool:
        """Unless told to `wait`, it leaves long work to other processes if `designs` does."""
        if self._narrowed is None and (self._earlier is None or self._earlier.ready(wait=wait)):
            self._agree(wait=wait or self.designs.waits)
        return self._narrowed is not None

    def box(self, name: str) -> dict[str, Interval]:
        """The ranges that stand in for limits; none where the whole limits are certified."""
        self.ready(wait=True)
        return self._boxes[name]

    def wiring(self, name: str, parents: tuple[str, ...]) -> Wiring:
        """The local model to certify: its limits and its ports' are the regions."""
        self.ready(wait=True)
        assert self._narrowed is not None
        return tuned(self._narrowed, name, parents)

    def certificate(self, name: str, parents: tuple[str, ...]) -> Certificate:
        """That of the local design, less what one of these parents is not certified against."""
        shared = self.designs.get(self.wiring(name, parents).model).certificate
        own = shared.in_names_of(name, parents)
        if not own.certified:
            return own
        relied_on = [parent for parent in parents if self._relies(name, parent)]
        lost = {
            cover: parent
            for cover in own.covers
            for parent in reversed(relied_on)
            if parent in self._exposed.get(cover, ())
        }
        if "coupling" in lost:
            reason = f"it relies on its parent {lost['coupling']}, which has no certificate."
            return Certificate(certified=False, reason=reason)
        reasons = {
            cover: f"it relies on its parent {parent}, which is not certified against {cover}."
            for cover, parent in lost.items()
        }
        return replace(
            own,
            covers=[cover for cover in own.covers if cover not in lost],
            not_covered=own.not_covered | reasons,
            narrowing=max([own.narrowing, *self._guaranteed_after(name, parents)]),
            region={variable: list(ends) for variable, ends in self._boxes[name].items()},
        )

    def _guaranteed_after(self, name: str, parents: tuple[str, ...]) -> list[float]:
        """When the parents can first guarantee their states that have a region but no sensor."""
        wiring, found = self.wiring(name, parents), []
        for port, (parent, index) in zip(wiring.model.ports, wiring.sources, strict=True):
            owner = self.network.scenario.subsystems[parent]
            if not port.measured and owner.states[index].name in self._boxes[parent]:
                model = self.wiring(parent, self.network.foreseen(parent)[0]).model
                found.append(self.designs.get(model).certificate.narrowing + model.sample_time)
        return found

    def _relies(self, child: str, parent: str) -> bool:
        """A parent keeps an input's whole limits with or without a certificate."""
        scenario = self.network.scenario
        states = len(scenario.subsystems[parent].states)
        read = read_by(scenario, scenario.incoming[child][parent])
        return any(index < states or variable in self._boxes[parent] for index, variable in read)

    def _agree(self, *, wait: bool) -> None:
        network, scenario, earlier = self.network, self.network.scenario, self._earlier
        known = earlier._boxes if earlier else {}
        new = [name for name in scenario.subsystems if name not in known]
        touched = list(dict.fromkeys([*new, *(x for name in new for x in scenario.children[name])]))
        boxes = known | {name: _given_box(network, name) for name in new}
        degraded = [parse_accommodation(text).subsystem for text in network.accommodations[-1:]]
        renewed = [x for name in degraded for x in (name, *scenario.children[name])]
        touched += renewed

        def designed(
            narrowed: Network, names: list[str], parents: Callable[[str], tuple[str, ...]]
        ) -> dict[str, Certificate] | None:
            models = [tuned(narrowed, name, parents(name)).model for name in names]
            found = self._designed(models, wait=wait)
            if found is None:
                return None
            return {x: design.certificate for x, design in zip(names, found, strict=True)}

        def at_start(name: str) -> tuple[str, ...]:
            return network.foreseen(name)[0]

        narrowed = network.within(boxes)
        if (whole := designed(narrowed, touched, network.parents)) is None:
            return
        if refused := [name for name in touched if not whole[name].certified]:
            # What can start with its whole limits keeps them.
            running = [name for name in new if scenario.subsystems[name].plugged]
            if (first := designed(narrowed, running, at_start)) is None:
                return
            free = [
                x for x in new if x not in first or not all(c.certified for c in first.values())
            ]
            widest = boxes | {name: _given_box(network, name) for name in degraded}
            if (found := searched(network, widest, free + degraded, refused, wait=wait)) is None:
                return
            boxes |= found
            narrowed = network.within(boxes)
        # A newcomer relies on its parents between samples, which can change their designs.
        relied_on = [*new, *renewed, *(x for name in new for x in network.parents(name))]
        if (final := designed(narrowed, relied_on, at_start)) is not None:
            self._boxes = boxes
            self._exposed = {cover: self._exposed_to(cover, final) for cover in COVERS}
            self._narrowed, self._earlier = narrowed, None

    def _designed(self, models: list[LocalModel], *, wait: bool) -> list[Design] | None:
        if wait:
            self.designs.prepare(models)
        found = [design for model in models if (design := self.designs.find(model))]
        return found if len(found) == len(models) else None

    def _exposed_to(self, cover: str, new: dict[str, Certificate]) -> set[str]:
        """Those whose own design leaves `cover` out, and all that rely on them at the start.

        Nobody relies on a degraded subsystem's certificate: while it gives no guarantee, its
        children ask to be shown that it is in range.
        """
        before = self._earlier._exposed[cover] if self._earlier else set()
        degraded = {parse_accommodation(text).subsystem for text in self.network.accommodations}
        uncovered = (name for name, own in new.items() if cover not in own.covers)
        exposed = [*before, *(name for name in uncovered if name not in degraded)]
        if not exposed:
            return set()
        heirs: dict[str, list[str]] = {name: [] for name in self._boxes}
        for child in new:
            for parent in self.network.foreseen(child)[0]:
                if self._relies(child, parent):
                    heirs[parent].append(child)
        return set(reachable(heirs, exposed))


def _given_box(network: Network, name: str) -> dict[str, Interval]:
    return dict(network.scenario.subsystems[name].region)


_recent: deque[Regions] = deque(maxlen=8)


def regions_of(network: Network, designs: Designs) -> Regions:
    """One object for all the controllers of a process."""
    scenario, earlier = network.scenario, None
    for known in (known for known in _recent if known.designs is designs):
        other = known.network.scenario
        if known.network is network:
            return known
        if known.network.accommodations:
            continue
        if scenario.additions == (*other.additions, *scenario.additions[-1:]) != other.additions:
            earlier = known if other.digest == scenario.digest else earlier
    if network.accommodations:
        earlier = regions_of(network.accommodating(network.accommodations[:-1]), designs)
    elif scenario.additions and earlier is None:
        before = parse_with_additions(scenario.text, scenario.additions[:-1])
        earlier = regions_of(Network(before), designs)
    _recent.append(Regions(network, designs, earlier))
    return _recent[-1]
