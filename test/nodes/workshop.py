"""A simulator that knows nothing of this package: its own clock, and an ordinary topic a sensor.

A belt runs through an oven and cools it. An arm stands beside them.
"""

import math
import random
import threading
import time

import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState, Temperature
from std_msgs.msg import Float64, Float64MultiArray

SCENARIO = """
format: 1
name: workshop
sample_time: 0.5
dwell_time: 1
when_unplugged: runs_on
models:
  oven:
    discretization: exact
    states: {T: {limits: [40, 90], noise: 0.1}}
    inputs: {power: {limits: [0, 100]}}
    references: {target: {limits: [55, 75]}}
    dynamics: {T: 0.1*power - 0.1*(T - 20)}
    coupling: {T: -0.2*parent.speed}
    setpoint: {T: target, power: target - 20}
  belt:
    discretization: exact
    states: {speed: {limits: [-1, 1], noise: 0.002}}
    inputs: {demand: {limits: [-2, 2]}}
    dynamics: {speed: 0.5*(demand - speed)}
  arm:
    discretization: exact
    states:
      shoulder: {limits: [-2, 2], noise: 0.002}
      elbow: {limits: [-2, 2], noise: 0.002}
    inputs: {lift: {limits: [-1, 1]}, bend: {limits: [-1, 1]}}
    dynamics: {shoulder: lift, elbow: bend}
subsystems:
  oven: {model: oven, initial: {target: 60}}
  belt: {model: belt}
  arm: {model: arm}
links: [{from: belt, to: oven, permanent: true}]
rig:
  protocol: ros
  delay: 0.2
  age: 0.05
  read:
    - {variable: oven.T, topic: /oven/temperature, message: sensor_msgs/msg/Temperature,
       field: temperature}
    - {variable: belt.speed, topic: /odom, message: nav_msgs/msg/Odometry,
       field: twist.twist.linear.x}
    - {variable: arm.shoulder, topic: /joint_states, message: JointState, joint: shoulder}
    - {variable: arm.elbow, topic: /joint_states, joint: elbow}
  write:
    - {variable: oven.power, topic: /oven/power, message: std_msgs/msg/Float64}
    - {variable: belt.demand, topic: /cmd_vel, message: geometry_msgs/msg/Twist, field: linear.x}
    - {variable: arm.lift, topic: /arm/commands, field: "data[1]"}
    - {variable: arm.bend, topic: /arm/commands, field: "data[0]"}
"""
STEP, SLOW = 0.05, 24  # the oven's sensor reports once in 24 steps, which is 2.4 samples
START = {"T": 58.0, "speed": 0.3, "shoulder": 1.0, "elbow": -0.5}


class Workshop:
    """A test may change `speed`, which is 0 in a pause, `powered`, `heater` and `reset`."""

    def __init__(self, domain):
        self.speed, self.powered, self.heater, self.reset = 5.0, True, 1.0, False
        self.time, self.state, self.inputs = 100.0, dict(START), {}
        self._context = rclpy.Context()
        self._context.init(args=[], domain_id=domain)
        node = self._node = Node("workshop", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(node)
        self._clock = node.create_publisher(Clock, "/clock", 10)
        self._sensors = {
            kind: node.create_publisher(kind, topic, qos)
            for kind, topic, qos in (
                (Temperature, "/oven/temperature", qos_profile_sensor_data),
                (Odometry, "/odom", 10),
                (JointState, "/joint_states", 10),
            )
        }
        for kind, topic, read in (
            (Float64, "/oven/power", lambda x: {"power": x.data}),
            (Twist, "/cmd_vel", lambda x: {"demand": x.linear.x}),
            (Float64MultiArray, "/arm/commands", lambda x: {"bend": x.data[0], "lift": x.data[1]}),
        ):
            node.create_subscription(kind, topic, lambda x, f=read: self.inputs.update(f(x)), 1)
        self._random, self._stop = random.Random(0), threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def close(self):
        self._stop.set()
        self._thread.join()
        self._executor.shutdown()
        self._node.destroy_node()
        self._context.shutdown()

    def _run(self):
        steps = 0
        while not self._stop.is_set():
            due = time.monotonic() + STEP / (self.speed or 1)
            while (left := due - time.monotonic()) > 0:
                self._executor.spin_once(left)
            if self.reset:
                self.time, self.state, self.reset = 0.0, dict(START), False
            elif self.speed:
                self.time, steps = self.time + STEP, steps + 1
                if self.inputs:  # it waits for its first command
                    self._move()
            stamp = rclpy.time.Time(nanoseconds=round(self.time * 1e9)).to_msg()
            self._clock.publish(Clock(clock=stamp))
            if self.powered:
                self._measure(stamp, slow=steps % SLOW == 0)

    def _move(self):
        x, u = self.state, self.inputs if self.powered else {}
        for _ in range(50):
            heat = 0.1 * self.heater * u.get("power", 0)
            x["T"] += STEP / 50 * (heat - 0.1 * (x["T"] - 20) - 0.2 * x["speed"])
            x["speed"] += STEP / 50 * 0.5 * (u.get("demand", 0) - x["speed"])
        x["shoulder"] += STEP * u.get("lift", 0)
        x["elbow"] += STEP * u.get("bend", 0)

    def _measure(self, stamp, slow):
        def read(name, noise):
            return self.state[name] + noise * self._random.uniform(-0.9, 0.9)

        odometry = Odometry()
        odometry.twist.twist.linear.x = read("speed", 0.002)
        messages = [
            odometry,
            JointState(name=["gripper", "shoulder"], position=[math.nan, read("shoulder", 0.002)]),
            JointState(name=["elbow"], position=[read("elbow", 0.002)]),
            JointState(name=["wheel"], velocity=[3.0]),
            *[Temperature(temperature=read("T", 0.1))] * slow,
        ]
        for message in messages:
            message.header.stamp = stamp
            self._sensors[type(message)].publish(message)
