"""Choosing the slopes `S` for each sample, so that a nonlinear term costs no more than it must.

Any `S` is sound. A poor one adds `|dg/dv - S|` times the state's own motion to the error, and so
could outgrow a fault. The choice depends on the sample alone, so a run and the sizes that `design`
promises make the same one. See docs/method.md, "Prediction".
"""

import math
from functools import lru_cache
from typing import Final

import numpy as np

from pnp_fdc.estimation.equations import Equations, equations_for
from pnp_fdc.estimation.nonlinear_terms import NonlinearTerms, rounded_slope
from pnp_fdc.estimation.prediction import Parents, Start, box_of
from pnp_fdc.estimation.predictor import Prediction, Predictor
from pnp_fdc.model.equilibrium import equilibrium
from pnp_fdc.model.floats import all_finite, is_finite
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.signals import Numbers

# Each load's range is cut into so many cells on either side of the middle one.
_CELLS: Final = 5
# A load schedules the slopes if they change a sample's motion by this share.
_SCHEDULED: Final = 0.01
# The share of an error above which a better bound on the nonlinear terms is worth its cost.
_NOTABLE: Final = 0.3
# A slope whose part of its term's motion is below this share is left as it was.
_MINOR: Final = 0.02
# A term saturates if its slope at the set-point is so many times its mean slope.
_STEEP: Final = 4.0
# Slopes are rounded to so many steps an octave.
_FINE: Final = 16.0
_COARSE: Final = 2.0
_KEPT_PREDICTORS: Final = 256


class Linearizations:
    """One model's predictors. `usual` is linearized at the set-point, with loads in mid-range."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.model, self._terms = equations, equations.model, equations.terms
        self.usual = predictor_at(equations, equations.point)
        self._by_cell: dict[tuple[int, ...], Predictor] = {}
        self._by_slopes: dict[tuple[float, ...], Predictor] = {}
        # Observers sum up every error. Where each sample starts afresh from its readings, an error
        # under the noise is left as it is, unless a term saturates.
        self._thorough = equations.needs_observers or self._saturates()
        self._negligible = [0.0 if self._thorough else 2 * x.noise for x in equations.states]
        loads = enumerate(self.model.loads if self._terms and not equations.needs_observers else ())
        self._scheduling = [i for i, load in loads if load.measured and self._moves_slopes(i)]

    def predict(
        self, start: Start, parents: Parents, earlier: Prediction | None = None, rough: bool = False
    ) -> Prediction | None:
        """The best prediction that is worth its cost, or None if the motion has no bound.

        `earlier` is one from the same start, with less known of the parents. It only saves work.
        A `rough` one has rough slopes, and takes no closer look at the nonlinear terms.
        """
        predictor = self.scheduled(start) if earlier is None else earlier.predictor
        if earlier is not None and (found := self._revised(earlier, parents)) is not None:
            return found
        found, terms = predictor.predict(start, parents), self._terms
        if terms is None or (found is not None and not self._is_loose(found)):
            return found
        steps = _FINE if self.equations.needs_observers and not rough else _COARSE
        other = self._across_the_box(terms, predictor, start, parents, found, steps)
        if other is not None:
            found = _better(found, other.predict(start, parents))
        return (
            self.tightened(found) if found is not None and self._thorough and not rough else found
        )

    def scheduled(self, start: Start) -> Predictor:
        """Linearized at the set-point of this sample's loads, and for its length."""
        if not self._scheduling:
            return self.usual.lasting(start.stretch)
        places = []
        for index in self._scheduling:
            load, value = self.model.loads[index], start.held[len(self.model.inputs) + index]
            place = ((value - load.low) / (load.high - load.low) - 0.5) * (2 * _CELLS + 1)
            places.append(round(min(max(place, -_CELLS), _CELLS)))
        if (cell := tuple(places)) not in self._by_cell:
            point = self._resting(dict(zip(self._scheduling, cell)))
            self._by_cell[cell] = predictor_at(self.equations, point) if any(cell) else self.usual
        return self._by_cell[cell].lasting(start.stretch)

    def tightened(self, found: Prediction) -> Prediction:
        """The same prediction with a closer look at the nonlinear terms, where they matter."""
        if self._terms is None or found.enclosure is None or not self._is_loose(found):
            return found
        known = self._terms.tightened(found.enclosure, found.predictor.slopes)
        return found.predictor.predict(found.start, found.parents, known) or found

    def _revised(self, earlier: Prediction, parents: Parents) -> Prediction | None:
        """With the earlier bound on the nonlinear terms, if that still holds and costs little."""
        predictor, known = earlier.predictor, earlier.enclosure
        is_rough = self._thorough and known is not None and not known.is_tightened
        if (
            not (is_rough and self._is_loose(earlier))
            and (narrowed := predictor.narrowed(earlier, parents)) is not None
        ):
            return narrowed
        if known is not None and (
            self.equations.nonlinear_in_parents
            or not parents.within(earlier.parents)
            or self._exceeds(earlier, known.moves, 0.0)
        ):
            return None
        return predictor.predict(earlier.start, parents, known)

    def _is_loose(self, found: Prediction) -> bool:
        return found.enclosure is not None and self._exceeds(found, found.enclosure.moves, _NOTABLE)

    def _exceeds(self, found: Prediction, moves: list[float], share: float) -> bool:
        """Whether these moves of the terms make more than that share of some state's error."""
        for index, (error, negligible) in enumerate(zip(found.error, self._negligible)):
            effect = 0.0
            for move, effects in zip(moves, found.predictor.by_term):
                effect += move * effects[index]
            if effect > share * error + negligible:
                return True
        return False

    def _across_the_box(
        self,
        terms: NonlinearTerms,
        tried: Predictor,
        start: Start,
        parents: Parents,
        found: Prediction | None,
        steps: float,
    ) -> Predictor | None:
        """With the terms' mean slopes over this sample's motion, if those promise a better bound.

        A term that saturates within the box, as dry friction does, so gets almost no slope, and is
        bounded by its range. The slopes are rounded to `steps` an octave, so that a predictor
        serves many samples.
        """
        centre, radii = box_of(start, parents)
        if found is not None and found.enclosure is not None:
            radii = found.enclosure.radii
        elif all_finite(centre + radii):
            seconds = 1.0 if self.model.discrete else self.model.sample_time
            for index, rate in enumerate(self.equations.rates(np.array([centre]).T)[:, 0].tolist()):
                radii[index] += abs(rate) * seconds
        else:
            return None
        secants, sizes = terms.secants(centre, radii), [0.0] * terms.count
        for (row, column), secant in zip(terms.pairs, secants):
            sizes[row] += abs(secant) * radii[column] if is_finite(secant) else 0.0
        slopes, avoidable = tried.slopes.copy(), [0.0] * terms.count
        for index, (row, column) in enumerate(terms.pairs):
            mismatch = abs(secants[index] - slopes[index]) * radii[column]
            if (
                _MINOR * sizes[row] < mismatch < math.inf
                and not self.equations.is_parameter[column]
            ):
                is_minor = abs(secants[index]) * radii[column] <= _MINOR * (sizes[row] + mismatch)
                slopes[index] = 0.0 if is_minor else rounded_slope(secants[index], steps)
                avoidable[row] += mismatch
        if slopes == tried.slopes or not (
            found is None or self._exceeds(found, avoidable, _NOTABLE)
        ):
            return None
        if (key := (*slopes, float(start.stretch))) not in self._by_slopes:
            if len(self._by_slopes) >= _KEPT_PREDICTORS:
                self._by_slopes.clear()
            with np.errstate(all="ignore"):
                self._by_slopes[key] = Predictor(self.equations, slopes, start.stretch)
        return self._by_slopes[key]

    def _saturates(self) -> bool:
        """Whether a term is much steeper at the set-point than across the limits."""
        if self._terms is None:
            return False
        equations = self.equations
        variables = (*equations.states, *equations.held, *self.model.ports)
        spans = [x.high - x.low if x.high - x.low < math.inf else 1000 * x.noise for x in variables]
        secants = self._terms.secants(equations.point, [span / 2 for span in spans])
        return any(abs(a) > _STEEP * abs(b) for a, b in zip(self.usual.slopes, secants))

    def _moves_slopes(self, load: int) -> bool:
        low, high = (self.equations.slopes(self._resting({load: x})) for x in (-_CELLS, _CELLS))
        change = np.abs(high - low)[:, : len(self.equations.states)]
        effect = np.nan_to_num(self.usual.bounds.mass @ change, posinf=0.0)
        return bool(np.abs(np.linalg.eigvals(effect)).max() > _SCHEDULED)

    def _resting(self, places: dict[int, int]) -> list[float]:
        """`v` at the set-point, with these loads in these cells and the others in mid-range."""
        model, equations = self.model, self.equations
        loads = [
            (x.low + x.high) / 2 + places.get(index, 0) * (x.high - x.low) / (2 * _CELLS + 1)
            for index, x in enumerate(model.loads)
        ]
        names = names_of((*model.states, *model.inputs, *model.loads))
        known = dict(zip(names, [*equilibrium(model, loads), *loads]))
        variables = (*equations.states, *equations.held, *model.ports)
        return [known.get(x.name, usual) for x, usual in zip(variables, equations.point)]


def _better(first: Prediction | None, second: Prediction | None) -> Prediction | None:
    if first is None or second is None:
        return first or second
    gain = 0.0
    for a, b in zip(first.error, second.error):
        gain += (a - b) / (a + b) if a + b else 0.0
    return second if gain > 0 else first


def predictor_at(equations: Equations, point: Numbers) -> Predictor:
    """Linearized at `point`, which has a value for each of `v`."""
    return Predictor(equations, equations.nonlinear_slopes(point))


@lru_cache(maxsize=1024)
def linearizations_of(model: LocalModel) -> Linearizations:
    return Linearizations(equations_for(model))
