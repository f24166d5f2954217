"""The diagnoser's own tests, started afresh, with what a known error does to them."""

from functools import lru_cache
from typing import Protocol

import numpy as np

from pnp_fdc.estimation.bank import Bank, Sensor, noise_carried
from pnp_fdc.estimation.observer import Step
from pnp_fdc.model.floats import added
from pnp_fdc.scenario.description import DiagnoserSettings
from pnp_fdc.signals import Mask, Matrix


class Residuals(Protocol):
    """What `Observers` and `ReadFilters` have in common. The former says what each member means."""

    @property
    def centres(self) -> Matrix: ...
    @property
    def radii(self) -> Matrix: ...
    @property
    def filters(self) -> Matrix: ...
    @property
    def residuals(self) -> Matrix: ...
    @property
    def thresholds(self) -> Matrix: ...
    @property
    def read(self) -> Mask: ...

    def advanced(self, step: Step) -> "Residuals": ...

    def carried(self, errors: Matrix, offsets: Matrix) -> tuple[Matrix, Matrix]: ...


class ReadFilters:
    """The filters of a subsystem whose states are all read: one observer, whose gain is `I`."""

    def __init__(
        self,
        settings: DiagnoserSettings,
        readings: list[float],
        noise: list[float],
        banks: list[Bank] | None = None,
    ) -> None:
        pairs = zip(readings, noise, strict=True)
        self._settings = settings
        self._banks = banks or [Sensor(settings, far).unpredicted(value) for value, far in pairs]
        self.centres, self.radii = np.array([readings]), np.array([noise])
        self.filters, self.read = np.array(settings.filters)[:, None], np.isfinite(self.centres[0])
        self.residuals, self.thresholds = np.array([x.all_tests() for x in self._banks]).T[:, None]

    def advanced(self, step: Step) -> "ReadFilters":
        predictions = added(step.transition.dot(self.centres[0]).tolist(), step.shift)
        carried = _carried(self._settings, step.transition.tobytes(), tuple(step.noise))
        parts = zip(predictions, step.error, carried, step.readings, strict=True)
        banks = [bank.advanced(*part) for bank, part in zip(self._banks, parts, strict=True)]
        return ReadFilters(self._settings, step.readings, step.noise, banks)

    def carried(self, errors: Matrix, offsets: Matrix) -> tuple[Matrix, Matrix]:
        innovations = errors + offsets
        return errors - innovations, innovations


@lru_cache(maxsize=64)
def _carried(
    settings: DiagnoserSettings, transition: bytes, noise: tuple[float, ...]
) -> list[list[float]]:
    """`noise_carried`, by state and filter. Most samples have the same."""
    matrix = np.frombuffer(transition).reshape(len(noise), -1)
    found: list[list[float]] = noise_carried(settings, matrix, np.array(noise)).T.tolist()
    return found
