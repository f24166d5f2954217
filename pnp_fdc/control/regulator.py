"""The control law of one subsystem for one set of closed links."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network, Wiring
from pnp_fdc.model.split import split
from pnp_fdc.model.tape import Tape
from pnp_fdc.signals import GUARANTEE_RENEWED, NO_GUARANTEE, Measurement, Numbers, Vector
from pnp_fdc.synthesis.certificate import Design
from pnp_fdc.synthesis.planner import Planner


@dataclass(slots=True)
class _CertifiedStep:
    """The last certified step. With kappa, its plan keeps the limits for ever."""

    step: int
    z: Vector
    move: Vector
    inputs: list[float]
    loads: Numbers
    eta: Vector
    plan: Vector | None = None


@dataclass(slots=True)
class Move:
    """Certified `inputs` with their `status`, or None. `guarantee` is for the command anyway."""

    inputs: list[float] | None
    status: str
    guarantee: int


class Regulator:
    """Plans, answers disturbances with kappa, and cancels the matched terms."""

    def __init__(
        self, wiring: Wiring, design: Design, solver: str, network: Network | None = None
    ) -> None:
        model = self.model = wiring.model
        self.certificate = design.certificate
        parts = split(model, design.certificate.cancels)
        self.planner = Planner(model, parts, design.law, solver) if parts and design.law else None
        cancelled = parts.cancelled_names if parts and design.law else frozenset()
        ports = [pair for pair in zip(model.ports, wiring.sources) if pair[0].name in cancelled]
        self._ports = [(parent, index, port.rest) for port, (parent, index) in ports]
        self.listens_to = tuple(dict.fromkeys(parent for parent, _, _ in self._ports))
        self._read = (*model.states, *model.loads, *(port for port, _ in ports))
        self._cancel = None
        if parts and cancelled:
            self._cancel = Tape([*parts.gain, *parts.matched], names_of(self._read))
        self._limits = [(variable.low, variable.high) for variable in model.inputs]
        self._probe = model.probe if any(model.probe) else None
        self._certified_step: _CertifiedStep | None = None

    def resume(self, previous: "Regulator") -> None:
        """Take over what the regulator for other links remembers."""

    def move(
        self, measurement: Measurement, parents: Mapping[str, Measurement], estimate: object = None
    ) -> Move:
        """Call it at every sample, whoever's inputs are then sent."""
        inputs, status = self.step(measurement, parents)
        if status == "fallback":
            return Move(None, "", NO_GUARANTEE)
        return Move(
            inputs, status, NO_GUARANTEE if self.certificate.not_covered else GUARANTEE_RENEWED
        )

    def step(
        self, measurement: Measurement, parents: Mapping[str, Measurement]
    ) -> tuple[list[float], str]:
        """The inputs, always in range, and how they were found."""
        planner, loads = self.planner, measurement.loads
        certified_step, self._certified_step = self._certified_step, None
        if planner is None or not math.isfinite(sum(measurement.state) + sum(loads)):
            return self._resting(), "fallback"
        if loads != planner.loads:
            planner.aim(loads)
        z = measurement.state - planner.target_state
        eta, plan = planner.plan(z), None
        if eta is planner.free_plan:
            status, move = "free", planner.move_by_state.dot(z)
        elif eta is not None:
            status, move = "optimal", planner.move_by_state.dot(z) + planner.move_by_eta.dot(eta)
        elif certified_step and (kept := self._keep(planner, certified_step, measurement)):
            (z, move, plan), status, loads, eta = (
                kept,
                "tube",
                certified_step.loads,
                certified_step.eta,
            )
        else:
            status, move = "fallback", planner.best_effort(z)
        inputs = (move + planner.target_input).tolist()
        if self._cancel:
            values = [*measurement.state, *loads]
            for parent, index, rest in self._ports:
                heard = parents.get(parent)
                values.append(heard.state[index] if heard else rest)
                if heard is None or heard.step != measurement.step:
                    status = "fallback"
            inputs = self._real_inputs(self._cancel, inputs, values)
        if not math.isfinite(sum(inputs)):
            return self._resting(), "fallback"
        if self._probe:
            sign = 1 - 2 * (measurement.step % 2)
            inputs = [value + sign * size for value, size in zip(inputs, self._probe)]
        inputs = [
            low if value < low else high if value > high else value
            for value, (low, high) in zip(inputs, self._limits)
        ]
        if eta is not None and status != "fallback":
            self._certified_step = _CertifiedStep(
                measurement.step, z, move, inputs, loads, eta, plan
            )
        return inputs, status if self.certificate.certified else "fallback"

    def obstacle(self, state: Numbers, loads: Numbers) -> str:
        """Why the guarantee cannot start from this state; nothing if it can."""
        if not self.certificate.certified or self.planner is None:
            return self.certificate.reason
        if not math.isfinite(sum(state) + sum(loads)):
            return "its readings are not numbers."
        planner = self.planner
        planner.aim(loads)
        z = state - planner.target_state
        share = planner.reach(z)
        if share == 1.0:
            return ""
        ways = [
            np.ptp(self.certificate.reach[variable.name]) or 1.0 for variable in self.model.states
        ]
        worst = int(np.abs(z / ways).argmax())
        edge = planner.target_state[worst] + share * z[worst]
        name = self.model.states[worst].name
        return (
            f"{name} = {state[worst]:.4g} is outside the feasible region, by "
            f"{abs(state[worst] - edge):.3g}: in that direction it ends at {name} = {edge:.4g}."
        )

    def _keep(
        self, planner: Planner, certified_step: _CertifiedStep, measurement: Measurement
    ) -> tuple[Vector, Vector, Vector] | None:
        """The last plan moved on by a sample, plus kappa's answer to the disturbance since.

        This is what runs when noise, or the solver, leaves the QP without an answer.
        """
        steady = (
            measurement.step == certified_step.step + 1
            and list(measurement.command) == certified_step.inputs
        )
        readings = zip(measurement.loads, certified_step.loads, self.model.loads, strict=True)
        if not steady or any(abs(new - old) > 2 * load.noise for new, old, load in readings):
            return None
        planner.aim(certified_step.loads)
        law, z = planner.law, measurement.state - planner.target_state
        w = z - law.transition @ certified_step.z - law.effect @ certified_step.move
        if (np.abs(w) > law.innovation_bound).any():
            planner.aim(measurement.loads)
            return None
        plan, m = certified_step.plan, len(certified_step.move)
        if plan is None:
            plan = law.plan_by_state @ certified_step.z + law.plan_by_eta @ certified_step.eta
        plan = np.concatenate([plan[m:], np.zeros(m)]) + law.response @ w
        return z, law.gain @ z + plan[:m], plan

    def _real_inputs(self, cancel: Tape, virtual: list[float], values: list[float]) -> list[float]:
        """`u = (nu - h) / g`. Where `g` fails, beyond the limits, the nearest point is used."""
        terms, m = cancel(values), len(virtual)
        if not min(terms[:m]) > 0.0:
            terms = cancel([min(max(x, v.low), v.high) for x, v in zip(values, self._read)])
        return [(nu - h) / (g or math.nan) for nu, g, h in zip(virtual, terms, terms[m:])]

    def _resting(self) -> list[float]:
        point = self.model.point
        return [
            float(np.clip(np.nan_to_num(point[v.name]), v.low, v.high)) for v in self.model.inputs
        ]
