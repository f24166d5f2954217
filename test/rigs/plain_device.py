"""A Modbus device with four tables and few functions, written from the protocol's specification."""

import math
import struct
import time
from collections.abc import Collection

from rigs.blocks import ILLEGAL_FUNCTION, ModbusDevice

ILLEGAL_DATA_VALUE = 3


class PlainDevice(ModbusDevice):
    """`writes` holds each write's function, first address and numbers."""

    def __init__(self, functions: Collection[int]) -> None:
        self.coils, self.discretes, self.holding, self.inputs = {}, {}, {}, {}
        self.writes: list[tuple[int, int, list[int]]] = []
        self._functions = functions
        super().__init__(None)

    def scan(self) -> None:
        """Called before each request."""

    def _reply(self, request: bytes) -> bytes:
        function, start, count = struct.unpack_from(">B2H", request)
        if function not in self._functions:
            return bytes([function | 0x80, ILLEGAL_FUNCTION])
        self.scan()
        if function <= 4:
            table = (self.coils, self.discretes, self.holding, self.inputs)[function - 1]
            numbers = [table.get(start + i, 0) for i in range(count)]
            if function <= 2:
                bits = sum(bit << i for i, bit in enumerate(numbers))
                data = bits.to_bytes((count + 7) // 8, "little")
            else:
                data = struct.pack(f">{count}H", *numbers)
            return bytes([function, len(data)]) + data
        if function == 5 and count not in (0, 0xFF00):
            return bytes([function | 0x80, ILLEGAL_DATA_VALUE])
        if function == 15:
            numbers = [int.from_bytes(request[6:], "little") >> i & 1 for i in range(count)]
        elif function == 16:
            numbers = list(struct.unpack(f">{count}H", request[6:]))
        else:
            numbers = [count if function == 6 else count // 0xFF00]
        (self.coils if function in (5, 15) else self.holding).update(enumerate(numbers, start))
        self.writes.append((function, start, numbers))
        return request[:5]


class Ovens(PlainDevice):
    """Ovens at 60 degrees, whose thermometers are renewed every `period`, in hundredths.

    Oven `i` has input register, holding register and coil `i`. The coil cuts its power.
    """

    def __init__(self, count: int, lag: float, period: float) -> None:
        self.temperatures, self._lag, self._period = [60.0] * count, lag, period
        self._then = self._renewed = time.monotonic()
        super().__init__(functions=(4, 5, 6))
        self.holding.update(dict.fromkeys(range(count), 5000))
        self.coils.update(dict.fromkeys(range(count), 1))
        self.inputs.update(dict.fromkeys(range(count), 6000))

    def scan(self) -> None:
        now = time.monotonic()
        while self._renewed + self._period <= now:
            self._renewed += self._period
            self._heat_until(self._renewed)
            self.inputs.update(enumerate(round(100 * x) for x in self.temperatures))
        self._heat_until(now)

    def _heat_until(self, when: float) -> None:
        left, self._then = math.exp((self._then - when) / self._lag), when
        for i, old in enumerate(self.temperatures):
            rest = 20 + 0.8 * self.coils[i] * self.holding[i] / 100
            self.temperatures[i] = rest + (old - rest) * left


class RunningOvens(PlainDevice):
    """Two ovens that rest at 80 degrees on 75 % power, in hundredths at registers 0 and 10."""

    def __init__(self, functions: Collection[int] = (3, 4, 16)) -> None:
        self.temperatures, self._then = {0: 80.0, 10: 80.0}, time.monotonic()
        super().__init__(functions)
        self.holding.update(dict.fromkeys(self.temperatures, 7500))
        self.inputs.update(dict.fromkeys(self.temperatures, 8000))

    def scan(self) -> None:
        now = time.monotonic()
        left, self._then = math.exp((self._then - now) / 20), now
        for at, old in self.temperatures.items():
            rest = 20 + 0.8 * self.holding[at] / 100
            self.temperatures[at] = rest + (old - rest) * left
            self.inputs[at] = round(100 * self.temperatures[at])
