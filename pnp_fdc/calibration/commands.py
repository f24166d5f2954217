"""An input's logged commands, as they acted after some delay."""

from __future__ import annotations

import numpy as np

from pnp_fdc.calibration.records import Track, ages
from pnp_fdc.scenario.description import Variable
from pnp_fdc.signals import Vector


class Commands:
    """Times and delays are in samples. Each result has a value for each row of the track."""

    def __init__(self, track: Track, index: int, variable: Variable) -> None:
        self._half = (variable.high - variable.low) / 2
        self._values = np.nan_to_num(track.commands[:, index], nan=variable.low + self._half)
        self._spreads = np.where(track.joined, track.spreads[:, index], self._half)
        self._joined, self._lengths = track.joined, track.lengths
        self._edges = np.append(0.0, track.lengths.cumsum())
        self._first = np.arange(len(self._values)) - ages(track.joined)

    def mean(self, delay: float, start: float = 0.0, end: float = 1.0) -> Vector:
        """Between these shares of each sample. Before a log began, its first command is assumed."""
        if not delay:
            return self._values
        return self._mean_of(self._values, self._values[self._first], delay, start, end)

    def spread(self, delay: float) -> Vector:
        """How far the true mean over each sample may be from `mean`."""
        spreads = self._mean_of(self._spreads, self._half, delay, 0.0, 1.0)
        return np.where(self._joined & (spreads > 1e-9 * self._half), spreads, 0.0)

    def _mean_of(
        self, values: Vector, before: Vector | float, delay: float, start: float, end: float
    ) -> Vector:
        edges, began = self._edges, self._edges[self._first]
        area = np.append(0.0, (values * self._lengths).cumsum())

        def until(share: float) -> Vector:
            times = edges[:-1] + share * self._lengths - delay
            within = np.interp(np.maximum(times, began), edges, area)
            return np.asarray(within + before * np.minimum(times - began, 0.0))

        return (until(end) - until(start)) / ((end - start) * self._lengths)
