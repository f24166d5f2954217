"""Serving the emulator over its rigs' protocols."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

from pnp_fdc.rigs.clock import Clock, SimulatedClock
from pnp_fdc.rigs.connection import OpenTopics, open_transport
from pnp_fdc.rigs.emulator import Emulator
from pnp_fdc.rigs.transport import Transport, mirrored
from pnp_fdc.scenario.rig import Modbus, Rig

_CATCH_UP_ROUNDS = 5


class Server:
    """Opens every rig's own end. Call `serve_until`, and `close` at the end.

    `tick` is told each time of the clock before the readings of that time are sent.
    """

    def __init__(
        self,
        emulator: Emulator,
        clock: Clock,
        open_topics: OpenTopics | None = None,
        tick: Callable[[float], None] = lambda _: None,
    ) -> None:
        rigs = emulator.scenario.rigs
        self.period = min(rig.period for rig in rigs)
        self.skipped = 0
        self._emulator, self._clock, self._tick = emulator, clock, tick
        self._streams: list[tuple[Rig, Transport]] = []
        with ExitStack() as opened:
            for address in {rig.wire.address for rig in rigs if isinstance(rig.wire, Modbus)}:
                # Imported here so that only a Modbus rig needs the library.
                from pnp_fdc.rigs.modbus_server import ModbusServer

                opened.callback(ModbusServer(emulator, address, clock).close)
            for rig in (rig for rig in rigs if not isinstance(rig.wire, Modbus)):
                self._streams.append((rig, open_transport(mirrored(rig), open_topics, clock)))
                opened.callback(self._streams[-1][1].close)
            self._opened = opened.pop_all()

    def serve_until(self, stop: threading.Event, speed: float) -> None:
        """A simulated clock goes on by one `period` at a time, however late this machine is."""
        due, rounds = time.monotonic(), 0
        while not stop.is_set():
            rounds += 1
            if isinstance(self._clock, SimulatedClock):
                self._clock.set(rounds * self.period)
            self._serve()
            due = max(due + self.period / speed, time.monotonic())
            stop.wait(due - time.monotonic())

    def _serve(self) -> None:
        """Take in commands and send readings.

        A reading that grew older than half its declared age on the way out is taken again.
        """
        waiting = self._streams
        for _ in range(_CATCH_UP_ROUNDS):
            now = self._clock.now()
            self._tick(now)
            for rig, transport in self._streams:
                transport.receipts()
                for arrival in transport.receive():
                    self._emulator.take(rig, arrival.raw, arrival.latest, arrival.places)
            self._emulator.run_until(now)
            waiting = [stream for stream in waiting if not self._send(*stream, now)]
            if not waiting:
                return
        self.skipped += 1

    def close(self) -> None:
        self._opened.close()

    def _send(self, rig: Rig, transport: Transport, now: float) -> bool:
        raw = self._emulator.read(rig, now)
        if self._clock.now() - now > rig.age / 2 > 0:
            return False
        transport.send(0, raw)
        return True
