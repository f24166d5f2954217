"""The carts of `ros2_control.yaml`, behind topics that behave as ros2_control's do. A program.

By the source of `forward_command_controller`, it subscribes with the system's default QoS, which
is best effort, and does so while it is inactive too. It holds its last command, and ignores one of
the wrong length. With the argument `inactive` it ignores all. It prints each force that it takes.
"""

import sys
import time

import rclpy
from rclpy.qos import qos_profile_system_default
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

MASS, FRICTION, SPRING, STEP = 4, 6, 2, 0.001


def main(active: bool) -> None:
    rclpy.init()
    node = rclpy.create_node("controller_manager")
    position, velocity, force = [0.0, 0.0], [0.0, 0.0], [0.0, 0.0]
    then = time.monotonic()

    def move() -> None:
        nonlocal then
        while then + STEP <= time.monotonic():
            then += STEP
            for i in range(2):
                pull = SPRING * (position[1 - i] - position[i])
                velocity[i] += STEP * (force[i] - FRICTION * velocity[i] + pull) / MASS
                position[i] += STEP * velocity[i]

    def take(command: Float64MultiArray) -> None:
        if active and len(command.data) == 2:
            move()
            force[:] = command.data
            print(*force, flush=True)

    def broadcast() -> None:
        move()
        names = ["left_slider", "right_slider"]
        message = JointState(name=names, position=position, velocity=velocity)
        message.header.stamp = node.get_clock().now().to_msg()
        states.publish(message)

    states = node.create_publisher(JointState, "joint_states", 1)
    topic = "forward_effort_controller/commands"
    node.create_subscription(Float64MultiArray, topic, take, qos_profile_system_default)
    node.create_timer(0.02, broadcast)
    rclpy.spin(node)


if __name__ == "__main__":
    main("inactive" not in sys.argv)
