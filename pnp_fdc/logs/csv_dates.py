"""Dates and times of day, as loggers and spreadsheets write them."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime

DAY = 86_400.0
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


def epoch_of(cell: str) -> datetime | None:
    """The date from which `read_date` counts. It has a time zone only if the cell has one."""
    text = cell.strip()
    if _TIME.fullmatch(text):
        return None
    try:
        zone = datetime.fromisoformat(text.replace(",", ".")).tzinfo
    except ValueError:
        zone = None
    epoch = datetime.fromtimestamp(0, zone or UTC)
    return epoch if zone else epoch.replace(tzinfo=None)


def order_of(dates: Iterable[tuple[float, float]]) -> int | None:
    """Of the two orders, that which all rows allow, or else that which spans the shorter time.

    Read in the wrong order, each midnight is a leap of about a month. None if neither fits all.
    """
    spans, last = [0.0, 0.0], None
    for date in dates:
        spans = [span + abs(a - b) for span, a, b in zip(spans, date, last or date, strict=True)]
        last = date
    return min((x for x in (0, 1) if not math.isnan(spans[x])), key=spans.__getitem__, default=None)


def _local_date(text: str) -> tuple[float, float] | None:
    if not ((date := _DATE.fullmatch(text)) and (clock := _TIME.fullmatch(date[4]))):
        return None
    first, second, third = date[1], date[2], date[3]
    orders = [(third, second, first), (third, first, second)]
    if len(first) == 4 and first.isdigit():
        orders = [(first, second, third)] * 2
    by_day, by_month = (_midnight(*order) + _time_of_day(clock) for order in orders)
    return None if math.isnan(by_day) and math.isnan(by_month) else (by_day, by_month)


def _midnight(year: str, month: str, day: str) -> float:
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
        full_year = int(year) + 2000 * (len(year) <= 2)
        return datetime(full_year, number, int(day), tzinfo=UTC).timestamp()
    except ValueError:
        return math.nan


def _time_of_day(clock: re.Match[str]) -> float:
    hours = int(clock[1])
    if clock[4]:
        hours = hours % 12 + 12 * (clock[4].lower() == "p")
    return 3600 * hours + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
