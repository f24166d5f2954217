"""How far a diagnoser can believe what its parents say of themselves."""

import math
from collections.abc import Sequence

from pnp_fdc.diagnosis.exchange import Exchange
from pnp_fdc.estimation.port_ranges import anywhere_in, assumed_range
from pnp_fdc.estimation.prediction import Parents
from pnp_fdc.model.local import Port
from pnp_fdc.model.network import Wiring


class _Source:
    """A port, and its place in its parent's messages. Its fields are copied, to be read fast."""

    def __init__(self, parent: str, index: int, port: Port) -> None:
        self.parent, self.index, self.port = parent, index, port
        self.low, self.high, self.noise = port.low, port.high, port.noise
        self.is_input = port.is_input


class ParentBounds:
    """Turns the parents' messages into values and bounds for the ports of one local model.

    `moves` has by port the most that it can change in a sample, if that is known.
    """

    def __init__(self, wiring: Wiring, moves: Sequence[float] = ()) -> None:
        self._discrete = wiring.model.discrete
        self._moves = [(slot, move) for slot, move in enumerate(moves) if move < math.inf]
        self._sources = [
            _Source(parent, index, port)
            for (parent, index), port in zip(wiring.sources, wiring.model.ports, strict=True)
        ]
        self._ranges = [(port.low, port.high) for port in wiring.model.ports]
        self._closed = all(high - low < math.inf for low, high in self._ranges)
        self.limits = anywhere_in(self._ranges)

    def prior(self, latest: dict[str, Exchange], step: int) -> Parents:
        """Before anything is heard of this sample: the limits, widened for a parent beyond them.

        A port with a known largest move is assumed to make at most three times its last one.
        """
        ranges = self._ranges
        for slot, source in enumerate(self._sources):
            last = latest.get(source.parent)
            if last is not None and last.trusted and self._closed:
                value = last.after[source.index]
                far = 2 * abs(value - last.before[source.index]) + last.sway[source.index]
                if source.low + far <= value <= source.high - far:
                    continue
            value, move, strayed = _last_known(last, source.index)
            if (ends := assumed_range(source.port, value, move + strayed / 2)) != ranges[slot]:
                ranges = [*ranges[:slot], ends, *ranges[slot + 1 :]]
        for slot, move in self._moves:
            source = self._sources[slot]
            last = latest.get(source.parent)
            if last is not None and last.trusted and last.step == step - 1:
                value, strayed = last.after[source.index], last.sway[source.index]
                moved = abs(value - last.before[source.index])
                far = strayed + min(move, 3 * moved + 4 * source.noise)
                ends = max(ranges[slot][0], value - far), min(ranges[slot][1], value + far)
                ranges = [*ranges[:slot], ends, *ranges[slot + 1 :]]
        return self.limits if ranges is self._ranges else anywhere_in(ranges)

    def within(self, parents: Parents, outer: Parents) -> bool:
        """Whether these motions lie within those of `outer`, which stand still."""
        for a, b, more, middle, half in zip(
            parents.before, parents.after, parents.intersample, outer.before, outer.intersample
        ):
            if not (abs(a - middle) + more <= half >= abs(b - middle) + more):
                return False
        return True

    def keep_limits(self, parents: Parents, reports: dict[str, Exchange]) -> bool:
        """Whether every parent is believed, and within its limits even if its sensors are off.

        Its child's certificate may rest on a smaller region, so it must be under guarantee too.
        """
        for source, a, b, more in zip(
            self._sources, parents.before, parents.after, parents.intersample
        ):
            report = reports.get(source.parent)
            if report is None or not report.guaranteed:
                return False
            more += report.blind_spot[source.index]
            inside = source.low + more <= min(a, b) <= max(a, b) <= source.high - more
            if not (inside or source.is_input):
                return False
        return True

    def revised(
        self,
        first: Parents | None,
        readings: dict[str, Exchange],
        reports: dict[str, Exchange],
        latest: dict[str, Exchange],
        widen: dict[str, float],
    ) -> Parents | None:
        """`heard` with the `reports` that are believed, given what it was with the readings."""
        if first and not (widen or self._discrete):
            bounds = [
                reports[x.parent].sway[x.index]
                for x in self._sources
                if x.parent in reports and x.parent in readings and readings[x.parent].trusted
            ]
            if len(bounds) == len(self._sources):
                return Parents(first.before, first.after, bounds)
        return self.heard(readings, reports, latest, widen)

    def heard(
        self,
        readings: dict[str, Exchange],
        bounds: dict[str, Exchange],
        latest: dict[str, Exchange],
        widen: dict[str, float],
    ) -> Parents | None:
        """The ports of parents that are in both mappings; set bounds for the others.

        Set bounds are the limits, widened by whatever the parent says. The result is None if a
        silent parent has no limits, or was last heard near or past them: then nothing bounds it.
        `widen` adds to a parent's inter-sample bound that share of its move.
        """
        before, after, intersample = [], [], []
        for source in self._sources:
            parent, port = source.parent, source.port
            reading, bounding = readings.get(parent), bounds.get(parent)
            if reading is None or bounding is None or not (reading.trusted and bounding.trusted):
                value, move, strayed = _last_known(latest.get(parent), source.index)
                low, high = assumed_range(port, value, move)
                told = reading is not None and value == value
                if not (high - low < math.inf and (told or (low, high) == (port.low, port.high))):
                    return None
                low, high = assumed_range(port, value, move + strayed / 2)
                a = b = (low + high) / 2
                more = (high - low) / 2
            else:
                a, b = reading.before[source.index], reading.after[source.index]
                more = bounding.sway[source.index]
                if self._discrete and not source.is_input:
                    b, more = a, reading.bounds[source.index] if reading.bounds else source.noise
                if widen:
                    more += widen.get(parent, 0.0) * (abs(b - a) + 2 * source.noise)
            before.append(a)
            after.append(b)
            intersample.append(more)
        return Parents(before, after, intersample)


def _last_known(last: Exchange | None, index: int) -> tuple[float, float, float]:
    """A parent's latest value, or NaN, how far it had just moved, and strayed on the way."""
    if last is None or index >= len(last.after):
        return math.nan, 0.0, 0.0
    now = last.after[index]
    move = abs(now - last.before[index]) if last.before else 0.0
    strayed = last.sway[index] if last.sway else 0.0
    return now, move if move < math.inf else 0.0, strayed if strayed < math.inf else 0.0
