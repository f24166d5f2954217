"""What acted on a subsystem during the past sample: inputs, loads and parameters, with radii."""

import math
from typing import Final

from pnp_fdc.estimation.equations import is_tracked
from pnp_fdc.estimation.prediction import Start
from pnp_fdc.estimation.timing import load_error_of, mean_error_of, offset_of
from pnp_fdc.model.floats import all_finite, is_finite
from pnp_fdc.model.local import LocalModel
from pnp_fdc.scenario.description import Variable
from pnp_fdc.scenario.expression import names_in
from pnp_fdc.signals import Measurement, Numbers

# The last measurements, with the newest at the end.
History = list[Measurement]
# Two measurements of a log may be so many samples nearer to each other than their steps say.
_DRIFT: Final = 2


def delay_in_samples(variable: Variable, model: LocalModel) -> tuple[int, float]:
    """An input's delay as whole samples and a share of one. Discrete equations round it up."""
    samples = variable.delay / model.sample_time
    whole = math.ceil(samples - 1e-6) if model.discrete else math.floor(samples + 1e-6)
    return whole, samples - whole if samples - whole > 1e-6 else 0.0


def samples_waited(variable: Variable, model: LocalModel) -> int:
    """An input's delay, rounded up to whole samples."""
    whole, share = delay_in_samples(variable, model)
    return whole + 1 if share else whole


def _anywhere(variable: Variable) -> tuple[float, float]:
    return (variable.low + variable.high) / 2, (variable.high - variable.low) / 2


class _Acting:
    """An input over one sample. For its first `late` seconds it was within `spread` of `value`,
    and then at it. Its mean is within `mean_error`."""

    def __init__(self, value: float, spread: float, late: float, mean_error: float) -> None:
        self.value, self.spread, self.late, self.mean_error = value, spread, late, mean_error


class HeldSignals:
    """What is not known is anywhere within its limits. They `are_read` if an output feels one."""

    def __init__(self, model: LocalModel) -> None:
        self._inputs, self._seconds, self._spikes = model.inputs, model.sample_time, model.spikes
        self._discrete = model.discrete
        self._delays = [delay_in_samples(variable, model) for variable in model.inputs]
        self._loads = [
            (index, load)
            for index, load in enumerate(model.loads)
            if not is_tracked(load, model.sample_time)
        ]
        delayed = any(variable.delay for variable in model.inputs)
        longest = max((whole for whole, _ in self._delays), default=0)
        self._remembered = longest + _DRIFT + 1 if delayed else 0
        self._plain = not (delayed or model.spikes) and all(x.measured for x in model.loads)
        self._noise = [variable.noise for variable in (*model.inputs, *model.loads)]
        felt = names_in(*model.values)
        self.are_read = any(x.name in felt for x in (*model.inputs, *model.loads))

    def recorded(self, history: History, measurement: Measurement) -> History:
        """`history` with one more measurement, and without those whose commands act no longer."""
        return [*history[-self._remembered :], measurement] if self._remembered else [measurement]

    def start(
        self,
        model: LocalModel,
        history: History,
        step: int,
        loads: Numbers,
        state: list[float],
        radius: list[float],
    ) -> Start:
        """For the sample that ends at `step`. `loads` were read as it began, if it has any."""
        last = history[-1]
        held = [*last.command, *loads]
        if (
            self._plain
            and last.step == step
            and not (last.command_spread or last.load_spread)
            and len(held) == len(self._noise)
            and all_finite(held)
        ):
            found = Start(state, radius, held, self._noise)
        else:
            found = self._uncertain(history, step, loads, state, radius)
        if model.parameters:
            ranges = [_anywhere(parameter) for parameter in model.parameters]
            found.held = found.held + [middle for middle, _ in ranges]
            found.held_radius = found.held_radius + [half for _, half in ranges]
        return found

    def at_end(
        self, start: Start, after: Measurement, age: float
    ) -> tuple[list[float], list[float]]:
        """The signals, and their radii, when the outputs of `after` were read, to within `age`.

        An output feels the input that was acting, and the load that was read with it.
        """
        values, radii = start.held.copy(), start.held_radius.copy()
        is_stale, count = age >= self._seconds, len(self._inputs)
        for index, variable in enumerate(self._inputs):
            if is_stale:
                values[index], radii[index] = _anywhere(variable)
            elif start.settled + start.jitter + age < self._seconds:
                radii[index] = variable.noise
        for place, (index, load) in enumerate(self._loads, count):
            read = math.nan if is_stale else after.loads[index]
            value, radius = self._load(load, read, load_error_of(after, index))
            if age:  # it may have been read with any value of the past sample
                radius = max(radius, abs(values[place] - value) + radii[place])
            values[place], radii[place] = value, radius
        return values, radii

    def _load(self, load: Variable, value: float, spread: float) -> tuple[float, float]:
        """A value and its radius, from a reading that the load may have left by `spread`."""
        middle, half = _anywhere(load)
        is_wild = self._spikes > 0 and abs(value - middle) > half + load.noise
        if is_finite(value + spread) and load.measured and not is_wild:
            return value, load.noise + spread
        return middle, half

    def _uncertain(
        self, history: History, step: int, loads: Numbers, state: list[float], radius: list[float]
    ) -> Start:
        values, radii, spreads, errors, settled = [], [], [], [], 0.0
        is_uneven = self._remembered > 0 and not self._discrete and _is_uneven(history, step)
        for index, (variable, (whole, share)) in enumerate(zip(self._inputs, self._delays)):
            found = self._command(history, index, step - whole)
            if is_uneven and variable.delay:
                found = self._by_the_clock(history, index)
            elif share:
                older = self._command(history, index, step - whole - 1)
                spread = max(found.spread, abs(older.value - found.value) + older.spread)
                found = _Acting(found.value, spread, found.late + share * self._seconds, spread)
            values.append(found.value)
            radii.append(variable.noise + found.spread)
            spreads.append(found.spread)
            errors.append(found.mean_error)
            settled = max(settled, found.late if found.spread else 0.0)
        last = history[-1]
        moved = last.load_spread if last.step == step else ()
        for index, load in self._loads:
            read = loads[index] if loads else math.nan
            value, far = self._load(load, read, moved[index] if moved else 0.0)
            values.append(value)
            radii.append(far)
        start = Start(state, radius, values, radii)
        start.spread, start.settled = spreads if any(spreads) else None, settled
        start.mean_error = None if errors == spreads else errors
        return start

    def _command(self, history: History, index: int, step: int) -> _Acting:
        """One input's command in the sample that ended at `step`."""
        for place in range(max(len(history) - 1 - history[-1].step + step, 0), len(history)):
            told = history[place]
            if told.step > step:
                break
            if told.step == step and told.steady and is_finite(told.command[index]):
                spread = told.command_spread[index] if told.command_spread else 0.0
                late = told.delay if told.delay < self._seconds else math.inf
                return _Acting(told.command[index], spread, late, mean_error_of(told, index))
        return self._any(index)

    def _any(self, index: int) -> _Acting:
        middle, half = _anywhere(self._inputs[index])
        return _Acting(middle, half, math.inf, half)

    def _by_the_clock(self, history: History, index: int) -> _Acting:
        """A delayed input in the last sample, from the samples of so many seconds before."""
        ends = [x.step * self._seconds + offset_of(x) for x in history]
        start, end = ends[-2] - self._inputs[index].delay, ends[-1] - self._inputs[index].delay
        area, error, low, high = 0.0, 0.0, math.inf, -math.inf
        for place, told in enumerate(history):
            began = ends[place - 1] if place else -math.inf
            seconds = min(ends[place], end) - max(began, start)
            if seconds > 0:
                follows = place > 0 and history[place - 1].step == told.step - 1
                part = self._command(history, index, told.step) if follows else self._any(index)
                is_whole = start <= began and ends[place] <= end
                area += seconds * part.value
                error += seconds * (part.mean_error if is_whole else part.spread)
                low, high = min(low, part.value - part.spread), max(high, part.value + part.spread)
        mean = area / (end - start) if low < high else low
        return _Acting(mean, max(high - mean, mean - low), math.inf, error / (end - start))


def _is_uneven(history: History, step: int) -> bool:
    """Whether the sample that ends at `step` is the last, and a log's clock has moved its ends."""
    if len(history) < 2 or history[-1].step != step or history[-2].step != step - 1:
        return False
    offsets = [offset_of(measurement) for measurement in history]
    return min(offsets) < max(offsets)
