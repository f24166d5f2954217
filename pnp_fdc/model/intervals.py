"""Interval arithmetic on `(low, high)` pairs.

Every function returns a range that holds all the values that it can take. Where it is undefined
on part of its argument, the range is unbounded. Rounding is not directed: the users of these
ranges add margins that are far above it.
"""

import math
from collections.abc import Callable

Interval = tuple[float, float]
EVERYTHING: Interval = (-math.inf, math.inf)


def magnitude(a: Interval) -> float:
    return max(-a[0], a[1])


def box_about(centre: list[float], radius: list[float]) -> list[Interval]:
    return [(centre[index] - far, centre[index] + far) for index, far in enumerate(radius)]


def add(a: Interval, b: Interval) -> Interval:
    return a[0] + b[0], a[1] + b[1]


def sub(a: Interval, b: Interval) -> Interval:
    return a[0] - b[1], a[1] - b[0]


def neg(a: Interval) -> Interval:
    return -a[1], -a[0]


def _product(a: float, b: float) -> float:
    """Zero times infinity is zero."""
    product = a * b
    return product if product == product else 0.0


def mul(a: Interval, b: Interval) -> Interval:
    a0, a1, b0, b1 = a[0], a[1], b[0], b[1]
    if a0 == a1 != 0.0:
        return (a0 * b0, a0 * b1) if a0 > 0.0 else (a0 * b1, a0 * b0)
    p, q, r, s = _product(a0, b0), _product(a0, b1), _product(a1, b0), _product(a1, b1)
    if p > q:
        p, q = q, p
    if r > s:
        r, s = s, r
    return (p if p < r else r), (q if q > s else s)


def div(a: Interval, b: Interval) -> Interval:
    if b[0] <= 0.0 <= b[1]:
        return EVERYTHING
    return mul(a, (1.0 / b[1], 1.0 / b[0]))


def absolute(a: Interval) -> Interval:
    if a[0] >= 0.0:
        return a
    return (-a[1], -a[0]) if a[1] <= 0.0 else (0.0, max(-a[0], a[1]))


def power(a: Interval, b: Interval) -> Interval:
    exponent = b[0]
    if exponent == b[1] == 2.0:
        low, high = absolute(a)
        return low * low, high * high
    if exponent != b[1]:
        return exp(mul(b, log(a)))
    if exponent < 0.0:
        return div((1.0, 1.0), power(a, neg(b)))
    if exponent % 2.0 == 0.0:
        a = absolute(a)
    elif exponent % 1.0 and a[0] < 0.0:
        return EVERYTHING
    try:
        return math.pow(a[0], exponent), math.pow(a[1], exponent)
    except OverflowError:
        return EVERYTHING


def _rising(function: Callable[[float], float]) -> Callable[[Interval], Interval]:
    def over(a: Interval) -> Interval:
        try:
            return function(a[0]), function(a[1])
        except (ValueError, OverflowError):
            return EVERYTHING

    return over


def sign_of(value: float) -> float:
    return float(value > 0.0) - float(value < 0.0)


exp = _rising(math.exp)
log = _rising(math.log)
asin = _rising(math.asin)


def clipped(a: Interval) -> Interval:
    """With zero in the place of every negative value."""
    return max(a[0], 0.0), max(a[1], 0.0)


def hull(a: Interval, b: Interval) -> Interval:
    return min(a[0], b[0]), max(a[1], b[1])


def sqrt(a: Interval) -> Interval:
    """Noise can carry a reading just below zero, where the true value never is."""
    return EVERYTHING if a[1] < 0.0 else (math.sqrt(max(a[0], 0.0)), math.sqrt(a[1]))


def _holds(a: Interval, point: float, period: float) -> bool:
    return point + period * math.ceil((a[0] - point) / period) <= a[1]


def sin(a: Interval) -> Interval:
    if not a[1] - a[0] < math.tau:
        return -1.0, 1.0
    ends = math.sin(a[0]), math.sin(a[1])
    return (
        -1.0 if _holds(a, -math.pi / 2, math.tau) else min(ends),
        1.0 if _holds(a, math.pi / 2, math.tau) else max(ends),
    )


def tan(a: Interval) -> Interval:
    if not a[1] - a[0] < math.pi or _holds(a, math.pi / 2, math.pi):
        return EVERYTHING
    return math.tan(a[0]), math.tan(a[1])


def atan2(y: Interval, x: Interval) -> Interval:
    """Off the negative x axis, where the angle jumps, its extremes are at the box's corners."""
    if x[0] <= 0.0 and y[0] <= 0.0 <= y[1]:
        return -math.pi, math.pi
    angles = [math.atan2(a, b) for a in y for b in x]
    return min(angles), max(angles)


_cosh = _rising(math.cosh)

OPERATIONS: dict[str, Callable[..., Interval]] = {
    "add": add,
    "sub": sub,
    "mul": mul,
    "div": div,
    "pow": power,
    "neg": neg,
    "sin": sin,
    "cos": lambda a: sin((a[0] + math.pi / 2, a[1] + math.pi / 2)),
    "tan": tan,
    "asin": asin,
    "acos": lambda a: sub((math.pi / 2, math.pi / 2), asin(a)),
    "atan": _rising(math.atan),
    "atan2": atan2,
    "sinh": _rising(math.sinh),
    "cosh": lambda a: _cosh(absolute(a)),
    "tanh": _rising(math.tanh),
    "exp": exp,
    "log": log,
    "sqrt": sqrt,
    "abs": absolute,
    "sign": _rising(sign_of),
    "min": lambda a, b: (min(a[0], b[0]), min(a[1], b[1])),
    "max": lambda a, b: (max(a[0], b[0]), max(a[1], b[1])),
    "impulse": lambda a: (0.0, math.inf) if a[0] <= 0.0 <= a[1] else (0.0, 0.0),
}
