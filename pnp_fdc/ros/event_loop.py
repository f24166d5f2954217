"""The event loop of a process.

rclpy's executors rebuild their wait set in Python for every message, from every entity of every
node, and a lifecycle node brings five services. So the streams that flow each sample get a lean
loop of their own here, and a second thread serves the services. One lock lets only one callback
run at a time.
"""

from __future__ import annotations  # on Jazzy, rclpy's classes take no type arguments

import heapq
import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, cast

from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription
from rclpy.utilities import get_default_context

from pnp_fdc.rigs.clock import Clock
from pnp_fdc.ros.clock import TopicClock
from pnp_fdc.ros.rclpy_internals import Taken, WaitSet, Waker, key_of, message_taker
from pnp_fdc.ros.service_thread import ServiceThread

_LONGEST_WAIT = 0.1
# A turn that took this long may have been held up, so it first looks for messages once more.
_SLOW_TURN = 0.05
_NEVER = -1, 0.0

_Calls = deque[tuple[Callable[[Any], None], Any]]
# The ranks of subscriptions, and of what is handed over within the process.
URGENT, NORMAL, LAST, ON_DEMAND = range(4)


class _Stream(NamedTuple):
    subscription: Any
    take: Callable[[Any, bool], Taken]
    kind: Any
    raw: bool
    callback: Callable[[Any], None]


class Timer:
    """One call that is planned. One that is cancelled does not wake the loop."""

    __slots__ = ("callback",)

    def __init__(self, callback: Callable[[], None]) -> None:
        self.callback: Callable[[], None] | None = callback

    def cancel(self) -> None:
        self.callback = None


class EventLoop:
    """Each turn takes all waiting messages, then runs `each_turn`, then the timers that are due.

    So a timeout never fires while the message that it waits for lies in a queue. With a `pause`
    between turns, a process that nobody waits for takes its messages in fewer, larger batches.
    Samples and their deadlines follow `clock`, which may be simulated. Housekeeping does not.
    """

    def __init__(self, clock: Clock) -> None:
        self.clock, self.lock = clock, threading.RLock()
        self.each_turn: list[Callable[[], None]] = []
        self.running, self.pause = True, 0.0
        self._streams: list[_Stream] = []
        self._on_demand: list[_Stream] = []
        self._timers: list[tuple[float, int, Timer]] = []
        # On a simulated clock: how often it had jumped back, and the time.
        self._deadlines: list[tuple[tuple[int, float], int, Timer]] = []
        self._handed: tuple[_Calls, ...] = deque(), deque(), deque()
        self._count = itertools.count()
        self._waker = Waker(get_default_context())
        self.services = ServiceThread(get_default_context(), self.lock, self._waker.wake)

    def subscribe(
        self,
        node: Node,
        kind: Any,
        topic: str,
        callback: Callable[[Any], None],
        qos: QoSProfile,
        *,
        raw: bool = False,
        rank: int = NORMAL,
    ) -> Subscription[Any]:
        """Its messages are handled after those of a lower `rank` in their turn."""
        subscription = node.create_subscription(kind, topic, lambda _: None, qos, raw=raw)
        stream = [_Stream(subscription, message_taker(subscription), kind, raw, callback)]
        if rank == ON_DEMAND:
            self._on_demand += stream
        else:
            self._streams = stream + self._streams if rank == URGENT else self._streams + stream
        return subscription

    def take_on_demand(self) -> None:
        """Handle the messages of the rank `ON_DEMAND`, which do not wake the loop."""
        _drain(self._on_demand)

    def catch_up(self, subscriptions: Iterable[Subscription[Any]]) -> None:
        """Handle their waiting messages now, also those that came after this turn began."""
        chosen = set(subscriptions)
        _drain([stream for stream in self._streams if stream.subscription in chosen])

    def hand_over(self, rank: int, callback: Callable[[Any], None], value: Any) -> None:
        """Call it in this turn, after the present callback and all of a lower rank."""
        self._handed[rank].append((callback, value))

    def at(self, when: float, callback: Callable[[], None]) -> Timer:
        """Call once, at this time of the monotonic clock."""
        heapq.heappush(self._timers, (when, next(self._count), timer := Timer(callback)))
        return timer

    def on_clock(self, when: float, callback: Callable[[], None]) -> Timer:
        """Call once, at this time of `clock`, or as soon as that has jumped back."""
        if not isinstance(self.clock, TopicClock):
            return self.at(when, callback)
        timer = Timer(callback)
        heapq.heappush(self._deadlines, ((self.clock.jumps, when), next(self._count), timer))
        return timer

    def every(self, seconds: float, callback: Callable[[], None]) -> None:
        def repeat() -> None:
            self.at(time.monotonic() + seconds, repeat)
            callback()

        self.at(time.monotonic() + seconds, repeat)

    def stop(self) -> None:
        self.running = False

    def run(self) -> None:
        """Until `stop`. An error in any callback is raised here."""
        self.services.start()
        try:
            self._spin()
        finally:
            self.running = False
            self.services.stop()
        if self.services.failure:
            raise self.services.failure

    def _spin(self) -> None:
        streams, timers = None, self._timers
        look_again, deadlines, clock = False, self._deadlines, cast(TopicClock, self.clock)
        while self.running and not self.services.failure:
            if streams is not self._streams:
                streams = self._streams
                by_key = {key_of(stream.subscription): stream for stream in streams}
                subscriptions = [stream.subscription for stream in streams]
                ticks = [clock.subscription] if isinstance(self.clock, TopicClock) else []
                on_messages = WaitSet(self._waker, subscriptions)
                on_ticks_too = WaitSet(self._waker, subscriptions + ticks)
            if self.pause:
                time.sleep(self.pause)
            started = time.monotonic()
            seconds = min(timers[0][0] - started, _LONGEST_WAIT) if timers else _LONGEST_WAIT
            reached, waiting = _NEVER, on_messages
            if deadlines:  # only then does each tick of a simulated clock wake us
                waiting = on_ticks_too
                with self.lock:
                    reading = clock.now()
                    reached = clock.jumps, reading
            hurry = look_again or (deadlines and deadlines[0][0] <= reached)
            seconds = 0.0 if hurry else max(seconds, 0.0)
            waiting.wait(seconds)
            ready = waiting.ready("subscription")
            # All that came before this time is taken in this turn.
            now = started if ready else min(time.monotonic(), started + seconds + 1e-6)
            with self.lock:
                _drain([by_key[key] for key in ready if key in by_key])
                self._deliver()
                look_again = not look_again and time.monotonic() - now > _SLOW_TURN
                if look_again:
                    continue
                self._finish_turn()
                _fire(timers, now)
                _fire(deadlines, reached)
                while self._deliver():
                    self._finish_turn()
                    _fire(timers, -math.inf)
                    _fire(deadlines, _NEVER)

    def _finish_turn(self) -> None:
        for callback in self.each_turn:
            callback()

    def _deliver(self) -> bool:
        """Returns whether anything had been handed over."""
        urgent, normal, last = self._handed
        found = bool(urgent or normal or last)
        while queue := urgent or normal or last:
            callback, value = queue.popleft()
            callback(value)
        return found


def _fire(timers: list[tuple[Any, int, Timer]], now: Any) -> None:
    """Call those that are due, and drop those at the front that were cancelled."""
    while timers and (timers[0][0] <= now or timers[0][2].callback is None):
        if callback := heapq.heappop(timers)[2].callback:
            callback()


def _drain(streams: list[_Stream]) -> None:
    """One message of each in turn, so that a backlog is handled in about its order of sending."""
    while streams:
        pending, streams = streams, []
        for stream in pending:
            _, take, kind, raw, callback = stream
            if (taken := take(kind, raw)) is not None:
                callback(taken[0])
                streams.append(stream)
