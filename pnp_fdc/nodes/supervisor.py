"""The node `/supervisor`."""

import sys
import time

from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn

from pnp_fdc import msg
from pnp_fdc.nodes.desk import Desk
from pnp_fdc.nodes.household import OK, WARN, Health, Household
from pnp_fdc.nodes.inquiry import Inquiry
from pnp_fdc.nodes.lifecycle import Managed
from pnp_fdc.nodes.wire import encode
from pnp_fdc.signals import Event, PlantState, Verdict
from pnp_fdc.supervision.supervisor import Supervisor

_TICK_SECONDS = 0.02
_NAG_SECONDS = 15.0


class SupervisorNode(LifecycleNode):
    """It activates itself. While it is inactive it gives no orders, and control goes on."""

    def __init__(self, house: Household) -> None:
        super().__init__("supervisor", **house.node_options(lean=False))
        self._house, wire = house, house.wire
        self.core = self._new_core()
        self._active = False
        self._nodes: dict[str, list[Managed]] = {}
        self._inquiries: dict[str, Inquiry] = {}
        self._unsettled: set[str] = set()
        self._asking: set[str] = set()
        self._streams = [wire.listen(self, PlantState, "/plant/state", self._on_state, urgent=True)]
        self._verdicts: dict[str, Verdict] = {}
        self._early: list[Verdict] = []
        self._said: object = None
        self._events = wire.outlet(self, Event, "/events", wire.story)
        topic = f"{wire.namespace}/supervisor/settled"
        self._settled = self.create_publisher(msg.Settled, topic, wire.offered)
        self._desk = Desk(self, house, lambda: self.core, lambda: self._active, self._verdicts)
        self._meet()
        house.adopt(self, self._health)
        house.on_extension.append(self._meet)
        house.reactor.each_turn.append(self._turn)
        house.reactor.every(_TICK_SECONDS, self._repeat_orders)
        house.reactor.every(_NAG_SECONDS, self._nag)
        self.trigger_configure()
        self.trigger_activate()

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._active = True
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._active = False
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self.on_deactivate(state)

    def _new_core(self) -> Supervisor:
        settings = self._house.settings
        return Supervisor(
            self._house.network, watch_silence=not (settings.lockstep or settings.replay)
        )

    def _meet(self) -> None:
        house, wire = self._house, self._house.wire
        self.core.network = house.network
        roles = ("diagnoser",) if house.scenario.monitor_only else ("controller", "diagnoser")
        for name in (name for name in house.scenario.subsystems if name not in self._nodes):
            self._nodes[name] = [Managed(self, f"{wire.namespace}/{name}/{role}") for role in roles]
            if "controller" in roles:
                self._inquiries[name] = Inquiry(self, f"/{name}/controller", wire.digest)
            self._streams.append(wire.listen(self, Verdict, f"/{name}/verdict", self._on_verdict))
            self._unsettled.add(name)

    def _on_state(self, state: PlantState) -> None:
        self._house.last_sample = time.monotonic()
        if self._house.settings.replay:
            state.requests = [""] * len(state.subsystems)
            if state.step < self.core.step:  # the bag has started again
                self.core = self._new_core()
                for name in [n for n, old in self._verdicts.items() if old.step > state.step]:
                    del self._verdicts[name]
        if self._active:
            self.core.observe(state)
            early, self._early = self._early, []
            for verdict in early:
                self.core.hear(verdict)

    def _on_verdict(self, verdict: Verdict) -> None:
        self._verdicts[verdict.subsystem] = verdict
        if self._active:
            self.core.hear(verdict)
            if verdict.accused and verdict.step == self.core.step + 1:
                self._early.append(verdict)

    def _turn(self) -> None:
        core, settings = self.core, self._house.settings
        if not (self._active and self._house.plant_known):
            return
        judged = not (settings.lockstep or settings.replay) or all(
            name in self._verdicts and self._verdicts[name].step >= core.step
            for name, plugged in core.plugged.items()
            if plugged
        )
        if judged or settings.replay:
            core.work()
            if self._steer() | self._ask():
                core.work()
                self._steer()
                self._ask()
        for event in core.events:
            self._events.send(event)
        core.events.clear()
        self._desk.answer()
        if core.step < 0:
            ready = not self._unsettled and all(
                stream.get_publisher_count() for stream in self._streams[settings.replay :]
            )
        elif settings.lockstep:
            ready = judged and core.settled and not self._unsettled
        else:
            ready = judged if settings.replay else bool(core.orders)
        if ready and (news := (core.step, repr(core.orders))) != self._said:
            self._said = news
            orders = [encode(order, self._house.wire.digest) for order in core.orders.values()]
            settled = msg.Settled(scenario=self._house.wire.digest, step=core.step, orders=orders)
            self._settled.publish(settled)

    def _steer(self) -> bool:
        """Move nodes towards their wanted states. Returns whether any got there."""
        core, arrived = self.core, False
        monitoring = self._house.scenario.monitor_only
        for name in core.take_changes():
            self._unsettled.add(name)
            if monitoring or (core.causes.get(name) == "lost" and not core.wanted.get(name)):
                for node in self._nodes[name]:
                    node.doubt()
        for name in sorted(self._unsettled):
            wanted = monitoring or core.wanted.get(name, False)
            # Until the plant has spoken, an active node may be in control of a running one.
            there = [
                node.steer(active=wanted, may_deactivate=core.step >= 0)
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
            self._inquiries[question.subsystem].add(question)
            self._asking.add(question.subsystem)
        self.core.questions.clear()
        done = {name for name in self._asking if not self._inquiries[name].pursue()}
        self._asking -= done
        return bool(done)

    def _repeat_orders(self) -> None:
        """Orders travel best effort, so they are repeated until they are carried out."""
        if self.core.step < 0 or not self._house.settings.lockstep:
            self._said = None

    def _nag(self) -> None:
        if self.core.step < 0:
            late = [node.name for name in sorted(self._unsettled) for node in self._nodes[name]]
            names = (
                late[:6] + ["others"] * (len(late) > 6) if self._house.plant_known else ["/plant"]
            )
            if names:
                print(f"Waiting for {', '.join(names)}.", file=sys.stderr, flush=True)

    def _health(self) -> Health:
        out = [name for name, plugged in self.core.plugged.items() if not plugged]
        values = {"plugged": len(self.core.plugged) - len(out), "unplugged": " ".join(out)}
        return Health(WARN, f"{len(out)} unplugged", values) if out else Health(OK, "whole", values)
