"""The node `/supervisor`."""

import sys
import time
from collections import Counter

from pnp_fdc import msg
from pnp_fdc.processes.layout import subsystem_roles
from pnp_fdc.results.wording import listed
from pnp_fdc.ros.causes import listen_to_findings
from pnp_fdc.ros.event_loop import URGENT
from pnp_fdc.ros.lifecycle import Managed
from pnp_fdc.ros.lifecycle_node import RestartingNode
from pnp_fdc.ros.operator_services import OperatorServices
from pnp_fdc.ros.process_context import OK, WARN, Health, ProcessContext
from pnp_fdc.ros.retune_client import RetuneClient
from pnp_fdc.ros.topics import LATCHED, as_message
from pnp_fdc.signals import Event, Finding, PlantState, Verdict
from pnp_fdc.supervision.supervisor import Supervisor

_TICK_SECONDS = 0.02
_REMINDER_SECONDS = 15.0
# Waking for each of many verdicts costs more than reading them. So while nothing is being switched,
# turns lie this far apart for each subsystem, up to a share of a sample.
_PAUSE_SECONDS, _LONGEST_PAUSE = 5e-5, 0.04
_MANY = 8


class SupervisorNode(RestartingNode):
    """It activates itself. While it is inactive it gives no orders, and control goes on."""

    def __init__(self, process: ProcessContext) -> None:
        super().__init__("supervisor", process.event_loop, **process.node_options(lean=False))
        self._process, topics = process, process.topics
        self.core = self._new_core()
        self._nodes: dict[str, list[Managed]] = {}
        self._retune_clients: dict[str, RetuneClient] = {}
        self._unsettled: set[str] = set()
        self._asking: set[str] = set()
        self._streams = [
            topics.listen(self, PlantState, "/plant/state", self._on_state, rank=URGENT)
        ]
        self._verdicts: dict[str, Verdict] = {}
        self._early: list[Verdict] = []
        self._said: object = None
        self._ticking = False
        self._events = topics.advertise(self, Event, "/events", topics.events_qos)
        topic = f"{topics.namespace}/supervisor/settled"
        self._settled = self.create_publisher(msg.Settled, topic, topics.offered)
        self._operator_services = OperatorServices(self, process, lambda: self.core, self._verdicts)
        if process.settings.replay:  # no plant runs that could tell `watch` the scenario
            played = process.scenario
            setup = msg.Setup(scenario=played.digest, text=played.text, additions=played.additions)
            self.create_publisher(msg.Setup, "plant/setup", LATCHED).publish(setup)
        self._findings: Counter[str] = Counter()
        listen_to_findings(self, process, self._on_finding)
        self._connect()
        process.adopt(self, self._health)
        process.on_extension.append(self._connect)
        process.event_loop.each_turn.append(self._turn)
        process.event_loop.every(_REMINDER_SECONDS, self._say_what_is_missing)
        self.trigger_configure()
        self.trigger_activate()

    def restart(self) -> None:
        super().restart()
        self.trigger_configure()
        self.trigger_activate()

    def _new_core(self) -> Supervisor:
        settings = self._process.settings
        is_paced = not (settings.lockstep or settings.replay)
        return Supervisor(
            self._process.network, watch_silence=is_paced, gives_orders=not settings.replay
        )

    def _connect(self) -> None:
        process, topics = self._process, self._process.topics
        self.core.network = process.network
        self._pause = _pause_between_turns(process)
        roles = subsystem_roles(process.scenario)
        for name in (name for name in process.scenario.subsystems if name not in self._nodes):
            self._nodes[name] = [
                Managed(self, f"{topics.namespace}/{name}/{role}") for role in roles
            ]
            if "controller" in roles:
                self._retune_clients[name] = RetuneClient(
                    self,
                    f"{topics.namespace}/{name}/controller",
                    topics.digest,
                    patient=process.settings.lockstep,
                )
            self._streams.append(topics.listen(self, Verdict, f"/{name}/verdict", self._on_verdict))
            self._unsettled.add(name)

    def _on_state(self, state: PlantState) -> None:
        self._process.last_sample, self._operator_services.state = time.monotonic(), state
        if self._process.settings.replay:
            state.requests = [""] * len(state.subsystems)
            if state.step < self.core.step:  # the bag has started again
                self.core = self._new_core()
                for name in [n for n, old in self._verdicts.items() if old.step > state.step]:
                    del self._verdicts[name]
        if self.active:
            self.core.observe(state)
            early, self._early = self._early, []
            for verdict in early:
                self.core.hear(verdict)

    def _on_verdict(self, verdict: Verdict) -> None:
        self._verdicts[verdict.subsystem] = verdict
        if self.active:
            self.core.hear(verdict)
            if verdict.accused and verdict.step == self.core.step + 1:
                self._early.append(verdict)

    def _on_finding(self, finding: Finding) -> None:
        self._findings[finding.subsystem] += 1
        self.core.learn(finding)

    def _has_heard(self, name: str) -> bool:
        """Whether all that its diagnoser has to say of the present sample has come."""
        verdict = self._verdicts.get(name)
        if verdict is None or verdict.step < self.core.step:
            return False
        return self._process.settings.replay or self._findings[name] >= verdict.findings

    def _turn(self) -> None:
        core, settings = self.core, self._process.settings
        if not (self.active and self._process.plant_known):
            self._operator_services.answer()
            return
        judged = not (settings.lockstep or settings.replay) or all(
            self._has_heard(name) for name in core.plugged if core.is_driven(name)
        )
        if judged or settings.replay:
            core.work()
            if self._manage_lifecycles() | self._ask():
                core.work()
                self._manage_lifecycles()
                self._ask()
        for event in core.events:
            self._events.send(event)
        core.events.clear()
        self._operator_services.answer()
        idle = core.settled and not (core.orders or self._unsettled or self._asking)
        self._process.event_loop.pause = self._pause if idle else 0.0
        if not self._ticking and (not idle or core.step < 0 or settings.replay):
            self._ticking = True
            self._process.event_loop.at(time.monotonic() + _TICK_SECONDS, self._repeat_orders)
        if core.step < 0:
            ready = not self._unsettled and all(
                stream.get_publisher_count() for stream in self._streams[settings.replay :]
            )
            # A replay's events are not kept, so the recorder must be listening, as we are.
            ready &= self._events.publisher.get_subscription_count() > settings.replay
        elif settings.lockstep:
            ready = judged and core.settled and not self._unsettled
        else:
            ready = judged if settings.replay else bool(core.orders)
        if ready and (news := (core.step, repr(core.orders))) != self._said:
            self._said = news
            orders = [as_message(x, self._process.topics.digest) for x in core.orders.values()]
            settled = msg.Settled(
                scenario=self._process.topics.digest, step=core.step, orders=orders
            )
            self._settled.publish(settled)

    def _manage_lifecycles(self) -> bool:
        """Move nodes towards their wanted states. Returns whether any got there."""
        core, arrived = self.core, False
        monitoring = self._process.scenario.monitor_only
        for name in core.take_changes():
            self._unsettled.add(name)
            if monitoring or (core.causes.get(name) == "lost" and not core.wanted.get(name)):
                for node in self._nodes[name]:
                    node.forget_state()
        for name in sorted(self._unsettled):
            wanted = core.wanted.get(name, False)
            # Until the plant has spoken, an active node may be in control of a running one.
            there = [
                node.bring_to(active=wanted, may_deactivate=core.step >= 0)
                for node in self._nodes[name]
            ]
            core.active[name] = wanted if all(there) else None
            if all(there):
                self._unsettled.remove(name)
                arrived = True
        return arrived

    def _ask(self) -> bool:
        """Returns whether a controller has given its last answer."""
        for question in self.core.questions:
            self._retune_clients[question.subsystem].add(question)
            self._asking.add(question.subsystem)
        self.core.questions.clear()
        done = {name for name in self._asking if not self._retune_clients[name].pursue()}
        self._asking -= done
        return bool(done)

    def _repeat_orders(self) -> None:
        """Orders travel best effort, so they are repeated until they are carried out."""
        self._ticking = False
        if self.core.step < 0 or not self._process.settings.lockstep:
            self._said = None

    def _say_what_is_missing(self) -> None:
        if self.core.step < 0:
            late = [node.name for name in sorted(self._unsettled) for node in self._nodes[name]]
            plant = f"{self._process.topics.namespace}/plant"
            if names := late if self._process.plant_known else [plant]:
                print(f"Waiting for {listed(names, 7)}.", file=sys.stderr, flush=True)

    def _health(self) -> Health:
        out = [name for name, plugged in self.core.plugged.items() if not plugged]
        values = {"plugged": len(self.core.plugged) - len(out), "unplugged": " ".join(out)}
        return Health(WARN, f"{len(out)} unplugged", values) if out else Health(OK, "whole", values)


def _pause_between_turns(process: ProcessContext) -> float:
    settings, count = process.settings, len(process.scenario.subsystems)
    unpaced = settings.lockstep or settings.replay or settings.use_sim_time
    if unpaced or settings.direct or count < _MANY:
        return 0.0
    return min(count * _PAUSE_SECONDS, _LONGEST_PAUSE * process.scenario.sample_time)
