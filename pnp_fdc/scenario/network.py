"""Putting models, subsystems and links together, for a scenario or for an addition to one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from pnp_fdc.errors import InputError
from pnp_fdc.scenario.description import Blueprint, Link, Subsystem
from pnp_fdc.scenario.keys import MAX_SUBSYSTEMS
from pnp_fdc.scenario.models import check_identifier, read_model
from pnp_fdc.scenario.node import Fields, Node
from pnp_fdc.scenario.parameters import read_parameters
from pnp_fdc.scenario.parser import CONSTANTS
from pnp_fdc.scenario.subsystems import member_names, parameters_of, read_shares, read_subsystem
from pnp_fdc.scenario.text import suggest


@dataclass
class NetworkBuilder:
    """A network under construction. `groups` holds the members of each entry with a `count`."""

    blueprints: dict[str, Blueprint] = field(default_factory=dict)
    subsystems: dict[str, Subsystem] = field(default_factory=dict)
    groups: dict[str, tuple[str, ...]] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)

    def add(self, fields: Fields) -> None:
        """Add a file's `models`, `subsystems` and `links`."""
        links = [node.fields("link") for node in fields["links"].items()]
        link_parameters = {name for link in links for name in link["parameters"].entries()}
        for name, node in fields["models"].entries().items():
            blueprint = read_model(name, node, link_parameters)
            if self.blueprints.setdefault(name, blueprint) != blueprint:
                raise node.error(f"the network has another model called '{name}'. Rename this one.")
        entries = self._add_subsystems(fields["subsystems"])
        parents: dict[str, dict[str, Node]] = {name: {} for name in self.subsystems}
        for link in links:
            self._add_links(link, parents, entries)
        for name, entry in entries.items():
            if "shares" in entry:
                shares = read_shares(entry["shares"], name, parents[name], self.subsystems)
                self.subsystems[name] = replace(self.subsystems[name], shares=shares)

    def members(self, node: Node) -> tuple[str, ...]:
        """The subsystems that the name of a subsystem, or of a group, stands for."""
        name = node.word()
        if name in self.groups:
            return self.groups[name]
        if name not in self.subsystems:
            raise node.unknown("subsystem", name, [*self.groups, *self.subsystems])
        return (name,)

    def _add_subsystems(self, node: Node) -> dict[str, Fields]:
        entries: dict[str, Fields] = {}
        for name, entry in node.entries().items():
            fields = entry.fields("subsystem")
            members = member_names(name, fields)
            if len(self.subsystems) + len(members) > MAX_SUBSYSTEMS:
                raise entry.error(f"past the limit of {MAX_SUBSYSTEMS} subsystems. Use fewer.")
            for taken in (name, *members):
                if taken in self.subsystems or taken in self.groups:
                    raise entry.error(
                        f"the name '{taken}' is taken already. Rename this entry; "
                        "mind that `count` makes S1, S2 and so on."
                    )
            subsystem = read_subsystem(fields, self.blueprints)
            if "count" in fields:
                self.groups[name] = members
            for member in members:
                self.subsystems[member] = replace(subsystem, name=member)
                entries[member] = fields
        if not entries:
            raise node.error("there are no subsystems. Add one, as `NAME: {model: MODEL}`.")
        return entries

    def _add_links(
        self, fields: Fields, parents: dict[str, dict[str, Node]], new: Mapping[str, Fields]
    ) -> None:
        node = fields.owner
        given = fields["parameters"].entries()
        permanent = "permanent" in fields and fields["permanent"].flag()
        checked: dict[tuple[str, str], dict[str, float]] = {}
        for parent, child in self._ends(fields):
            if parent == child:
                raise node.error(f"'{child}' is linked to itself. Put that term in `dynamics`.")
            if parent not in new and child not in new:
                raise node.error(
                    f"'{parent}' and '{child}' are both in the network already. "
                    "Link only the new subsystems."
                )
            if parent in parents[child]:
                raise node.error(
                    f"'{parent}' is already linked to '{child}' on line "
                    f"{parents[child][parent].item.line}. Remove one of the links."
                )
            parents[child][parent] = node
            models = self.subsystems[parent].model.name, self.subsystems[child].model.name
            if models not in checked:
                checked[models] = self._check_coupling(parent, child, given, node)
            values, tolerances, fitted = read_parameters(
                fields["parameters"], parameters_of(self.subsystems[child])
            )
            values = {**checked[models], **values}
            self.links.append(Link(parent, child, values, tolerances, fitted, permanent))
        used = [name for _, model in checked for name in self.blueprints[model].coupled]
        for name, value in given.items():
            check_identifier(name, value)
            if checked and name not in used:
                hint = suggest(name, dict.fromkeys(x for x in used if "." not in x))
                raise value.error(f"the coupling does not use '{name}'. {hint}")

    def _ends(self, fields: Fields) -> list[tuple[str, str]]:
        """Parent and child of each direction that one entry makes."""
        form = sorted(key for key in fields.written if key not in ("parameters", "permanent"))
        if form == ["from", "to"]:
            return [(self._one(fields["from"]), self._one(fields["to"]))]
        if form == ["between"]:
            if len(ends := fields["between"].items()) != 2:
                raise fields["between"].error("a link has two ends. Write [a, b].")
            first, second = map(self._one, ends)
            return [(first, second), (second, first)]
        if form == ["ring"]:
            name = fields["ring"].name_in("subsystem with a `count`", self.groups)
            return ring_links(self.groups[name])
        raise fields.owner.error(
            "not a link. Write {between: [a, b]}, {from: a, to: b} or {ring: S}."
        )

    def _one(self, node: Node) -> str:
        return node.name_in("subsystem", self.subsystems)

    def _check_coupling(
        self, parent: str, child: str, given: Mapping[str, Node], link: Node
    ) -> dict[str, float]:
        """Check the coupling's names. Return the constants that only other links hide."""
        own = self.subsystems[child]
        variables = [variable.name for variable in (*own.states, *own.inputs, *own.loads)]
        for name in variables:
            if name in given:
                raise given[name].error(f"'{name}' is a variable of '{child}'. Rename one of them.")
        other = self.subsystems[parent]
        theirs = [f"parent.{variable.name}" for variable in (*other.states, *other.inputs)]
        known = dict.fromkeys((*variables, *own.parameters, *given, *theirs))
        constants = {}
        for name, place in self.blueprints[own.model.name].coupled.items():
            if name in known:
                continue
            if name not in CONSTANTS:
                more = "" if "." in name else " Or give it in the link's `parameters`."
                raise InputError(
                    f"{place}: unknown name '{name}' on the link from '{parent}' to '{child}' "
                    f"({link.source}:{link.item.line}). {suggest(name, known)}{more}"
                )
            constants[name] = CONSTANTS[name]
        return constants


def ring_links(ring: Sequence[str]) -> list[tuple[str, str]]:
    """Parent and child of each direction, both ways round."""
    pairs = zip(ring, (*ring[1:], ring[0]), strict=True)
    return list(dict.fromkeys(x for a, b in pairs if a != b for x in ((a, b), (b, a))))
