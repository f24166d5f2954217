"""The role `ready`: a process that ends once a replay's nodes are up, for a player to follow."""

from typing import Any

from rclpy.node import Node

from pnp_fdc import msg
from pnp_fdc.nodes.household import Household


def stop_when_ready(house: Household) -> None:
    node, wire = Node("ready", **house.node_options()), house.wire

    def on_settled(_: Any) -> None:
        if node.count_subscribers(f"{wire.namespace}/plant/record"):  # the recorder's last topic
            house.reactor.stop()

    topic = f"{wire.namespace}/supervisor/settled"
    house.reactor.subscribe(node, msg.Settled, topic, on_settled, wire.taken)
    house.adopt(node)
