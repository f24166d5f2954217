"""One subsystem's controller: an estimator, the certified law, and nonlinear MPC outside it.

It follows the links that the plant reports. See docs/method.md, "The hand-over".
"""

import itertools
import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from time import perf_counter

from pnp_fdc.control.admission import admission
from pnp_fdc.control.nonlinear_mpc import NonlinearMpc, Situation, within_reach
from pnp_fdc.control.parent_readings import ParentReadings, believed
from pnp_fdc.control.regulator import Regulator
from pnp_fdc.estimation.estimator import Estimate, Estimator
from pnp_fdc.estimation.held_signals import samples_waited
from pnp_fdc.model.network import Network
from pnp_fdc.scenario.description import Variable
from pnp_fdc.signals import (
    GUARANTEE_RENEWED,
    NO_GUARANTEE,
    Assessment,
    Command,
    Measurement,
    Numbers,
)
from pnp_fdc.synthesis.certificate import Certificate
from pnp_fdc.synthesis.regions import regions_of
from pnp_fdc.synthesis.store import Designs

Parents = tuple[str, ...]


@dataclass(frozen=True, slots=True)
class _Law:
    """The certified law for one set of closed links. `certificate` allows for the parents'."""

    parents: Parents
    certificate: Certificate
    regulator: Regulator
    readings: ParentReadings


class Controller:
    def __init__(self, network: Network, name: str, designs: Designs) -> None:
        self.name, self._network, self._designs = name, network, designs
        self._regions = regions_of(network, designs)
        self._optional = network.scenario.certificate == "optional"
        self._estimator = Estimator(network, name)
        self._law = self._made(network.foreseen(name)[0])
        self._laws = {self._law.parents: self._law}
        self._earlier_laws: dict[Parents, _Law] = {}
        self._first_certificate = self._law.certificate
        self._mpcs: dict[Parents, tuple[NonlinearMpc, ParentReadings]] = {}
        model = self._model = network.wiring(name, self._law.parents).model
        self._depth = max([samples_waited(x, model) for x in model.inputs], default=0) + 1
        self._sent: deque[Numbers] = deque(maxlen=self._depth)
        self._unread = [index for index, state in enumerate(model.states) if state.measured]
        self._step = -2
        self._estimate: Estimate | None = None
        self._inside = self._unbroken = False
        self._starting = name in network.scenario.rig_of
        if model.inputs and (self._optional or self._starting or self._law.certificate.narrowing):
            self._mpc_for(self._law.parents)  # now, or the first command would be late

    def extend(self, network: Network) -> None:
        """A neighbour has joined the scenario. Each law stands until the next is ready."""
        self._network, self._regions = network, regions_of(network, self._designs)
        self._estimator.extend(network)
        self._earlier_laws |= self._laws
        self._laws.clear()

    def has_foreseen_laws(self) -> bool:
        """Whether a parent's loss would find its law. If not, the next missing one is begun."""
        return all(self._new_law_for(x) is not None for x in self._network.foreseen(self.name))

    def listens_to(self, parents: Parents) -> Parents:
        """The parents whose readings of a sample `step` needs while these links are closed."""
        law = self._law_for(parents) or self._law
        awaited = law.readings.awaited
        return tuple({*awaited, *law.regulator.listens_to}) if awaited else law.regulator.listens_to

    def overhears(self, parents: Parents) -> Parents:
        """Further parents whose latest readings `step` uses, however old they are."""
        return (self._law_for(parents) or self._law).readings.heard

    def step(self, measurement: Measurement, parents: Mapping[str, Measurement]) -> Command:
        started, step = perf_counter(), measurement.step
        if measurement.problem:
            measurement = believed(measurement)
        readings, ranges = self._law.readings, None
        was_inside, self._inside = (
            self._inside,
            not readings.heard or readings.update(step, parents),
        )
        if was_inside and self._inside:
            ranges = readings.regions
        estimate = self._estimate = self._estimator.update(measurement, parents, ranges)
        self._sent.appendleft(measurement.command)
        if step > self._step + 1:  # what was in force in a gap is not known
            self._sent.extendleft([measurement.command] * min(step - self._step - 1, self._depth))
        self._step = step
        if self._unread:
            self._unread = [i for i in self._unread if not math.isfinite(measurement.state[i])]
        law = self._law_for(measurement.parents) if measurement.plugged else None
        if law is not None and law is not self._law and self._may_take_up(law, measurement):
            law.regulator.resume(self._law.regulator)
            self._law, self._inside = law, law.readings.update(step, parents)
        law = self._law
        move = law.regulator.move(measurement, parents, None if estimate.is_reading else estimate)
        self._inside &= law.parents == measurement.parents
        covered = (
            self._inside
            and measurement.plugged
            and law.certificate.certified
            and not measurement.problem
        )
        self._unbroken = covered and (self._unbroken or move.guarantee == GUARANTEE_RENEWED)
        guarantee = NO_GUARANTEE
        if self._unbroken and not law.certificate.not_covered:
            guarantee = move.guarantee
        inputs, status = move.inputs, move.status
        if inputs is None or not covered:
            inputs = self._best_effort(measurement, parents, estimate)
            narrowing = status == "narrowing" or law.readings.unproven
            expected = self._optional or measurement.recovering or narrowing
            blind = measurement.problem or self._unread
            status = "uncertified" if (expected or self._starting) and not blind else "fallback"
        else:
            self._starting = False
        return Command(self.name, step, inputs, status, perf_counter() - started, guarantee)

    def assess(self, measurement: Measurement, parents: Parents) -> Assessment:
        """Whether it may run from this state with these links. Nothing changes."""
        law = self._new_law_for(parents)
        closes_links = not set(parents) <= set(measurement.parents)
        if law is None or (closes_links and not self._can_lose_one_of(parents)):
            return Assessment(ready=False)
        return self._admission(law, measurement, optional=self._optional)

    def _may_take_up(self, law: _Law, measurement: Measurement) -> bool:
        """A law that a join has made anew, for the same links, waits until it is feasible."""
        if law.parents != self._law.parents or not self._law.certificate.certified:
            return True
        return self._admission(law, measurement, optional=False).admissible

    def _admission(self, law: _Law, measurement: Measurement, *, optional: bool) -> Assessment:
        if measurement.problem:
            return Assessment(ready=True, reason=f"it cannot be read: {measurement.problem}")
        if law is not self._law:
            law.regulator.resume(self._law.regulator)
        estimate = self._estimate if self._step >= measurement.step - 1 else None
        loads = _filled(measurement.loads, estimate.loads) if estimate else measurement.loads
        rule = partial(admission, law.regulator, law.certificate, optional=optional)
        found, *others = (
            rule(state, loads, measurement=measurement)
            for state in _possible(self._model.states, measurement.state, estimate)
        )
        if any((x.ready, x.admissible) != (found.ready, found.admissible) for x in others):
            return Assessment(ready=False)
        if found.admissible and not found.reason:
            return Assessment(True, True, law.certificate.weaker_than(self._first_certificate))
        return found

    def _best_effort(
        self, measurement: Measurement, parents: Mapping[str, Measurement], estimate: Estimate
    ) -> list[float]:
        """The nonlinear MPC's inputs. Until each sensor has been read, the command stays."""
        if self._unread or not self._model.inputs:
            return within_reach(self._model, measurement.command, measurement.command)
        known = self._network.scenario.incoming[self.name]
        mpc, readings = self._mpc_for(tuple(x for x in measurement.parents if x in known))
        readings.update(measurement.step, parents)
        rests = readings.rests(parents)
        return mpc.step(
            Situation(
                measurement.step,
                estimate.state,
                estimate.radius,
                estimate.loads,
                readings.values,
                rests,
                list(self._sent),
            )
        )

    def _mpc_for(self, parents: Parents) -> tuple[NonlinearMpc, ParentReadings]:
        if parents not in self._mpcs:
            whole = self._network.wiring(self.name, parents)
            same = parents == self._law.parents
            readings = self._law.readings if same else ParentReadings(self._network, whole, whole)
            self._mpcs[parents] = NonlinearMpc(whole.model), readings
        return self._mpcs[parents]

    def _can_lose_one_of(self, parents: Parents) -> bool:
        """Whether the laws for that are ready. Only after a join are they not made at the start."""
        scenario = self._network.scenario
        links = scenario.incoming[self.name]
        return not scenario.additions or all(
            self._new_law_for(tuple(x for x in parents if x != lost)) is not None
            for lost in parents
            if not links[lost].permanent
        )

    def _law_for(self, parents: Parents) -> _Law | None:
        return self._new_law_for(parents) or self._earlier_laws.get(parents)

    def _new_law_for(self, parents: Parents) -> _Law | None:
        """None while a parent's description, the regions or the design are still to come.

        A join takes no guarantee away: if it weakens a law, the one from before it is kept.
        """
        law = self._laws.get(parents)
        if (
            law is None
            and set(parents) <= self._network.scenario.incoming[self.name].keys()
            and self._regions.ready()
            and self._designs.find(self._regions.wiring(self.name, parents).model)
        ):
            law, earlier = self._made(parents), self._earlier_laws.get(parents)
            if earlier is not None and _is_weaker(law.certificate, earlier.certificate):
                law = earlier
            self._laws[parents] = law
        return law

    def _made(self, parents: Parents) -> _Law:
        network, wiring = self._network, self._regions.wiring(self.name, parents)
        solver = network.scenario.subsystems[self.name].controller.solver
        return _Law(
            parents,
            self._regions.certificate(self.name, parents),
            Regulator(wiring, self._designs.get(wiring.model), solver, network),
            ParentReadings(network, network.wiring(self.name, parents), wiring),
        )


def _is_weaker(new: Certificate, old: Certificate) -> bool:
    return old.certified and (not new.certified or bool(new.weaker_than(old)))


def _filled(readings: Numbers, estimates: Numbers) -> list[float]:
    return [x if math.isfinite(x) else guess for x, guess in zip(readings, estimates, strict=True)]


def _possible(
    states: Sequence[Variable], readings: Numbers, estimate: Estimate | None
) -> Iterator[Numbers]:
    """The best guess of the state; then, between a slow sensor's readings, the estimate's ends."""
    if estimate is None:
        yield readings
        return
    yield (guess := _filled(readings, estimate.state))
    gaps = [i for i, x in enumerate(states) if x.measured and not math.isfinite(readings[i])]
    for index, sign in itertools.product(gaps, (-1, 1)):
        yield [x + sign * estimate.radius[i] if i == index else x for i, x in enumerate(guess)]
