"""The ROS end of the emulator."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import rclpy
from rclpy.context import Context
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from pnp_fdc.rigs.connection import OpenTopics
from pnp_fdc.ros.topic_rig import COMMANDS_QOS, TopicRig


@contextmanager
def emulator_topics() -> Iterator[OpenTopics]:
    """Topics of the node `/rig_emulator`. It needs no executor: they take their own messages."""
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    context = Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    node = Node(
        "rig_emulator", context=context, start_parameter_services=False, enable_rosout=False
    )
    try:
        yield partial(TopicRig, node, listening=COMMANDS_QOS)
    finally:
        node.destroy_node()
        context.try_shutdown()
