"""Reading the `events` section."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

from pnp_fdc.errors import InputError
from pnp_fdc.scenario.curves import START, TIME, Formula
from pnp_fdc.scenario.description import Action, Blueprint, Fault, Subsystem, Variable
from pnp_fdc.scenario.expression import names_in
from pnp_fdc.scenario.linear import linear_form
from pnp_fdc.scenario.node import Node
from pnp_fdc.scenario.parser import CONSTANTS, ExpressionError, Vocabulary
from pnp_fdc.scenario.subsystems import check_load

MAX_SECONDS = 1e12

Kind = Literal["set", "fault", "repair", "unplug", "plug"]
_KINDS: tuple[Kind, ...] = ("set", "fault", "repair", "unplug", "plug")


def read_seconds(node: Node) -> float:
    if (seconds := node.at_least_zero()) > MAX_SECONDS:
        raise node.error(f"past the limit of {MAX_SECONDS:g} s. Give a shorter time.")
    return seconds


def read_action(
    node: Node,
    subsystems: Mapping[str, Subsystem],
    blueprints: Mapping[str, Blueprint],
    timed: bool = True,
) -> Action:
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
        tables = Vocabulary(blueprints[subsystem.model.name].vocabulary.tables, {})
        return _setting(body, subsystem, tables, at if timed else None)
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


def _setting(node: Node, subsystem: Subsystem, tables: Vocabulary, at: float | None) -> Action:
    """A `set`. `at` is None if its time is not known yet."""
    loads = {load.name: load for load in subsystem.loads}
    entries = node.entries("load", loads)
    if not entries:
        raise node.error("sets nothing. Write {LOAD: value}.")
    found = {name: _value(x, loads[name], subsystem, tables, at) for name, x in entries.items()}
    values = {name: x for name, x in found.items() if not isinstance(x, Formula)}
    curves = {name: x for name, x in found.items() if isinstance(x, Formula)}
    return Action(at or 0.0, subsystem.name, "set", values, curves=curves)


def _value(
    node: Node, load: Variable, subsystem: Subsystem, tables: Vocabulary, at: float | None
) -> float | Formula:
    """A number within the load's limits, or an expression that has a value when it begins."""
    try:
        value = node.number()
    except InputError:
        text = node.word("a number, or an expression in t")
        variables = (*subsystem.states, *subsystem.inputs, *subsystem.loads)
        others = {*subsystem.parameters, *(x.name for x in variables)} - CONSTANTS.keys()
        rule = f"A `set` takes numbers, the times {TIME} and {START}, and the model's tables."
        formula = Formula(node.expression((TIME, START), others, rule, None, tables), text)
        is_moving = bool(names_in(formula.expression))
        if is_moving and at is None:
            return formula
        try:
            value = linear_form(formula.expression, dict.fromkeys((TIME, START), at or 0.0))[1]
        except ExpressionError as error:
            raise node.error(f"at {TIME} = {at:g}, {error}" if is_moving else str(error)) from None
        if is_moving:
            return formula
    check_load(load, value, node)
    return value


def _fault(node: Node, subsystem: Subsystem) -> Fault:
    fields = node.fields("fault")
    states = [state.name for state in subsystem.states]
    inputs = [variable.name for variable in subsystem.inputs]
    loads = [load.name for load in subsystem.loads if not load.reference]
    names = [*states, *inputs, *loads, *subsystem.parameters, "t"]
    sensors = [x.name for x in (*subsystem.observables, *subsystem.loads) if x.has_sensor]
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
