"""One rig as the bridge sees it: a transport, with its readings and its outputs."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

from pnp_fdc.model.network import Network
from pnp_fdc.results.wording import listed
from pnp_fdc.rigs.clock import Clock
from pnp_fdc.rigs.outputs import Outputs
from pnp_fdc.rigs.readings import Readings
from pnp_fdc.rigs.transport import Transport, name_of
from pnp_fdc.rigs.udp import UdpRig
from pnp_fdc.rigs.watchdog import Problem
from pnp_fdc.scenario.rig import Modbus, Rig, Udp

OpenTopics = Callable[[Rig], Transport]

_LISTED = 6


def open_transport(rig: Rig, open_topics: OpenTopics | None, clock: Clock) -> Transport:
    if isinstance(rig.wire, Udp):
        return UdpRig(rig, rig.wire, clock)
    if isinstance(rig.wire, Modbus):
        # Imported here so that only a Modbus rig needs the library.
        from pnp_fdc.rigs.modbus import ModbusRig

        return ModbusRig(rig, rig.wire, clock)
    assert open_topics is not None
    return open_topics(rig)


class Connection:
    """It sends nothing until the first `command`, at `first_sent`."""

    def __init__(self, network: Network, rig: Rig, open_topics: OpenTopics, clock: Clock) -> None:
        self.rig = rig
        self.readings = Readings(network, rig)
        self.transport = open_transport(rig, open_topics, clock)
        self.outputs = Outputs(rig, self.transport, clock)
        self.first_sent = math.inf
        self._sample_time = network.scenario.sample_time
        self._inputs = {name: network.scenario.subsystems[name].inputs for name in rig.subsystems}
        self._commanded_at = dict.fromkeys(rig.subsystems, -math.inf)
        self._made_safe: set[str] = set()
        self._silences = 0
        self._places = {
            name: {self.outputs.index[f"{name}.{v.name}"] for v in inputs if rig.write}
            for name, inputs in self._inputs.items()
        }
        self.outputs.untouched.update(*self._places.values())

    def poll(self) -> None:
        """Take in what has come. Where the rig echoes, only that proves that a frame reached it."""
        for arrival in self.transport.receive():
            if (echo := self.readings.add(arrival)) is not None:
                self.outputs.confirm_echo(echo, arrival.latest)
        for receipt in self.transport.receipts():
            if not self.readings.has_echo:
                self.outputs.confirm(receipt)

    def restart(self, now: float) -> None:
        """The clock has jumped back to `now`."""
        self.readings.restart(now)
        self.outputs.restart()
        self._commanded_at = {name: min(at, now) for name, at in self._commanded_at.items()}

    def problem(self, name: str, now: float) -> Problem | None:
        """What keeps the subsystem from being judged or commanded, if anything does."""
        rig_is_silent = self.readings.is_silent(now)
        for sensor in self.readings.sensors[name]:
            label = sensor.channel.label
            variable = label.partition(".")[2]
            if sensor.is_silent(now):
                since = sensor.heard + self._sample_time
                if rig_is_silent:
                    return Problem(f"its {self.trouble('is silent')}", since)
                return Problem(f"its sensor {label} is silent", since, variable)
            if sensor.doubt:
                reason = f"its sensor {label} {sensor.doubt}"
                return Problem(reason, sensor.doubted_since, variable, certain=True)
        if now > (due := self.outputs.unconfirmed_since + self.rig.age + self._sample_time):
            return Problem(f"its {self.trouble('does not confirm commands')}", due)
        return None

    def waiting_for(self, now: float) -> str:
        """What a run that is to start still lacks of this rig, if anything."""
        channels = [x for name in self.rig.subsystems for x in self.readings.unready(name, now)]
        if not channels:
            return ""
        why = f", which {why}" if (why := self._why("")) else ""
        labels = [f"{x.label} {x.place}" if x.topic else x.label for x in channels]
        return f"readings of {listed(labels, _LISTED)} from the {name_of(self.rig)}{why}"

    def trouble(self, otherwise: str) -> str:
        """The rig's name, and the most that is known of what is wrong with it."""
        return f"{name_of(self.rig)} {self._why(otherwise)}"

    def _why(self, otherwise: str) -> str:
        if failure := self.transport.failure:
            return failure.reason
        return "has stopped: its `counter` stands still" if self.readings.frozen else otherwise

    def is_untouched(self, name: str) -> bool:
        """Whether one of the subsystem's inputs has had neither a command nor its safe value."""
        return not self._places[name].isdisjoint(self.outputs.untouched)

    def assume(self, name: str, inputs: Sequence[float]) -> None:
        """Take those of its inputs that are untouched to stand at these values."""
        for variable, value in zip(self._inputs[name], inputs, strict=True):
            label = f"{name}.{variable.name}"
            if self.outputs.index[label] in self.outputs.untouched:
                self.outputs.assume(label, value, variable.low, variable.high)

    def command(self, name: str, inputs: Sequence[float], now: float) -> None:
        for variable, value in zip(self._inputs[name], inputs, strict=True):
            self.outputs.set(f"{name}.{variable.name}", value, variable.low, variable.high)
        if inputs:
            self._commanded_at[name] = now
        if self.rig.write and (inputs or math.isinf(self.first_sent)):
            self.first_sent = min(self.first_sent, now)
            self.outputs.send()

    def sent(self, name: str) -> list[float] | None:
        """The subsystem's inputs as they were last sent, or are assumed. None before any frame."""
        if math.isinf(self.first_sent):
            return None
        places = [self.outputs.index[f"{name}.{variable.name}"] for variable in self._inputs[name]]
        return [float(self.outputs.values[place]) for place in places]

    def watch(self, now: float) -> None:
        """Make safe each subsystem whose controller has fallen silent, or has never answered."""
        for name, commanded_at in self._commanded_at.items():
            is_awaited = name not in self._made_safe and self.is_untouched(name)
            if (
                self.rig.timeout
                < now - (self.first_sent if is_awaited else commanded_at)
                < math.inf
            ):
                self._silences += 1
                self.make_safe(name)

    def make_safe(self, name: str, inputs: Sequence[float] | None = None) -> None:
        """`inputs` are the safe ones. Without them, an input that is to hold stays as it is."""
        self._commanded_at[name] = -math.inf
        self._made_safe.add(name)
        for index, variable in enumerate(self._inputs[name]):
            label = f"{name}.{variable.name}"
            if label not in self.rig.held:
                self.outputs.set(label, self.rig.safe.get(label, 0.0), variable.low, variable.high)
            elif inputs is not None and self.outputs.index[label] not in self.outputs.untouched:
                self.outputs.set(label, inputs[index], variable.low, variable.high)

    def repeat(self) -> None:
        """Send the outputs as they stand, if any were sent before."""
        if math.isfinite(self.first_sent):
            self.outputs.send()

    def counters(self) -> Counter[str]:
        counted = Counter(dict(self.transport.dropped)) + self.readings.dropped
        return counted + Counter(made_safe=self._silences)
