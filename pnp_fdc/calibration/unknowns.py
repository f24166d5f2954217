"""The numbers in a scenario file that calibration may change, and who uses each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from pnp_fdc.calibration.yaml_edit import Address, edited, item_at
from pnp_fdc.scenario import Scenario, parse_with_additions
from pnp_fdc.scenario.document import Item, read_document
from pnp_fdc.scenario.network import ring_links

Kind = Literal["value", "delay", "tolerance", "noise", "disturbance", "spikes"]
# A subsystem, one of its parents or "" for its own equations, and a parameter or variable.
Use = tuple[str, str, str]


@dataclass(eq=False)
class Unknown:
    """One number of the file. `given` is what the user wrote; a tolerance's is absolute."""

    label: str
    kind: Kind
    address: Address
    given: float
    uses: list[Use] = field(default_factory=list)


class Unknowns:
    """`parameters` are those marked `fit`. `bounds` are their tolerances, the noise of every
    sensor and actuator, and every state's disturbance. `fixed_delays` are those not marked `fit`,
    and `spikes` the diagnosers' settings of that name.

    Each is found where the file gives it: in the model, for all that do not override it. A
    subsystem that is fitted apart from the others of its model also gets bounds of its own.
    What a file that joined later gives stays as it is.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._document = scenario, read_document(scenario.text, scenario.name)
        self._joined = [read_document(text, "addition") for text in scenario.additions]
        self._found: dict[Address, Unknown] = {}
        self._entry = {name: group for group, all in scenario.groups.items() for name in all}
        for name in scenario.subsystems:
            self._add_subsystem(name)
        links = item_at(self._document, ("links",))
        if links and isinstance(links.value, list):
            for index in range(len(links.value)):
                self._add_link(("links", index))
        elif links and isinstance(links.value, dict):
            self._add_link(("links",))
        found, subsystems = self._found.values(), scenario.subsystems
        delays = [x for x in found if x.kind == "delay"]
        marked = [x for x in delays if x.uses[0][2] in subsystems[x.uses[0][0]].fitted_delays]
        self.parameters = [x for x in found if x.kind == "value"] + marked
        self.fixed_delays = [x for x in delays if x not in marked]
        self.bounds = [x for x in found if x.kind in ("tolerance", "noise", "disturbance")]
        self.spikes = [x for x in found if x.kind == "spikes"]

    def entry(self, name: str) -> str:
        """The key in `subsystems` that made this one."""
        return self._entry.get(name, name)

    def written(self, values: Mapping[Unknown, float]) -> Scenario:
        """The scenario of the file with these numbers in it."""
        changes = {}
        for unknown, value in values.items():
            if value != unknown.given:
                address = unknown.address
                item = item_at(self._document, address[:-1])
                plain = unknown.kind == "value" and item and isinstance(item.value, str)
                changes[address] = f"{value:.12g}"
                if plain and not self._changes_tolerance(address, values):
                    changes[address[:-1]] = changes.pop(address)
        text, name = edited(self.scenario.text, changes), self.scenario.name
        return replace(parse_with_additions(text, self.scenario.additions, name), name=name)

    def _changes_tolerance(self, address: Address, values: Mapping[Unknown, float]) -> bool:
        tolerance = self._found.get((*address[:-1], "tolerance"))
        return tolerance is not None and values.get(tolerance, tolerance.given) != tolerance.given

    def _add(self, label: str, kind: Kind, address: Address, given: float, use: Use) -> None:
        if item_at(self._document, address[:2]):
            self._found.setdefault(address, Unknown(label, kind, address, given)).uses.append(use)

    def _item(self, address: Address) -> Item | None:
        items = (item_at(document, address) for document in (self._document, *self._joined))
        return next(filter(None, items), None)

    def _gives(self, address: Address, *keys: str) -> bool:
        item = self._item(address)
        if item is None or isinstance(item.value, str):
            return item is not None and "value" in keys
        return any(key in item.value for key in keys)

    def _places(self, name: str, parameter: str) -> list[tuple[str, Address]]:
        """Where a subsystem's parameter may be given, innermost first, with a label for each."""
        entry, model = self.entry(name), self.scenario.subsystems[name].model.name
        return [
            (f"{entry}.{parameter}", ("subsystems", entry, "parameters", parameter)),
            (f"{model}.{parameter}", ("models", model, "parameters", parameter)),
        ]

    def _add_parameter(
        self, places: list[tuple[str, Address]], value: float, tolerant: bool, use: Use
    ) -> None:
        """A tolerance that the user states is left alone."""
        label, address = next(x for x in places if self._gives(x[1], "value", "fit"))
        self._add(label, "value", (*address, "value"), value, use)
        if not tolerant:
            self._add(label, "tolerance", (*address, "tolerance"), 0.0, use)

    def _add_subsystem(self, name: str) -> None:
        own, entry = self.scenario.subsystems[name], self.entry(name)
        for parameter in own.fitted:
            value, tolerant = own.parameters[parameter], parameter in own.tolerances
            self._add_parameter(
                self._places(name, parameter), value, tolerant, (name, "", parameter)
            )
        is_distinct, model = self._is_distinct(name), own.model.name
        for x in own.inputs:
            delay: Address = ("models", model, "inputs", x.name, "delay", "value")
            self._add(f"{model}.{x.name}.delay", "delay", delay, x.delay, (name, "", x.name))
        spikes: Address = ("subsystems", entry, "diagnoser", "spikes")
        if not (self._item(spikes) or is_distinct):
            spikes = ("models", model, "diagnoser", "spikes")
        self._add(str(spikes[1]), "spikes", spikes, own.diagnoser.spikes, (name, "", ""))
        for section in ("states", "outputs", "inputs", "loads"):
            for variable in getattr(own, section):
                kinds: list[Kind] = ["noise"] if variable.has_sensor else []
                if section == "states":
                    kinds.append("disturbance")
                for kind in kinds:
                    address: Address = ("subsystems", entry, kind, variable.name)
                    label = f"{entry}.{variable.name}"
                    if not (self._item(address) or is_distinct):
                        address = ("models", own.model.name, section, variable.name, kind)
                        label = f"{own.model.name}.{variable.name}"
                    use = (name, "", variable.name)
                    self._add(label, kind, address, getattr(variable, kind), use)
        for index, share in enumerate(own.shares):
            for listed in ((index,), ()):
                address = ("subsystems", entry, "shares", *listed, "noise")
                if item_at(self._document, address):
                    label = f"{entry}.{share.label}"
                    self._add(label, "noise", address, share.noise, (name, "", share.label))

    def _is_distinct(self, name: str) -> bool:
        """Whether it has a fitted parameter of its own, in a model that other entries use too."""
        subsystems, entry = self.scenario.subsystems, self.entry(name)
        own = subsystems[name]
        users = {
            self.entry(x) for x, other in subsystems.items() if other.model.name == own.model.name
        }
        places = (self._places(name, parameter)[0][1] for parameter in own.fitted)
        return users != {entry} and any(self._gives(place, "value", "fit") for place in places)

    def _add_link(self, address: Address) -> None:
        for parent, child in self._ends(address):
            link = self.scenario.incoming[child][parent]
            for parameter in link.fitted:
                title = "-".join(dict.fromkeys(_words(self._document, address)))
                places = [(f"{title}.{parameter}", (*address, "parameters", parameter))]
                value, tolerant = link.parameters[parameter], parameter in link.tolerances
                places += self._places(child, parameter)
                self._add_parameter(places, value, tolerant, (child, parent, parameter))

    def _ends(self, address: Address) -> list[tuple[str, str]]:
        """Parent and child of each direction that an entry of `links` made."""
        words = _words(self._document, address)
        if item_at(self._document, (*address, "from")):
            return [(words[0], words[1])]
        return ring_links(self.scenario.groups[words[0]] if len(words) == 1 else words)


def _words(document: Item, link: Address) -> list[str]:
    """The names in a link's entry."""
    keys: list[Address] = [("from",), ("to",), ("between", 0), ("between", 1), ("ring",)]
    return [str(item.value) for key in keys if (item := item_at(document, (*link, *key)))]
