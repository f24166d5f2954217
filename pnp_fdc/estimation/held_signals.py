"""What acted on a subsystem during the past sample: inputs, loads and parameters, with radii."""

import math

from pnp_fdc.estimation.equations import is_tracked
from pnp_fdc.estimation.prediction import Start
from pnp_fdc.model.floats import all_finite, is_finite
from pnp_fdc.model.local import LocalModel
from pnp_fdc.scenario.description import Variable
from pnp_fdc.signals import Measurement, Numbers

# The last measurements, with the newest at the end.
History = list[Measurement]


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


class HeldSignals:
    """What is not known is anywhere within its limits."""

    def __init__(self, model: LocalModel) -> None:
        self._inputs, self._seconds, self._spikes = model.inputs, model.sample_time, model.spikes
        self._delays = [delay_in_samples(variable, model) for variable in model.inputs]
        self._loads = [
            (index, load)
            for index, load in enumerate(model.loads)
            if not is_tracked(load, model.sample_time)
        ]
        delayed = any(variable.delay for variable in model.inputs)
        longest = max((whole for whole, _ in self._delays), default=0)
        self._remembered = longest + 1 if delayed else 0
        self._plain = not (delayed or model.spikes) and all(x.measured for x in model.loads)
        self._noise = [variable.noise for variable in (*model.inputs, *model.loads)]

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

    def _uncertain(
        self, history: History, step: int, loads: Numbers, state: list[float], radius: list[float]
    ) -> Start:
        values, radii, spreads, settled = [], [], [], 0.0
        for index, (variable, (whole, share)) in enumerate(zip(self._inputs, self._delays)):
            value, spread, late = self._command(history, index, step - whole)
            if share:
                older, older_spread, _ = self._command(history, index, step - whole - 1)
                spread = max(spread, abs(older - value) + older_spread)
            values.append(value)
            radii.append(variable.noise + spread)
            spreads.append(spread)
            settled = max(settled, late + share * self._seconds if spread else 0.0)
        last = history[-1]
        moved = last.load_spread if last.step == step else ()
        for index, load in self._loads:
            value, (middle, half) = loads[index] if loads else math.nan, _anywhere(load)
            wild = self._spikes and abs(value - middle) > half + load.noise
            known = is_finite(value) and load.measured and not wild
            more = moved[index] if moved else 0.0
            known = known and is_finite(more)
            values.append(value if known else middle)
            radii.append(load.noise + more if known else half)
        found = Start(state, radius, values, radii)
        found.spread, found.settled = spreads if any(spreads) else None, settled
        return found

    def _command(self, history: History, index: int, step: int) -> tuple[float, float, float]:
        """One input in the sample that ended at `step`: value, spread, and how long that lasted."""
        for place in range(max(len(history) - 1 - history[-1].step + step, 0), len(history)):
            told = history[place]
            if told.step > step:
                break
            if told.step == step and told.steady and is_finite(told.command[index]):
                spread = told.command_spread[index] if told.command_spread else 0.0
                return told.command[index], spread, told.delay
        middle, half = _anywhere(self._inputs[index])
        return middle, half, self._seconds
