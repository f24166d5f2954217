"""The heated blocks as a plain ROS node, on real topics: what of a failure topics can show."""

import struct
from contextlib import closing

import pytest
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float64MultiArray

from pnp_fdc.rigs import safe_stop
from pnp_fdc.rigs.bridge import Bridge
from pnp_fdc.rigs.clock import SimulatedClock
from pnp_fdc.ros.topic_rig import TopicRig
from pnp_fdc.scenario import parse_scenario
from rigs.blocks import BLOCKS, Blocks
from rigs.closed_loop import ClosedLoop
from rigs.wires import eventually

pytestmark = pytest.mark.live

RIG = "rig: {protocol: ros, delay: 0.11, age: 0.11}"
BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)


class OnTopics(ClosedLoop):
    def __init__(self, context, qos):
        self.clock = SimulatedClock()
        self.blocks, self.publishing = Blocks(self.clock.now), True
        self.node = Node("blocks", context=context)
        self.executor = SingleThreadedExecutor(context=context)
        self.executor.add_node(self.node)
        self.readings = self.node.create_publisher(Float64MultiArray, "rig/readings", 10)
        self.commands = self.node.create_subscription(
            Float64MultiArray, "rig/commands", self._on_commands, qos
        )
        self.frames = 0
        scenario = parse_scenario(BLOCKS.partition("rig:")[0] + RIG)
        self.topics = TopicRig(Node("plant", context=context), scenario.rigs[0], self.clock)
        bridge = Bridge(scenario, 0, "none", lambda _: self.topics, self.clock)
        self.connection = bridge._connections[0]
        eventually(lambda: not self.topics.unmatched() and self.readings.get_subscription_count())
        super().__init__(bridge, self._pass_a_sample)

    def take_commands(self):
        while self.commands and self.frames < self.connection.outputs.sequence:
            before = self.frames
            self.executor.spin_once(10)
            assert self.frames > before

    def unsubscribe(self):
        self.node.destroy_subscription(self.commands)
        self.commands = None
        eventually(self.topics.unmatched)

    def _on_commands(self, message):
        self.frames += 1
        self.blocks.write(struct.pack(">7f", *message.data, 0))

    def _pass_a_sample(self):
        self.take_commands()
        for _ in range(2):
            self.clock.set(self.clock.now() + 0.1)
            if self.publishing:
                heard = self.connection.readings.heard
                data = struct.unpack(">5f", self.blocks.read())[:3]
                self.readings.publish(Float64MultiArray(data=data))
                eventually(lambda: self.connection.poll() or self.connection.readings.heard > heard)  # noqa: B023


@pytest.fixture
def rig(monkeypatch, request):
    monkeypatch.setattr(safe_stop, "_PATIENCE_SECONDS", 0.2)
    context = rclpy.Context()
    context.init(args=[])
    try:
        loop = OnTopics(context, getattr(request, "param", 100))
        with closing(loop.bridge):
            loop.run(1)
            yield loop
    finally:
        context.shutdown()


def test_broken_sensor_and_then_a_silent_rig_are_told_apart_and_the_stop_is_unconfirmed(rig):
    rig.blocks.sensor = lambda true: [850, *true[1:]]
    rig.run(0.6)
    rig.take_commands()
    assert rig.blocks.powers == pytest.approx([0, 40, 40], abs=2)
    rig.publishing = False
    rig.run(1)
    assert [(event.subsystem, event.reason[:27]) for event in rig.events("lost", "alarm")] == [
        ("b1", "its sensor b1.T reads 850, "),
        ("b2", "its rig on ROS topics is si"),
        ("b3", "its rig on ROS topics is si"),
    ]
    (failure,) = rig.bridge.close()
    assert "may not be safe: the rig on ROS topics is silent on rig/readings" in failure.reason


def test_rig_that_no_longer_subscribes_is_named_and_fails_the_stop(rig):
    rig.take_commands()
    rig.unsubscribe()
    steps = rig.run(1.2)
    reasons = [event.reason for event in rig.events("lost") + rig.bridge.close()]
    assert ["does not subscribe to /rig/commands" in reason for reason in reasons] == [True] * 4
    assert "unsent" in steps[-1].record.counters


@pytest.mark.parametrize(("rig", "failures"), [(100, 0), (BEST_EFFORT, 1)], indirect=["rig"])
def test_simulator_that_stands_still_is_safe_only_if_it_acknowledges(rig, failures):
    assert len(rig.bridge.close()) == failures
