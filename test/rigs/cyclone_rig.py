"""A rig on Cyclone DDS that knows nothing of ROS or of this package: one jamming tank."""

import threading
import time
from dataclasses import dataclass

from cyclonedds.core import Policy, Qos
from cyclonedds.domain import Domain, DomainParticipant
from cyclonedds.idl import IdlStruct, types
from cyclonedds.pub import DataWriter
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic

LOOPBACK_ONLY = """
<CycloneDDS><Domain>
  <General>
    <Interfaces><NetworkInterface address="127.0.0.1" multicast="false"/></Interfaces>
    <AllowMulticast>false</AllowMulticast>
  </General>
  <Compatibility><IgnoreTypeInformation>1.15</IgnoreTypeInformation></Compatibility>
  <Discovery>
    <ParticipantIndex>auto</ParticipantIndex>
    <MaxAutoParticipantIndex>16</MaxAutoParticipantIndex>
    <Peers><Peer address="127.0.0.1"/></Peers>
  </Discovery>
</Domain></CycloneDDS>
"""

SCENARIO = """
sample_time: 0.1
duration: 3.5
models:
  tank:
    states: {level: {limits: [-2, 2], noise: 0.005}}
    inputs: {pump: {limits: [-1, 1]}}
    dynamics: {level: pump}
subsystems: {tank: {model: tank}}
rig: {protocol: ros, delay: 0.02, age: 0.02, handshake: true, safe: {pump: -0.125}}
"""


@dataclass
class Dimension(IdlStruct, typename="std_msgs::msg::dds_::MultiArrayDimension_"):
    label: str
    size: types.uint32
    stride: types.uint32


@dataclass
class Layout(IdlStruct, typename="std_msgs::msg::dds_::MultiArrayLayout_"):
    dim: types.sequence[Dimension]
    data_offset: types.uint32


@dataclass
class Array(IdlStruct, typename="std_msgs::msg::dds_::Float64MultiArray_"):
    layout: Layout
    data: types.sequence[types.float64]


class CycloneRig:
    """The level starts at 0.5. The pump jams at 0.8, `JAM` seconds after the first command."""

    JAM = 2.5

    def __init__(self, domain: int) -> None:
        self.frames: list[list[float]] = []
        self.level_at_jam = 0.5
        self._domain = Domain(domain, LOOPBACK_ONLY)
        node = self._participant = DomainParticipant(domain)
        qos = Qos(Policy.Reliability.Reliable(10**8), Policy.History.KeepLast(50))
        self._writer = DataWriter(node, Topic(node, "rt/rig/readings", Array), qos)
        self._reader = DataReader(node, Topic(node, "rt/rig/commands", Array), qos)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()

    def _run(self) -> None:
        level, pump, closed, sequence, counter = 0.5, 0.0, 1.0, 0.0, 0
        then, jam = time.monotonic(), float("inf")
        while not self._stop.wait(0.005):
            frames = [list(x.data) for x in self._reader.take(50) if isinstance(x, Array)]
            now = time.monotonic()
            level += (0.8 if then > jam else pump) * closed * (now - then)
            then = now
            if now < jam:
                self.level_at_jam = level
            if frames:
                pump, closed, sequence = frames[-1]
                jam = min(jam, now + self.JAM)
                self.frames += frames
            counter += 1
            self._writer.write(Array(Layout([], 0), [level, counter, sequence]))
