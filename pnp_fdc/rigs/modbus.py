"""A Modbus TCP client, as PLCs expect one."""

import logging
import math
import threading
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence, Set
from functools import partial

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from pnp_fdc.rigs.clock import Clock
from pnp_fdc.rigs.modbus_requests import (
    WRITE_COIL,
    WRITE_COILS,
    WRITE_REGISTER,
    WRITE_REGISTERS,
    Request,
    read_requests,
    sequence_places,
    write_requests,
)
from pnp_fdc.rigs.packing import Registers, pack_registers, unpack_registers
from pnp_fdc.rigs.transport import BACKLOG, Arrival, Failure, Receipt
from pnp_fdc.scenario.rig import BIT_TABLES, Channel, Modbus, Rig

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
_ILLEGAL_FUNCTION = 1


class _RefusedError(Exception):
    """The device answered, but not with what was asked for."""

    def __init__(self, verb: str, request: Request, code: int) -> None:
        answer = f"exception {code:02X} ({_EXCEPTIONS.get(code, 'not in the standard')})"
        reason = f"refuses to {verb} {request}: "
        reason += answer if code else "its reply has the wrong length"
        if code == _ILLEGAL_FUNCTION and request.function in (WRITE_COILS, WRITE_REGISTERS):
            reason += f". If it lacks function {request.function}, set `write_function: 6`"
        self.is_passing = code in _PASSING
        self.failure = Failure(reason, fatal=verb == "write" and not self.is_passing)


class ModbusRig:
    """A thread polls the device and writes the newest frame. It reconnects by itself.

    Until a register is first written, each poll also reads it back, if the device allows that.
    """

    acknowledges = True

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
        self._reads = read_requests(rig.read)
        self._untouched: Set[int] = frozenset()
        self._writes = write_requests(rig.write, wire.write_function)
        self._to_read_back = {place for place, x in enumerate(rig.write) if rig.is_input(x)}
        self._read_back: dict[int, float] = {}
        self._sequence_places = sequence_places(rig.write)
        self._arrivals: deque[Arrival] = deque(maxlen=BACKLOG)
        self._receipts: deque[Receipt] = deque(maxlen=BACKLOG)
        self._waiting: deque[tuple[int, Sequence[float], Set[int]]] = deque(maxlen=1)
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._serve, name="modbus rig", daemon=True)
        self._thread.start()

    def receive(self) -> list[Arrival]:
        return [self._arrivals.popleft() for _ in range(len(self._arrivals))]

    def send(self, sequence: int, raw: Sequence[float], untouched: Set[int] = frozenset()) -> None:
        self._waiting.append((sequence, tuple(raw), untouched))
        self._wake.set()

    def read_back(self) -> Mapping[int, float]:
        return self._read_back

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
        polled, now, answers = clock.now() - period, -math.inf, True
        while not self._closing or self._waiting:
            self._wake.clear()
            wrote = bool(self._waiting)
            if wrote:
                self._try("write", partial(self._write, *self._waiting.popleft()))
            before, now = now, clock.now()
            # A paused clock must keep neither an echo nor a device's return from being seen.
            due = not 0 <= now - polled < period or (now == before and (wrote or not answers))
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
        asked = self._clock.now()
        raw = self._numbers(self._rig.read, self._reads)
        arrival = Arrival(raw, asked, self._clock.now() + self._clock.step)
        self._read_outputs()  # first, so that no run starts without them
        self._arrivals.append(arrival)

    def _read_outputs(self) -> None:
        """One input at a time: a device may refuse some, which are then not asked for again."""
        for place in sorted(self._to_read_back):
            channels = [self._rig.write[place]]
            try:
                [self._read_back[place]] = self._numbers(channels, read_requests(channels))
            except _RefusedError as error:
                if not error.is_passing:
                    self._to_read_back.remove(place)
            except (ModbusException, OSError):  # it has just answered, so it ignores this function
                self._client.close()  # type: ignore[no-untyped-call]
                self._to_read_back.clear()
            if self._waiting or not self._to_read_back:
                break

    def _numbers(self, channels: Sequence[Channel], requests: Sequence[Request]) -> list[float]:
        client, wire = self._client, self._wire
        functions = {
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
        }
        registers: Registers = {}
        for request in requests:
            table, count = request.table, len(request.places)
            reply = functions[table](request.places.start, count=count, device_id=wire.unit)
            # Bits come in whole bytes.
            numbers = reply.bits[:count] if table in BIT_TABLES else reply.registers
            if reply.isError() or len(numbers) != count:
                raise _RefusedError("read", request, reply.exception_code)
            registers |= {(table, x): int(y) for x, y in zip(request.places, numbers, strict=True)}
        return unpack_registers(channels, registers, wire.word_order)

    def _write(self, sequence: int, raw: Sequence[float], untouched: Set[int]) -> None:
        """A request that is refused does not hold back the others, which may be safe values.

        It does hold back one that carries `sequence` alone, whose echo would confirm the frame.
        """
        self._to_read_back &= untouched
        if untouched != self._untouched:
            channels = [x for place, x in enumerate(self._rig.write) if place not in untouched]
            self._writes = write_requests(channels, self._wire.write_function)
            self._untouched = untouched
        registers = pack_registers(self._rig.write, raw, self._wire.word_order)
        refusals: list[_RefusedError] = []
        for request in self._writes:
            places = [(request.table, at) for at in request.places]
            if refusals and self._sequence_places.issuperset(places):
                continue
            reply = self._send(request, [registers[place] for place in places])
            if reply.isError():
                refusals.append(_RefusedError("write", request, reply.exception_code))
        if refusals:
            raise refusals[0]
        self._receipts.append(Receipt(sequence, self._clock.now() + self._clock.step))

    def _send(self, request: Request, words: list[int]) -> ModbusPDU:
        client, start, unit = self._client, request.places.start, self._wire.unit
        if request.function == WRITE_COIL:
            return client.write_coil(start, bool(words[0]), device_id=unit)
        if request.function == WRITE_COILS:
            return client.write_coils(start, [bool(word) for word in words], device_id=unit)
        if request.function == WRITE_REGISTER:
            return client.write_register(start, words[0], device_id=unit)
        return client.write_registers(start, words, device_id=unit)
