"""The role `ready`: a process that ends once a replay's nodes are up, for a player to follow."""

from typing import Any

from rclpy.node import Node

from pnp_fdc import msg
from pnp_fdc.ros.process_context import ProcessContext


def stop_when_ready(process: ProcessContext) -> None:
    node, topics = Node("ready", **process.node_options()), process.topics

    def on_settled(_: Any) -> None:
        if node.count_subscribers(f"{topics.namespace}/plant/record"):  # the recorder's last topic
            process.event_loop.stop()

    topic = f"{topics.namespace}/supervisor/settled"
    process.event_loop.subscribe(node, msg.Settled, topic, on_settled, topics.taken)
    process.adopt(node)
