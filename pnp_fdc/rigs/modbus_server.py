"""The emulator as a Modbus TCP device."""

import asyncio
import logging
import threading
from collections.abc import Sequence
from concurrent.futures import Future

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from pnp_fdc.errors import InputError
from pnp_fdc.rigs.clock import Clock
from pnp_fdc.rigs.emulator import Emulator
from pnp_fdc.rigs.packing import pack_registers, registers_of, unpack_registers
from pnp_fdc.scenario.rig import Address, Modbus, Rig

_READ_FUNCTIONS = {"holding": 3, "input": 4}


class _Registers:
    """One rig's part of a device. It reads its sensors when its first register is asked for."""

    def __init__(self, emulator: Emulator, rig: Rig, wire: Modbus, clock: Clock) -> None:
        self._emulator, self._rig, self._wire, self._clock = emulator, rig, wire, clock
        self._read = sorted(place for channel in rig.read for place in registers_of(channel))
        self._write = sorted(place for channel in rig.write for place in registers_of(channel))
        self._written: dict[int, int] = {}
        self.size = max(self._read + self._write) + 1

    def access(
        self, function: int, asked: range, table: list[int], new: Sequence[int] | None
    ) -> None:
        rig, order = self._rig, self._wire.word_order
        if new is None:
            if function == _READ_FUNCTIONS[self._wire.read_table] and self._read[0] in asked:
                raw = self._emulator.read(rig, self._clock.now())
                for place, word in pack_registers(rig.read, raw, order).items():
                    table[place] = word
        elif self._write:
            self._written.update(zip(asked, new, strict=False))
            if self._write[-1] in asked and self._written.keys() >= set(self._write):
                raw = unpack_registers(rig.write, self._written, order)
                self._emulator.take(rig, raw, self._clock.now())


def _device(unit: int, parts: list[_Registers]) -> SimDevice:
    async def action(
        function: int,
        _start: int,
        address: int,
        count: int,
        table: list[int],
        new: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        if function not in (3, 4, 6, 16):
            return ExcCodes.ILLEGAL_FUNCTION
        for part in parts:
            part.access(function, range(address, address + count), table, new)
        return None

    size = max(part.size for part in parts)
    coils, discretes = ([SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2))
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
