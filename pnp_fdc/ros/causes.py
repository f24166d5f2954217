"""The topic `/causes`, and the search that a process's diagnosers share."""

import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any

from rclpy.node import Node

from pnp_fdc import msg
from pnp_fdc.diagnosis.diagnoser import Diagnoser
from pnp_fdc.isolation.background import BackgroundInvestigators
from pnp_fdc.isolation.network import Investigators
from pnp_fdc.ros.acknowledgement import unacknowledged
from pnp_fdc.ros.process_context import ProcessContext
from pnp_fdc.signals import Cause, Finding

TOPIC = "/causes"
# How long the end of a run waits for the last findings, and then for their readers.
CONCLUDING_SECONDS, _SENDING_SECONDS = 5.0, 1.0
_POLL_SECONDS = 0.01


def listen_to_findings(
    node: Node, process: ProcessContext, hear: Callable[[Finding], None]
) -> None:
    topics = process.topics

    def take(message: Any) -> None:
        if topics.accepts(message.scenario, TOPIC):
            hear(finding_of(message))

    topics.event_loop.subscribe(
        node, msg.Finding, topics.namespace + TOPIC, take, topics.events_qos
    )


def finding_of(message: Any) -> Finding:
    def values(kind: type, source: Any) -> dict[str, Any]:
        return {field.name: getattr(source, field.name) for field in fields(kind)}

    causes = tuple(Cause(**values(Cause, cause)) for cause in message.causes)
    return Finding(**values(Finding, message) | {"causes": causes})


class CauseSearch:
    """In real time it runs in another process. In lockstep and in a replay, samples wait for it.

    `newest` has each subsystem's last finding, and `counts` how many were waited for.
    """

    def __init__(self, process: ProcessContext) -> None:
        self.newest: dict[str, Finding] = {}
        self.counts: Counter[str] = Counter()
        self._process = process
        self._publisher: Any = None
        self._is_waited_for = process.settings.lockstep or process.settings.replay
        self._here = Investigators()
        self._background: BackgroundInvestigators | None = None
        self._diagnosers: dict[str, Diagnoser] = {}
        self._is_polling = self._has_complained = False

    @property
    def trouble(self) -> str:
        """What keeps causes from being found, if anything does."""
        if self._background is not None and self._background.failed:
            return "the process that seeks causes has died"
        dropped = self._background.dropped if self._background else 0
        return f"the search for causes fell behind, and left out {dropped} samples" * bool(dropped)

    def serve(self, node: Node, diagnoser: Diagnoser) -> None:
        """One that stays in service while accused needs its cause soon: its process starts now."""
        topics, name = self._process.topics, diagnoser.name
        if self._publisher is None:
            topic = topics.namespace + TOPIC
            self._publisher = node.create_publisher(msg.Finding, topic, topics.events_qos)
        self._diagnosers[name] = diagnoser
        self._here.forget(name)
        if not self._is_waited_for and self._process.scenario.reaction(name) != "unplug":
            self._background = self._background or BackgroundInvestigators()

    def follow(self, diagnoser: Diagnoser) -> None:
        """Take what is due on its trail."""
        network, name, records = self._process.network, diagnoser.name, diagnoser.trail.take()
        if self._is_waited_for:
            findings = self._here.take(network, name, records)
            self.counts[name] += len(findings)
            self._send(findings)
            return
        self._background = self._background or BackgroundInvestigators()
        self._background.submit(network, name, records)
        if not self._is_polling:
            self._poll()

    def close(self) -> None:
        findings = self._here.conclude()
        if self._background is not None:
            self._background.conclude(CONCLUDING_SECONDS)
            findings += self._background.found
        self._send(findings)
        if self.newest:
            unacknowledged([self._publisher], _SENDING_SECONDS)

    def _poll(self) -> None:
        background = self._background
        assert background is not None
        self._is_polling = background.is_busy
        self._send([background.found.popleft() for _ in range(len(background.found))])
        if self._is_polling:
            self._process.event_loop.at(time.monotonic() + _POLL_SECONDS, self._poll)
        if self.trouble and not self._has_complained:
            self._has_complained = True
            print(f"Control and detection go on, but {self.trouble}.", file=sys.stderr, flush=True)

    def _send(self, findings: list[Finding]) -> None:
        for finding in findings:
            self.newest[finding.subsystem] = finding
            self._diagnosers[finding.subsystem].learn(finding)
            causes = [msg.Cause(**asdict(cause)) for cause in finding.causes]
            values = asdict(finding) | {"causes": causes, "scenario": self._process.topics.digest}
            self._publisher.publish(msg.Finding(**values))
