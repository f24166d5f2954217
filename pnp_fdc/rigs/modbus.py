"""A Modbus TCP client, as PLCs expect one."""

import logging
import threading
from collections import Counter, deque
from collections.abc import Callable, Sequence
from functools import partial

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException

from pnp_fdc.rigs.clock import Clock
from pnp_fdc.rigs.packing import blocks, pack_registers, unpack_registers
from pnp_fdc.rigs.transport import BACKLOG, Arrival, Failure, Receipt
from pnp_fdc.scenario.rig import Modbus, Rig

LONGEST_READ = 125
LONGEST_WRITE = 123

_REPLY_SECONDS = (0.25, 1.0)
_RETRY_SECONDS = 0.1
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "server device failure",
    5: "acknowledge",
    6: "server device busy",
    8: "memory parity error",
    10: "gateway path unavailable",
    11: "gateway target device failed to respond",
}
# With these, the same request may succeed a moment later.
_PASSING = (5, 6, 10, 11)


class _RefusedError(Exception):
    """The device answered, but not with what was asked for."""

    def __init__(self, verb: str, block: range, code: int) -> None:
        answer = f"exception {code:02X} ({_EXCEPTIONS.get(code, 'not in the standard')})"
        reason = f"refuses to {verb} registers {block.start} to {block.stop - 1}: "
        reason += answer if code else "its reply has the wrong length"
        self.failure = Failure(reason, fatal=verb == "write" and code not in _PASSING)


class ModbusRig:
    """A thread polls the device and writes the newest frame. It reconnects by itself."""

    def __init__(self, rig: Rig, wire: Modbus, clock: Clock) -> None:
        # The library logs every failed attempt; `dropped` and `failure` tell of them instead.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self.dropped: Counter[str] = Counter()
        self.failure: Failure | None = None
        self._failures: dict[str, Failure | None] = {"write": None, "read": None}
        self._rig, self._wire, self._clock = rig, wire, clock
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

    def close(self) -> str:
        """A receipt is the device's own acknowledgement, so there is nothing to add to those."""
        self._closing = True
        self._wake.set()
        self._thread.join(self._patience)
        return ""

    def _serve(self) -> None:
        clock, period = self._clock, self._rig.period
        polled, answers = clock.now() - period, True
        while not self._closing or self._waiting:
            self._wake.clear()
            wrote = bool(self._waiting)
            if wrote:
                self._try("write", partial(self._write, *self._waiting.popleft()))
            now = clock.now()
            # A paused clock must keep neither an echo nor a device's return from being seen.
            due = not 0 <= now - polled < period or (now == polled and (wrote or not answers))
            if due and not self._closing:
                polled, answers = now, self._try("read", self._read)
            if not (self._waiting or self._closing):
                self._wake.wait(clock.wait_for(polled + period) if answers else _RETRY_SECONDS)
        self._client.close()  # type: ignore[no-untyped-call]

    def _try(self, verb: str, request: Callable[[], None]) -> bool:
        """Returns whether the device answered at all. A fatal failure is never forgotten."""
        failure, answered = None, True
        try:
            request()
        except _RefusedError as error:
            self.dropped["refused"] += 1
            failure = error.failure
        except (ModbusException, OSError, UnicodeError) as error:
            self.dropped["unanswered"] += 1
            self._client.close()  # type: ignore[no-untyped-call]
            gone = isinstance(error, ConnectionException | ConnectionError)
            failure, answered = Failure("cannot be reached" if gone else "does not answer"), False
        self._failures[verb] = failure
        if not (self.failure and self.failure.fatal):
            self.failure = self._failures["write"] or self._failures["read"]
        return answered

    def _read(self) -> None:
        client, wire = self._client, self._wire
        holding = wire.read_table == "holding"
        ask = client.read_holding_registers if holding else client.read_input_registers
        registers: dict[int, int] = {}
        asked = self._clock.now()
        for block in self._reads:
            reply = ask(block.start, count=len(block), device_id=wire.unit)
            if reply.isError() or len(reply.registers) != len(block):
                raise _RefusedError("read", block, reply.exception_code)
            registers.update(zip(block, reply.registers, strict=True))
        raw = unpack_registers(self._rig.read, registers, wire.word_order)
        self._arrivals.append(Arrival(raw, asked, self._clock.now() + self._clock.step))

    def _write(self, sequence: int, raw: Sequence[float]) -> None:
        """A block that is refused does not hold back the others, which may be safe values."""
        registers = pack_registers(self._rig.write, raw, self._wire.word_order)
        refusals = []
        for block in self._writes:
            words = [registers[place] for place in block]
            reply = self._client.write_registers(block.start, words, device_id=self._wire.unit)
            if reply.isError():
                refusals.append(_RefusedError("write", block, reply.exception_code))
        if refusals:
            raise refusals[0]
        self._receipts.append(Receipt(sequence, self._clock.now() + self._clock.step))
