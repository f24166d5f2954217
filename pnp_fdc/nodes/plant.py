"""The node `plant`: the network's clock, and its only contact with the physical world."""

import sys
import time
from dataclasses import fields
from typing import Any, Self

from rclpy.node import Node
from rclpy.qos import QoSProfile

from pnp_fdc import msg
from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.plant import integration  # noqa: F401  (now, since a sample cannot wait for it)
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.processes.layout import subsystem_roles
from pnp_fdc.results.wording import listed
from pnp_fdc.rigs.bridge import Bridge
from pnp_fdc.ros.acknowledgement import unacknowledged
from pnp_fdc.ros.audience import REMINDER_SECONDS, START_SECONDS, Audience, described
from pnp_fdc.ros.clock import TopicClock
from pnp_fdc.ros.duplicate_plant import DuplicatePlantWatch
from pnp_fdc.ros.event_loop import ON_DEMAND, URGENT
from pnp_fdc.ros.join_service import JoinService
from pnp_fdc.ros.process_context import OK, WARN, WITHOUT_GUARANTEE, Health, ProcessContext
from pnp_fdc.ros.references import References
from pnp_fdc.ros.sample_timer import SampleTimer
from pnp_fdc.ros.topic_rig import TopicRig
from pnp_fdc.ros.topics import LATCHED, SignalPublisher
from pnp_fdc.scenario import Rig, parse_action
from pnp_fdc.signals import Command, Event, Measurement, Order, PlantRecord, PlantState
from pnp_fdc.srv import Submit

_POLL_SECONDS = 0.1
# Between "everything is up" and the first sample, for the last matches of DDS.
_GRACE_SECONDS = 0.3
_NAMED = 12


class PlantNode(Node):
    """As a context, it makes the outputs safe at its end, and tells everyone that it is over."""

    def __init__(self, process: ProcessContext) -> None:
        super().__init__("plant", **process.node_options(lean=False))
        self._process, topics, settings = process, process.topics, process.settings
        process.adopt(self, self._health)
        event_loop, self._topic_rigs = process.event_loop, list[TopicRig]()
        self._core = (
            Bridge(process.scenario, settings.seed, settings.noise, self._open_rig, process.clock)
            if process.scenario.rigs
            else Plant(process.scenario, settings.seed, settings.noise)
        )
        self._references = References(self, process, self._core, self._notice)
        on_rig = bool(process.scenario.rigs)
        direct = bool(settings.direct) and not process.scenario.hosts
        self._timer = SampleTimer(
            event_loop, process.scenario.sample_time, on_rig=on_rig, direct=direct
        )
        self._duplicates = DuplicatePlantWatch(
            self, process, lambda: self._core.step if self._running else -1
        )
        self._setup = self.create_publisher(msg.Setup, "~/setup", LATCHED)
        self._state = topics.advertise(self, PlantState, "/plant/state")
        self._record = topics.advertise(self, PlantRecord, "/plant/record")
        self._events = topics.advertise(self, Event, "/events", topics.events_qos)
        self._measurements: dict[str, SignalPublisher] = {}
        self._commands: list[Any] = []
        self._statuses: dict[str, str] = {}
        self._failures: set[str] = set()
        self._settled: int | None = None
        self._running, self._missed = False, 0
        self._connect()
        self._audience = self._expected_audience()
        self._settlements = event_loop.subscribe(
            self, msg.Settled, "supervisor/settled", self._on_settled, topics.taken
        )
        hellos = QoSProfile(depth=200, durability=LATCHED.durability)
        event_loop.subscribe(self, msg.Setup, "~/hello", self._on_hello, hellos)
        self.create_service(Submit, "~/inject", self._inject)
        self._joining = JoinService(self, process, lambda: self._running, self._on_join)
        self._announce()
        event_loop.at(time.monotonic(), self._wait)
        event_loop.every(REMINDER_SECONDS, self._say_what_is_missing)
        if settings.lockstep:
            event_loop.each_turn.append(self._step_when_ready)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        unsafe = self._core.close() if isinstance(self._core, Bridge) else []
        if not self._duplicates.is_duplicate:
            if error is not None and str(error) not in self._failures:
                self._events.send(self._event("failed", "", str(error) or repr(error)))
            for event in unsafe:
                self._events.send(event)
            unacknowledged([self._events.publisher], 0.5)
            self._announce(finished=True)
        unacknowledged([self._record.publisher, self._setup], 2.0)
        self._joining.close()
        if reasons := [event.reason for event in unsafe]:
            raise PnpFdcError(" ".join([str(error)] * bool(error) + reasons))

    def _open_rig(self, rig: Rig) -> TopicRig:
        simulated = self._process.settings.use_sim_time
        self._topic_rigs.append(TopicRig(self, rig, self._process.clock, simulated=simulated))
        return self._topic_rigs[-1]

    def _connect(self) -> None:
        """A simulated plant in real time has no use for a command before the sample's end."""
        topics = self._process.topics
        at_once = self._process.scenario.rigs or self._process.settings.lockstep
        rank = URGENT if at_once else ON_DEMAND
        for name in self._process.scenario.subsystems:
            if name not in self._measurements:
                self._measurements[name] = topics.advertise(
                    self, Measurement, f"/{name}/measurement"
                )
                if not self._process.scenario.monitor_only:
                    topic = f"/{name}/command"
                    stream = topics.listen(self, Command, topic, self._on_command, rank=rank)
                    self._commands.append(stream)

    def _expected_audience(self) -> Audience:
        audience, over_dds = Audience(self), self._process.topics.over_dds
        audience.expect(self._state.publisher, over_dds(("supervisor", "recorder")))
        roles = subsystem_roles(self._process.scenario)
        for name, output in self._measurements.items():
            readers = ("recorder", *(f"{name}/{role}" for role in roles))
            audience.expect(output.publisher, over_dds(readers))
        return audience

    def _announce(self, *, finished: bool = False) -> None:
        scenario, settings = self._process.scenario, self._process.settings
        setup = msg.Setup(
            scenario=scenario.digest, text=scenario.text, additions=scenario.additions
        )
        setup.lockstep, setup.use_sim_time = settings.lockstep, settings.use_sim_time
        setup.finished = finished
        self._setup.publish(setup)

    def _event(self, kind: str, name: str, reason: str = "") -> Event:
        step = self._core.step
        return Event(step, self._process.scenario.time_of(step), kind, name, "", reason)

    def _notice(self, name: str, reason: str) -> None:
        self._events.send(self._event("notice", name, reason))

    def _on_hello(self, hello: Any) -> None:
        self._process.topics.accepts(hello.scenario, "/plant/hello")

    def _on_command(self, command: Command) -> None:
        self._core.command(command)
        if command.status in WITHOUT_GUARANTEE:
            self._statuses[command.subsystem] = command.status
        elif self._statuses:
            self._statuses.pop(command.subsystem, None)

    def _on_settled(self, settled: Any) -> None:
        if self._process.topics.accepts(settled.scenario, "/supervisor/settled"):
            self._settled = settled.step
            for x in settled.orders:
                order = Order(**{field.name: getattr(x, field.name) for field in fields(Order)})
                self._core.switchboard.order(order)

    def _missing(self) -> list[str]:
        """What the run still waits for, in words. It names each topic."""
        clock, namespace = self._process.clock, self._process.topics.namespace
        missing = self._core.waiting_for() if isinstance(self._core, Bridge) else []
        missing = [words for rig in self._topic_rigs for words in rig.unmatched()] or missing
        clock.now()
        if isinstance(clock, TopicClock) and not clock.heard:
            missing.append(f"the simulated time on {clock.subscription.topic_name}")
        if self._settled is None:
            topic = self._settlements.topic_name
            missing.append(f"{namespace}/supervisor to bring the nodes up, and say so on {topic}")
        else:
            unheard = (x for x in self._commands if not x.get_publisher_count())
            missing += (f"a publisher of {described(self, x)}" for x in unheard)
        # The recorder opens this subscription last.
        recorders = [f"{namespace}/recorder", "'ros2 bag record'"][: 2 - self._process.settings.bag]
        if self._record.publisher.get_subscription_count() < len(recorders):
            missing.append(f"{listed(recorders)} to take {self._record.publisher.topic_name}")
        return missing

    def _wait(self) -> None:
        if self._missing() or not self._audience.is_complete(START_SECONDS):
            self._process.event_loop.at(time.monotonic() + _POLL_SECONDS, self._wait)
        else:
            self._process.event_loop.at(time.monotonic() + _GRACE_SECONDS, self._start)

    def _say_what_is_missing(self) -> None:
        if not self._running and (missing := self._missing()):
            print(f"Waiting for {listed(missing, _NAMED)}.", file=sys.stderr, flush=True)

    def _start(self) -> None:
        self._missing()  # drops the readings that a rig sent meanwhile
        self._running = True
        self._timer.start()
        self._sample()

    def _sample(self) -> None:
        sample = self._core.sample()
        for name, measurement in sample.measurements.items():
            self._measurements[name].send(measurement)
        if self._statuses:
            sample.state.statuses = [self._statuses.get(x, "") for x in sample.state.subsystems]
        self._state.send(sample.state)
        for event in sample.events:
            self._events.send(event)
            if event.kind == "failed":
                self._failures.add(event.reason)
        self._references.follow(sample.measurements)
        if not self._process.settings.lockstep:
            self._timer.at_next_sample(self._tick, self._has_commands)

    def _tick(self) -> None:
        core = self._core
        self._process.event_loop.take_on_demand()
        elapsed = 0.0 if self._process.settings.lockstep else self._timer.elapsed()
        record = core.advance()
        record.elapsed = elapsed
        self._missed += record.missed
        try:
            if core.step == self._process.scenario.steps:
                self._process.event_loop.stop()
                return
            if len(core.scenario.subsystems) < len(self._process.scenario.subsystems):
                core.extend(self._process.scenario)
                self._references.offer()
            self._sample()
        finally:
            self._record.send(record)

    def _has_commands(self) -> bool:
        self._process.event_loop.take_on_demand()
        step, board = self._core.step, self._core.switchboard
        return self._process.scenario.monitor_only or all(
            board.commanded[x] == step for x in board.plugged if board.is_driven(x)
        )

    def _step_when_ready(self) -> None:
        running = self._running and self._process.event_loop.running
        if running and self._settled == self._core.step and self._has_commands():
            self._tick()

    def _inject(self, request: Any, response: Any) -> Any:
        try:
            self._core.inject(parse_action(self._core.scenario, request.text))
            response.accepted = True
        except InputError as error:
            response.reason = str(error)
        return response

    def _on_join(self, names: list[str]) -> None:
        self._connect()
        self._announce()
        for name in names:
            self._events.send(self._event("join", name))

    def _health(self) -> Health:
        dropped = self._core.counters() if isinstance(self._core, Bridge) else {}
        overruns = self._timer.overruns
        values = {"step": self._core.step, "missed deadlines": self._missed, "overruns": overruns}
        if self._missed or overruns or dropped:
            return Health(WARN, "some data was late or dropped", values | dropped)
        return Health(OK, "running" if self._running else "waiting", values)
