"""A set that holds the state at one sample, and the fast kind of it for when all is read."""

import math
from abc import ABC, abstractmethod
from typing import Final

import numpy as np

from pnp_fdc.estimation.bank import Bank, Sensor, Test, noise_carried
from pnp_fdc.estimation.linearizations import Linearizations
from pnp_fdc.estimation.observer import Observers
from pnp_fdc.estimation.prediction import Parents, Start
from pnp_fdc.estimation.predictor import Prediction, Predictor
from pnp_fdc.model.floats import added
from pnp_fdc.scenario.description import DiagnoserSettings
from pnp_fdc.signals import Vector

# What became of a sample. It was set against a prediction; or the run is only starting; or the box
# is as yet too wide for a prediction; or nothing bounded the sample, and the set has started again.
TESTED: Final = 0
STARTING: Final = 1
NARROWING: Final = 2
UNBOUNDED: Final = 3


class Motion:
    """What moved the state over a sample. Without a `prediction`, the whole box had no bound.

    `allowance` is added to each state's error. It may be empty.
    """

    def __init__(
        self,
        model: Linearizations,
        start: Start,
        parents: Parents,
        prediction: Prediction | None,
        allowance: list[float],
    ) -> None:
        self.model, self.start, self.parents = model, start, parents
        self.prediction, self.allowance = prediction, allowance

    def error(self, found: Prediction) -> list[float]:
        """That of a prediction for this motion, or for a part of its box, with the allowance."""
        return added(found.error, self.allowance) if self.allowance else found.error


class StateSet(ABC):
    """A healthy subsystem's state is within `radius` of `centre`. A set is never changed.

    `outcome` is that of the sample that led to it. `observers` is None if there are none. It
    `is_guess` while it narrows from a box that had to be cut down to what the equations can bound.
    Then only `best` is sure to hold the state.
    """

    def __init__(
        self, centre: list[float], radius: list[float], outcome: int, observers: Observers | None
    ) -> None:
        self.centre, self.radius, self.outcome, self.observers = centre, radius, outcome, observers

    @property
    def is_guess(self) -> bool:
        return False

    @abstractmethod
    def advanced(self, motion: Motion | None, readings: list[float], age: float) -> "StateSet":
        """The set a sample on, with readings that are NaN if missing, and up to `age` seconds off.

        Without a `motion`, the state may have jumped.
        """

    @abstractmethod
    def best(self, readings: list[float]) -> tuple[list[float], list[float]]:
        """A point to act on, and a radius about it. It has those `readings` that are believed."""

    @abstractmethod
    def tests(self) -> list[Test]:
        """By state, then output. No residual of a healthy subsystem passes its threshold."""

    @abstractmethod
    def all_tests(self) -> tuple[Vector, Vector]:
        """Every filter's residuals, and their thresholds, with the sensors varying fastest."""

    @abstractmethod
    def banks(self, readings: list[float]) -> list[Bank]:
        """By state, its part in a consensus."""

    @abstractmethod
    def adopting(self, banks: list[Bank]) -> "StateSet":
        """With the `banks` that the consensus has made of its own."""


class _Filters:
    """A subsystem's filter settings, with what the noise adds under the last predictor used."""

    def __init__(self, settings: DiagnoserSettings) -> None:
        self._settings = settings
        self._predictor: Predictor | None = None
        self._carried: list[list[float]] = []

    def carried(self, predictor: Predictor) -> list[list[float]]:
        """By state and filter."""
        if predictor is not self._predictor:
            noise, self._predictor = np.array(predictor.equations.noise), predictor
            self._carried = noise_carried(self._settings, predictor.transition, noise).T.tolist()
        return self._carried


class ReadSet(StateSet):
    """The readings and their noise, while every state is read at every sample."""

    def __init__(
        self,
        filters: _Filters,
        readings: list[float],
        noise: list[float],
        banks: list[Bank],
        outcome: int,
    ) -> None:
        super().__init__(readings, noise, outcome, None)
        self._filters, self._banks = filters, banks

    def advanced(self, motion: Motion | None, readings: list[float], age: float) -> "ReadSet":
        if motion is None or (found := motion.prediction) is None:
            banks = [x.sensor.unpredicted(y, x.reading) for x, y in zip(self._banks, readings)]
            return ReadSet(self._filters, readings, self.radius, banks, UNBOUNDED)
        carried, error = self._filters.carried(found.predictor), motion.error(found)
        banks = [
            bank.advanced(found.state[index], error[index], carried[index], readings[index])
            for index, bank in enumerate(self._banks)
        ]
        return ReadSet(self._filters, readings, self.radius, banks, TESTED)

    def best(self, readings: list[float]) -> tuple[list[float], list[float]]:
        return self.centre, self.radius

    def tests(self) -> list[Test]:
        return [bank.test() for bank in self._banks]

    def all_tests(self) -> tuple[Vector, Vector]:
        pairs = np.array([bank.all_tests() for bank in self._banks])
        return pairs[:, :, 0].T.ravel(), pairs[:, :, 1].T.ravel()

    def banks(self, readings: list[float]) -> list[Bank]:
        return self._banks

    def adopting(self, banks: list[Bank]) -> "ReadSet":
        return ReadSet(self._filters, self.centre, self.radius, banks, self.outcome)


def read_set(settings: DiagnoserSettings, readings: list[float], noise: list[float]) -> ReadSet:
    """One that starts from these readings. Without filters it tests nothing, and has no banks."""
    pairs = zip(readings, noise) if settings.filters else ()
    banks = [Sensor(settings, bound).unpredicted(value, math.nan) for value, bound in pairs]
    return ReadSet(_Filters(settings), readings, noise, banks, STARTING)


def misfits(states: StateSet) -> bool:
    """Whether an observer's residual is past its threshold."""
    observers = states.observers
    return observers is not None and observers.summary.misfits
