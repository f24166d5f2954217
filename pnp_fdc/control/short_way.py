"""Steering wrapped values the short way round.

A controller is shown its subsystem whole turns away from where it is, or, where limits count the
turns, its references. See docs/method.md, "Angles".
"""

import math
from dataclasses import replace
from itertools import pairwise
from statistics import median

import numpy as np

from pnp_fdc.estimation.estimator import Estimate
from pnp_fdc.model.angles import nearest
from pnp_fdc.model.floats import added
from pnp_fdc.model.local import LocalModel, mid_loads, names_of
from pnp_fdc.model.periodicity import Turn, turns_of
from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.description import Variable
from pnp_fdc.signals import Measurement, Numbers


class ShortWay:
    """For the model with all of a subsystem's links, and its whole limits.

    It `is_needed` if anything is wrapped: the estimator may count turns better than the readings.
    """

    def __init__(self, model: LocalModel) -> None:
        self.turns, self.is_needed = turns_of(model), any(x.wrap for x in model.observables)
        self._middle = list(mid_loads(model.loads).values())
        self._references = [place for place, load in enumerate(model.loads) if load.reference]
        ways = [x for turn in self.turns for x in (turn.value, turn.aim)]
        self._ways = Tape(ways, names_of((*model.states, *model.loads, *model.inputs)))

    def shown(
        self, measurement: Measurement, estimate: Estimate, loads: tuple[Variable, ...]
    ) -> tuple[Measurement, Estimate, list[float]]:
        """Both as the law is to take them, and what was added to the states.

        `loads` has the ranges that the law covers.
        """
        values, ahead = list(measurement.loads), list(measurement.ahead)
        point, estimated = (
            (estimate.state, estimate.loads, measurement.command),
            estimate.loads.copy(),
        )
        shift, count = self.shift(*point), len(self._references)
        for turn, turns in zip(self.turns, self._distances(*point), strict=True):
            if (place := turn.reference) is not None:
                value = values[place]
                if not turn.is_free:
                    value = _within(value + turn.period * turns, turn, loads[place], values[place])
                values[place] = estimated[place] = value
                own = slice(self._references.index(place), None, count)
                ahead[own] = _continued(value, ahead[own], abs(turn.period))
        state = added(estimate.state, shift)
        readings = [
            y if math.isnan(y) else x for x, y in zip(state, measurement.state, strict=False)
        ]
        readings += measurement.state[len(state) :]
        return (
            replace(measurement, state=readings, loads=values, ahead=ahead),
            Estimate(state, estimated, estimate.radius, estimate.load_radius, estimate.is_reading),
            shift,
        )

    def shift(self, state: Numbers, loads: Numbers, inputs: Numbers) -> list[float]:
        """The free turns that bring the states within half a turn of their set-point."""
        found = [0.0] * len(state)
        for turn, turns in zip(self.turns, self._distances(state, loads, inputs), strict=True):
            if turn.is_free:
                found = added(found, list(turn.moves), -turns)
        return found

    def in_references(self, shift: Numbers) -> dict[int, float] | None:
        """By place among the loads: what moves the set-point by a `shift`. None if nothing does."""
        free = [x for x in self.turns if x.is_free]
        turns = np.linalg.lstsq(np.array([x.moves for x in free]).T, np.array(shift))[0].round()
        moved = [(x, float(count)) for x, count in zip(free, turns, strict=True) if count]
        found = {x.reference: count * x.period for x, count in moved if x.reference is not None}
        return found if len(found) == len(moved) else None

    def _distances(self, state: Numbers, loads: Numbers, inputs: Numbers) -> list[float]:
        """By turn: how many whole ones the value is past its set-point."""
        known = [
            x if math.isfinite(x) else middle for x, middle in zip(loads, self._middle, strict=True)
        ]
        found = self._ways([*state, *known, *inputs])
        ways = [(found[2 * i] - found[2 * i + 1]) / x.wrap for i, x in enumerate(self.turns)]
        return [float(round(way)) if math.isfinite(way) else 0.0 for way in ways]


def _continued(value: float, ahead: list[float], period: float) -> list[float]:
    """A reference's next values, going on from `value` with no jump of a turn in their pace."""
    pace, found = median([b - a for a, b in pairwise(ahead)] or [0.0]), []
    for following in ahead:
        value = nearest(following, value + pace, period)
        found.append(value)
    return found


def _within(value: float, turn: Turn, load: Variable, given: float) -> float:
    """The nearest turn of `value` within the load's range, or else the `given` one."""
    period = abs(turn.period)
    if value > load.high:
        value -= period * math.ceil((value - load.high) / period)
    elif value < load.low:
        value += period * math.ceil((load.low - value) / period)
    return value if load.low <= value <= load.high else given
