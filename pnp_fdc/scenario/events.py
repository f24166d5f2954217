"""Reading the `events` section."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

from pnp_fdc.scenario.description import Action, Fault, Subsystem
from pnp_fdc.scenario.node import Node
from pnp_fdc.scenario.subsystems import check_load

MAX_SECONDS = 1e12

Kind = Literal["set", "fault", "repair", "unplug", "plug"]
_KINDS: tuple[Kind, ...] = ("set", "fault", "repair", "unplug", "plug")


def read_seconds(node: Node) -> float:
    if (seconds := node.at_least_zero()) > MAX_SECONDS:
        raise node.error(f"past the limit of {MAX_SECONDS:g} s. Give a shorter time.")
    return seconds


def read_action(node: Node, subsystems: Mapping[str, Subsystem], timed: bool = True) -> Action:
    """One event. Unless it is `timed`, `at` may be left out."""
    fields = node.fields("event")
    if timed and "at" not in fields:
        raise node.error("'at' is missing. Add the time of the event, in seconds.")
    at = read_seconds(fields["at"]) if "at" in fields else 0.0
    subsystem = subsystems[fields["subsystem"].name_in("subsystem", subsystems)]
    kinds = [kind for kind in _KINDS if kind in fields.written]
    if len(kinds) != 1:
        raise node.error(
            f"found {' and '.join(kinds) or 'nothing to do'}. "
            f"Give each event exactly one of {', '.join(_KINDS)}."
        )
    kind, body = kinds[0], fields[kinds[0]]
    if kind == "fault":
        return Action(at, subsystem.name, kind, fault=_fault(body, subsystem))
    if kind == "set":
        return Action(at, subsystem.name, kind, _loads(body, subsystem))
    if not (body.is_null or body.is_mapping):
        if not body.flag():
            raise body.error("false does nothing. Write true, or remove the event.")
    elif kind == "repair":
        states = [state.name for state in subsystem.states]
        values = body.fields("repair")["state"].numbers("state", states)
        return Action(at, subsystem.name, kind, values)
    elif body.entries():
        raise body.error(f"takes no settings. Write `{kind}: true`.")
    return Action(at, subsystem.name, kind)


def _loads(node: Node, subsystem: Subsystem) -> dict[str, float]:
    loads = {load.name: load for load in subsystem.loads}
    entries = node.entries("load", loads)
    if not entries:
        raise node.error("sets nothing. Write {LOAD: value}.")
    for name, entry in entries.items():
        check_load(loads[name], entry.number(), entry)
    return node.numbers("load", loads)


def _fault(node: Node, subsystem: Subsystem) -> Fault:
    fields = node.fields("fault")
    states = [state.name for state in subsystem.states]
    inputs = [variable.name for variable in subsystem.inputs]
    loads = [load.name for load in subsystem.loads if not load.reference]
    names = [*states, *inputs, *loads, *subsystem.parameters, "t"]
    sensors = [x.name for x in (*subsystem.states, *subsystem.loads) if x.has_sensor]
    sensors += [share.label for share in subsystem.shares]
    terms = fields["add"].entries("state", states)
    fault = Fault(
        stuck=fields["stuck"].numbers("input", inputs),
        gain=fields["gain"].numbers("input", inputs),
        parameter=fields["parameter"].numbers("parameter", subsystem.parameters),
        add={state: term.expression(names) for state, term in terms.items()},
        bias=fields["bias"].numbers("sensor", sensors),
    )
    if fault == Fault():
        raise node.error("nothing breaks. Give stuck, gain, parameter, add or bias.")
    return fault
