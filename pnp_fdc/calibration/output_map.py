"""A block's outputs, as further signals that follow from the states of the same row."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pnp_fdc.calibration.transition import Slopes
from pnp_fdc.scenario.expression import Expr
from pnp_fdc.signals import Matrix, Vector


class OutputMap:
    """`values` are in `states` and in `others`. `scale` is of the states, then of the outputs."""

    def __init__(
        self, values: Sequence[Expr], states: Sequence[str], others: Sequence[str], scale: Vector
    ) -> None:
        self._n = len(states)
        self.at = Slopes(values, states, others, scale[self._n :], scale[: self._n])

    def appended(
        self, states: Matrix, slope: Matrix, others: Sequence[Any]
    ) -> tuple[Matrix, Matrix]:
        """From `F(x)` and `dF/dx`, `(F, h(F))` and its slope in `(x, y)`, of which `y` has none."""
        with np.errstate(all="ignore"):
            values, rows = self.at(states, others)
            rows = np.nan_to_num(rows, posinf=0.0, neginf=0.0) @ slope
        size = self._n + values.shape[1]
        whole = np.zeros((len(rows), size, size))
        whole[:, : self._n, : self._n], whole[:, self._n :, : self._n] = slope, rows
        return np.hstack([states, values]), whole
