"""Where a parent's variable can be, for one who does not know its motion within a sample."""

import math
from collections.abc import Sequence

from pnp_fdc.estimation.prediction import Parents
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.local import Port
from pnp_fdc.scenario.description import Variable


def assumed_range(port: Port, value: float, far: float = 0.0) -> Interval:
    """The port's limits, widened to hold a parent that is within `far` of `value`.

    Nothing keeps a parent that has left its limits, so it may be a tenth of their range further.
    On a side without a limit, it is taken to stay within five times `far`, a thousand times its
    noise and its distance from its set-point. A `value` of NaN leaves that side open.
    """
    low, high = port.low, port.high
    if math.isnan(value):
        return low, high
    unlimited = 5 * far + 1000 * port.noise + abs(value - port.rest)
    if not low - port.noise <= value <= high + port.noise:
        far += (high - low) / 10 if high - low < math.inf else abs(value - port.rest) / 10
    return (
        min(low, value - far) if low > -math.inf else value - unlimited,
        max(high, value + far) if high < math.inf else value + unlimited,
    )


def actuator_range(variable: Variable) -> Interval:
    """What an actuator can do: anything within its limits and, as it fails, nothing at all."""
    low, high = variable.low, variable.high
    return max(min(low, 0.0), 2 * low - high), min(max(high, 0.0), 2 * high - low)


def anywhere_in(ranges: Sequence[Interval]) -> Parents:
    """An open range gives a port that no prediction can bound."""
    middles = [(a + b) / 2 if b - a < math.inf else math.nan for a, b in ranges]
    return Parents(
        middles, middles, [(b - a) / 2 if b - a < math.inf else math.nan for a, b in ranges]
    )
