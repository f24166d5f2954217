"""A trace of any length, reduced in one pass to what a chart can show without losing a peak."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import filterfalse, islice
from pathlib import Path

import numpy as np

from pnp_fdc.errors import InputError
from pnp_fdc.signals import Matrix, Vector

MAX_POINTS = 320
_NEAR_ROWS = 40
_BLOCK_CELLS = 500_000


@dataclass
class Series:
    """Each point stands for one or more rows, and has each column's extremes over them.

    A residual and its threshold are both those of the row in which they came nearest.
    """

    columns: dict[str, int] = field(default_factory=dict)
    rows: int = 0
    low: Matrix = field(default_factory=lambda: np.zeros((0, 0)))
    high: Matrix = field(default_factory=lambda: np.zeros((0, 0)))

    def extremes(self, column: str) -> tuple[Vector, Vector]:
        """NaN where there is no value, as in a column that the trace lacks."""
        if column not in self.columns:
            return (np.full(len(self.low), math.nan),) * 2
        return self.low[:, self.columns[column]], self.high[:, self.columns[column]]

    def has(self, column: str) -> bool:
        return bool(np.isfinite(self.extremes(column)[0]).any())


def nearness(residual: Matrix, threshold: Matrix) -> Matrix:
    """Residual over threshold: above 1 is an alarm."""
    with np.errstate(all="ignore"):
        return np.where((residual == 0) & (threshold == 0), 0.0, np.abs(residual) / threshold)


def read_around(path: Path, whole: Series, time: float, sample_time: float) -> Series:
    """The rows near a time, each as a point of its own."""
    first, _ = whole.extremes("time")
    point, stride = max(int(first.searchsorted(time, "right")) - 1, 0), _stride(whole.rows)
    row = point * stride + min(round((time - first[point]) / sample_time), stride)
    return read_series(path, max(row - _NEAR_ROWS, 0), row + _NEAR_ROWS)


def read_series(path: Path, start: int = 0, stop: int | None = None) -> Series:
    if not path.is_file():
        return Series()
    # A killed run's last row may be cut, and a live one's rows go on coming: take the whole ones.
    with open(path, "rb") as raw:
        rows = sum(line.endswith(b"\n") and not line.isspace() for line in raw) - 1
    rows = len(range(rows)[start:stop])
    if rows < 1:
        return Series()
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        titles = next(csv.reader([file.readline()]))
        columns = {title: place for place, title in enumerate(titles)}
        if "time" not in columns:
            raise InputError(f"{path}: no column time. Give the trace as it was written.")
        stride, wanted = _stride(rows), islice(filterfalse(str.isspace, file), start, start + rows)
        points = [
            _blocks(path, islice(wanted, stride), len(titles)) for _ in range(0, rows, stride)
        ]
        low, high = reduce_points(titles, points)
    if not np.isfinite([low[:, columns["time"]], high[:, columns["time"]]]).all():
        raise InputError(f"{path}: a row has no time. Give the trace as it was written.")
    return Series(columns, rows, low, high)


def reduce_points(titles: list[str], points: Sequence[Iterable[Matrix]]) -> tuple[Matrix, Matrix]:
    """The `low` and `high` of a `Series`. Each point is given as blocks of its rows."""
    residuals, thresholds = _pairs({title: place for place, title in enumerate(titles)})
    low, high = np.full((2, len(points), len(titles)), math.nan)
    for point, blocks in enumerate(points):
        nearest = np.full((2, len(residuals)), math.nan)
        for block in blocks:
            low[point] = np.fmin(low[point], np.fmin.reduce(block))
            high[point] = np.fmax(high[point], np.fmax.reduce(block))
            nearest = _nearest(nearest, block[:, residuals], block[:, thresholds])
        for extreme in (low, high):
            extreme[point, residuals], extreme[point, thresholds] = nearest
    return low, high


def _stride(rows: int) -> int:
    return math.ceil(rows / MAX_POINTS)


def _pairs(columns: dict[str, int]) -> tuple[list[int], list[int]]:
    sensors = [title.removesuffix(".residual") for title in columns if title.endswith(".residual")]
    sensors = [sensor for sensor in sensors if f"{sensor}.threshold" in columns]
    return (
        [columns[f"{sensor}.residual"] for sensor in sensors],
        [columns[f"{sensor}.threshold"] for sensor in sensors],
    )


def _blocks(path: Path, lines: Iterator[str], width: int) -> Iterator[Matrix]:
    while block := list(islice(lines, max(1, _BLOCK_CELLS // width))):
        cells = ",".join(block).replace("\n", "").split(",")
        try:
            yield np.array([float(cell or "nan") for cell in cells]).reshape(len(block), width)
        except ValueError as error:
            raise InputError(f"{path}: {error}. Give the trace as it was written.") from None


def _nearest(so_far: Matrix, residuals: Matrix, thresholds: Matrix) -> Matrix:
    residuals, thresholds = np.vstack([so_far[0], residuals]), np.vstack([so_far[1], thresholds])
    row = np.nan_to_num(nearness(residuals, thresholds), nan=-1.0).argmax(axis=0)
    each = np.arange(len(row))
    return np.array([residuals[row, each], thresholds[row, each]])
