"""A Modbus TCP client, as PLCs expect one."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Sequence

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

from pnp_fdc.rigs.packing import blocks, pack_registers, unpack_registers
from pnp_fdc.rigs.transport import BACKLOG, Arrival, Receipt
from pnp_fdc.scenario.rig import Modbus, Rig

LONGEST_READ = 125
LONGEST_WRITE = 123

_REPLY_SECONDS = (0.25, 2.0)
_RETRY_SECONDS = 0.1


class _RefusedError(Exception):
    """The device answered, but not with what was asked for."""


class ModbusRig:
    """A thread polls the device and writes the newest frame. It reconnects by itself."""

    def __init__(self, rig: Rig, wire: Modbus) -> None:
        # The library logs every failed attempt; `dropped` counts them instead.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self.dropped: Counter[str] = Counter()
        self._rig, self._wire = rig, wire
        self._patience = min(max(rig.timeout, _REPLY_SECONDS[0]), _REPLY_SECONDS[1])
        self._client = ModbusTcpClient(
            wire.address[0], port=wire.address[1], timeout=self._patience, retries=0
        )
        self._reads = blocks(rig.read, LONGEST_READ)
        self._writes = blocks(rig.write, LONGEST_WRITE)
        self._arrivals: deque[Arrival] = deque(maxlen=BACKLOG)
        self._receipts: deque[Receipt] = deque(maxlen=BACKLOG)
        self._waiting: deque[tuple[int, Sequence[float]]] = deque(maxlen=1)
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._serve, name="modbus rig", daemon=True)
        self._thread.start()

    def receive(self) -> list[Arrival]:
        return [self._arrivals.popleft() for _ in range(len(self._arrivals))]

    def send(self, sequence: int, raw: Sequence[float]) -> None:
        self._waiting.append((sequence, tuple(raw)))
        self._wake.set()

    def receipts(self) -> list[Receipt]:
        return [self._receipts.popleft() for _ in range(len(self._receipts))]

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join(3 * self._patience)

    def _serve(self) -> None:
        due = time.monotonic()
        while not self._closing or self._waiting:
            self._wake.clear()
            try:
                if self._waiting:
                    self._write(*self._waiting.popleft())
                if time.monotonic() >= due and not self._closing:
                    due = time.monotonic() + self._rig.period
                    self._read()
            except _RefusedError:
                self.dropped["refused"] += 1
            except (ModbusException, OSError, UnicodeError):
                self.dropped["unanswered"] += 1
                self._client.close()  # type: ignore[no-untyped-call]
                due = time.monotonic() + _RETRY_SECONDS
            if not (self._waiting or self._closing):
                self._wake.wait(max(0.0, due - time.monotonic()))
        self._client.close()  # type: ignore[no-untyped-call]

    def _read(self) -> None:
        client, wire = self._client, self._wire
        holding = wire.read_table == "holding"
        ask = client.read_holding_registers if holding else client.read_input_registers
        registers: dict[int, int] = {}
        asked = time.monotonic()
        for block in self._reads:
            reply = ask(block.start, count=len(block), device_id=wire.unit)
            if reply.isError() or len(reply.registers) != len(block):
                raise _RefusedError
            registers.update(zip(block, reply.registers, strict=True))
        raw = unpack_registers(self._rig.read, registers, wire.word_order)
        self._arrivals.append(Arrival(raw, asked, time.monotonic()))

    def _write(self, sequence: int, raw: Sequence[float]) -> None:
        registers = pack_registers(self._rig.write, raw, self._wire.word_order)
        for block in self._writes:
            words = [registers[place] for place in block]
            reply = self._client.write_registers(block.start, words, device_id=self._wire.unit)
            if reply.isError():
                raise _RefusedError
        self._receipts.append(Receipt(sequence, time.monotonic()))
