"""Reading the `models` section."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Literal

from pnp_fdc.scenario.definitions import read_vocabulary
from pnp_fdc.scenario.description import (
    Blueprint,
    ControllerSettings,
    DiagnoserSettings,
    Model,
    Subsystem,
)
from pnp_fdc.scenario.expression import Expr, names_in
from pnp_fdc.scenario.keys import MAX_HORIZON, MAX_SPIKES
from pnp_fdc.scenario.matrices import read_matrices
from pnp_fdc.scenario.node import Fields, Node
from pnp_fdc.scenario.parameters import read_parameters
from pnp_fdc.scenario.parser import Vocabulary, total
from pnp_fdc.scenario.text import quoted
from pnp_fdc.scenario.variables import fitted_delays, read_variables

MAX_VARIABLES = 1_000
MAX_FILTERS = 32

_NOT_PHYSICAL = {
    "references": "A reference belongs in `setpoint`.",
    "outputs": "An output is only read. To share its expression, put that under `definitions`.",
}
_DISCRETIZATIONS: tuple[Literal["euler", "exact", "none"], ...] = ("euler", "exact", "none")
_SOLVERS: tuple[Literal["daqp", "osqp"], ...] = ("daqp", "osqp")
_THRESHOLDS: tuple[Literal["tight", "published"], ...] = ("tight", "published")
_VARIABLES = ("states", "outputs", "inputs", "loads", "references")
_COMPARISON = re.compile("(<=|>=|≤|≥)")


def read_model(name: str, node: Node, link_parameters: Collection[str]) -> Blueprint:
    """`link_parameters` are the names that any link gives. Each link checks its own later."""
    fields = node.fields("model")
    declared = _declared(fields)
    parameters = read_parameters(fields["parameters"])
    states, outputs, inputs, loads, references = (read_variables(fields, x) for x in _VARIABLES)
    state_names = [state.name for state in states]
    vocabulary = read_vocabulary(fields, {*declared, *link_parameters})
    dynamics = _dynamics(fields, declared, vocabulary)
    values = {
        output: _physical(node.fields("output")["value"], declared, vocabulary)
        for output, node in fields["outputs"].entries().items()
    }
    for output, node in fields["outputs"].entries().items():
        if all(declared[used] == "parameters" for used in names_in(values[output])):
            raise node.error("its value never changes. Write it in states, inputs or loads.")
    terms = fields["coupling"].entries("state", state_names)
    coupling = {
        state: term.parsed({*declared, *link_parameters}, None, vocabulary)
        for state, term in terms.items()
    }
    for state, term in coupling.items():
        _check_physical(terms[state], term, declared)
    steered = [variable.name for variable in (*states, *inputs)]
    entries = fields["setpoint"].entries(_steered_kinds(outputs), [*steered, *values])
    auto = [
        x for x, entry in entries.items() if entry.item.value == "auto" and "auto" not in declared
    ]
    fixed = [*parameters.values, *(load.name for load in (*loads, *references))]
    rule = "A set-point takes parameters, loads and references."
    setpoint = {
        variable: entry.expression(fixed, declared, rule, None, vocabulary)
        for variable, entry in entries.items()
        if variable not in auto
    }
    method: Literal["euler", "exact", "none"] = "euler"
    if "discretization" in fields:
        method = fields["discretization"].choice("discretization", _DISCRETIZATIONS)
    solved = tuple(x for x in steered if x in auto)
    if not solved and (aimed := next((x for x in values if x in setpoint), None)):
        raise entries[aimed].error(
            "an output's set-point needs states and inputs that follow it. "
            f"Write `auto` for those, as in `{steered[0]}: auto`."
        )
    equations = (*dynamics.values(), *coupling.values(), *values.values())
    felt = names_in(*equations)
    modes = _fault_modes(fields["fault_modes"], parameters.values, felt)
    plain = Subsystem(
        name,
        Model(name, method, dynamics, coupling, setpoint, solved, modes, values),
        parameters.values,
        states,
        inputs,
        (*loads, *references),
        tolerances=parameters.tolerances,
        fitted=parameters.fitted,
        fitted_delays=fitted_delays(fields),
        outputs=outputs,
    )
    return Blueprint(
        tuned(plain, fields),
        read_inequalities(fields["constraints"], plain, vocabulary),
        {
            used: f"{terms[state].source}:{terms[state].item.line}: {terms[state].path}"
            for state, term in coupling.items()
            for used in sorted(names_in(term))
        },
        vocabulary,
    )


def _dynamics(
    fields: Fields, declared: Mapping[str, str], vocabulary: Vocabulary
) -> dict[str, Expr]:
    """By state, its entry of `dynamics` and its row of `matrices`, added up."""
    states, inputs, parameters = (
        [name for name, kind in declared.items() if kind == wanted]
        for wanted in ("states", "inputs", "parameters")
    )
    if "dynamics" not in fields and "matrices" not in fields:
        raise fields.owner.missing("model", "dynamics")
    rule = "An entry of a matrix takes numbers and parameters."
    terms = read_matrices(
        fields, states, inputs, lambda x: x.expression(parameters, declared, rule, None, vocabulary)
    )
    for state, node in fields["dynamics"].entries("state", states).items():
        written = _physical(node, declared, vocabulary)
        terms[state] = [*terms.get(state, ()), written]
    for state in states:
        if state not in terms:
            raise fields["dynamics"].error(f"'{state}' has no equation. Add `{state}: ...`.")
    return {state: total(terms[state]) for state in states}


def _physical(node: Node, declared: Mapping[str, str], vocabulary: Vocabulary) -> Expr:
    """An expression in states, inputs, loads and parameters."""
    names = [name for name, kind in declared.items() if kind != "definitions"]
    expr = node.expression(names, declared, "", None, vocabulary)
    _check_physical(node, expr, declared)
    return expr


def _check_physical(node: Node, expr: Expr, declared: Mapping[str, str]) -> None:
    for used in sorted(names_in(expr)):
        if rule := _NOT_PHYSICAL.get(declared.get(used, "")):
            raise node.error(f"'{used}' cannot be used here. {rule}")


def _steered_kinds(outputs: Collection[object]) -> str:
    return "state, output or input" if outputs else "state or input"


def _fault_modes(node: Node, parameters: Collection[str], felt: Collection[str]) -> dict[str, str]:
    """`felt` has the names that the equations use."""
    modes: dict[str, str] = {}
    for name, entry in node.entries().items():
        parameter = entry.name_in("parameter", parameters)
        if parameter not in felt:
            raise entry.error(f"no equation uses '{parameter}'. Name a parameter that one uses.")
        if parameter in modes.values():
            raise entry.error(f"another fault mode changes '{parameter}' too. Keep one of them.")
        modes[name] = parameter
    return modes


def check_identifier(name: str, node: Node) -> None:
    if not (name.isidentifier() and re.fullmatch(r"\w+", name)):
        raise node.error(
            f"{quoted(name)} cannot be used in an equation. "
            "Use letters, digits and '_', and no digit first."
        )


def _declared(fields: Fields) -> dict[str, str]:
    """The section that declares each name."""
    declared: dict[str, str] = {}
    for kind in (*_VARIABLES, "parameters", "definitions"):
        entries = fields[kind].entries()
        if not entries and kind == "states":
            raise fields[kind].error("a model needs at least one state. Add one.")
        if len(entries) > MAX_VARIABLES:
            raise fields[kind].error(f"past the limit of {MAX_VARIABLES}. Split the model.")
        for name, node in entries.items():
            check_identifier(name, node)
            if name in declared:
                raise node.error(f"'{name}' is already one of the {declared[name]}. Rename one.")
            if name == "plugged" and kind not in ("parameters", "definitions"):
                raise node.error("the trace has its own column called 'plugged'. Rename this one.")
            declared[name] = kind
    return declared


def tuned(subsystem: Subsystem, fields: Fields) -> Subsystem:
    """The subsystem with the keys `region`, `controller` and `diagnoser` laid over its own."""
    region = fields["region"].entries("state", [state.name for state in subsystem.states])
    return replace(
        subsystem,
        region={**subsystem.region, **{name: node.span() for name, node in region.items()}},
        controller=_controller(fields["controller"].fields("controller"), subsystem),
        diagnoser=_diagnoser(fields["diagnoser"].fields("diagnoser"), subsystem.diagnoser),
    )


def _controller(fields: Fields, subsystem: Subsystem) -> ControllerSettings:
    base = subsystem.controller
    steered = [variable.name for variable in (*subsystem.observables, *subsystem.inputs)]
    weights = fields["weights"].entries(_steered_kinds(subsystem.outputs), steered)
    return ControllerSettings(
        {**base.weights, **{name: node.at_least_zero() for name, node in weights.items()}},
        fields["horizon"].integer(1, MAX_HORIZON) if "horizon" in fields else base.horizon,
        fields["solver"].choice("solver", _SOLVERS) if "solver" in fields else base.solver,
        _settling_time(fields["settling_time"])
        if "settling_time" in fields
        else base.settling_time,
    )


def _settling_time(node: Node) -> float:
    if (seconds := node.number()) <= 0:
        raise node.error(f"nothing settles in {seconds:g} s. Give a time above 0, in seconds.")
    return seconds


def _diagnoser(fields: Fields, settings: DiagnoserSettings) -> DiagnoserSettings:
    if "filters" in fields:
        nodes = fields["filters"].items()
        if not 1 <= len(nodes) <= MAX_FILTERS:
            raise fields["filters"].error(f"{len(nodes)} filters. Give 1 to {MAX_FILTERS}.")
        for node in nodes:
            if not 0 <= node.number() < 1:
                raise node.error(f"{node.number():g} is no stable filter. Give one in [0, 1).")
        settings = replace(settings, filters=tuple(dict.fromkeys(n.number() for n in nodes)))
    if "threshold" in fields:
        settings = replace(settings, threshold=fields["threshold"].choice("threshold", _THRESHOLDS))
    if "spikes" in fields:
        settings = replace(settings, spikes=fields["spikes"].integer(0, MAX_SPIKES))
    return settings


def read_inequalities(
    node: Node, subsystem: Subsystem, vocabulary: Vocabulary
) -> tuple[tuple[str, Expr], ...]:
    """Each constraint's text, with an expression that it keeps at or below zero."""
    allowed = [*(v.name for v in (*subsystem.states, *subsystem.inputs)), *subsystem.parameters]
    others = [x.name for x in (*subsystem.loads, *subsystem.outputs)]
    rule = "A constraint takes states, inputs and parameters."
    found = []
    for entry in node.items():
        parts = _COMPARISON.split(entry.word("an inequality"))
        if len(parts) not in (3, 5):
            raise entry.error("expected <= or >=. Write it like `a + 2*b <= 1` or `0 <= a <= b`.")
        sides = [entry.expression(allowed, others, rule, text, vocabulary) for text in parts[::2]]
        for i, sign in enumerate(parts[1::2]):
            less, more = sides[i : i + 2] if sign in ("<=", "≤") else sides[i : i + 2][::-1]
            text = " ".join("".join(parts[2 * i : 2 * i + 3]).split())
            found.append((text, Expr("sub", (less, more))))
    return tuple(found)
