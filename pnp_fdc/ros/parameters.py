"""A node's ROS parameters."""

import contextlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from pnp_fdc.errors import InputError
from pnp_fdc.processes.ros_arguments import SIM_TIME
from pnp_fdc.ros.rclpy_internals import stop_following_sim_time


class _Number(NamedTuple):
    low: float
    high: float
    on_change: Callable[[float], None]


class NumberParameters:
    """Numbers within limits. They take `2` and `1e-3`, which ROS sends as an integer and text."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._numbers: dict[str, _Number] = {}
        self._showing = False
        node.add_pre_set_parameters_callback(self._as_floats)
        node.add_on_set_parameters_callback(self._check)
        node.add_post_set_parameters_callback(self._apply)

    def declare(
        self,
        name: str,
        default: float,
        limits: tuple[float, float],
        about: str,
        on_change: Callable[[float], None],
    ) -> None:
        """`on_change` is also called for a value that was given at the start."""
        descriptor = ParameterDescriptor(
            description=about, additional_constraints=_range(*limits), dynamic_typing=True
        )
        given: Any = self._node.declare_parameter(name, float(default), descriptor)
        self._numbers[name] = _Number(*limits, on_change)
        if given.value != default or not isinstance(given.value, float):
            reason = self.set(name, given.value)
            if reason:
                raise InputError(f"the parameter {reason}")

    def set(self, name: str, value: Any) -> str:
        """Returns why not, if it is refused."""
        return str(self._node.set_parameters_atomically([Parameter(name, value=value)]).reason)

    def show(self, name: str, value: float) -> None:
        """Publish a change that has happened already."""
        self._showing = True
        self.set(name, float(value))
        self._showing = False

    def _as_floats(self, parameters: list[Any]) -> list[Any]:
        for place, parameter in enumerate(parameters):
            if parameter.name in self._numbers and type(parameter.value) in (int, str):
                with contextlib.suppress(ValueError):
                    parameters[place] = Parameter(parameter.name, value=float(parameter.value))
        return parameters

    def _check(self, parameters: list[Any]) -> Any:
        for name, value in ((x.name, x.value) for x in parameters if x.name in self._numbers):
            low, high, _ = self._numbers[name]
            fits = isinstance(value, float) and math.isfinite(value) and low <= value <= high
            if not (fits or self._showing):
                reason = f"{name} cannot be {value!r}. Give a number {_range(low, high)}."
                return SetParametersResult(successful=False, reason=reason)
        return SetParametersResult(successful=True)

    def _apply(self, parameters: list[Any]) -> None:
        for parameter in parameters:
            if parameter.name in self._numbers and not self._showing:
                self._numbers[parameter.name].on_change(parameter.value)


def fix_use_sim_time(node: Node, value: bool) -> None:
    """Let the parameter tell which clock the run follows, and refuse to change it.

    rclpy would give every node a subscription to `/clock`. A process has one for all its nodes.
    """
    stop_following_sim_time(node)
    if value:
        node.set_parameters([Parameter(SIM_TIME, value=True)])
    about = "Whether the run follows /clock. It is chosen at the start"
    node.set_descriptor(
        SIM_TIME,
        ParameterDescriptor(type=Parameter.Type.BOOL.value, description=about, read_only=True),
    )


def _range(low: float, high: float) -> str:
    return f"from {low:g} to {high:g}" if high < math.inf else f"of {low:g} or more"
