"""The node `/plant`: the network's clock, and its only contact with the physical world."""

import functools
import sys
import time
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from pnp_fdc import msg
from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.processes.discovery import TAKEN
from pnp_fdc.processes.launcher import Child
from pnp_fdc.processes.layout import members
from pnp_fdc.rigs.bridge import Bridge
from pnp_fdc.rigs.clock import Clock
from pnp_fdc.ros.process_context import OK, WARN, Health, ProcessContext
from pnp_fdc.ros.topic_rig import TopicRig
from pnp_fdc.ros.topics import LATCHED, SignalPublisher, decode
from pnp_fdc.scenario import parse_action
from pnp_fdc.signals import Command, Event, Measurement, Order, PlantRecord, PlantState
from pnp_fdc.srv import Submit

_POLL_SECONDS = 0.1
# Between "everything is up" and the first sample, for the last matches of DDS.
_GRACE_SECONDS = 0.3
_NAG_SECONDS = 10.0


class PlantNode(Node):
    def __init__(self, process: ProcessContext) -> None:
        super().__init__("plant", **process.node_options(lean=False))
        self._process, topics, settings = process, process.topics, process.settings
        self._core = (
            Bridge(
                process.scenario,
                settings.seed,
                settings.noise,
                functools.partial(TopicRig, self, clock=Clock()),
            )
            if process.scenario.rigs
            else Plant(process.scenario, settings.seed, settings.noise)
        )
        self._setup = self.create_publisher(msg.Setup, "/plant/setup", LATCHED)
        self._state = topics.outlet(self, PlantState, "/plant/state")
        self._record = topics.outlet(self, PlantRecord, "/plant/record")
        self._events = topics.outlet(self, Event, "/events", topics.story)
        self._measurements: dict[str, SignalPublisher] = {}
        self._commands: list[Any] = []
        self._joined_processes: list[Child] = []
        self._rivals: Any = None
        self._settled: int | None = None
        self._running = self._intruding = False
        self._missed = self._overruns = 0
        self._connect()
        event_loop = process.event_loop
        event_loop.subscribe(
            self, msg.Settled, "/supervisor/settled", self._on_settled, topics.taken
        )
        hellos = QoSProfile(depth=200, durability=LATCHED.durability)
        event_loop.subscribe(self, msg.Setup, "/plant/hello", self._on_hello, hellos)
        self.create_service(Submit, "~/inject", self._inject)
        self.create_service(Submit, "~/join", self._join)
        process.adopt(self, self._health)
        self._announce()
        event_loop.at(time.monotonic(), self._wait)
        event_loop.every(_POLL_SECONDS, self._look_for_rivals)
        event_loop.every(_NAG_SECONDS, self._nag)
        event_loop.every(_POLL_SECONDS, self._tend_joined_processes)
        if settings.lockstep:
            event_loop.each_turn.append(self._step_when_ready)

    def close(self) -> None:
        """Make the outputs safe, and tell everyone that the run is over."""
        if isinstance(self._core, Bridge):
            self._core.close()
        if not self._intruding:
            self._announce(finished=True)
        for publisher in (self._record.publisher, self._setup):
            publisher.wait_for_all_acked(Duration(seconds=1))
        for joined in self._joined_processes:
            joined.stop()
            joined.reap()

    def _connect(self) -> None:
        topics = self._process.topics
        for name in self._process.scenario.subsystems:
            if name not in self._measurements:
                self._measurements[name] = topics.outlet(self, Measurement, f"/{name}/measurement")
                if not self._process.scenario.monitor_only:
                    topic = f"/{name}/command"
                    self._commands.append(topics.listen(self, Command, topic, self._core.command))

    def _announce(self, *, finished: bool = False) -> None:
        scenario = self._process.scenario
        setup = msg.Setup(
            scenario=scenario.digest, text=scenario.text, additions=scenario.additions
        )
        setup.lockstep, setup.finished = self._process.settings.lockstep, finished
        self._setup.publish(setup)

    def _on_hello(self, hello: Any) -> None:
        self._process.topics.accepts(hello, "/plant/hello")

    def _on_settled(self, settled: Any) -> None:
        if self._process.topics.accepts(settled, "/supervisor/settled"):
            self._settled = settled.step
            for order in settled.orders:
                self._core.switchboard.order(decode(Order, order))

    def _missing(self) -> list[str]:
        missing = self._core.unheard() if isinstance(self._core, Bridge) else []
        missing = [f"readings of {', '.join(missing[:6])} from the rig"] if missing else []
        if self._settled is None or not all(x.get_publisher_count() for x in self._commands):
            missing.append("/supervisor to bring the nodes up")
        # The recorder opens this subscription last.
        recorders = ["/recorder"] + ["'ros2 bag record'"] * (not self._process.settings.bag)
        if self._record.publisher.get_subscription_count() < len(recorders):
            missing += recorders
        return missing

    def _look_for_rivals(self) -> None:
        """Another machine's plant. Of two that both run, the one that is behind leaves."""
        if self._rivals is None and self.count_publishers("/plant/state") > 1:
            if not self._running:
                self._leave()
            fresh = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._rivals = self._process.event_loop.subscribe(
                self, msg.PlantState, "/plant/state", self._on_any_state, fresh
            )

    def _on_any_state(self, state: Any) -> None:
        if state.step > self._core.step:
            self._leave()

    def _leave(self) -> None:
        self._intruding = True
        raise PnpFdcError(TAKEN)

    def _wait(self) -> None:
        if self._missing():
            self._process.event_loop.at(time.monotonic() + _POLL_SECONDS, self._wait)
        else:
            self._process.event_loop.at(time.monotonic() + _GRACE_SECONDS, self._start)

    def _nag(self) -> None:
        if not self._running and (missing := self._missing()):
            print(f"Waiting for {' and '.join(missing)}.", file=sys.stderr, flush=True)

    def _start(self) -> None:
        self._missing()  # drops the readings that a rig sent meanwhile
        self._running, self._due = True, time.monotonic()
        self._sample()

    def _sample(self) -> None:
        sample = self._core.sample()
        for name, measurement in sample.measurements.items():
            self._measurements[name].send(measurement)
        self._state.send(sample.state)
        for event in sample.events:
            self._events.send(event)
        if not self._process.settings.lockstep:
            period, now = self._process.scenario.sample_time, time.monotonic()
            if now > self._due + period / 2:  # do not take our own delay out of the next sample
                self._overruns += 1
                self._due = now
            self._due += period
            self._process.event_loop.at(self._due, self._tick)

    def _tick(self) -> None:
        record, core = self._core.advance(), self._core
        self._missed += record.missed
        if core.step == self._process.scenario.steps:
            self._process.event_loop.stop()
        else:
            if len(core.scenario.subsystems) < len(self._process.scenario.subsystems):
                core.extend(self._process.scenario)
            self._sample()
        self._record.send(record)

    def _step_when_ready(self) -> None:
        core, board = self._core, self._core.switchboard
        if self._running and self._process.event_loop.running and self._settled == core.step:
            commanded = (
                board.commanded[name] == core.step for name, on in board.plugged.items() if on
            )
            if self._process.scenario.monitor_only or all(commanded):
                self._tick()

    def _inject(self, request: Any, response: Any) -> Any:
        try:
            self._core.inject(parse_action(self._core.scenario, request.text))
            response.accepted = True
        except InputError as error:
            response.reason = str(error)
        return response

    def _join(self, request: Any, response: Any) -> Any:
        """Make the new subsystems known, unplugged, and start their nodes on this machine."""
        process, known = self._process, self._process.scenario.subsystems
        try:
            if not self._running or process.settings.lockstep:
                raise InputError("a subsystem can only join a network that runs in real time.")
            process.extend(request.text)
        except InputError as error:
            response.reason = str(error)
            return response
        new = [name for name in process.scenario.subsystems if name not in known]
        self._connect()
        self._announce()
        for name in new:
            step = self._core.step
            self._events.send(Event(step, process.scenario.time_of(step), "join", name))
        options = ["--folder", str(process.settings.folder)]
        self._joined_processes += (
            Child(p, options, {}) for p in members(process.scenario, new, "subsystem")
        )
        response.accepted, response.reason = True, " ".join(new)
        return response

    def _tend_joined_processes(self) -> None:
        self._joined_processes = [
            joined for joined in self._joined_processes if joined.tend() is None
        ]

    def _health(self) -> Health:
        dropped = self._core.counters() if isinstance(self._core, Bridge) else {}
        values = {
            "step": self._core.step,
            "missed deadlines": self._missed,
            "overruns": self._overruns,
        }
        if self._missed or self._overruns or dropped:
            return Health(WARN, "some data was late or dropped", values | dropped)
        return Health(OK, "running" if self._running else "waiting", values)
