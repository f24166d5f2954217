"""One rig as the bridge sees it: a transport, with its readings and its outputs."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

from pnp_fdc.rigs.outputs import Outputs
from pnp_fdc.rigs.readings import Readings
from pnp_fdc.rigs.transport import Transport
from pnp_fdc.rigs.udp import UdpRig
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.scenario.rig import Modbus, Rig, Udp

OpenTopics = Callable[[Rig], Transport]


def open_transport(rig: Rig, open_topics: OpenTopics) -> Transport:
    if isinstance(rig.wire, Udp):
        return UdpRig(rig, rig.wire)
    if isinstance(rig.wire, Modbus):
        # Imported here so that only a Modbus rig needs the library.
        from pnp_fdc.rigs.modbus import ModbusRig

        return ModbusRig(rig, rig.wire)
    return open_topics(rig)


class Connection:
    """It sends nothing until the first `command`, at `first_sent`."""

    def __init__(self, scenario: Scenario, rig: Rig, transport: Transport) -> None:
        self.rig = rig
        self.readings = Readings(rig, scenario.sample_time)
        self.outputs = Outputs(rig, transport)
        self.first_sent = math.inf
        self._transport = transport
        self._inputs = {name: scenario.subsystems[name].inputs for name in rig.subsystems}
        self._commanded_at = dict.fromkeys(rig.subsystems, -math.inf)
        self._silences = 0
        for name in rig.subsystems:
            self.make_safe(name)

    def poll(self) -> None:
        """Take in what has come. Where the rig echoes, only that proves that a frame reached it."""
        for arrival in self._transport.receive():
            if (echo := self.readings.add(arrival)) is not None:
                self.outputs.confirm_echo(echo, arrival.latest)
        for receipt in self._transport.receipts():
            if not self.readings.has_echo:
                self.outputs.confirm(receipt)

    def command(self, name: str, inputs: Sequence[float], now: float) -> None:
        for variable, value in zip(self._inputs[name], inputs, strict=True):
            self.outputs.set(f"{name}.{variable.name}", value, variable.low, variable.high)
        self._commanded_at[name] = now
        self.first_sent = min(self.first_sent, now)
        self.outputs.send()

    def sent(self, name: str) -> list[float] | None:
        """The subsystem's inputs as they were last sent, if they ever were."""
        if math.isinf(self.first_sent):
            return None
        places = [self.outputs.index[f"{name}.{variable.name}"] for variable in self._inputs[name]]
        return [float(self.outputs.values[place]) for place in places]

    def is_silent(self, name: str, now: float) -> bool:
        return now - self.readings.heard[name] > self.rig.timeout

    def watch(self, now: float) -> None:
        """Make safe each subsystem whose sensors or whose controller have fallen silent."""
        for name, commanded_at in self._commanded_at.items():
            silent = self.is_silent(name, now) or now - commanded_at > self.rig.timeout
            if silent and math.isfinite(commanded_at):
                self._silences += 1
                self.make_safe(name)

    def make_safe(self, name: str) -> None:
        self._commanded_at[name] = -math.inf
        for variable in self._inputs[name]:
            label = f"{name}.{variable.name}"
            self.outputs.set(label, self.rig.safe.get(label, 0.0), variable.low, variable.high)

    def repeat(self) -> None:
        """Send the outputs as they stand, if any were sent before."""
        if math.isfinite(self.first_sent):
            self.outputs.send()

    def counters(self) -> Counter[str]:
        counted = Counter(dict(self._transport.dropped)) + self.readings.dropped
        return counted + Counter(made_safe=self._silences)

    def close(self) -> None:
        for label, value in self.rig.safe.items():
            self.outputs.set(label, value)
        for name in self.rig.subsystems:
            self.make_safe(name)
        for _ in range(3):  # the last frame has no later one to mend its loss
            self.repeat()
        self._transport.close()
