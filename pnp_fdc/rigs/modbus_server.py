"""The emulator as a Modbus TCP device."""

import asyncio
import logging
import math
import threading
from collections.abc import Sequence
from concurrent.futures import Future

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from pnp_fdc.errors import InputError
from pnp_fdc.rigs.clock import Clock
from pnp_fdc.rigs.emulator import Emulator
from pnp_fdc.rigs.modbus_requests import (
    READ_FUNCTIONS,
    WRITE_COIL,
    WRITE_COILS,
    WRITE_REGISTER,
    WRITE_REGISTERS,
    read_requests,
    write_requests,
)
from pnp_fdc.rigs.packing import Registers, pack_registers, registers_of, unpack_registers
from pnp_fdc.scenario.rig import BIT_TABLES, Address, Modbus, Rig

_TABLES = {function: table for table, function in READ_FUNCTIONS.items()} | {
    WRITE_COIL: "coil",
    WRITE_COILS: "coil",
    WRITE_REGISTER: "holding",
    WRITE_REGISTERS: "holding",
}
# The library keeps bits in words, the lowest address in the lowest bit.
_WORD = 16


class _Registers:
    """One rig's part of a device.

    It reads its sensors at the first request of a poll. A frame may leave out inputs, so it is
    taken from the last of its other registers on. Until an input is written, its register holds
    the plant's present value.
    """

    def __init__(self, emulator: Emulator, rig: Rig, wire: Modbus, clock: Clock) -> None:
        self._emulator, self._rig, self._wire, self._clock = emulator, rig, wire, clock
        reads, writes = read_requests(rig.read), write_requests(rig.write, wire.write_function)
        self._read, self._write = (
            [(x.table, at) for x in requests for at in x.places] for requests in (reads, writes)
        )
        self._readings: Registers = {}
        self._written: Registers = {}
        inputs = [channel for channel in rig.write if rig.is_input(channel)]
        self._unwritten = pack_registers(inputs, emulator.inputs(inputs), wire.word_order)
        always = [index for index, at in enumerate(self._write) if at not in self._unwritten]
        self._frame_ends = set(self._write[max(always, default=0) :])
        self._pending: set[int] = set()
        self.size = max(at for _, at in self._read + self._write) + 1
        self.writes_runs = wire.write_function == WRITE_REGISTERS

    def read(self, table: str, asked: range, memory: list[int]) -> None:
        first_table, first = self._read[0]
        if table == first_table and first in asked:
            raw = self._emulator.read(self._rig, self._clock.now())
            self._readings = pack_registers(self._rig.read, raw, self._wire.word_order)
        for (its_table, at), number in (self._unwritten | self._readings).items():
            if its_table == table and table in BIT_TABLES:
                word, bit = divmod(at, _WORD)
                memory[word] = memory[word] & ~(1 << bit) | bool(number) << bit
            elif its_table == table:
                memory[at] = number

    def write(self, table: str, start: int, numbers: Sequence[int]) -> None:
        new = {(table, at): int(number) for at, number in enumerate(numbers, start)}
        self._written |= new
        self._unwritten = {at: x for at, x in self._unwritten.items() if at not in new}
        for place, channel in enumerate(self._rig.write):
            own = [(channel.table, at) for at in registers_of(channel)]
            if own[-1] in new and all(at in self._written for at in own):
                self._pending.add(place)
        if self._pending and not self._frame_ends.isdisjoint(new):
            places, self._pending = sorted(self._pending), set()
            channels = [self._rig.write[place] for place in places]
            raw = unpack_registers(channels, self._written, self._wire.word_order)
            self._emulator.take(self._rig, raw, self._clock.now(), places)


def _device(unit: int, parts: list[_Registers]) -> SimDevice:
    """Where the scenario says `write_function: 6`, it lacks functions 15 and 16."""
    lacking = () if any(part.writes_runs for part in parts) else (WRITE_COILS, WRITE_REGISTERS)

    async def action(
        function: int,
        _start: int,
        address: int,
        count: int,
        memory: list[int],
        new: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        if function not in _TABLES or function in lacking:
            return ExcCodes.ILLEGAL_FUNCTION
        for part in parts:
            if new is not None:
                part.write(_TABLES[function], address, new)
            elif function in READ_FUNCTIONS.values():
                part.read(_TABLES[function], range(address, address + count), memory)
        return None

    size = max(part.size for part in parts)
    bits = [False] * _WORD * math.ceil(size / _WORD)
    coils, discretes = ([SimData(0, values=list(bits), datatype=DataType.BITS)] for _ in range(2))
    holding, inputs = ([SimData(0, count=size, datatype=DataType.REGISTERS)] for _ in range(2))
    return SimDevice(unit, (coils, discretes, holding, inputs), action=action)


class ModbusServer:
    """Serves, from a thread, all of the scenario's rigs that are at one address."""

    def __init__(self, emulator: Emulator, address: Address, clock: Clock) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        units: dict[int, list[_Registers]] = {}
        for rig in emulator.scenario.rigs:
            if isinstance(rig.wire, Modbus) and rig.wire.address == address:
                part = _Registers(emulator, rig, rig.wire, clock)
                units.setdefault(rig.wire.unit, []).append(part)
        devices = [_device(unit, parts) for unit, parts in units.items()]
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        opening: Future[ModbusTcpServer] = asyncio.run_coroutine_threadsafe(
            self._open(devices, address), self._loop
        )
        try:
            self._server = opening.result()
        except RuntimeError:
            self._stop_loop()
            raise InputError(
                f"rig: cannot listen at {address[0]}:{address[1]}. Give `address` a free port "
                "above 1023 on this machine."
            ) from None

    @staticmethod
    async def _open(devices: list[SimDevice], address: Address) -> ModbusTcpServer:
        server = ModbusTcpServer(devices, address=address)
        await server.serve_forever(background=True)
        return server

    def close(self) -> None:
        stopping = self._server.shutdown()  # type: ignore[no-untyped-call]
        asyncio.run_coroutine_threadsafe(stopping, self._loop).result()
        self._stop_loop()

    def _stop_loop(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
