"""The ROS end of the emulator."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from rclpy.context import Context
from rclpy.node import Node
from rosgraph_msgs.msg import Clock as ClockMessage

from pnp_fdc.processes.dds_profile import Tuning
from pnp_fdc.processes.ros_arguments import RosArguments
from pnp_fdc.rigs.clock import Clock
from pnp_fdc.rigs.connection import OpenTopics
from pnp_fdc.ros.clock import set_stamp
from pnp_fdc.ros.service_thread import ServiceThread
from pnp_fdc.ros.startup import RosStartup
from pnp_fdc.ros.topic_rig import TopicRig


@contextmanager
def emulator_topics(
    clock: Clock, publish_clock: bool, ros: RosArguments, reach: str, tuning: Tuning
) -> Iterator[tuple[OpenTopics, Callable[[float], None]]]:
    """Topics of the node `rig_emulator`, and a function that publishes `/clock` if asked to."""
    context = Context()
    startup = RosStartup(reach, tuning, ros.passed, context)
    node = Node("rig_emulator", namespace=ros.namespace, context=context, enable_rosout=False)
    startup.finish()
    ticks = node.create_publisher(ClockMessage, "/clock", 10) if publish_clock else None
    message = ClockMessage()

    def tick(seconds: float) -> None:
        if ticks:
            set_stamp(message.clock, seconds)
            ticks.publish(message)

    services = ServiceThread(context, threading.RLock(), lambda: None)  # for its parameters
    services.add(node)
    services.start()
    try:
        yield partial(TopicRig, node, clock=clock, simulated=publish_clock), tick
    finally:
        services.stop()
        node.destroy_node()
        context.try_shutdown()
