"""The closed loop round the heated blocks, over real sockets, on a clock that the test owns."""

from contextlib import ExitStack, closing

from pnp_fdc.rigs.bridge import Bridge
from pnp_fdc.rigs.clock import SimulatedClock
from pnp_fdc.scenario import parse_scenario
from rigs.blocks import Blocks, ModbusDevice, UdpDevice
from rigs.closed_loop import ClosedLoop
from rigs.wires import eventually, free_port


class Trial(ClosedLoop):
    def __init__(self, opened: ExitStack, protocol: str, text: str, temperature: float) -> None:
        self.clock = SimulatedClock()
        self.blocks = Blocks(self.clock.now, temperature)
        if protocol == "modbus":
            self.device = ModbusDevice(self.blocks)
        else:
            self.device = UdpDevice(self.blocks, free_port())
            udp = f"udp, listen: {self.device.listener}, type: float32"
            text = text.replace("modbus", udp).replace("word_order", "byte_order")
        opened.callback(self.device.close)
        scenario = parse_scenario(text.replace("5020", str(self.device.port)))
        bridge = opened.enter_context(closing(Bridge(scenario, 0, "none", None, self.clock)))
        self.connection = bridge._connections[0]
        super().__init__(bridge, self._pass_a_sample)

    def _pass_a_sample(self) -> None:
        """The clock waits for the device, so a busy machine changes nothing."""
        transport = self.connection.transport
        for seconds in (0.025, 0.175):
            now = self.clock.now() + seconds
            if isinstance(self.device, UdpDevice):
                self.device.turn()
            elif self.device.is_on:
                eventually(lambda: not transport._waiting)
            self.clock.set(now)
            self.blocks.move()
            if isinstance(self.device, UdpDevice):
                self.device.turn()
            elif self.device.is_on:
                eventually(
                    lambda: any(x.earliest == self.clock.now() for x in list(transport._arrivals))
                )
            else:
                eventually(lambda: transport.failure)

    def switch_off(self) -> None:
        if isinstance(self.device, ModbusDevice):
            self.device.close()
        else:
            self.device.switch_off()
        self.blocks.powers = [0.0] * 3

    def switch_on(self) -> None:
        self.blocks.counter = self.blocks.echo = 0
        self.device.is_on = True
        if isinstance(self.device, ModbusDevice):
            self.device.switch_on()
