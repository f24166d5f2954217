"""Dates and times of day, as loggers and spreadsheets write them. Only their differences count."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from pnp_fdc.signals import Vector

_DAY = 86_400.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?: ?([ap])m)?", re.IGNORECASE)
_PART = r"(\d{1,4}|[a-z]{3,9})"
_DATE = re.compile(rf"{_PART}[-./ ]+{_PART}[-./ ,]+(\d{{1,4}})[ ,t_]+(.+)", re.IGNORECASE)


def read_date(cell: str) -> tuple[float, float] | None:
    """Seconds from some origin, if the day comes first, and if the month does. NaN where the
    cell cannot be meant that way, and None if it is no date."""
    text = cell.strip()
    if (clock := _TIME.fullmatch(text)) and clock[3]:
        return (_time_of_day(clock),) * 2
    try:
        moment = datetime.fromisoformat(text.replace(",", "."))
    except ValueError:
        return _local_date(text)
    return (moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(),) * 2


def seconds_of(dates: Sequence[tuple[float, float]]) -> Vector:
    """Of the two orders, that which all rows allow, or else that which spans the shorter time.

    Read in the wrong order, each midnight is a leap of about a month. A time of day that comes
    without a date falls by about a day there, and is carried on.
    """
    orders = np.array(dates).T
    spans = np.nan_to_num(np.abs(np.diff(orders)).sum(axis=1) + 0 * orders[:, 0], nan=np.inf)
    seconds = orders[spans.argmin()]
    if np.isnan(seconds).any():  # no one order fits all rows
        seconds = np.fmin(*orders)
    midnights = (np.diff(seconds, prepend=seconds[0]) < -_DAY / 2) & (seconds.max() < _DAY)
    return np.asarray(seconds + _DAY * midnights.cumsum())


def _local_date(text: str) -> tuple[float, float] | None:
    if not ((date := _DATE.fullmatch(text)) and (clock := _TIME.fullmatch(date[4]))):
        return None
    first, second, third = date[1], date[2], date[3]
    orders = [(third, second, first), (third, first, second)]
    if len(first) == 4 and first.isdigit():
        orders = [(first, second, third)] * 2
    by_day, by_month = (_midnight(*order) + _time_of_day(clock) for order in orders)
    return None if np.isnan([by_day, by_month]).all() else (by_day, by_month)


def _midnight(year: str, month: str, day: str) -> float:
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
        full_year = int(year) + 2000 * (len(year) <= 2)
        return datetime(full_year, number, int(day), tzinfo=UTC).timestamp()
    except ValueError:
        return np.nan


def _time_of_day(clock: re.Match[str]) -> float:
    hours = int(clock[1])
    if clock[4]:
        hours = hours % 12 + 12 * (clock[4].lower() == "p")
    return 3600 * hours + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
