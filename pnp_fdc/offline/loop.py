"""The closed loop in one process: the same objects as on ROS, with no clock and no network."""

from collections.abc import Iterator
from dataclasses import dataclass

from pnp_fdc.control.certify import require_certified
from pnp_fdc.control.controller import Controller
from pnp_fdc.diagnosis.network import DiagnoserNetwork
from pnp_fdc.errors import InputError
from pnp_fdc.isolation.network import Investigators
from pnp_fdc.model.links import newcomers
from pnp_fdc.model.network import Network
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.scenario.description import Action, Scenario
from pnp_fdc.signals import Command, Event, Finding, Measurement, Noise, PlantRecord, Verdict
from pnp_fdc.supervision.joining import checked_addition
from pnp_fdc.supervision.supervisor import Supervisor
from pnp_fdc.synthesis.store import Designs


@dataclass(slots=True)
class Step:
    """All that happened in one sample."""

    record: PlantRecord
    commands: list[Command]
    verdicts: dict[str, Verdict]
    events: list[Event]
    findings: list[Finding]


class Loop:
    """Every subsystem is simulated, also those that the scenario gives to a rig."""

    def __init__(
        self,
        network: Network,
        seed: int = 0,
        noise: Noise = "uniform",
        designs: Designs | None = None,
    ) -> None:
        self.network, self._designs = network, designs or Designs()
        require_certified(network, self._designs)
        self.plant = Plant(network.scenario, seed, noise)
        self.controllers = {
            name: Controller(network, name, self._designs) for name in network.scenario.subsystems
        }
        self.diagnoser_network = DiagnoserNetwork(network)
        self.supervisor = Supervisor(network, watch_silence=False)
        self._investigators = Investigators()
        self._joined: list[Event] = []

    @property
    def scenario(self) -> Scenario:
        return self.network.scenario

    def __iter__(self) -> Iterator[Step]:
        if (steps := self.scenario.steps) is None:
            raise InputError("the scenario has no 'duration', so a simulation would never end.")
        while self.plant.step < steps:
            yield self.step()

    def join(self, text: str) -> None:
        """Add the subsystems of this file, and ask for their plug-in at the next sample."""
        scenario = checked_addition(self.scenario, text)
        new, neighbours = newcomers(scenario, self.controllers)
        network = self.network = self.supervisor.network = Network(scenario)
        self.plant.extend(scenario)
        self.diagnoser_network.swap(network)
        for name in neighbours:
            self.controllers[name].swap(network)
        for name in new:
            self.controllers[name] = Controller(network, name, self._designs)
            self.plant.inject(Action(0.0, name, "plug"))
            step = self.plant.step
            self._joined.append(Event(step, scenario.time_of(step), "join", name))

    def step(self) -> Step:
        sample = self.plant.sample()
        measurements = sample.measurements
        verdicts, commands = self.diagnoser_network.judge(measurements), []
        estimates = self.diagnoser_network.readings
        for name, measurement in measurements.items():
            if measurement.plugged or measurement.recovering:
                commands.append(self.controllers[name].step(measurement, measurements, estimates))
                self.plant.command(commands[-1])
            else:
                self.controllers[name].observe(measurement, measurements, estimates)
        self.supervisor.observe(sample.state)
        for verdict in verdicts.values():
            if verdict.accused:
                self.supervisor.hear(verdict)
        findings = self._findings()
        for finding in findings:
            self.supervisor.learn(finding)
        events, self._joined = self._joined + sample.events + self._supervise(measurements), []
        return Step(self.plant.advance(), commands, verdicts, events, findings)

    def _findings(self) -> list[Finding]:
        findings = self._investigators.follow(self.network, self.diagnoser_network.diagnosers)
        if self.plant.step + 1 == self.scenario.steps:
            findings += self._investigators.conclude()
        return findings

    def _supervise(self, measurements: dict[str, Measurement]) -> list[Event]:
        supervisor = self.supervisor
        supervisor.work()
        while True:
            for name in supervisor.take_changes():
                supervisor.active[name] = supervisor.wanted[name]
            if supervisor.settled:
                break
            while supervisor.questions:
                question = supervisor.questions.pop(0)
                controller = self.controllers[question.subsystem]
                if question.accommodations:
                    question.answer = controller.prepare(question.parents, question.accommodations)
                else:
                    latest = measurements[controller.name]
                    question.answer = controller.assess(latest, question.parents)
            supervisor.work()
        for order in supervisor.orders.values():
            self.plant.switchboard.order(order)
        events, supervisor.events = supervisor.events, []
        return events
