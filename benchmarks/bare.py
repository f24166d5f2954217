"""One process of the ring's graph in plain rclpy: the same topics and messages, and no work."""

import sys

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data as fresh

from pnp_fdc.msg import Command, Exchange, Measurement, Verdict
from pnp_fdc.processes.discovery import LOCALHOST
from pnp_fdc.ros.startup import RosStartup

PAIR = [0.0, 0.0]


def node(name: str, namespace: str = "/") -> Node:
    return Node(name, namespace=namespace, start_parameter_services=False, enable_rosout=False)


def plant(names: list[str]) -> list[Node]:
    own = node("plant")
    publishers = [own.create_publisher(Measurement, f"/{name}/measurement", 100) for name in names]
    for name in names:
        own.create_subscription(Command, f"/{name}/command", lambda _: None, fresh)
    message = Measurement(state=PAIR, command=[0.0], parents=names[:2], children=names[:2])

    def tick() -> None:
        message.step += 1
        for publisher in publishers:
            publisher.publish(message)

    own.create_timer(0.1, tick)
    return [own]


def supervisor(names: list[str]) -> list[Node]:
    own = node("supervisor")
    for name in names:
        own.create_subscription(Verdict, f"/{name}/verdict", lambda _: None, fresh)
    return [own]


def subsystem(name: str, neighbours: list[str]) -> list[Node]:
    controller, diagnoser = node("controller", f"/{name}"), node("diagnoser", f"/{name}")
    commands = controller.create_publisher(Command, "command", 100)
    exchanges = diagnoser.create_publisher(Exchange, "exchange", 100)
    verdicts = diagnoser.create_publisher(Verdict, "verdict", 100)

    def diagnose(measurement: Measurement) -> None:
        for turn in range(2):
            exchanges.publish(Exchange(step=measurement.step, round=turn, sway=PAIR))
        verdicts.publish(Verdict(step=measurement.step, residual=PAIR, threshold=PAIR))

    def control(measurement: Measurement) -> None:
        commands.publish(Command(step=measurement.step, inputs=[0.0]))

    controller.create_subscription(Measurement, "measurement", control, fresh)
    diagnoser.create_subscription(Measurement, "measurement", diagnose, fresh)
    for neighbour in neighbours:
        diagnoser.create_subscription(Exchange, f"/{neighbour}/exchange", lambda _: None, fresh)
    return [controller, diagnoser]


def main(count: str, role: str, *hosted: str) -> None:
    startup = RosStartup(LOCALHOST)  # the same DDS settings as ours
    names, executor = [f"osc{index + 1}" for index in range(int(count))], SingleThreadedExecutor()
    nodes = {"plant": plant, "supervisor": supervisor}[role](names) if not hosted else []
    for name in hosted:
        place = names.index(name)
        nodes += subsystem(name, [names[place - 1], names[(place + 1) % len(names)]])
    startup.finish()
    for each in nodes:
        executor.add_node(each)
    executor.spin()


if __name__ == "__main__":
    main(*sys.argv[1:])
