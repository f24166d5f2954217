"""Where a table starts in a text file, what separates its cells, and whether it has a header."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from _csv import Reader

HEADER_LINES = 200  # the table must start within so many lines
_DELIMITERS = ",;\t| "
_UNIT = re.compile(r"\s*(?:\((.*)\)|\[(.*)\])$")
_NUMERIC = re.compile(r"[+\-−]?[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?|\d[\d\-:.,/TZ+ ]*:[\d:.,Z+-]+")


class Header(NamedTuple):
    """The rows follow `line`, counted from 1. Without a header, `cells` are all empty."""

    line: int
    delimiter: str
    cells: list[str]


def split(lines: Iterable[str], delimiter: str) -> Reader:
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def heading_of(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.replace("\u200b", "")).strip().strip("'\"")


def title_of(cell: str) -> str:
    """A heading without its unit."""
    return _UNIT.sub("", heading_of(cell)).strip("'\"")


def unit_of(cell: str) -> str:
    found = _UNIT.search(cell.strip())
    return (found[1] or found[2] or "").strip() if found else ""


def header_by_names(lines: Sequence[str], names: Collection[str]) -> Header | None:
    """The line, and the delimiter, that give the most of these case-folded names."""
    best, most = None, 0
    for number, line in enumerate(lines, 1):
        if most > 1 and line.lstrip()[:1].isdigit():
            break
        for delimiter in _DELIMITERS:
            cells = _cells(line.lstrip("#%").lstrip(" "), delimiter)
            count = sum(
                title_of(cell).casefold() in names or heading_of(cell).casefold() in names
                for cell in cells
            )
            is_row = count == 1 and _numeric_share(cells) > 0.3  # of a file with a tag a row
            if count > most and not is_row:
                best, most = Header(number, delimiter, cells), count
    return best


def header_by_shape(lines: Sequence[str]) -> Header | None:
    """The first row of numbers, and as its header the first of the lines of text just above it
    that have as many cells."""
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip(" \t\n,;")]
    late = [line for _, line in filled[len(filled) // 2 :]]

    def fit(delimiter: str) -> tuple[float, int]:
        rows = [_cells(line, delimiter) for line in late]
        return sum(map(_numeric_share, rows)), sum(map(len, rows))

    delimiter = max(_DELIMITERS, key=fit)
    typical = [cells for line in late if _numeric_share(cells := _cells(line, delimiter))]
    if not typical:
        return None
    width = sorted(map(len, typical))[len(typical) // 2]
    share = sorted(map(_numeric_share, typical))[len(typical) // 2]
    header = None
    for number, line in filled:
        cells = _cells(line.lstrip("#%").lstrip(" "), delimiter)
        if len(cells) not in (width, width - 1, width + 1):
            header = None
        elif _numeric_share(cells) > 0.6 * share and line[0] not in "#%":
            return header or Header(number - 1, delimiter, [""] * width)
        elif header is None or len(header.cells) != width:
            header = Header(number, delimiter, cells) if _filled(cells) >= width - 1 else None
    return None


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(split([line], delimiter), [])
    except csv.Error:
        return []


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _numeric_share(cells: list[str]) -> float:
    return sum(bool(_NUMERIC.fullmatch(cell.strip())) for cell in cells) / max(_filled(cells), 1)
