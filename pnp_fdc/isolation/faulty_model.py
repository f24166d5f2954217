"""A subsystem's equations with one of their signals shifted, and one sample of those.

With the shift `phi` within `Delta` of `phi_c`, a sample is

    x+ = A x + drift + effect * phi + w,    |w| <= error.

The equations are split as `f(phi) = f(phi) - m (phi - phi_c) + m (phi - phi_c)`, where `m` is their
slope at the sample's start. The predictor bounds the first part, which is small, and the second is
linear. Outputs are split likewise, with the shift that the sample ends with. See
docs/method.md, "Causes".
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pnp_fdc.diagnosis.trail import Acted, Sensed
from pnp_fdc.estimation.equations import is_tracked, standing_still
from pnp_fdc.estimation.linearizations import linearizations_of
from pnp_fdc.estimation.prediction import Start, box_of
from pnp_fdc.estimation.predictor import Prediction
from pnp_fdc.isolation.candidates import Candidate
from pnp_fdc.isolation.divisors import with_quotients_times
from pnp_fdc.model.accommodation import accommodation_of
from pnp_fdc.model.algebra import ONE, ZERO, apply, combine, derivative, nonlinear_part, substitute
from pnp_fdc.model.algebra import terms as terms_of
from pnp_fdc.model.floats import added, is_finite
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.network import Network
from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.description import DiagnoserSettings, Tolerance, Variable
from pnp_fdc.scenario.expression import Expr, symbol
from pnp_fdc.signals import Matrix, Vector

# No name of the user's has a space in it.
_CENTRE, _DEVIATION = "fault centre", "fault deviation"
# Keeps a parameter a name in the equations, and adds nothing to a bound.
_NEXT_TO_NOTHING = 1e-12


@dataclass(frozen=True, slots=True)
class FaultySample:
    """`drift`, `effect` and `error` of the module's formula, whose `A` is the `prediction`'s."""

    prediction: Prediction
    drift: list[float]
    effect: Vector
    error: list[float]


@dataclass(frozen=True, slots=True)
class FaultyRows:
    """By sensor, `|y - output @ x - effect * phi| <= noise`, with `y` one of `readings`."""

    output: Matrix
    readings: list[float]
    effect: Vector
    noise: Vector
    is_bent: bool


class FaultyModel:
    """For one candidate and one set of closed links. Without a candidate it is the healthy model.

    Its held signals are the healthy model's, then `phi_c`, `phi - phi_c`, `m` and the linear part,
    and last the outputs' `m`.
    """

    def __init__(
        self,
        healthy: LocalModel,
        candidate: Candidate | None,
        settings: DiagnoserSettings,
        *,
        moves: bool,
    ) -> None:
        self.settings = settings
        self._candidate = candidate if candidate and candidate.is_in_equations else None
        count, exprs = len(healthy.states), (*healthy.perturbed, *healthy.perturbed_values)
        model, slopes = healthy, [ZERO] * len(exprs)
        if self._candidate is not None:
            model, slopes = _shifted(healthy, self._candidate)
        self._model = linearizations_of(model if moves else standing_still(model))
        self.equations = equations = self._model.equations
        loads = [x for x in healthy.loads if not is_tracked(x, healthy.sample_time)]
        self._signals = (*healthy.inputs, *loads)
        self._middles = [(x.low + x.high) / 2 for x in healthy.parameters]
        self._halves = [(x.high - x.low) / 2 for x in healthy.parameters]
        names = names_of((*equations.states, *equations.held, *model.ports))
        self._slopes = Tape(slopes[:count], names, clips_roots=True)
        self._output_slopes = Tape(
            slopes[count:], names[: len(equations.point) - len(model.ports)], clips_roots=True
        )
        straight = np.array([_straight_slope(x, candidate, i) for i, x in enumerate(exprs)])
        self._straight, self._straight_outputs = straight[:count], straight[count:]
        self._moves = moves

    def shift(self, acted: Acted, *, at_end: bool = False) -> tuple[float, float]:
        """`(p, q)` of `phi = p * size + q` in this sample, or as outputs feel it `at_end`."""
        if (candidate := self._candidate) is None:
            return 0.0, 0.0
        if candidate.site not in ("input", "load"):
            return candidate.shift(0.0)
        place = names_of(self._signals).index(candidate.variable)
        signal, start = self._signals[place], acted.start
        held, radius = start.at_end() if at_end else (start.held, start.held_radius)
        is_unread = 2 * radius[place] >= signal.high - signal.low > 2 * signal.noise
        if candidate.site == "load" and is_unread:  # its limits hold the truth as it is
            return 0.0, 0.0
        return candidate.shift(held[place])

    def sample(
        self, acted: Acted, centre: list[float], radius: list[float], shift: Interval, gain: float
    ) -> FaultySample | None:
        """From this box, with `phi` within `shift`. None if the motion has no bound.

        A faulty input's own uncertainty is multiplied by `gain`.
        """
        start = self._start(acted.start, centre, radius, gain)
        count, slopes = len(self._straight), np.zeros(len(centre))
        middle, half = (shift[0] + shift[1]) / 2, (shift[1] - shift[0]) / 2
        if self._candidate is not None:
            first, more = len(start.held) + 2, [0.0] * (2 * count + len(self._straight_outputs))
            start.held += [middle, 0.0, *more]
            start.held_radius += [0.0, half, *more]
            curved = _or_zero(self._slopes(box_of(start, acted.parents)[0]))
            slopes[:count] = (self._straight + curved) * self._moves
            start.held[first : first + count] = curved
            linear = np.abs(slopes[:count]) * half
            start.held_radius[first + count : first + 2 * count] = linear.tolist()
        if (found := self._model.predict(start, acted.parents)) is None:
            return None
        bounds = found.predictor.bounds
        effect = bounds.hold @ slopes
        error = np.maximum(found.error - bounds.mass @ np.abs(slopes) * half, 0.0)
        if acted.allowance:
            error += acted.allowance
        drift = found.state - bounds.transition @ centre - effect * middle
        return FaultySample(found, drift.tolist(), effect, error.tolist())

    def rows(
        self, found: FaultySample, acted: Acted, sensed: Sensed, shift: Interval, gain: float
    ) -> FaultyRows:
        """The sensors at the end of the sample that was `found`, with `phi` within `shift`."""
        prediction, sensors = found.prediction, self.equations.sensors
        effect, middle = np.zeros(len(sensors.places)), (shift[0] + shift[1]) / 2
        if count := len(self._straight_outputs):
            held, radius = self._signals_of(*acted.start.at_end(), gain)
            if self._candidate is not None:
                more = [0.0] * (2 * len(self._straight) + count)
                held += [middle, 0.0, *more]
                radius += [0.0, (shift[1] - shift[0]) / 2, *more]
                curved = self._output_slopes([*prediction.state, *held])
                held[-count:] = _or_zero(curved)
                effect[-count:] = self._straight_outputs + held[-count:]
            prediction.start.final, prediction.start.final_radius = held, radius
        error = added(prediction.error, acted.allowance) if acted.allowance else prediction.error
        rows = prediction.predictor.rows(prediction, error, sensed.age)
        readings = sensors.less_offsets(sensors.picked(sensed.readings), rows)
        readings = added(readings, effect.tolist(), middle)
        return FaultyRows(rows.output, readings, effect, np.array(rows.noise), rows.is_bent)

    def _signals_of(
        self, held: list[float], radius: list[float], gain: float
    ) -> tuple[list[float], list[float]]:
        """From the diagnoser's, with this model's parameters."""
        count, candidate = len(self._signals), self._candidate
        far = radius[:count] + self._halves
        if candidate is not None and candidate.kind == "gain":
            far[candidate.index] *= gain
        return held[:count] + self._middles, far

    def _start(
        self, healthy: Start, centre: list[float], radius: list[float], gain: float
    ) -> Start:
        start, candidate = healthy.in_box(centre, radius), self._candidate
        start.held, start.held_radius = self._signals_of(healthy.held, healthy.held_radius, gain)
        if candidate is not None and candidate.kind == "gain":
            if start.spread:
                start.spread = start.spread.copy()
                start.spread[candidate.index] *= gain
            if start.mean_error:
                start.mean_error = start.mean_error.copy()
                start.mean_error[candidate.index] *= gain
        return start


class FaultyModels:
    """Those of one subsystem in one network."""

    def __init__(self, network: Network, name: str) -> None:
        scenario, self._name = network.scenario, name
        own = self.own = scenario.subsystems[name]
        named = {
            parameter: Tolerance(_NEXT_TO_NOTHING * (abs(own.parameters[parameter]) or 1e-12))
            for parameter in own.model.fault_modes.values()
        }
        self.network = self._named = network
        self.taken_in = accommodation_of(name, network.accommodations)
        if named:
            own = replace(own, tolerances=named | dict(own.tolerances))
            self._named = Network(replace(scenario, subsystems={**scenario.subsystems, name: own}))
        self._made: dict[tuple[Candidate | None, tuple[str, ...], bool], FaultyModel] = {}

    def with_modes(self, links: tuple[str, ...]) -> LocalModel:
        """The healthy model, in which the fault modes' parameters are still names."""
        return self._named.wiring(self._name, links).model

    def of(self, candidate: Candidate | None, links: tuple[str, ...], moves: bool) -> FaultyModel:
        if (key := (candidate, links, moves)) not in self._made:
            is_named = candidate is not None and candidate.kind == "parameter"
            model = (
                self.with_modes(links) if is_named else self.network.wiring(self._name, links).model
            )
            self._made[key] = FaultyModel(model, candidate, self.own.diagnoser, moves=moves)
        return self._made[key]


def _or_zero(slopes: list[float]) -> list[float]:
    return [slope if is_finite(slope) else 0.0 for slope in slopes]


def _straight_slope(equation: Expr, candidate: Candidate | None, row: int) -> float:
    """The part of a slope in `phi` that is the same everywhere. Outputs follow the states' rows."""
    if candidate is None or not candidate.is_in_equations:
        return 0.0
    if candidate.site == "equation":
        return float(row == candidate.index)
    return terms_of(equation).get(symbol(candidate.variable), 0.0)


@lru_cache(maxsize=1024)
def _shifted(model: LocalModel, candidate: Candidate) -> tuple[LocalModel, list[Expr]]:
    """The model with `phi` in it, and the slopes in `phi` of the nonlinear parts of all rows."""
    centre, deviation, site = symbol(_CENTRE), symbol(_DEVIATION), symbol(candidate.variable)
    count, taken = len(model.states), [f"fault slope {x.name}" for x in model.observables]
    linear = [f"fault term {state.name}" for state in model.states]
    shift = apply("add", centre, deviation)
    equations, slopes = [], []
    for row, equation in enumerate((*model.perturbed, *model.perturbed_values)):
        curved = nonlinear_part(equation)
        if candidate.site == "equation":
            shifted = curved
        elif candidate.divides:
            factor = apply("add", ONE, apply("mul", site, shift))
            shifted = with_quotients_times(factor, candidate.variable, curved)
        else:
            shifted = substitute(curved, {candidate.variable: apply("add", site, shift)})
        slopes.append(derivative(shifted, _DEVIATION))
        parts = [(1.0, equation), (-1.0, curved), (1.0, shifted)]
        parts += [(1.0, symbol(name)) for name in linear[row : row + 1]]
        parts.append((_straight_slope(equation, candidate, row), centre))
        if slopes[-1] != ZERO:
            parts.append((-1.0, apply("mul", deviation, symbol(taken[row]))))
        equations.append(combine(parts))
    names = (_CENTRE, _DEVIATION, *taken[:count], *linear, *taken[count:])
    shifted_model = replace(
        model,
        parameters=(*model.parameters, *(Variable(name, 0.0, 0.0) for name in names)),
        perturbed=tuple(equations[:count]),
        perturbed_values=tuple(equations[count:]),
    )
    return shifted_model, slopes
