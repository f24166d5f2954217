"""Local nonlinear MPC by do-mpc and IPOPT: soft state limits, and parents at their readings."""

import math

import numpy as np

from peers import _symbolic, casadi, do_mpc
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Numbers

_PENALTY = 1e4


class IpoptMpc:
    """Continuous equations are collocated, with do-mpc's default of one element a sample.

    Limits that are not `soft` are plain bounds, which IPOPT solves faster.
    """

    def __init__(self, network: Network, name: str, horizon: int, *, soft: bool) -> None:
        self._network, self._name = network, name
        self.wiring = network.wiring(name, network.parents(name))
        local = self.wiring.model
        steered, weights = (*local.states, *local.inputs), dict(local.weights)
        model = do_mpc.model.Model("discrete" if local.discrete else "continuous")
        kinds = ["_x"] * len(local.states) + ["_u"] * len(local.inputs)
        values = {
            v.name: model.set_variable(k, v.name) for k, v in zip(kinds, steered, strict=True)
        }
        outer = names_of((*local.loads, *local.ports))
        given = model.set_variable("_tvp", "given", (len(outer) + len(steered), 1))
        values |= {key: given[index] for index, key in enumerate(outer)}
        for state, equation in zip(local.states, local.equations, strict=True):
            model.set_rhs(state.name, casadi.SX(_symbolic(equation, values)))
        costs = [
            weights.get(v.name, 0.0) * (values[v.name] - given[len(outer) + index]) ** 2
            for index, v in enumerate(steered)
        ]
        model.set_expression("stage", sum(costs))
        model.set_expression("last", sum(costs[: len(local.states)]))
        model.setup()

        mpc = self._mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = horizon, local.sample_time
        mpc.settings.store_full_solution = mpc.settings.store_lagr_multiplier = False
        mpc.settings.supress_ipopt_output()
        mpc.set_objective(lterm=model.aux["stage"], mterm=model.aux["last"])
        mpc.set_rterm(**dict.fromkeys(names_of(local.inputs), 0.0))
        for kind, v in zip(kinds, steered, strict=True):
            if kind == "_u" or not soft:
                mpc.bounds["lower", kind, v.name], mpc.bounds["upper", kind, v.name] = v.low, v.high
        for v in local.states if soft else ():
            for sign, end in ((1, v.high), (-1, v.low)):
                if math.isfinite(end):
                    mpc.set_nl_cons(
                        f"{v.name} {sign}",
                        sign * model.x[v.name],
                        ub=sign * end,
                        soft_constraint=True,
                        penalty_term_cons=_PENALTY,
                    )
        self._given = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: self._given)
        mpc.setup()
        self._cold = True

    def prepare(self, state: Numbers, loads: Numbers, ports: Numbers) -> None:
        setpoint = self._network.setpoint(self._name, loads)
        self._given["_tvp", :, "given"] = casadi.DM([*loads, *ports, *setpoint])
        if self._cold:
            self._mpc.x0, self._mpc.u0 = np.array(state), np.array(setpoint[len(state) :])
            self._mpc.set_initial_guess()
            self._cold = False

    def step(self, state: Numbers) -> list[float]:
        inputs: list[float] = self._mpc.make_step(np.reshape(state, (-1, 1))).ravel().tolist()
        return inputs
