"""Where subsystems rest, with every link closed and every load in mid-range."""

from dataclasses import replace

from pnp_fdc.model.algebra import combine, substitute
from pnp_fdc.model.equations import (
    PARENT,
    constants,
    equations_of,
    given_aims,
    given_setpoint,
    read_by,
)
from pnp_fdc.model.equilibrium import Balance, rounded
from pnp_fdc.model.local import mid_loads, names_of
from pnp_fdc.model.tape import evaluate
from pnp_fdc.scenario.description import Scenario, Subsystem
from pnp_fdc.scenario.expression import Expr, number, symbol


def resting_points(scenario: Scenario, name: str) -> dict[str, dict[str, float]]:
    """The resting states and inputs of this subsystem, and of those that are solved with it.

    An `auto` entry can depend on a parent's, so such parents are solved for together.
    """
    subsystems = scenario.subsystems
    if not subsystems[name].model.auto:
        return {name: _given(subsystems[name])}
    members, known = [name], {name}
    for member in members:
        for parent, link in scenario.incoming[member].items():
            felt = {variable for _, variable in read_by(scenario, link)}
            if parent not in known and felt & set(subsystems[parent].model.auto):
                members.append(parent)
                known.add(parent)
    residuals, unknowns = [], []
    for member in members:
        own = subsystems[member]
        values = _symbols(own)
        links = [
            constants(link.parameters)
            | {PARENT + k: x for k, x in _symbols(subsystems[parent]).items()}
            for parent, link in scenario.incoming[member].items()
        ]
        fixed = constants({**own.parameters, **mid_loads(own.loads)})
        discrete = own.model.discretization == "none"
        for state, equation in zip(
            own.states, equations_of(own, fixed | values, links), strict=True
        ):
            residuals.append(combine([(1, equation), (-discrete, values[state.name])]))
        for output, aim in given_aims(own):
            miss = combine([(1, own.model.values[output]), (-1, aim)])
            residuals.append(substitute(miss, fixed | values))
        free = [v for v in (*own.states, *own.inputs) if v.name in own.model.auto]
        unknowns += [replace(variable, name=f"{member}.{variable.name}") for variable in free]
    found = {member: _given(subsystems[member]) for member in members}
    for unknown, value in zip(unknowns, Balance(residuals, unknowns, ()).solve(()), strict=True):
        member, variable = unknown.name.split(".")
        found[member][variable] = rounded(value, unknown)
    return found


def _given(own: Subsystem) -> dict[str, float]:
    values = evaluate(given_setpoint(own), mid_loads(own.loads))
    return dict(zip(names_of((*own.states, *own.inputs)), values, strict=True))


def _symbols(own: Subsystem) -> dict[str, Expr]:
    """The given entries as numbers, and the `auto` ones as names of the whole network."""
    return {
        name: symbol(f"{own.name}.{name}") if name in own.model.auto else number(value)
        for name, value in _given(own).items()
    }
