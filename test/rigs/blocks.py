"""Three heated blocks behind a Modbus device or a UDP port, written from the protocols alone.

The layout is that of `heated_blocks.yaml`. Read: T1 T2 T3 counter echo. Written: u1 breaker1 u2
breaker2 u3 breaker3 sequence. All are big-endian float32.
"""

import contextlib
import select
import socket
import struct
import threading
from collections.abc import Callable
from pathlib import Path

READ_INPUT_REGISTERS, WRITE_MULTIPLE_REGISTERS = 4, 16
ILLEGAL_FUNCTION, ILLEGAL_DATA_ADDRESS, BUSY = 1, 2, 6
HANG_UP = -1

BLOCKS = (Path(__file__).parents[1] / "data/cases/heated_blocks.yaml").read_text()


def is_safe(data: bytes) -> bool:
    return not any(struct.unpack(">7f", data)[:6:2])


class Blocks:
    """The physics, which go on while the device is off. `sensor` may falsify what is read."""

    def __init__(self, now: Callable[[], float], temperature: float = 40.0) -> None:
        self.temperatures = [temperature] * 3
        self.powers = [2 * (temperature - 20)] * 3
        self.gains = [1.0] * 3
        self.closed = [True] * 3
        self.sensor: Callable[[list[float]], list[float]] = list
        self.hottest = temperature
        self.read_at, self.counter, self.echo = -1.0, 0, 0
        self._now, self._then = now, now()
        self._lock = threading.Lock()

    def read(self) -> bytes:
        self.move()
        self.read_at, self.counter = self._then, (self.counter + 1) % 32768
        return struct.pack(">5f", *self.sensor(self.temperatures), self.counter, self.echo)

    def write(self, data: bytes) -> None:
        self.move()
        *numbers, self.echo = struct.unpack(">7f", data)
        self.powers, self.closed = numbers[::2], [x > 0.5 for x in numbers[1::2]]

    def move(self) -> None:
        with self._lock:
            seconds, self._then = (now := self._now()) - self._then, now
            steps = int(seconds / 0.005) + 1
            for _ in range(steps):
                old = self.temperatures
                self.temperatures = [old[i] + seconds / steps * self._rate(i) for i in range(3)]
            self.hottest = max(self.hottest, *self.temperatures)

    def _rate(self, i: int) -> float:
        own = self.temperatures[i]
        linked = [x for x, on in zip(self.temperatures, self.closed, strict=True) if on]
        pull = sum(x - own for x in linked) * self.closed[i]
        return 0.05 * self.gains[i] * self.powers[i] - 0.1 * (own - 20) + 0.01 * pull


class ModbusDevice:
    """Modbus TCP with functions 04 and 16, for any object with `read` and `write`.

    `on_write` sees the data of each write, and may return an exception code or `HANG_UP`.
    """

    def __init__(self, plant, port: int = 0) -> None:
        self.plant, self.port = plant, port
        self.on_write: Callable[[bytes], int] = lambda data: 0
        self.switch_on()

    def switch_on(self) -> None:
        server = socket.create_server(("127.0.0.1", self.port))
        self.port, self.is_on = server.getsockname()[1], True
        self._thread = threading.Thread(target=self._serve, args=[server], daemon=True)
        self._thread.start()

    def close(self) -> None:
        self.is_on = False
        self._thread.join()

    def _serve(self, server: socket.socket) -> None:
        sockets = [server]
        while self.is_on:
            for ready in select.select(sockets, [], [], 0.01)[0]:
                if ready is server:
                    sockets.append(server.accept()[0])
                elif not self._answer(ready):
                    sockets.remove(ready)
                    ready.close()
        for opened in sockets:
            opened.close()

    def _answer(self, client: socket.socket) -> bool:
        with contextlib.suppress(OSError, struct.error):
            transaction, _, length, unit = struct.unpack(">3HB", client.recv(7, socket.MSG_WAITALL))
            if reply := self._reply(client.recv(length - 1, socket.MSG_WAITALL)):
                client.sendall(struct.pack(">3HB", transaction, 0, len(reply) + 1, unit) + reply)
                return True
        return False

    def _reply(self, request: bytes) -> bytes:
        function, start, count = struct.unpack_from(">B2H", request)
        code = ILLEGAL_FUNCTION
        if function == READ_INPUT_REGISTERS:
            data = self.plant.read()[2 * start : 2 * (start + count)]
            if len(data) == 2 * count:
                return bytes([function, len(data)]) + data
            code = ILLEGAL_DATA_ADDRESS
        elif function == WRITE_MULTIPLE_REGISTERS and not (code := self.on_write(request[6:])):
            self.plant.write(request[6:])
            return request[:5]
        return b"" if code == HANG_UP else bytes([function | 0x80, code])


class UdpDevice:
    """It does its work in `turn`. `on_write` may return true, to lose a datagram."""

    def __init__(self, plant, listener: int) -> None:
        self.plant, self.listener, self.is_on = plant, listener, True
        self.on_write: Callable[[bytes], int] = lambda data: 0
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self.port = self._socket.getsockname()[1]
        self._lock, self._ended = threading.Lock(), False
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def turn(self) -> None:
        with self._lock:
            while select.select([self._socket], [], [], 0)[0]:
                data = self._socket.recv(100)
                if self.is_on and not self.on_write(data):
                    self.plant.write(data)
            if self.is_on:
                self._socket.sendto(self.plant.read(), ("127.0.0.1", self.listener))

    def switch_off(self) -> None:
        """No reading is on its way once this returns."""
        with self._lock:
            self.is_on = False

    def close(self) -> None:
        self._ended = True
        self._thread.join()
        self._socket.close()

    def _serve(self) -> None:
        while not self._ended:
            if select.select([self._socket], [], [], 0.01)[0]:
                self.turn()
