"""The requests that carry a Modbus rig's readings and frames, for the client and the emulator."""

from collections.abc import Sequence
from typing import NamedTuple

from pnp_fdc.rigs.packing import blocks, registers_of
from pnp_fdc.scenario.rig import BIT_TABLES, SEQUENCE, TABLES, Channel

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
WRITE_COIL, WRITE_REGISTER, WRITE_COILS, WRITE_REGISTERS = 5, 6, 15, 16

_LONGEST_READ, _LONGEST_WRITE = 125, 123
_NOUNS = {"coil": "coil", "discrete": "discrete input"}


class Request(NamedTuple):
    function: int
    table: str
    places: range

    def __str__(self) -> str:
        noun, first, last = _NOUNS.get(self.table, "register"), self.places[0], self.places[-1]
        return f"{noun} {first}" if first == last else f"{noun}s {first} to {last}"


def read_requests(channels: Sequence[Channel]) -> list[Request]:
    return [
        Request(READ_FUNCTIONS[table], table, places)
        for table in TABLES
        for places in blocks([x for x in channels if x.table == table], _LONGEST_READ)
    ]


def write_requests(channels: Sequence[Channel], write_function: int) -> list[Request]:
    """Registers, then coils. The one with `sequence` is last, so its echo proves the whole frame.

    A lone coil is written with function 5, which more devices have than 15.
    """
    found = []
    for table in TABLES:
        single, several = (
            (WRITE_COIL, WRITE_COILS) if table in BIT_TABLES else (WRITE_REGISTER, WRITE_REGISTERS)
        )
        for places in blocks([x for x in channels if x.table == table], _LONGEST_WRITE):
            if write_function == WRITE_REGISTER or (table in BIT_TABLES and len(places) == 1):
                found += [Request(single, table, range(place, place + 1)) for place in places]
            else:
                found.append(Request(several, table, places))
    last = sequence_places(channels)
    return sorted(found, key=lambda x: any((x.table, at) in last for at in x.places))


def sequence_places(channels: Sequence[Channel]) -> set[tuple[str, int]]:
    return {(x.table, at) for x in channels if x.label == SEQUENCE for at in registers_of(x)}
