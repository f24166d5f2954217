"""The bytes on the wire, checked against plain sockets and a plain Modbus client."""

import socket
import struct
import time
from collections.abc import Iterator
from contextlib import closing

import pytest
from pymodbus.client import ModbusTcpClient

from pnp_fdc.errors import InputError
from pnp_fdc.rigs.clock import Clock
from pnp_fdc.rigs.emulator import Emulator
from pnp_fdc.rigs.modbus import ModbusRig
from pnp_fdc.rigs.modbus_server import ModbusServer
from pnp_fdc.rigs.packing import blocks, pack_registers, unpack_registers
from pnp_fdc.rigs.udp import UdpRig
from pnp_fdc.scenario import Scenario, parse_scenario, template
from pnp_fdc.scenario.rig import Channel
from rigs.bench import tanks
from rigs.plain_device import PlainDevice
from rigs.wires import eventually, free_port


@pytest.fixture
def peer() -> Iterator[socket.socket]:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as opened:
        opened.bind(("127.0.0.1", 0))
        opened.settimeout(5)
        yield opened


def udp_to(peer: socket.socket, more: str, port: int = 0) -> tuple[UdpRig, tuple[str, int]]:
    port = port or free_port()
    rig = tanks(
        f"{{protocol: udp, address: '127.0.0.1:{peer.getsockname()[1]}', listen: {port},"
        f" subsystems: left, delay: 0, {more}}}"
    ).rigs[0]
    return UdpRig(rig, rig.wire, Clock()), ("127.0.0.1", port)


@pytest.mark.parametrize(("order", "code"), [("big", ">"), ("little", "<")])
def test_udp_keeps_the_stated_type_and_byte_order(
    peer: socket.socket, order: str, code: str
) -> None:
    layout = "read: [{variable: left.demand, at: 2, type: int16, scale: 1e-3}, left.level]"
    transport, address = udp_to(peer, f"type: float32, byte_order: {order}, {layout}")
    with closing(transport):
        peer.sendto(struct.pack(code + "2xhf", -7, 1.5), address)
        assert list(eventually(transport.receive)[0].raw) == [-7, 1.5]
        transport.send(1, [0.25, 1, 0.75, 0])
        assert peer.recvfrom(100) == (struct.pack(code + "4f", 0.25, 1, 0.75, 0), address)
        assert [receipt.sequence for receipt in transport.receipts()] == [1]


def test_udp_counts_and_drops_short_long_and_foreign_datagrams(peer: socket.socket) -> None:
    transport, address = udp_to(peer, "type: float64, byte_order: little")
    with closing(transport), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as stranger:
        stranger.bind(("127.0.0.1", 0))
        stranger.sendto(bytes(16), address)
        for size in (0, 15, 24):
            peer.sendto(bytes(size), address)
        peer.sendto(struct.pack("<2d", 1, 2), address)
        assert [list(arrival.raw) for arrival in eventually(transport.receive)] == [[1, 2]]
        assert transport.dropped == {"foreign": 1, "short": 2, "long": 1}


def test_udp_source_may_be_any_port_and_arrivals_keep_their_time(peer: socket.socket) -> None:
    transport, address = udp_to(peer, "type: float64, byte_order: big, source: 127.0.0.1")
    with closing(transport), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        before = time.monotonic()
        other.sendto(bytes(16), address)
        eventually(lambda: time.monotonic() > before + 0.3)
        assert before - 1e-3 <= transport.receive()[0].latest <= before + 0.2


def test_port_in_use_is_bad_input(peer: socket.socket) -> None:
    with pytest.raises(InputError, match=r"cannot listen at 127\.0\.0\.1"):
        udp_to(peer, "type: float64, byte_order: big", peer.getsockname()[1])


@pytest.mark.parametrize(("order", "words"), [("big", (0x3FC0, 0)), ("little", (0, 0x3FC0))])
def test_word_order(order: str, words: tuple[int, int]) -> None:
    channels = [
        Channel("a", 10, "float32", table="input"),
        Channel("b", 20, "int16", table="input"),
    ]
    registers = pack_registers(channels, [1.5, -2], order)
    assert {at: word for (_, at), word in registers.items()} == {
        10: words[0],
        11: words[1],
        20: 0xFFFE,
    }
    assert unpack_registers(channels, registers, order) == [1.5, -2]
    assert blocks(channels, 125) == [range(10, 12), range(20, 21)]


def test_emulator_answers_a_plain_modbus_client() -> None:
    port = free_port()
    scenario = tanks(
        f"{{protocol: modbus, address: '127.0.0.1:{port}', word_order: little, unit: 7, delay: 0,"
        " subsystems: left, read_table: holding, read_start: 100, write_start: 10}"
    )
    emulator = Emulator(scenario, noise="none")
    with (
        closing(ModbusServer(emulator, ("127.0.0.1", port), Clock())),
        ModbusTcpClient("127.0.0.1", port=port) as client,
    ):
        kind = client.DATATYPE.FLOAT32
        words = client.read_holding_registers(100, count=2, device_id=7).registers
        assert client.convert_from_registers(words, kind, "little") == pytest.approx(0.7)
        assert emulator.started is None
        frame = client.convert_to_registers([0.5, 1.0, 1.0, 1.0], kind, "little")
        client.write_registers(10, frame, device_id=7)
        client.read_holding_registers(100, count=2, device_id=7)
        assert emulator.plant.commands[0] == 0.5
        with pytest.raises(InputError, match="cannot listen"):
            ModbusServer(emulator, ("127.0.0.1", port), Clock())


def test_modbus_never_blocks_reconnects_and_splits_long_maps() -> None:
    port = free_port()
    scenario = parse_scenario(
        template().partition("subsystems:")[0]
        + "subsystems: {t: {model: tank, count: 40}}\n"
        + f"rig: {{protocol: modbus, address: '127.0.0.1:{port}', word_order: big, delay: 0}}"
    )
    rig, emulator = scenario.rigs[0], Emulator(scenario, noise="none")
    with socket.create_server(("127.0.0.1", port)):  # it takes the call, and never answers
        transport = ModbusRig(rig, rig.wire, Clock())
        started = time.monotonic()
        transport.send(1, [0.5, 1] * 40)
        assert (transport.receive(), transport.receipts()) == ([], [])
        assert time.monotonic() - started < 0.3
        eventually(lambda: transport.dropped["unanswered"])
    with closing(ModbusServer(emulator, ("127.0.0.1", port), Clock())), closing(transport):
        assert list(eventually(transport.receive)[0].raw) == [1, 0] * 40
        transport.send(2, [0.25, 1] * 40)
    emulator.run_until(time.monotonic())
    assert list(emulator.plant.commands) == [0.25] * 40
    assert transport.receipts()[-1].sequence == 2


def plain_tank(port: int, more: str = "write_function: 6", pump: str = "at: 3") -> Scenario:
    return tanks(
        f"{{protocol: modbus, address: '127.0.0.1:{port}', word_order: big, delay: 0,"
        f" subsystems: left, {more},"
        " read: [left.level, {variable: left.plugged, table: discrete, at: 18}, left.demand, echo],"
        f" write: [sequence, {{variable: left.pump, {pump}}}, middle.level,"
        " {variable: left.plugged, table: coil, at: 15}, {variable: middle.plugged, table: coil}]}"
    )


@pytest.mark.parametrize(
    ("function", "requests"),
    [
        (16, [(16, 3), (15, 15), (16, 0)]),
        (6, [(6, 3), (6, 4), (6, 5), (6, 6), (5, 15), (5, 16), (6, 0), (6, 1)]),
    ],
)
def test_a_frame_goes_out_in_the_functions_that_the_device_has_and_sequence_last(
    function: int, requests: list[tuple[int, int]]
) -> None:
    with closing(PlainDevice(functions=(2, 4, *(x for x, _ in requests)))) as device:
        device.inputs = dict(enumerate(struct.unpack(">6H", struct.pack(">3f", 1.5, 0.25, 0))))
        device.discretes[18] = 1
        (rig,) = plain_tank(device.port, f"write_function: {function}").rigs
        with closing(ModbusRig(rig, rig.wire, Clock())) as transport:
            assert list(eventually(transport.receive)[0].raw) == [1.5, 1, 0.25, 0]
            transport.send(1, [1, 0.5, 2, 0, 1])
            eventually(transport.receipts)
    assert [request[:2] for request in device.writes] == requests
    assert device.coils == {15: 0, 16: 1}
    assert device.holding == {0: 0x3F80, 1: 0, 3: 0x3F00, 4: 0, 5: 0x4000, 6: 0}


def test_a_device_without_function_16_is_told_what_to_set_and_echoes_nothing() -> None:
    for function, words in ((16, "set `write_function: 6`"), (6, "write coil 15: exception 01")):
        with closing(PlainDevice(functions=(2, 4, 6))) as device:
            (rig,) = plain_tank(device.port, f"write_function: {function}").rigs
            with closing(ModbusRig(rig, rig.wire, Clock())) as transport:
                transport.send(1, [1, 0.5, 2, 0, 1])
                eventually(lambda: transport.failure and transport.failure.fatal)
        assert words in transport.failure.reason
        assert (transport.receipts(), 0 in device.holding) == ([], False)


def test_emulator_is_a_plain_device_where_the_scenario_says_so() -> None:
    scenario = plain_tank(port := free_port())
    emulator = Emulator(scenario, noise="none")
    with (
        closing(ModbusServer(emulator, ("127.0.0.1", port), Clock())),
        ModbusTcpClient("127.0.0.1", port=port) as client,
    ):

        def breaker() -> list[bool]:
            client.read_input_registers(0, count=6)
            return client.read_discrete_inputs(17, count=3).bits[:3]

        assert breaker() == [False, True, False]
        assert client.write_registers(3, [0x3F00, 0]).exception_code == 1
        client.write_coil(15, False)
        client.write_coil(16, True)
        for at, word in {3: 0, 4: 0, 5: 0x4000, 6: 0, 0: 0x3F80, 1: 0}.items():
            assert emulator.started is None
            client.write_register(at, word)
        assert breaker() == [False] * 3


@pytest.mark.parametrize(
    ("more", "pump", "reason"),
    [
        ("write_function: 5", "at: 3", "give 16, or 6"),
        ("write_function: 6", "at: 3, type: int32, scale: 1e-3", "between the writes"),
        ("unit: 1", "table: coil", "'left.pump' needs a register"),
        ("unit: 1", "table: input", "cannot write the table 'input'"),
        ("unit: 1", "table: coils", "Did you mean 'coil'"),
        ("read_table: holding", "at: 3", "in a register that is also written"),
    ],
)
def test_modbus_maps_that_cannot_work_are_refused(more: str, pump: str, reason: str) -> None:
    with pytest.raises(InputError, match=reason):
        plain_tank(502, more, pump)
