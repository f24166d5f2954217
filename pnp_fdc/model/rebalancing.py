"""A degraded subsystem's set-point, which its fault may have taken out of balance."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from pnp_fdc.model.algebra import combine, jacobian
from pnp_fdc.model.equations import PARENT, constants, equations_of, read_by
from pnp_fdc.model.local import mid_loads, names_of
from pnp_fdc.model.resting import resting_points
from pnp_fdc.model.tape import evaluate
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.scenario.expression import names_in, number, symbol

# A drift under this share of what a variable's whole range does to it is no drift.
_BALANCED = 1e-7
_MOST_FREED = 2


def rebalanced(scenario: Scenario, name: str, healthy: Scenario) -> Scenario:
    """With the inputs that still act solved for, and as few states as it takes.

    Then the entries that the user gave are held without offset, whatever the fault's true size.
    States that follow a reference or a load are never given up.
    """
    own, before = scenario.subsystems[name], healthy.subsystems[name]
    if (own.model.dynamics, own.parameters) == (before.model.dynamics, before.parameters):
        return scenario
    used = names_in(*own.model.dynamics.values(), *own.model.coupling.values())
    acting = [x for x in names_of(own.inputs) if x in used]
    rest = resting_points(healthy, name)[name]
    idle = {x: number(rest[x]) for x in names_of(own.inputs) if x not in used}
    following = {x for x, e in own.model.setpoint.items() if names_in(e) & {*names_of(own.loads)}}
    fixed = [x for x in reversed(names_of(own.states)) if x not in {*own.model.auto, *following}]

    def solving_for(freed: tuple[str, ...]) -> Scenario:
        auto = {*own.model.auto, *acting, *freed} - idle.keys()
        model = replace(
            own.model,
            auto=tuple(x for x in names_of((*own.states, *own.inputs)) if x in auto),
            setpoint={x: e for x, e in own.model.setpoint.items() if x not in auto} | idle,
        )
        return replace(
            scenario, subsystems={**scenario.subsystems, name: replace(own, model=model)}
        )

    choices = [x for count in range(_MOST_FREED + 1) for x in combinations(fixed, count)]
    for freed in [*choices, tuple(fixed)]:
        if _is_balanced(tried := solving_for(freed), name):
            return tried
    return solving_for(())


def _is_balanced(scenario: Scenario, name: str) -> bool:
    own, rest = scenario.subsystems[name], resting_points(scenario, name)[name]
    links = []
    for parent, link in scenario.incoming[name].items():
        theirs = resting_points(scenario, parent)[parent]
        ports = {PARENT + variable: theirs[variable] for _, variable in read_by(scenario, link)}
        links.append(constants({**link.parameters, **ports}))
    equations = equations_of(own, constants({**own.parameters, **mid_loads(own.loads)}), links)
    is_discrete = own.model.discretization == "none"
    changes = [
        combine([(1, equation), (-is_discrete, symbol(state.name))])
        for state, equation in zip(own.states, equations, strict=True)
    ]
    variables = (*own.states, *own.inputs)
    spans = np.nan_to_num([x.high - x.low for x in variables], posinf=1.0)
    reach = np.nan_to_num(np.abs(jacobian(changes, names_of(variables), rest))) @ spans
    is_inside = all(x.low <= rest[x.name] <= x.high for x in own.states)
    return is_inside and bool((np.abs(evaluate(changes, rest)) <= _BALANCED * reach).all())
