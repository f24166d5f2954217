"""Values that are read modulo a `wrap`, such as a heading or an encoder's counter."""

import math
from dataclasses import dataclass

import numpy as np

from pnp_fdc.model.algebra import ONE, jacobian, terms
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.scenario.expression import Expr, names_in, symbol
from pnp_fdc.signals import Matrix, Numbers

QUATERNION_ANGLES = ("roll", "pitch", "yaw")


def nearest(value: float, target: float, wrap: float) -> float:
    """`value` plus the whole turns that bring it within half a turn of `target`.

    It is `value` itself if there is no `wrap`, or if one of the two is not finite.
    """
    if not (wrap and abs(target - value) < math.inf):
        return value
    return value + wrap * math.floor((target - value) / wrap + 0.5)


def counted_from_start(model: LocalModel) -> list[bool]:
    """By output: whether it wraps, and no other sensor tells which turn its states are in."""
    hidden = {x.name for x in model.states if not x.measured}
    pairs = list(zip(model.outputs, model.values, strict=True))
    told = names_in(*(value for output, value in pairs if not output.wrap))
    return [bool(output.wrap and names_in(value) & hidden - told) for output, value in pairs]


def counted_places(model: LocalModel) -> list[int]:
    """Those among the readings whose turns must be counted."""
    are_counted = [bool(x.wrap and x.measured) for x in model.states] + counted_from_start(model)
    return [place for place, is_counted in enumerate(are_counted) if is_counted]


@dataclass(frozen=True)
class Teller:
    """An output without a wrap, at this `place` among the readings, that reads one state alone."""

    place: int
    slope: float
    offset: float

    def state(self, readings: Numbers) -> float:
        return (readings[self.place] - self.offset) / self.slope


def teller_of(model: LocalModel, index: int) -> Teller | None:
    """One for the observable at this index, if that is a state. If it wraps, it tells the turn."""
    if index >= len(model.states):
        return None
    state = model.states[index]
    for place, (output, value) in enumerate(zip(model.outputs, model.values, strict=True)):
        parts = terms(value)
        if not output.wrap and parts.keys() - {ONE} == {symbol(state.name)}:
            slope = parts[symbol(state.name)]
            if not 0 < abs(slope) * state.wrap < 2 * (output.noise + abs(slope) * state.noise):
                return Teller(len(model.states) + place, slope, parts.get(ONE, 0.0))
    return None


def readings_of(model: LocalModel) -> list[Expr]:
    """What each of the observables is."""
    return [*map(symbol, names_of(model.states)), *model.values]


def slopes_of_readings(model: LocalModel) -> Matrix:
    """By observable and state, at the set-point."""
    return np.nan_to_num(jacobian(readings_of(model), names_of(model.states), model.point))


def quaternion_angle(x: float, y: float, z: float, w: float, name: str) -> float:
    """Of the rotation about the fixed axes x, y and z, in that order. NaN for a zero quaternion."""
    if not (norm := x * x + y * y + z * z + w * w) > 0:
        return math.nan
    if name == "roll":
        return math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z)
    if name == "yaw":
        return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return math.asin(min(max(2 * (w * y - z * x) / norm, -1.0), 1.0))


def quaternion_of(roll: float, pitch: float, yaw: float) -> tuple[float, float, float, float]:
    """The unit quaternion `(x, y, z, w)` with these angles."""
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a / 2), math.sin(a / 2)) for a in (roll, pitch, yaw))
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )
