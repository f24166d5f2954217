"""The same plants under do-mpc, with the same horizon and limits, and no tube."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pnp_fdc.model.algebra import jacobian
from pnp_fdc.model.flow import integrals
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network
from pnp_fdc.scenario import Expr

warnings.filterwarnings("ignore", category=FutureWarning)
with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import casadi
    import do_mpc

_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "pow": lambda a, b: a**b,
    "neg": lambda a: -a,
}


def _symbolic(expr: Expr, values: dict[str, Any]) -> Any:
    if not expr.args:
        return values[expr.name] if expr.op == "name" else expr.value
    operation = _OPERATORS.get(expr.op) or getattr(casadi, expr.op)
    return operation(*(_symbolic(arg, values) for arg in expr.args))


def do_mpc_controller(network: Network, names: Sequence[str], horizon: int) -> Callable[[Any], Any]:
    """One MPC for all these subsystems. Parents outside them are taken to be at rest."""
    scenario, model = network.scenario, do_mpc.model.Model("discrete")
    wirings = {name: network.wiring(name, network.parents(name)) for name in names}
    own = {
        name: {
            variable.name: model.set_variable(kind, f"{name}_{variable.name}")
            for kind, variables in (("_x", wiring.model.states), ("_u", wiring.model.inputs))
            for variable in variables
        }
        for name, wiring in wirings.items()
    }
    cost = 0
    for name, wiring in wirings.items():
        local, states = wiring.model, names_of(wiring.model.states)
        values = local.point | own[name]
        for port, (parent, index) in zip(local.ports, wiring.sources, strict=True):
            if parent in own:
                values[port.name] = list(own[parent].values())[index]
        hold = local.sample_time * np.eye(len(states))
        if scenario.subsystems[name].model.discretization == "exact":
            hold = integrals(jacobian(local.equations, states, local.point), local.sample_time)[1]
        change = casadi.DM(hold) @ casadi.vertcat(*(_symbolic(e, values) for e in local.equations))
        for index, state in enumerate(states):
            model.set_rhs(f"{name}_{state}", values[state] + change[index])
        for variable in (*local.states, *local.inputs):
            usual = 4 / (variable.high - variable.low) ** 2
            cost += dict(local.weights).get(variable.name, usual) * values[variable.name] ** 2
    model.set_expression("cost", cost)
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = horizon, scenario.sample_time
    mpc.settings.store_full_solution = mpc.settings.store_lagr_multiplier = False
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(lterm=model.aux["cost"], mterm=casadi.DM(0))
    mpc.set_rterm(**{key: 0.0 for key in model.u.keys() if key != "default"})  # noqa: SIM118
    for name, wiring in wirings.items():
        for kind, variables in (("_x", wiring.model.states), ("_u", wiring.model.inputs)):
            for variable in variables:
                mpc.bounds["lower", kind, f"{name}_{variable.name}"] = variable.low
                mpc.bounds["upper", kind, f"{name}_{variable.name}"] = variable.high
    mpc.setup()
    mpc.set_initial_guess()
    return lambda state: mpc.make_step(np.reshape(state, (-1, 1)))
