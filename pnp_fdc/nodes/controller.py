"""The node `/<subsystem>/controller`."""

import time
from typing import Any

from pnp_fdc.control.controller import Controller
from pnp_fdc.diagnosis.exchange import READINGS, Exchange
from pnp_fdc.estimation.estimator import is_driven
from pnp_fdc.ros.event_loop import URGENT
from pnp_fdc.ros.process_context import OK, WARN, WITHOUT_GUARANTEE, Health, ProcessContext
from pnp_fdc.ros.subsystem_node import SubsystemNode
from pnp_fdc.signals import Command, Measurement
from pnp_fdc.srv import Retune
from pnp_fdc.synthesis.store import Designs

# The share of a sample for which it waits for parents' readings, if it cancels their coupling.
_PATIENCE = 0.3
_DESIGN_POLL_SECONDS = 0.2


class ControllerNode(SubsystemNode):
    def __init__(self, process: ProcessContext, subsystem: str, designs: Designs) -> None:
        super().__init__(process, subsystem, "controller")
        self._core = Controller(process.network, subsystem, designs)
        self._out = self.advertise(Command, "command", ("plant", "recorder"))
        self._parents: dict[str, Measurement] = {}
        self._estimates: dict[str, Exchange] = {}
        self._estimated_at: dict[str, int] = {}
        self._due: tuple[Measurement, tuple[str, ...]] | None = None
        self._last: Command | None = None
        self._slowest, self._overruns, self._fallbacks = 0.0, 0, 0
        self.create_service(Retune, "~/retune", self._retune)

    def prepare(self) -> None:
        for parents in self.process.network.foreseen(self.subsystem):
            self._needed(parents)

    def swap(self) -> None:
        self._core.swap(self.process.network)
        self._prepare_again()

    def _prepare_again(self) -> None:
        """A join can change the designs for a parent's loss, so they are made before it comes."""
        if self._core.laws.has_foreseen():
            self.prepare()
        else:
            self.process.event_loop.at(time.monotonic() + _DESIGN_POLL_SECONDS, self._prepare_again)

    def on_measurement(self, measurement: Measurement) -> None:
        if self._due is not None:  # its estimate must not skip a sample
            self._core.observe(self._due[0], self._parents, self._estimates)
        closed, self._due = measurement.parents, None
        if self.active and is_driven(measurement):
            needed = self._needed(closed)
        elif set(closed) <= self.process.scenario.incoming[self.subsystem].keys():
            needed = tuple(x for x in self._needed(self._core.links) if x in closed)
        else:  # it has just started, and has yet to hear of a join
            return
        self._due = measurement, needed
        self._answer()
        if self._due and not self.process.settings.lockstep:
            deadline = self.process.clock.now() + _PATIENCE * self.process.scenario.sample_time
            self.wait_until(deadline, lambda: self._answer(overdue=measurement.step))

    def _needed(self, parents: tuple[str, ...]) -> tuple[str, ...]:
        """Subscribe to the parents whose readings it uses. Returns those that it waits for."""
        needed, overheard = self._core.listens_to(parents), self._core.overhears(parents)
        for parent in (*needed, *overheard):
            self.listen(Measurement, f"/{parent}/measurement", self._hear_parent, rank=URGENT)
        for parent in self._core.relies_on(parents):
            self.listen(Exchange, f"/{parent}/exchange", self._hear_estimate, rank=URGENT)
            self._estimated_at.setdefault(parent, -1)
        if self.process.settings.lockstep:
            needed = (*needed, *overheard)
        return tuple(parent for parent in needed if parent in parents)

    def _hear_parent(self, measurement: Measurement) -> None:
        if measurement.step >= self._parents.get(measurement.subsystem, measurement).step:
            self._parents[measurement.subsystem] = measurement
            self._answer()

    def _hear_estimate(self, told: Exchange) -> None:
        if told.round == READINGS and told.step >= self._estimated_at[told.subsystem]:
            self._estimates[told.subsystem] = told
            self._estimated_at[told.subsystem] = told.step
            self._answer()

    def _has_heard(self, parent: str, step: int) -> bool:
        """In lockstep it also waits for an estimate, so that a run can be repeated."""
        if self.process.settings.lockstep and self._estimated_at.get(parent, step) < step:
            return False
        return parent in self._parents and self._parents[parent].step >= step

    def _answer(self, overdue: int = -1) -> None:
        if self._due is None:
            return
        measurement, needed = self._due
        if overdue != measurement.step:
            for parent in needed:
                if not self._has_heard(parent, measurement.step):
                    return
        self._due = None
        self.stop_waiting()
        if not (self.active and is_driven(measurement)):
            self._core.observe(measurement, self._parents, self._estimates)
            return
        command = self._last = self._core.step(measurement, self._parents, self._estimates)
        self._out.send(command)
        self._slowest = max(self._slowest, command.seconds)
        self._overruns += command.seconds > self.process.scenario.sample_time
        self._fallbacks += command.status == "fallback"

    def _retune(self, request: Any, response: Any) -> Any:
        if not self.process.topics.accepts(request.scenario, "retune"):
            response.ready, response.reason = True, "it holds a different scenario."
        elif self.latest is not None and self._has_taken_in(request.step):
            parents = tuple(request.parents)
            if request.accommodations:
                answer = self._core.prepare(parents, tuple(request.accommodations))
            else:
                answer = self._core.assess(self.latest, parents)
            self._needed(parents)
            response.ready, response.admissible = answer.ready, answer.admissible
            response.reason, response.distance = answer.reason, float(answer.distance)
        return response

    def _has_taken_in(self, step: int) -> bool:
        """Whether its estimate is of this step, or a later one."""
        waits = self._due is not None and self._due[0].step <= step
        return self.latest is not None and self.latest.step >= step and not waits

    def health(self) -> Health:
        status = self._last.status if self._last else "waiting"
        slowest, self._slowest = self._slowest, 0.0
        values = {
            "solver status": status,
            "solve time (s)": slowest,
            "overruns": self._overruns,
            "fallbacks": self._fallbacks,
        }
        if status in WITHOUT_GUARANTEE:
            return Health(WARN, "no guarantee holds", values)
        return Health(OK, "in control", values)
