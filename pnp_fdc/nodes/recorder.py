"""The node `/recorder`: the bag, the trace, the summary, and the events on the terminal.

It has a process of its own, so a slow or full disk cannot hold up control.
"""

import math
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rclpy.serialization import deserialize_message

from pnp_fdc import msg
from pnp_fdc.errors import PnpFdcError
from pnp_fdc.isolation.words import cause_event
from pnp_fdc.processes import discovery
from pnp_fdc.processes.layout import recorded_topics
from pnp_fdc.report import write_report
from pnp_fdc.results.bag_writer import BagWriter
from pnp_fdc.results.folder import ResultFolder
from pnp_fdc.results.terminal import RunDisplay
from pnp_fdc.results.wording import listed
from pnp_fdc.rigs.inactivity import InactivityCheck
from pnp_fdc.ros import causes
from pnp_fdc.ros.audience import REMINDER_SECONDS
from pnp_fdc.ros.process_context import ERROR, OK, Health, ProcessContext
from pnp_fdc.ros.topics import COMPLETE, LATCHED
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Command, Event, PlantRecord, Verdict

_FLUSH_SECONDS = 0.25
# How long a row waits for a late verdict. With the flush, it bounds what a kill can lose.
_LATE_VERDICT_SECONDS = 0.4
# In lockstep the plant has waited for every verdict, so each one is on its way.
_LOCKSTEP_LATE_VERDICT_SECONDS = 10.0
_BATCH_SECONDS = 0.01
# After a signal, how long the plant may take to leave its rigs safe and say how that went.
_PLANT_SECONDS = 8.0
_NAMED = 7


class RecorderNode(Node):
    def __init__(self, process: ProcessContext) -> None:
        super().__init__("recorder", **process.node_options())
        self._process, settings, scenario = process, process.settings, process.scenario
        self._scenarios = {len(scenario.subsystems): scenario}
        self._width, self._written = len(scenario.subsystems), -1
        self._rows: dict[int, tuple[PlantRecord, float]] = {}
        self._verdicts: dict[int, dict[str, Verdict]] = defaultdict(dict)
        self._streams: dict[str, Any] = {}
        self._failure, self._new_events = "", False
        self._stamped = self._offset = 0
        self._finished, self._signalled = settings.replay, math.inf
        self._stopping = math.inf
        self._patience = (
            _LOCKSTEP_LATE_VERDICT_SECONDS if settings.lockstep else _LATE_VERDICT_SECONDS
        )
        self._display = RunDisplay(scenario)
        self._results = self._bag = None
        if settings.out is not None:
            self._results = ResultFolder(settings.out, scenario, scored=not scenario.rigs)
            self._results.summary.extra = {"seed": settings.seed, "noise": settings.noise}
            if settings.bag:
                try:
                    self._bag = BagWriter(settings.out / "bag", scenario.text)
                except PnpFdcError as error:
                    self._fail(str(error))
        self._inactivity = None
        if scenario.rigs and not scenario.monitor_only:
            self._inactivity = InactivityCheck(scenario)
            self._notices = process.topics.advertise(
                self, Event, "/events", process.topics.events_qos
            )
        self._subscribe()
        process.adopt(self, self._health)
        process.on_extension.append(self._on_extension)
        process.on_finish, process.on_signal = self._on_finish, self._on_signal
        process.event_loop.pause = _BATCH_SECONDS
        process.event_loop.every(_FLUSH_SECONDS, self._flush)
        process.event_loop.every(REMINDER_SECONDS, self._say_what_is_missing)
        process.event_loop.each_turn.append(self._subscribe_to_records)

    def close(self) -> None:
        """Write what is left, and the report. Raises if anything could not be recorded."""
        self._write_rows(everything=True)
        self._display.close()
        if self._bag:
            self._guarded(self._bag.close)
        if self._results:
            if self._failure:
                self._results.summary.fail(f"the recording is incomplete: {self._failure}")
            if self._written >= 0 and not (self._finished or self._plant_runs()):
                self._results.summary.fail("the plant's process died.")
            try:
                summary = self._results.close()
                self._display.conclude(summary, write_report(self._results.folder))
            except OSError as error:
                self._failure = self._failure or f"cannot write the results: {error.strerror}"
        if self._failure:
            raise PnpFdcError(f"the recording is incomplete: {self._failure}")

    def _subscribe(self) -> None:
        for topic, type_name in recorded_topics(self._process.scenario).items():
            if topic not in self._streams and topic != "/plant/record":
                self._open(topic, type_name)

    def _subscribe_to_records(self) -> None:
        """The plant starts once we listen to its records, so we first wait for all else."""
        process = self._process
        if process.settings.replay or not any(self._unpublished()):
            self._open("/plant/record", "pnp_fdc/msg/PlantRecord")
            process.event_loop.each_turn = [
                x for x in process.event_loop.each_turn if x != self._subscribe_to_records
            ]

    def _unpublished(self) -> Iterator[Any]:
        """The subscriptions that have no publisher yet, though they will need one."""
        watched = self._process.scenario.monitor_only
        for topic, stream in self._streams.items():
            if not (stream.get_publisher_count() or (watched and topic.endswith("/command"))):
                yield stream

    def _say_what_is_missing(self) -> None:
        if "/plant/record" not in self._streams:
            topics = listed([stream.topic_name for stream in self._unpublished()], _NAMED)
            print(f"Waiting for a publisher of {topics}.", file=sys.stderr, flush=True)

    def _open(self, topic: str, type_name: str) -> None:
        kind, topics = (
            getattr(msg, type_name.rsplit("/")[-1], DiagnosticArray),
            self._process.topics,
        )
        handlers: dict[Any, tuple[type, Callable[[Any], None]]] = {
            msg.Event: (Event, self._on_event),
            msg.Command: (Command, self._on_command),
            msg.Verdict: (Verdict, self._on_verdict),
            msg.PlantRecord: (PlantRecord, self._on_record),
        }
        name, read = topics.namespace + topic, None
        if kind in handlers:
            signal, handler = handlers[kind]
            read = topics.reader(signal, topic, handler)
        elif kind is msg.Finding:
            read = self._on_finding

        def take(data: bytes) -> None:
            if self._bag:
                try:
                    self._bag.write(name, data, self._stamp())
                except PnpFdcError as error:
                    self._fail(str(error))
            if read:
                read(data)

        latched = kind is msg.Setup
        if bag := self._bag:
            self._guarded(lambda: bag.add_topic(name, type_name, latched=latched))
        is_story = kind in (msg.Event, msg.Finding)
        qos = LATCHED if latched else topics.events_qos if is_story else COMPLETE
        self._streams[topic] = topics.event_loop.subscribe(self, kind, name, take, qos, raw=True)

    def _stamp(self) -> int:
        """Nanoseconds. A bag's times never go back, so after a jump back they go on from there."""
        if not self._process.settings.use_sim_time:
            return time.time_ns()
        now = round(self._process.clock.now() * 1e9)
        self._offset = max(self._offset, self._stamped - now)
        self._stamped = now + self._offset
        return self._stamped

    def _on_extension(self) -> None:
        self._scenarios[len(self._process.scenario.subsystems)] = self._process.scenario
        self._subscribe()

    def _on_event(self, event: Event) -> None:
        self._new_events = True
        if self._results is None or self._results.summary.event(event):
            self._display.tell(event)
            if self._inactivity and event.kind == "alarm":
                self._inactivity.accused(event)

    def _on_finding(self, data: bytes) -> None:
        message = deserialize_message(data, msg.Finding)
        if self._results and self._process.topics.accepts(message.scenario, causes.TOPIC):
            finding = causes.finding_of(message)
            self._results.summary.episodes.add(finding)
            if finding.is_news:  # the supervisor tells it too, unless the run has ended
                self._on_event(cause_event(finding, self._process.scenario))

    def _on_command(self, command: Command) -> None:
        if self._results:
            self._results.summary.command(command)

    def _on_verdict(self, verdict: Verdict) -> None:
        if self._results and verdict.step > self._written:
            self._verdicts[verdict.step][verdict.subsystem] = verdict

    def _on_record(self, record: PlantRecord) -> None:
        self._display.progress(record.step + 1)
        if self._inactivity:
            self._inactivity.add(record)
        if self._results and record.step > self._written:
            if len(record.plugged) < self._width:
                _widen(record, self._scenarios[self._width])
            self._rows[record.step] = record, time.monotonic()

    def _write_rows(self, *, everything: bool = False) -> None:
        for step in sorted(self._rows):
            record, came = self._rows[step]
            whole = len(self._verdicts[step]) >= sum(record.plugged) and step == self._written + 1
            known = len(record.plugged) in self._scenarios
            if not (everything or (whole and known) or time.monotonic() > came + self._patience):
                break
            del self._rows[step]
            self._written = step
            if known:
                self._guarded(lambda row=record: self._write_row(row))  # type: ignore[misc]
        for step in [step for step in self._verdicts if step <= self._written]:
            del self._verdicts[step]

    def _write_row(self, record: PlantRecord) -> None:
        if self._results:
            if len(record.plugged) > self._width:
                self._width = len(record.plugged)
                self._results.extend(self._scenarios[self._width])
            self._results.add(record, self._verdicts[record.step])

    def _flush(self) -> None:
        if self._new_events:  # a killed run's bag must hold what led to each event of its summary
            self._new_events = False
            causes = (stream for topic, stream in self._streams.items() if topic != "/events")
            self._process.event_loop.catch_up(causes)
        for notice in self._inactivity.notices() if self._inactivity else ():
            self._on_event(notice)
            self._notices.send(notice)  # for the bag, and for `status`
        self._write_rows()
        for store in (self._bag, self._results):
            if store:
                self._guarded(store.flush)

    def _guarded(self, write: Callable[[], object]) -> None:
        try:
            write()
        except (OSError, PnpFdcError) as error:
            self._fail(str(error))

    def _fail(self, reason: str) -> None:
        if not self._failure:
            self._failure = reason
            print(
                f"Recording has stopped, and control goes on: {reason}", file=sys.stderr, flush=True
            )
        self._bag = None

    def _plant_runs(self) -> bool:
        return discovery.is_reserved(self._process.settings.namespace)

    def _on_finish(self) -> None:
        self._finished = True
        self._stop_soon()

    def _on_signal(self) -> None:
        """Called again and again, once a signal has come."""
        self._signalled = min(self._signalled, time.monotonic())
        overdue = time.monotonic() > self._signalled + _PLANT_SECONDS
        if self._finished or overdue or not self._plant_runs():
            self._stop_soon()

    def _stop_soon(self) -> None:
        self._process.event_loop.at(
            time.monotonic() + _LATE_VERDICT_SECONDS, self._stop_when_written
        )

    def _stop_when_written(self) -> None:
        """Rows that still come in real time, from a plant that runs on, are not waited for."""
        self._write_rows()
        if (self._rows and self._process.settings.lockstep) or self._awaits_causes():
            self._stop_soon()
        else:
            self._process.event_loop.stop()

    def _awaits_causes(self) -> bool:
        """The diagnosers send their last findings as they end."""
        self._stopping = min(self._stopping, time.monotonic())
        if self._results is None or time.monotonic() > self._stopping + causes.CONCLUDING_SECONDS:
            return False
        summary = self._results.summary
        has_senders = self._streams[causes.TOPIC].get_publisher_count()
        return bool(has_senders and not summary.episodes.is_complete(summary.events))

    def _health(self) -> Health:
        return Health(ERROR, self._failure) if self._failure else Health(OK, "recording")


def _widen(record: PlantRecord, scenario: Scenario) -> None:
    """A replay knows from its start the subsystems that joined later. Until then they are blank."""
    absent = list(scenario.subsystems.values())[len(record.plugged) :]
    record.plugged = [*record.plugged, *[False] * len(absent)]
    for kind, fields in (
        ("observables", ("state", "measured")),
        ("shares", ("shared",)),
        ("inputs", ("command", "applied")),
        ("loads", ("loads",)),
    ):
        blanks = [math.nan for subsystem in absent for _ in getattr(subsystem, kind)]
        for field in fields:
            setattr(record, field, [*getattr(record, field), *blanks])
