"""A publisher's wait for the nodes that must hear it, over real DDS."""

import pytest
import rclpy
from rclpy.node import Node
from std_msgs.msg import Empty

from pnp_fdc.ros.audience import Audience
from rigs.wires import eventually

FOR_EVER = 3600.0


@pytest.fixture
def node_named(ros_domain):
    """Each node is a DDS participant of its own, as in another process."""
    nodes = []

    def make(name):
        context = rclpy.Context()
        context.init(args=[], domain_id=ros_domain)
        namespace, _, name = name.rpartition("/")
        nodes.append(Node(name, namespace=namespace or "/", context=context))
        return nodes[-1]

    yield make
    for node in nodes:
        node.destroy_node()
        node.context.shutdown()


def test_another_subscriber_does_not_stand_in_for_the_one_that_must_hear(node_named):
    plant = node_named("/plant")
    publisher = plant.create_publisher(Empty, "/a/measurement", 1)
    audience = Audience(plant)
    audience.expect(publisher, ["/recorder", "/a/controller"])
    for count, name in enumerate(("/recorder", "/b/controller"), 1):
        node_named(name).create_subscription(Empty, "/a/measurement", print, 1)
        eventually(lambda count=count: publisher.get_subscription_count() == count)
    assert not audience.is_complete(FOR_EVER)
    node_named("/a/controller").create_subscription(Empty, "/a/measurement", print, 1)
    eventually(lambda: audience.is_complete(FOR_EVER))


def test_every_publisher_must_have_found_its_nodes_until_patience_ends(node_named):
    plant = node_named("/plant")
    plant.create_subscription(Empty, "/heard", print, 1)
    audience = Audience(plant)
    for topic in ("/heard", "/remapped", "/heard"):
        audience.expect(plant.create_publisher(Empty, topic, 1), ["/plant"])
    assert not audience.is_complete(FOR_EVER)
    assert audience.is_complete(0.0)
