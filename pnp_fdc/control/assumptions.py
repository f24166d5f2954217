"""What a controller can see of its certificate's assumptions, from one sample to the next."""

from pnp_fdc.model.local import LocalModel
from pnp_fdc.signals import (
    GUARANTEE_CARRIED,
    GUARANTEE_RENEWED,
    NO_GUARANTEE,
    Measurement,
    Numbers,
)

_ROUNDING = 1e-9


class LoadReadings:
    """The loads as a certified law takes them: in mid-range, where there is no sensor."""

    def __init__(self, model: LocalModel) -> None:
        self._loads = model.loads
        self._all_measured = all(load.measured for load in model.loads)
        # Noise can part two readings by twice its bound, and rounding by a little more.
        self._slack = [
            v.noise + _ROUNDING * (v.noise + max(abs(v.low), abs(v.high))) for v in model.loads
        ]
        self._ranges = [(v.low - x, v.high + x) for v, x in zip(model.loads, self._slack)]

    def used(self, readings: Numbers) -> list[float]:
        if self._all_measured:
            return list(readings)
        return [x if v.measured else (v.low + v.high) / 2 for x, v in zip(readings, self._loads)]

    def in_range(self, loads: Numbers) -> bool:
        return all(low <= x <= high for x, (low, high) in zip(loads, self._ranges))

    def alike(self, new: Numbers, old: Numbers) -> bool:
        """Whether noise alone can explain the difference. References do not act on the plant."""
        if new == old:
            return True
        named = zip(new, old, self._loads, self._slack, strict=True)
        return all(v.reference or abs(a - b) <= 2 * slack for a, b, v, slack in named)

    def held(self, spreads: Numbers) -> bool:
        """Whether it can explain a rig's `load_spread`: the readings' range, plus the noise."""
        named = zip(spreads, self._loads, self._slack, strict=False)
        return all(spread <= 3 * slack for spread, v, slack in named if v.has_sensor)


class GuaranteeChain:
    """`Command.guarantee`. It is carried until an assumption is seen to fail.

    A state that strays, or a QP that has no answer, is no such thing: it is what a fault does.
    """

    def __init__(self, model: LocalModel, loads: LoadReadings, *, complete: bool) -> None:
        self._latest = model.delay + _ROUNDING * model.sample_time
        self._loads, self._complete = loads, complete
        self._last: tuple[int, tuple[str, ...], Numbers, Numbers | None] | None = None

    def end(self) -> int:
        self._last = None
        return NO_GUARANTEE

    def extend(
        self, measurement: Measurement, loads: Numbers, inputs: Numbers | None, *, renewed: bool
    ) -> int:
        """`inputs` are the certified ones, if there are any."""
        if renewed and self._complete:
            self._last = measurement.step, measurement.parents, loads, inputs
            return GUARANTEE_RENEWED
        if self._last is None:
            return NO_GUARANTEE
        step, parents, certified_loads, sent = self._last
        if (
            (measurement.step, measurement.parents) != (step + 1, parents)
            or not (measurement.steady and measurement.plugged)
            or measurement.delay > self._latest
            or (sent is not None and list(measurement.command) != sent)
            or not self._loads.alike(loads, certified_loads)
            or not self._loads.held(measurement.load_spread)
        ):
            return self.end()
        self._last = measurement.step, parents, certified_loads, inputs
        return GUARANTEE_CARRIED
