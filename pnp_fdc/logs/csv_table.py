"""Tables of numbers, as loggers and spreadsheets save them."""

from __future__ import annotations

import csv
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from pnp_fdc.errors import InputError
from pnp_fdc.scenario.text import quoted, read_text

if TYPE_CHECKING:
    from _csv import Reader

_DELIMITERS = ",;\t| "
_HEADER_LINES = 200  # the header is looked for among the first lines
_UNIT = re.compile(r"\s*(?:\((.*)\)|\[(.*)\])$")
_NO_VALUE = {"", "-", "--", "?", ".", "na", "n/a", "null", "none", "\\n", "–", "—"}
_TRUTH = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}
_PLAIN = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
# By decimal mark, a number with its thousands set apart.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[, ']\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[. ']\d{3})+(?:,\d*)?"),
}
_FRACTION = re.compile(r"[+-]?[\d., ']*([.,])\d+(?:[eE][+-]?\d+)?")


class Table:
    """The rows of a CSV file, and the columns of it that have one of the given names.

    Letter case is ignored, except where two of the names differ in nothing else.
    """

    def __init__(self, path: Path, names: Collection[str]) -> None:
        self.path = path
        self._text = read_text(path, max_bytes=None)
        self._spellings: dict[str, list[str]] = defaultdict(list)
        for name in names:
            self._spellings[name.casefold()].append(name)
        self._header_line, self._delimiter, cells = self._find_header()
        self.titles = [_title(cell) for cell in cells]
        self._units = [_unit(cell) for cell in cells]
        self._places: dict[str, list[int]] = defaultdict(list)
        for place, title in enumerate(self.titles):
            if meant := self._name_of(title):
                self._places[meant].append(place)
        self._mark = self._find_decimal_mark()

    def place(self, name: str) -> int | None:
        """Where the column of this name is, if there is one."""
        places = self._places.get(name, [])
        places = [place for place in places if self.titles[place] == name] or places
        if len(places) > 1:
            raise self.error(
                self._header_line,
                f"columns {places[0] + 1} and {places[1] + 1} could both be {name}. "
                "Remove one, or spell each exactly as the scenario does.",
            )
        return places[0] if places else None

    def unit(self, place: int) -> str:
        return self._units[place]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Line numbers and cells, without empty rows, comments, or a last row that is cut."""
        width = len(self.titles)
        lines = ("\n" if line.lstrip().startswith("# ") else line for line in self._lines())
        reader = _reader(islice(lines, self._header_line, None), self._delimiter)
        last_line = 0 if self._text.endswith("\n") else self._text.count("\n") + 1
        try:
            for cells in reader:
                line = self._header_line + reader.line_num
                if any(cell.strip() for cell in cells[width:]):
                    raise self.error(
                        line,
                        f"{len(cells)} cells under a header of {width}. If commas are also "
                        "decimal marks, save the file with semicolons between the cells.",
                    )
                cut = line == last_line and len(cells) < width and cells[-1:] != [""]
                if any(map(str.strip, cells)) and not cut:
                    yield line, cells + [""] * (width - len(cells))
        except csv.Error as error:
            raise self.error(self._header_line + reader.line_num, f"{error}.") from None

    def parse(self, cell: str) -> float | None:
        """A cell's number; NaN if it says that there is no value; None if it is something else."""
        if self._mark == ".":
            try:
                return float(cell)
            except ValueError:
                pass
        text = cell.translate(_PLAIN).strip().lstrip("'").lower()
        if text in _NO_VALUE or text.startswith("#"):  # a spreadsheet's #N/A and its like
            return math.nan
        if _GROUPED[self._mark].fullmatch(text):
            text = re.sub(rf"[^-\d{self._mark}]", "", text)
        try:
            return float(text.replace(self._mark, "."))
        except ValueError:
            return _TRUTH.get(text)

    def number(self, line: int, cells: list[str], place: int) -> float:
        value = self.parse(cells[place])
        if value is None:
            raise self.error(
                line,
                f"{self.titles[place]}: {quoted(cells[place])} is not a number. "
                "Correct it, or leave the cell empty.",
            )
        return value

    def error(self, line: int, text: str) -> InputError:
        return InputError(f"{self.path}:{line}: {text}")

    def _lines(self) -> Iterator[str]:
        return (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", self._text))

    def _find_header(self) -> tuple[int, str, list[str]]:
        """The line, and the delimiter, that give the most known names."""
        best, most = None, 0
        for number, line in enumerate(islice(self._lines(), _HEADER_LINES), 1):
            if most > 1 and line.lstrip()[:1].isdigit():
                break
            for delimiter in _DELIMITERS:
                try:
                    cells = next(_reader([line.lstrip("#%").lstrip(" ")], delimiter), [])
                except csv.Error:
                    continue
                count = sum(_title(cell).casefold() in self._spellings for cell in cells)
                if count > most:
                    best, most = (number, delimiter, cells), count
        if best is None:
            some = ", ".join(names[0] for names in islice(self._spellings.values(), 3))
            raise InputError(f"{self.path}: no header found. It names the columns: {some}, ...")
        return best

    def _name_of(self, title: str) -> str | None:
        """The name that a title stands for: of those that differ only in case, the nearest."""
        parts = title.split(".")
        scores = {
            name: sum(map(str.__eq__, name.split("."), parts))
            for name in self._spellings.get(title.casefold(), [])
        }
        nearest = [name for name, score in scores.items() if score == max(scores.values())]
        return nearest[0] if len(nearest) == 1 else None

    def _find_decimal_mark(self) -> str:
        """Taken from the first number that can be read in only one way."""
        places = [place for found in self._places.values() for place in found]
        doubt = None
        for line, cells in self.rows():
            for place in places:
                text = cells[place].translate(_PLAIN).strip()
                if found := _FRACTION.fullmatch(text):
                    other = "." if found[1] == "," else ","
                    if not _GROUPED[other].fullmatch(text):
                        return found[1]
                    if found[1] == "," or self._delimiter == ";":
                        doubt = doubt or (line, text)
        if doubt:
            raise self.error(
                doubt[0],
                f"cannot tell whether {quoted(doubt[1])} has decimals or thousands. "
                "Save the numbers with more decimals, and without separators of thousands.",
            )
        return "."


def _reader(lines: Iterable[str], delimiter: str) -> Reader:
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _title(cell: str) -> str:
    return _UNIT.sub("", cell.replace("\u200b", "").strip()).strip("'\"")


def _unit(cell: str) -> str:
    found = _UNIT.search(cell.strip())
    return (found[1] or found[2] or "").strip() if found else ""
