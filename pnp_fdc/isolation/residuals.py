"""The diagnoser's own tests, started afresh, with what a known error does to them."""

from typing import Protocol

import numpy as np

from pnp_fdc.estimation.bank import Bank, Sensor, noise_carried
from pnp_fdc.estimation.observer import Step
from pnp_fdc.scenario.description import DiagnoserSettings
from pnp_fdc.signals import Mask, Matrix, Vector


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
        readings: Vector,
        noise: Vector,
        banks: list[Bank] | None = None,
    ) -> None:
        pairs = zip(readings.tolist(), noise.tolist(), strict=True)
        self._settings = settings
        self._banks = banks or [Sensor(settings, far).unpredicted(value) for value, far in pairs]
        self.centres, self.radii = readings[None], noise[None]
        self.filters, self.read = np.array(settings.filters)[:, None], np.isfinite(readings)
        self.residuals, self.thresholds = np.array([x.all_tests() for x in self._banks]).T[:, None]

    def advanced(self, step: Step) -> "ReadFilters":
        predictions = (step.transition @ self.centres[0] + step.shift).tolist()
        noise = np.array(step.noise)
        carried = noise_carried(self._settings, step.transition, noise).T.tolist()
        parts = zip(predictions, step.error, carried, step.readings, strict=True)
        banks = [bank.advanced(*part) for bank, part in zip(self._banks, parts, strict=True)]
        return ReadFilters(self._settings, np.array(step.readings), noise, banks)

    def carried(self, errors: Matrix, offsets: Matrix) -> tuple[Matrix, Matrix]:
        innovations = errors + offsets
        return errors - innovations, innovations
