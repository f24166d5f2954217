"""What a subsystem's sensors read, as the rows that observers take.

    y = constant + linear @ v + g(v),    v = (states, inputs, loads, parameters)

A measured state is one row of the identity. An output is linearized across the box that holds the
state, and the rest of `g`, with the errors of the other signals, joins its noise bound. See
docs/method.md, "Outputs".
"""

import math
from collections.abc import Sequence
from typing import Final

import numpy as np

from pnp_fdc.estimation.nonlinear_terms import NonlinearTerms, rounded_slope
from pnp_fdc.estimation.output_ranges import OutputRanges
from pnp_fdc.estimation.prediction import Start
from pnp_fdc.model.algebra import ONE, nonlinear_part, terms, with_whole_tables
from pnp_fdc.model.angles import counted_from_start, nearest
from pnp_fdc.model.floats import ListMatrix, added, is_finite
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.scenario.description import Variable
from pnp_fdc.scenario.expression import names_in, symbol
from pnp_fdc.signals import Matrix

# Slopes are rounded to so many steps an octave, so that observers can keep their gains.
_STEPS: Final = 32.0
# Covers rounding, relative to the terms that are summed.
_ROUNDING: Final = 1e-8
# A reading so many turns off was miscounted. One that is half a turn off keeps its side.
_ANOTHER_TURN: Final = 0.75


class Rows:
    """By sensor, `|y - offsets - output @ x| <= noise`, for each `x` in the box it was made for.

    `y` itself is within `reach` of `expected`. An offset is NaN where an output has no bound on
    the box. It `is_bent` if a narrower box would take a notable part off the noise.
    """

    def __init__(
        self,
        output: Matrix,
        offsets: list[float],
        noise: list[float],
        expected: list[float],
        reach: list[float],
        is_bent: bool,
    ) -> None:
        self.output, self.offsets, self.noise = output, offsets, noise
        self.expected, self.reach, self.is_bent = expected, reach, is_bent


class Sensors:
    """The sensors on `states` come first, and then the model's outputs.

    `states` and `held` are those of the equations. `places` has each sensor's place among a
    measurement's readings. `direct` has those of the states alone, which are theirs in `x` too.
    """

    def __init__(
        self, model: LocalModel, states: Sequence[Variable], held: Sequence[Variable]
    ) -> None:
        n, names = len(states), names_of((*states, *held))
        self._n, self._count = n, len(model.outputs)
        self.direct = [index for index, state in enumerate(states) if state.measured]
        self.places = self.direct + [len(model.states) + i for i in range(self._count)]
        self.variables = [model.observables[place] for place in self.places]
        self.noise = [sensor.noise for sensor in self.variables]
        self._wraps = [output.wrap for output in model.outputs]
        self._are_counted = counted_from_start(model)
        values = [with_whole_tables(value) for value in model.perturbed_values]
        found = [terms(value) for value in values]
        self._constant = [row.get(ONE, 0.0) for row in found]
        linear = np.array([[row.get(symbol(name), 0.0) for name in names] for row in found])
        self._matrix = linear.reshape(self._count, len(names))
        self._linear, self._sizes = ListMatrix(self._matrix), ListMatrix(np.abs(self._matrix))
        self._held_sizes = ListMatrix(np.abs(self._matrix[:, n:]))
        self._held_linear = ListMatrix(self._matrix[:, n:])
        self.output = np.vstack([np.eye(n)[self.direct], self._matrix[:, :n]])
        self.parts = [nonlinear_part(value) for value in values]
        is_linear = not names_in(*self.parts)
        self.terms = None if is_linear else NonlinearTerms(self.parts, names, n)
        self.ranges = OutputRanges(model.outputs, values, states, held, self._are_counted)
        self._plain = Rows(self.output, [0.0] * len(self.noise), self.noise, [], [], False)

    def picked(self, readings: list[float]) -> list[float]:
        """By sensor, from a measurement's readings."""
        return [readings[place] for place in self.places]

    def rows(
        self, centre: list[float], radius: list[float], start: Start, moves: list[float]
    ) -> Rows:
        """For states in this box, and the signals with which the sample of `start` ends.

        A reading may be from a time at which each state was off by `moves`, if those are given.
        """
        direct, noise = self.direct, self.noise
        if not (self._count or moves):
            return self._plain
        noise = noise.copy()
        for row, index in enumerate(direct if moves else []):
            noise[row] += moves[index]
        if not self._count:
            return Rows(self.output, self._plain.offsets, noise, [], [], False)
        held, held_radius = start.at_end()
        point, radii = centre + held, (added(radius, moves) if moves else radius) + held_radius
        offsets = added(self._constant, self._held_linear.times(held))
        errors = added(
            self._held_sizes.times(held_radius), self._sizes.times_magnitudes(point), _ROUNDING
        )
        output, first, is_bent = self.output, len(direct), False
        if (nonlinear := self.terms) is not None:
            slopes, output = self._slopes(nonlinear, point, radii), output.copy()
            found, is_bent = nonlinear.over(point, radii, slopes, added(noise[first:], errors))
            offsets = added(offsets, found.values)
            errors = added(added(errors, found.moves), [abs(x) for x in found.values], _ROUNDING)
            for (row, column), slope in zip(nonlinear.pairs, slopes):
                if slope:
                    output[first + row, column] += slope
                    offsets[row] -= slope * centre[column]
        expected, reach = [], []
        by_output: list[list[float]] = output[first:].tolist()
        for row, factors in enumerate(by_output):
            value, far = offsets[row], 0.0
            for index, factor in enumerate(factors):
                if factor:
                    value += factor * centre[index]
                    far += abs(factor) * radius[index]
                    errors[row] += abs(factor) * moves[index] if moves else 0.0
            if is_finite(offsets[row] + errors[row]):
                noise[first + row] += errors[row]
            else:
                offsets[row] = math.nan
            expected.append(value)
            reach.append(far + noise[first + row])
        return Rows(output, [0.0] * first + offsets, noise, expected, reach, is_bent)

    def less_offsets(self, readings: list[float], rows: Rows) -> list[float]:
        """What observers take for these `readings`, which are by sensor.

        A wrapped output whose turn other sensors tell is not used until they have. Then it takes
        the nearest, if it cannot be in the turn in which it was counted.
        """
        if not self._count:
            return readings
        found, first = readings.copy(), len(self.direct)
        for row, wrap in enumerate(self._wraps):
            off, reach = abs(found[first + row] - rows.expected[row]), rows.reach[row]
            if not wrap or self._are_counted[row]:
                continue
            if 2 * reach > wrap:
                found[first + row] = math.nan
            elif off > reach and off + reach > _ANOTHER_TURN * wrap:
                found[first + row] = nearest(found[first + row], rows.expected[row], wrap)
        return added(found, rows.offsets, -1.0)

    def _slopes(
        self, nonlinear: NonlinearTerms, point: list[float], radii: list[float]
    ) -> list[float]:
        """By pair, the mean slope across the box in each state, and none in the other signals."""
        secants = nonlinear.secants(point, radii[: self._n] + [0.0] * (len(radii) - self._n))
        return [rounded_slope(x, _STEPS) if x and is_finite(x) else 0.0 for x in secants]
