"""The certified law of one subsystem for one set of closed links."""

import math
from collections.abc import Mapping

import numpy as np

from pnp_fdc.control.assumptions import GuaranteeChain, LoadReadings
from pnp_fdc.control.cancellation import Cancellation, real_inputs, virtual_inputs
from pnp_fdc.control.delay_line import DelayLine, probe_sign
from pnp_fdc.control.governor import Governor
from pnp_fdc.control.tracking import DisturbanceObserver, ParentSetpoints
from pnp_fdc.estimation.estimator import Estimate
from pnp_fdc.model.floats import all_finite
from pnp_fdc.model.network import Network, Wiring
from pnp_fdc.model.split import split
from pnp_fdc.signals import NO_GUARANTEE, Matrix, Measurement, Numbers, Vector
from pnp_fdc.synthesis.certificate import Design
from pnp_fdc.synthesis.planner import Planner


class Move:
    """Certified `inputs` with their `status`, or None. `guarantee` is for the command anyway.

    Without inputs, the status is `narrowing` if the estimate is wider than the tube allows.
    """

    def __init__(self, inputs: list[float] | None, status: str, guarantee: int) -> None:
        self.inputs, self.status, self.guarantee = inputs, status, guarantee


class _Step:
    """A certified step. With kappa, its plan keeps the limits for ever.

    Its `loads` have the references of its anchor. The plan is given by `eta`, or once kappa has
    acted, as `plan`. It `is_inside` if the limits are certain to hold until its first move acts.
    """

    def __init__(
        self, status: str, loads: list[float], z: Vector, move: Vector, eta: Vector
    ) -> None:
        self.status, self.loads, self.z, self.move, self.eta = status, loads, z, move, eta
        self.is_inside, self.renewed, self.step = False, False, -1
        self.plan: Vector | None = None
        self.inputs: list[float] | None = None
        self.held_back: Matrix | None = None


class Regulator:
    """Plans, answers disturbances with kappa, and cancels the matched terms."""

    def __init__(
        self, wiring: Wiring, design: Design, solver: str, network: Network | None = None
    ) -> None:
        model, law = wiring.model, design.law
        self.model, self.certificate = model, design.certificate
        self.planner: Planner | None = None
        self.listens_to: tuple[str, ...] = ()
        self._line = DelayLine(model)
        self._observer: DisturbanceObserver | None = None
        self._cancellation: Cancellation | None = None
        self._governor: Governor | None = None
        self._last: _Step | None = None
        self._inherited: _Step | None = None
        if law is None or (parts := split(model, design.certificate.cancels)) is None:
            return
        self.planner = Planner(model, parts, law, solver)
        self._immediate, self._radius = self.planner.actuation.immediate, law.radius * (1 + 1e-9)
        self._loads = LoadReadings(model)
        self._chain = GuaranteeChain(model, self._loads, complete=not self.certificate.not_covered)
        if parts.cancelled_names:
            self._cancellation = Cancellation(wiring, parts)
            self.listens_to = self._cancellation.listens_to
        if law.observer_gain:
            self._observer = DisturbanceObserver(law)
            self._parents = ParentSetpoints(network, wiring, parts, law)
        if model.inputs and any(load.reference for load in model.loads):
            self._governor = Governor(model, parts, self.planner)
        self._limits = [(variable.low, variable.high) for variable in model.inputs]
        self._probe = model.probe if any(model.probe) else None
        self._terms: list[float] | None = None

    def resume(self, previous: "Regulator", *, is_same_model: bool = True) -> None:
        """Take over what another remembers. Its drift is what its own model left unexplained."""
        self._line, self._inherited = previous._line, previous._last
        if self._observer and previous._observer and is_same_model:
            self._observer.drift = previous._observer.drift

    def turn(self, changes: dict[int, float] | None) -> None:
        """The state is about to be shown whole turns away.

        The last plan goes along if these `changes` of its references, by place, take it there.
        """
        last, self._last, self._inherited = self._last, None, None
        if last is not None and changes is not None:
            last.loads = [x + changes.get(place, 0.0) for place, x in enumerate(last.loads)]
            self._last = last if self._loads.in_range(last.loads) else None
        if self._observer:
            self._observer.interrupt()

    def assumed(self) -> tuple[Vector, list[float]]:
        """The drift of a sample that it makes up for, and where it takes each port to be."""
        if self._observer is None:
            return np.zeros(len(self.model.states)), [port.rest for port in self.model.ports]
        return self._observer.drift, self._parents.reached()

    def is_narrow(self, radius: Numbers) -> bool:
        """Whether the tube allows for an estimate with this radius."""
        return self.planner is not None and bool((self._radius >= radius).all())

    def move(
        self,
        measurement: Measurement,
        parents: Mapping[str, Measurement],
        estimate: Estimate | None = None,
        detour: Vector | None = None,
    ) -> Move:
        """Call it at every sample, whoever's inputs are then sent.

        It desires to rest at the equilibrium that is `detour` from the target's, if that is given.
        """
        if (planner := self.planner) is None:
            return Move(None, "", NO_GUARANTEE)
        anchor = self._anchor(measurement.step) if self._governor else None
        last, self._last = self._last, None
        if last and (measurement.step != last.step + 1 or list(measurement.command) != last.inputs):
            last = None
        decided = None
        if not self._immediate:
            self._line.record(measurement)
            decided = self._line.decided(measurement, last.held_back if last else None)
        state, loads = measurement.state, self._loads.used(measurement.loads)
        if estimate is not None:
            state = estimate.state
            if not self.is_narrow(estimate.radius):
                return Move(None, "narrowing", self._chain.end())
        if not (all_finite(state) and self._aim(planner, loads)):
            return Move(None, "", self._chain.end())
        past_terms = self._terms
        if self._cancellation:
            self._terms = self._cancellation.terms(measurement.step, state, loads, parents)
            if self._terms is None and self.listens_to:
                return Move(None, "", self._chain.end())
        offsets = None
        if self._observer:
            offsets = self._offsets(planner, measurement, parents, state, decided, past_terms)
            if detour is not None:
                offsets += planner.offsets_by_detour @ detour
        now = self._new_plan(planner, measurement, state, loads, decided, offsets, anchor)
        if now is None or not now.is_inside:
            now = self._moved_on(planner, state, loads, decided, now, last)
        if now and self._cancellation and now.loads is not loads:
            self._terms = self._cancellation.terms(measurement.step, state, now.loads, parents)
        if now is None or (self._cancellation and self._terms is None):
            return Move(None, "", self._chain.extend(measurement, loads, None, renewed=False))
        self._last, now.step = now, measurement.step
        now.inputs = self._inputs(now, now.move + planner.target_input, decided)
        guarantee = self._chain.extend(measurement, loads, now.inputs, renewed=now.renewed)
        return Move(now.inputs, now.status, guarantee)

    def _aim(self, planner: Planner, loads: list[float]) -> bool:
        if loads != planner.loads:
            if not self._loads.in_range(loads):
                return False
            planner.aim(loads)
        return True

    def _anchor(self, step: int) -> list[float] | None:
        """The loads of the latest plan, its own or that of the law before it, if that is fresh."""
        for known in (self._last, self._inherited):
            if known is not None and known.step >= step - 1:
                return known.loads
        return None

    def _offsets(
        self,
        planner: Planner,
        measurement: Measurement,
        parents: Mapping[str, Measurement],
        state: Numbers,
        decided: Matrix | None,
        past_terms: list[float] | None,
    ) -> Vector:
        """The drift, then the filtered state less `state`."""
        assert self._observer is not None and planner.loads is not None
        acted, z = measurement.command, state - planner.target_state
        if decided is not None:
            acted, z = decided[0].tolist(), planner.course(state, decided[:1])[0][0]
        if self._cancellation:
            acted = virtual_inputs(acted, past_terms) if past_terms else [math.nan] * len(acted)
        self._observer.update(measurement.step, state, acted)
        known, foreseen = self._parents.drifts(planner.loads, parents)
        target = planner.target_state, planner.target_input
        self._observer.expect(measurement.step, z, target, known)
        return np.concatenate([self._observer.drift + foreseen, self._observer.correction])

    def _new_plan(
        self,
        planner: Planner,
        measurement: Measurement,
        state: Numbers,
        loads: list[float],
        decided: Matrix | None,
        offsets: Vector | None,
        anchor: list[float] | None,
    ) -> _Step | None:
        """About the loads' target; or an anchor, where references move or have moved too far."""
        z, safe = self._start(planner, state, decided)
        governor, wish = self._governor, None
        if governor and (measurement.ahead or governor.is_moving(measurement.step)):
            wish = governor.wish(measurement, loads, np.array(state), z, offsets)
        elif (eta := planner.plan(z, offsets)) is not None:
            return self._step(planner, loads, z, eta, safe, decided)
        if governor is None:
            return None
        wish = wish or governor.resting_wish(loads, z)
        for other in governor.anchors(wish, loads, anchor):
            planner.aim(other)
            z, safe = self._start(planner, state, decided)
            if (eta := planner.plan(z, offsets, governor.desired_eta(wish, z))) is not None:
                return self._step(planner, other, z, eta, safe, decided)
        return None

    def _step(
        self,
        planner: Planner,
        loads: list[float],
        z: Vector,
        eta: Vector,
        safe: bool,
        decided: Matrix | None,
    ) -> _Step:
        new = _Step("free" if planner.free else "optimal", loads, z, planner.move(z, eta), eta)
        new.is_inside = safe and planner.inside
        new.renewed = new.is_inside and (decided is None or self._line.is_certain)
        return new

    def _moved_on(
        self,
        planner: Planner,
        state: Numbers,
        loads: list[float],
        decided: Matrix | None,
        new: _Step | None,
        last: _Step | None,
    ) -> _Step | None:
        """The `new` plan; or, where noise or the solver leaves none, the last moved on by kappa.

        A new plan holds only if the true state is within the limits. Where the readings leave
        that open, the last plan guarantees it, if the disturbance since is one that it covers.

        With the innovation `w = z - A z_last - B v_last`, and `plan` the moves less `K z`, kappa is
        `plan[j] <- plan[j + 1] + M_j w`, and then `v = K z + plan[0]`, in the user's units.
        """
        if last is None:
            return None
        law, alike = planner.law, self._loads.alike(loads, last.loads)
        planner.aim(last.loads)
        z = self._start(planner, state, decided)[0]
        w = z - law.transition @ last.z - law.effect @ last.move
        covered = (np.abs(w) <= law.innovation_bound).all()
        if new or not (covered and alike):
            planner.aim(new.loads if new else loads)
            return new if covered and (alike or decided is None) else None
        plan, m = last.plan, len(last.move)
        if plan is None:
            plan = law.plan_by_state @ last.z + law.plan_by_eta @ last.eta
        plan = np.concatenate([plan[m:], np.zeros(m)]) + law.response @ w
        moved_on = _Step("tube", last.loads, z, law.gain @ z + plan[:m], last.eta)
        moved_on.plan = plan
        return moved_on

    @staticmethod
    def _start(planner: Planner, state: Numbers, decided: Matrix | None) -> tuple[Vector, bool]:
        """The `z` at which a new command acts, and whether the limits hold until then."""
        if decided is None:
            return np.array(state) - planner.target_state, True
        course, safe = planner.course(state, decided)
        return course[-1], safe

    def _inputs(self, now: _Step, virtual: Vector, decided: Matrix | None) -> list[float]:
        if decided is not None:
            virtual, now.held_back = self._line.due(decided, virtual)
        inputs: list[float] = virtual.tolist()
        if self._terms:
            inputs = real_inputs(inputs, self._terms)
        if self._probe:
            sign = probe_sign(now.step)
            inputs = [value + sign * size for value, size in zip(inputs, self._probe)]
        return [
            low if value < low else high if value > high else value
            for value, (low, high) in zip(inputs, self._limits)
        ]

    def obstacle(
        self, state: Numbers, loads: Numbers, measurement: Measurement | None = None
    ) -> str:
        """Why the guarantee cannot start from this state; nothing if it can.

        Commands that are still waiting are taken from `measurement`, or else are at the target.
        """
        if not self.certificate.certified or (planner := self.planner) is None:
            return self.certificate.reason
        loads = self._loads.used(loads)
        if not (all_finite(state) and all_finite(loads)):
            return "its readings are not numbers."
        if not self._aim(planner, loads):
            return "a load is outside its limits."
        z = state - planner.target_state
        decided = self._line.decided(measurement) if measurement and not self._immediate else None
        if (share := planner.reach(z, decided)) == 1.0:
            return ""
        if self._governor and measurement and (anchor := self._anchor(measurement.step)):
            planner.aim(self._governor.with_references(loads, anchor))
            is_feasible = planner.feasible(state - planner.target_state, decided)
            planner.aim(loads)
            if is_feasible:
                return ""
        if decided is not None and not planner.feasible(0 * z, decided):
            return "its inputs are too far from the set-point's, for their delays or rate limits."
        ways = [np.ptp(self.certificate.reach[v.name]) or 1.0 for v in self.model.states]
        worst = int(np.abs(z / ways).argmax())
        edge = planner.target_state[worst] + share * z[worst]
        name = self.model.states[worst].name
        return (
            f"{name} = {state[worst]:.4g} is outside the feasible region, by "
            f"{abs(state[worst] - edge):.3g}: in that direction it ends at {name} = {edge:.4g}."
        )
