"""Where the parents can be, for one who hears nothing of their motion within a sample."""

import math
from collections.abc import Mapping, Sequence

from pnp_fdc.estimation.prediction import Parents
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.local import Port
from pnp_fdc.model.network import Wiring
from pnp_fdc.signals import Measurement


def assumed_range(port: Port, value: float, move: float = 0.0) -> Interval:
    """The port's limits, widened to hold a parent last read at `value` after a `move`.

    On a side without a limit, it is taken to stay within ten such moves, a thousand times its
    noise and its distance from its set-point. A `value` of NaN leaves that side open.
    """
    if math.isnan(value):
        return port.low, port.high
    far = 10 * move + 1000 * port.noise + abs(value - port.rest)
    low = min(port.low, value - 2 * move) if port.low > -math.inf else value - far
    high = max(port.high, value + 2 * move) if port.high < math.inf else value + far
    return low, high


def anywhere_in(ranges: Sequence[Interval]) -> Parents:
    """An open range gives a port that no prediction can bound."""
    middles = [(a + b) / 2 if b - a < math.inf else math.nan for a, b in ranges]
    return Parents(
        middles, middles, [(b - a) / 2 if b - a < math.inf else math.nan for a, b in ranges]
    )


def parents_within(
    wiring: Wiring, heard: Mapping[str, Measurement], ranges: Sequence[Interval] | None
) -> Parents:
    if ranges is None or len(ranges) != len(wiring.sources):
        ranges = [
            assumed_range(
                port, heard[x].state[index] if x in heard and not port.is_input else math.nan
            )
            for port, (x, index) in zip(wiring.model.ports, wiring.sources)
        ]
    return anywhere_in(ranges)
