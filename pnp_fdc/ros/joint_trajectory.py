"""From a `trajectory_msgs/JointTrajectory` to a `set` of a subsystem's references."""

import math
from itertools import pairwise
from typing import Any

from pnp_fdc.errors import InputError
from pnp_fdc.ros.clock import seconds_of
from pnp_fdc.scenario.curves import Waypoints
from pnp_fdc.scenario.description import Action, Subsystem, Variable
from pnp_fdc.scenario.text import quoted, suggest

_DERIVATIVES = ("positions", "velocities", "accelerations")


def trajectory_action(message: Any, own: Subsystem, now: float) -> Action:
    """It starts at its stamp, on the clock that reads `now`, or at once if it has none.

    Its joints are references, and those that it leaves out go on as they are. Without points it
    stops its joints, or all references if it names none. Raises `InputError` if it cannot be used.
    """
    references = {load.name: load for load in own.loads if load.reference}
    joints = [name.removeprefix(f"{own.name}.") for name in message.joint_names]
    for joint in joints:
        if joint not in references:
            raise InputError(f"{quoted(joint)} is no reference. {suggest(joint, references)}")
        if joints.count(joint) > 1:
            raise InputError(f"it names '{joint}' twice.")
    if not message.points:
        stops = dict.fromkeys(joints or references, Waypoints((), ()))
        return Action(0.0, own.name, "set", curves=stops)
    if not joints:
        raise InputError(f"it has no joint_names. Give some of {', '.join(references)}.")
    times, given = _times(message, now), _given(message.points, len(joints))
    curves = {}
    for place, joint in enumerate(joints):
        points = tuple(tuple(getattr(x, field)[place] for field in given) for x in message.points)
        _check(points, references[joint])
        curves[joint] = Waypoints(times, points)
    return Action(0.0, own.name, "set", curves=curves)


def _times(message: Any, now: float) -> tuple[float, ...]:
    stamp = seconds_of(message.header.stamp)
    offsets = [seconds_of(point.time_from_start) for point in message.points]
    times = tuple((stamp - now if stamp else 0.0) + offset for offset in offsets)
    if offsets[0] < 0 or any(later <= earlier for earlier, later in pairwise(times)):
        raise InputError("time_from_start must be 0 or more, and rise from point to point.")
    if times[-1] < 0:
        raise InputError(f"it ended {-times[-1]:.3g} s ago. Leave its stamp at 0 to start now.")
    return times


def _given(points: Any, count: int) -> tuple[str, ...]:
    """Positions, and their derivatives as far as the first point has them. So must all others."""
    given = _DERIVATIVES[: 1 + bool(points[0].velocities) * (1 + bool(points[0].accelerations))]
    for number, point in enumerate(points):
        for field in _DERIVATIVES:
            expected, found = count * (field in given), len(getattr(point, field))
            if found != expected:
                raise InputError(
                    f"points[{number}] has {found} {field}, where {expected} are expected. Give "
                    "all points positions, or velocities too, or accelerations as well."
                )
    return given


def _check(points: tuple[tuple[float, ...], ...], reference: Variable) -> None:
    for number, point in enumerate(points):
        if not all(map(math.isfinite, point)):
            raise InputError(f"points[{number}] has a value that is no finite number.")
        if not reference.low <= point[0] <= reference.high:
            raise InputError(
                f"points[{number}] has {point[0]:g}, outside the limits of '{reference.name}', "
                f"[{reference.low:g}, {reference.high:g}]."
            )
