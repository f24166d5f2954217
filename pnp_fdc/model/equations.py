"""A subsystem's equations and set-point, with values in the place of names."""

from collections.abc import Mapping, Sequence

from pnp_fdc.model.algebra import ZERO, combine, substitute
from pnp_fdc.scenario.description import Link, Scenario, Subsystem
from pnp_fdc.scenario.expression import Expr, names_in, number

PARENT = "parent."


def constants(parameters: Mapping[str, float]) -> dict[str, Expr]:
    return {name: number(value) for name, value in parameters.items()}


def equations_of(
    subsystem: Subsystem, own: Mapping[str, Expr], links: Sequence[Mapping[str, Expr]]
) -> tuple[Expr, ...]:
    """`dynamics + sum(coupling)`, with `own` substituted, and over it each link's mapping."""
    model, linked = subsystem.model, [{**own, **link} for link in links]
    return tuple(
        combine(
            [
                (1.0, substitute(model.dynamics[state.name], own)),
                *((1.0, substitute(model.coupling.get(state.name, ZERO), x)) for x in linked),
            ]
        )
        for state in subsystem.states
    )


def given_setpoint(subsystem: Subsystem) -> tuple[Expr, ...]:
    """The states, then the inputs, in terms of the loads. `auto` entries are zero."""
    values = constants(subsystem.parameters)
    return tuple(
        substitute(subsystem.model.setpoint.get(variable.name, ZERO), values)
        for variable in (*subsystem.states, *subsystem.inputs)
    )


def output_values(subsystem: Subsystem, own: Mapping[str, Expr]) -> tuple[Expr, ...]:
    return tuple(substitute(value, own) for value in subsystem.model.values.values())


def given_aims(subsystem: Subsystem) -> tuple[tuple[str, Expr], ...]:
    """The outputs that have a set-point, with that in terms of the loads."""
    setpoint, values = subsystem.model.setpoint, constants(subsystem.parameters)
    aimed = (output.name for output in subsystem.outputs if output.name in setpoint)
    return tuple((name, substitute(setpoint[name], values)) for name in aimed)


def read_by(scenario: Scenario, link: Link) -> list[tuple[int, str]]:
    """What the child feels of the parent: indices into its states and then inputs, and names."""
    coupling = scenario.subsystems[link.child].model.coupling
    used = names_in(*coupling.values())
    parent = scenario.subsystems[link.parent]
    variables = enumerate((*parent.states, *parent.inputs))
    return [(index, v.name) for index, v in variables if PARENT + v.name in used]
