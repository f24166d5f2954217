"""Reading the `subsystems` section."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

from pnp_fdc.scenario.description import Blueprint, Constraint, Range, Share, Subsystem, Variable
from pnp_fdc.scenario.expression import Expr
from pnp_fdc.scenario.keys import MAX_SUBSYSTEMS, REACTIONS
from pnp_fdc.scenario.linear import linear_form
from pnp_fdc.scenario.models import read_inequalities, tuned
from pnp_fdc.scenario.node import Fields, Node
from pnp_fdc.scenario.parameters import Parameters, overlaid, read_parameters
from pnp_fdc.scenario.parser import ExpressionError
from pnp_fdc.scenario.text import quoted
from pnp_fdc.scenario.variables import limited, with_noise

MAX_NAME = 64
RESERVED = ("plant", "supervisor", "recorder")

_ROS_NAME = re.compile("[A-Za-z][A-Za-z0-9_]*")


def check_name(name: str, node: Node) -> None:
    """A subsystem's name becomes a ROS namespace."""
    if not _ROS_NAME.fullmatch(name) or "__" in name:
        mended = re.sub("[^A-Za-z0-9]+", "_", name).strip("_")[:MAX_NAME]
        example = mended if mended[:1].isalpha() else f"unit{mended}"
        raise node.error(
            f"ROS cannot carry the name {quoted(name)}. Use ASCII letters, digits and single "
            f"underscores, with a letter first, such as '{example}'."
        )
    if len(name) > MAX_NAME:
        raise node.error(f"the name is past the limit of {MAX_NAME} characters. Shorten it.")
    if name in RESERVED:
        raise node.error(f"'{name}' is the name of another node. Use '{name}1', say.")


def member_names(name: str, fields: Fields) -> tuple[str, ...]:
    """The subsystems that one entry makes."""
    if "count" not in fields:
        check_name(name, fields.owner)
        return (name,)
    count = fields["count"].integer(1, MAX_SUBSYSTEMS)
    check_name(f"{name}{count}" if name not in RESERVED else name, fields.owner)
    return tuple(f"{name}{index}" for index in range(1, count + 1))


def read_subsystem(fields: Fields, blueprints: Mapping[str, Blueprint]) -> Subsystem:
    """All of an entry but its name, and its `shares`, which wait for the links."""
    blueprint = blueprints[fields["model"].name_in("model", blueprints)]
    base = blueprint.defaults
    names = [variable.name for variable in (*base.observables, *base.inputs, *base.loads)]
    limits = fields["limits"].entries("variable", names)
    noise = fields["noise"].entries("variable", names)
    disturbance = fields["disturbance"].entries("state", [state.name for state in base.states])

    def overridden(variables: tuple[Variable, ...], kind: str) -> tuple[Variable, ...]:
        found = []
        for variable in variables:
            if variable.name in limits:
                variable = limited(variable, limits[variable.name], kind)
            if variable.name in noise:
                variable = with_noise(variable, noise[variable.name])
            if variable.name in disturbance:
                variable = replace(variable, disturbance=disturbance[variable.name].at_least_zero())
            found.append(variable)
        return tuple(found)

    defaults = parameters_of(base)
    given = read_parameters(fields["parameters"], defaults, base.parameters)
    parameters, tolerances, fitted = overlaid(defaults, given)
    loads = overridden(base.loads, "loads")
    inequalities = blueprint.inequalities
    inequalities += read_inequalities(fields["constraints"], base, blueprint.vocabulary)

    def sizes(key: str) -> dict[str, float]:
        entries = fields[key].entries("input", [variable.name for variable in base.inputs])
        return {name: node.at_least_zero() for name, node in entries.items()}

    subsystem = replace(
        tuned(base, fields),
        parameters=parameters,
        tolerances=tolerances,
        fitted=fitted,
        states=overridden(base.states, "states"),
        outputs=overridden(base.outputs, "outputs"),
        inputs=overridden(base.inputs, "inputs"),
        loads=loads,
        constraints=tuple(_constraint(*x, parameters, fields["constraints"]) for x in inequalities),
        initial=_initial(fields["initial"], base.states, overridden(base.inputs, "inputs"), loads),
        probe=sizes("probe"),
        alarm_probe=sizes("alarm_probe"),
        plugged=fields["plugged"].flag() if "plugged" in fields else True,
    )
    if "on_alarm" in fields:
        subsystem = replace(subsystem, on_alarm=fields["on_alarm"].choice("reaction", REACTIONS))
    for state in (state for state in subsystem.states if state.name in subsystem.region):
        low, high = subsystem.region[state.name]
        if not state.low <= low < high <= state.high:
            raise fields["region"].error(
                f"[{low:g}, {high:g}] is no range within the limits of '{state.name}', "
                f"[{state.low:g}, {state.high:g}]. Change one of the two."
            )
    return subsystem


def parameters_of(subsystem: Subsystem) -> Parameters:
    return Parameters(subsystem.parameters, subsystem.tolerances, subsystem.fitted)


def _constraint(text: str, excess: Expr, parameters: Mapping[str, float], node: Node) -> Constraint:
    try:
        slopes, constant = linear_form(excess, parameters)
    except ExpressionError as error:
        raise node.error(f"{quoted(text)}: {error}") from None
    coefficients = tuple((name, slope) for name, slope in slopes.items() if slope)
    if not coefficients:
        raise node.error(f"{quoted(text)} limits no state or input. Correct or remove it.")
    return Constraint(text, coefficients, 0.0 - constant)


def _initial(
    node: Node,
    states: tuple[Variable, ...],
    inputs: tuple[Variable, ...],
    loads: tuple[Variable, ...],
) -> dict[str, Range]:
    entries = node.entries("state, input or load", [v.name for v in (*states, *inputs, *loads)])
    initial: dict[str, Range] = {}
    for name, entry in entries.items():
        if entry.is_mapping:
            initial[name] = entry.fields("draw")["uniform"].span()
        else:
            initial[name] = (entry.number(), entry.number())
    for variable in inputs:
        for value in initial.get(variable.name, ()):
            check_load(variable, value, entries[variable.name])
    for load in loads:
        if load.name in initial:
            for value in initial[load.name]:
                check_load(load, value, entries[load.name])
        elif not (load.measured or load.low <= 0 <= load.high):
            initial[load.name] = ((load.low + load.high) / 2,) * 2
        elif not load.low <= 0 <= load.high:
            raise node.error(
                f"the {'reference' if load.reference else 'load'} '{load.name}' would start at 0, "
                "outside its limits "
                f"[{load.low:g}, {load.high:g}]. Give `initial: {{{load.name}: {load.low:g}}}`."
            )
    return initial


def check_load(load: Variable, value: float, node: Node) -> None:
    if not load.low <= value <= load.high:
        raise node.error(
            f"{value:g} is outside the limits of '{load.name}', [{load.low:g}, {load.high:g}]. "
            "Change the value, or widen the limits."
        )


def read_shares(
    node: Node, child: str, parents: Mapping[str, object], subsystems: Mapping[str, Subsystem]
) -> tuple[Share, ...]:
    shares: dict[str, Share] = {}
    for entry in node.items():
        fields = entry.fields("share") if entry.is_mapping else None
        label = (fields["variable"] if fields else entry).word("a parent's state")
        owner, dot, state = label.partition(".")
        if not dot:
            raise entry.error(f"{quoted(label)} names no owner. Write it as SUBSYSTEM.STATE.")
        if owner not in subsystems:
            raise entry.unknown("subsystem", owner, subsystems)
        if owner not in parents:
            raise entry.error(
                f"'{owner}' is not a parent of '{child}'. Link them, or remove this share."
            )
        noise = {variable.name: variable.noise for variable in subsystems[owner].states}
        if state not in noise:
            raise entry.unknown(f"state of {owner}", state, noise)
        if label in shares:
            raise entry.error(f"'{label}' is repeated. Remove one.")
        measured = next(x.measured for x in subsystems[owner].states if x.name == state)
        if not (measured or (fields and "noise" in fields)):
            raise entry.error(
                f"'{owner}' has no sensor on '{state}' to take the noise bound from. "
                f"Write {{variable: {label}, noise: ...}}."
            )
        bound = fields["noise"].at_least_zero() if fields and "noise" in fields else noise[state]
        shares[label] = Share(owner, state, bound)
    return tuple(shares.values())
