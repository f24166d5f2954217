"""From what the parents say of themselves to bounds on a child's ports."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Final

from pnp_fdc.diagnosis.exchange import Exchange
from pnp_fdc.estimation.equations import equations_for
from pnp_fdc.estimation.port_ranges import actuator_range, anywhere_in, assumed_range
from pnp_fdc.estimation.prediction import Parents
from pnp_fdc.model.floats import is_finite
from pnp_fdc.model.intervals import Interval, hull
from pnp_fdc.model.local import LocalModel, Port
from pnp_fdc.model.network import Network, Wiring

# A parent that falls silent under guarantee is taken to keep its limits for so many samples.
_GUARANTEED_SILENCE: Final = 5
# Across the border of a rig, each side sees the other's last reading, held: so many moves off.
_ACROSS_A_BORDER: Final = 2.0

Messages = dict[str, Exchange]


class _Source:
    """A port, and its place in its parent's messages. Its fields are copied, to be read fast."""

    def __init__(self, parent: str, index: int, port: Port, move: float, lag: float) -> None:
        self.parent, self.index, self.port, self.move, self.lag = parent, index, port, move, lag
        self.low, self.high, self.noise = port.low, port.high, port.noise
        self.is_input = port.is_input


class ParentBounds:
    """For one local model. `moves` and `lags` are by port, as `moves_of` and `lags_of` give them.

    `last` has the last message of each parent from before the present sample.
    """

    def __init__(self, wiring: Wiring, moves: Sequence[float], lags: Sequence[float]) -> None:
        model = wiring.model
        self._discrete, self._is_nonlinear = (
            model.discrete,
            equations_for(model).nonlinear_in_parents,
        )
        self._sources = [
            _Source(parent, index, port, move, lag)
            for (parent, index), port, move, lag in zip(wiring.sources, model.ports, moves, lags)
        ]
        self.limits = anywhere_in([(port.low, port.high) for port in model.ports])

    def expected(self, last: Messages, step: int) -> Parents:
        """Before anything is heard of this sample: within the limits, or as far out as last heard.

        With nonlinear coupling that is too wide for the later rounds to make up for. There a
        parent is presumed to make at most three times its last move.
        """
        ranges, is_limits = [], True
        for source in self._sources:
            ends, told = (source.low, source.high), last.get(source.parent)
            if told is not None and not source.is_input:
                value, strayed = told.after[source.index], told.sway[source.index]
                moved = abs(value - told.before[source.index])
                far = 2 * moved + strayed
                if (
                    not -math.inf
                    < source.low
                    <= value - far
                    <= value + far
                    <= source.high
                    < math.inf
                ):
                    ends, is_limits = assumed_range(source.port, value, far), False
                is_fresh = told.trusted and told.step == step - 1
                if self._is_nonlinear and is_fresh and source.move < math.inf:
                    far = strayed + min(source.move, 3 * moved + 4 * source.noise)
                    ends, is_limits = (max(ends[0], value - far), min(ends[1], value + far)), False
            ranges.append(ends)
        return self.limits if is_limits else anywhere_in(ranges)

    def possible(self, told: Messages, last: Messages, step: int) -> Parents:
        """Where parents that are not believed can be: within their limits, or as far as `told`.

        One that has told nothing of this sample is as far as its equations can have taken it.
        """
        return anywhere_in([_possible(source, told, last, step) for source in self._sources])

    def heard(self, believed: Messages, otherwise: Parents, jitter: float) -> Parents:
        """Each parent on the path that it has told, if that is `believed`, and else as `otherwise`.

        `jitter` is the share of a sample by which its readings and ours may be apart.
        """
        before, after, intersample = [], [], []
        for slot, source in enumerate(self._sources):
            index, told = source.index, believed.get(source.parent)
            if told is None:
                a, b, more = (
                    otherwise.before[slot],
                    otherwise.after[slot],
                    otherwise.intersample[slot],
                )
            else:
                a, b, more = told.before[index], told.after[index], told.sway[index]
                if self._discrete and not source.is_input:
                    b, more = a, told.bounds[index]
                more += (source.lag + jitter) * (abs(b - a) + 2 * source.noise)
            before.append(a)
            after.append(b)
            intersample.append(more)
        return Parents(before, after, intersample)

    def as_commanded(self, parents: Parents, readings: Messages) -> Parents:
        """The same, with the inputs of each trusted parent as its first round has told them."""
        before, after, more = (
            parents.before.copy(),
            parents.after.copy(),
            parents.intersample.copy(),
        )
        for slot, source in enumerate(self._sources):
            told = readings.get(source.parent)
            if source.is_input and told is not None and told.trusted:
                before[slot] = after[slot] = told.after[source.index]
                more[slot] = told.sway[source.index]
        return Parents(before, after, more)

    def missed(self, reports: Messages) -> list[tuple[str, float]]:
        """By port: its parent, and how far that may be off without having noticed."""
        found = []
        for source in self._sources:
            report = reports.get(source.parent)
            bias = report.blind_spot[source.index] if report and report.blind_spot else 0.0
            found.append((source.parent, bias))
        return found

    def keep_limits(self, believed: Messages) -> bool:
        """Whether every parent is believed, and within its limits even if its sensors are off.

        Its child's certificate may rest on a smaller region, so it must be under guarantee too.
        """
        for source in self._sources:
            index, report = source.index, believed.get(source.parent)
            if report is None or not report.guaranteed:
                return False
            a, b = report.before[index], report.after[index]
            more = report.sway[index] + report.blind_spot[index] + source.lag * abs(b - a)
            inside = source.low + more <= min(a, b) <= max(a, b) <= source.high - more
            if not (inside or source.is_input):
                return False
        return True


def _possible(source: _Source, told: Messages, last: Messages, step: int) -> Interval:
    index, port = source.index, source.port
    now, earlier = told.get(source.parent), last.get(source.parent)
    if now is not None and index < len(now.after) and is_finite(now.after[index]):
        value, strayed = now.after[index], now.sway[index]
        if source.is_input:
            return hull(actuator_range(port), (value - strayed, value + strayed))
        return assumed_range(port, value, 2 * abs(value - now.before[index]) + strayed)
    if source.is_input:
        return actuator_range(port)
    if earlier is None or not is_finite(earlier.after[index]):
        return source.low - step * source.move, source.high + step * source.move
    silence = step - earlier.step
    if (
        earlier.guaranteed
        and silence <= _GUARANTEED_SILENCE
        and source.high - source.low < math.inf
    ):
        return source.low, source.high
    return assumed_range(port, earlier.after[index], earlier.sway[index] + silence * source.move)


def moves_of(network: Network, wiring: Wiring) -> tuple[float, ...]:
    """By port, the most that it can change in a sample, with its owner's links closed or open."""
    moves = []
    for (parent, index), port in zip(wiring.sources, wiring.model.ports):
        models = [network.wiring(parent, links).model for links in ((), network.parents(parent))]
        moves.append(math.inf if port.is_input else max([_moves(x)[index] for x in models]))
    return tuple(moves)


@lru_cache(maxsize=1024)
def _moves(model: LocalModel) -> list[float]:
    """By state, `T max|x'|` while all is within its limits."""
    equations = equations_for(model)
    speeds = equations.speeds([(state.low, state.high) for state in equations.states])
    seconds = 1.0 if model.discrete else model.sample_time + 2 * model.delay
    return list((speeds * seconds).tolist())


def lags_of(network: Network, name: str, wiring: Wiring) -> tuple[float, ...]:
    """By port, how many of its moves the child's view of it may lag behind."""
    rigs: Mapping[str, object] = network.scenario.rig_of
    is_across = [rigs.get(parent) is not rigs.get(name) for parent, _ in wiring.sources]
    return tuple([_ACROSS_A_BORDER if across else 0.0 for across in is_across])
