"""Tables of numbers, as loggers and spreadsheets save them."""

from __future__ import annotations

import csv
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from itertools import islice
from pathlib import Path

from pnp_fdc.errors import InputError
from pnp_fdc.logs import csv_header
from pnp_fdc.scenario import Range
from pnp_fdc.scenario.text import quoted, read_lines

MAX_LINE_CHARACTERS = 4_000_000
_NO_VALUE = {"", "-", "--", "?", ".", "na", "n/a", "null", "none", "\\n", "–", "—"}
_TRUTH = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}
_PLAIN = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_PLAIN |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
# By decimal mark, a number with its thousands set apart.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[, ']\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[. ']\d{3})+(?:,\d*)?"),
}
_FRACTION = re.compile(r"[+-]?[\d., ']*([.,])\d+(?:[eE][+-]?\d+)?")


def plain(cell: str) -> str:
    """With the ASCII form of each digit, sign and space."""
    return (cell if cell.isascii() else cell.translate(_PLAIN)).strip()


class Table:
    """The rows of a CSV file, and the columns of it that have one of the given names.

    Letter case is ignored, except where two of the names differ in nothing else. Call
    `find_decimal_mark` before reading numbers.
    """

    def __init__(self, path: Path, names: Collection[str]) -> None:
        self.path = path
        self._spellings: dict[str, list[str]] = defaultdict(list)
        for name in names:
            self._spellings[name.casefold()].append(name)
        first = list(islice(self._lines(), csv_header.HEADER_LINES))
        header = csv_header.header_by_names(first, self._spellings)
        header = header or csv_header.header_by_shape(first)
        if header is None:
            raise InputError(
                f"{path}: no table of numbers starts in its first {csv_header.HEADER_LINES} "
                "lines. Save the log as CSV, with one row a sample."
            )
        self._header_line, self._delimiter, cells = header
        self._width, self._mark = len(cells), "."
        self._take_headings(cells)

    def _take_headings(self, cells: list[str]) -> None:
        self.headings = [csv_header.heading_of(cell) for cell in cells]
        self.titles = [csv_header.title_of(cell) for cell in cells]
        self._units = [csv_header.unit_of(cell) for cell in cells]
        self._places: dict[str, list[int]] = defaultdict(list)
        for place, spellings in enumerate(zip(self.headings, self.titles, strict=True)):
            for meant in {self._name_of(spelling) for spelling in spellings}:
                if meant:
                    self._places[meant].append(place)

    def knows(self, heading: str) -> bool:
        """Whether a heading stands for one of the given names."""
        return any(self._name_of(x(heading)) for x in (csv_header.heading_of, csv_header.title_of))

    def place(self, name: str) -> int | None:
        """Where the column of this name is, if there is one."""
        places = self._places.get(name, [])
        for spellings in (self.headings, self.titles):
            places = [place for place in places if spellings[place] == name] or places
        if len(places) > 1:
            raise self.error(
                self._header_line,
                f"columns {places[0] + 1} and {places[1] + 1} could both be {name}. "
                "Remove one, spell each exactly as the scenario does, or choose in its `log` "
                f"section, as in {{column: {places[0] + 1}}}.",
            )
        return places[0] if places else None

    def unit(self, place: int) -> str:
        return self._units[place]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Line numbers and cells, without empty rows, comments, or a last row that is cut."""
        width, is_unfinished = self._width, False
        under = "under a header of" if any(self.titles) else "among rows of"

        def lines() -> Iterator[str]:
            nonlocal is_unfinished
            for line in islice(self._lines(), self._header_line, None):
                is_unfinished = not line.endswith("\n")
                yield "\n" if line.lstrip().startswith("# ") else line

        reader = csv_header.split(lines(), self._delimiter)
        try:
            for cells in reader:
                line = self._header_line + reader.line_num
                if len(cells) > width and any(map(str.strip, cells[width:])):
                    raise self.error(
                        line,
                        f"{len(cells)} cells {under} {width}. If commas are also "
                        "decimal marks, save the file with semicolons between the cells.",
                    )
                cut = is_unfinished and len(cells) < width and cells[-1:] != [""]
                if any(map(str.strip, cells)) and not cut:
                    yield line, cells + [""] * (width - len(cells))
        except csv.Error as error:
            raise self.error(self._header_line + reader.line_num, f"{error}.") from None

    def runs(self) -> list[Iterator[tuple[int, list[str]]]]:
        """The rows, in parts that are each in the order of time if the log is."""
        return [self.rows()]

    def parse(self, cell: str) -> float | None:
        """A cell's number; NaN if it says that there is no value; None if it is something else."""
        if self._mark == ".":
            try:
                return float(cell)
            except ValueError:
                pass
        text = plain(cell).lstrip("'").lower()
        if text in _NO_VALUE or text.startswith("#"):  # a spreadsheet's #N/A and its like
            return math.nan
        if _GROUPED[self._mark].fullmatch(text):
            text = re.sub(rf"[^-\d{self._mark}]", "", text)
        try:
            return float(text.replace(self._mark, "."))
        except ValueError:
            return _TRUTH.get(text)

    def error(self, line: int, text: str) -> InputError:
        return InputError(f"{self.path}:{line}: {text}")

    def _lines(self) -> Iterator[str]:
        for number, found in enumerate(read_lines(self.path, MAX_LINE_CHARACTERS + 1), 1):
            if len(found) > MAX_LINE_CHARACTERS:
                raise self.error(
                    number,
                    f"longer than the limit of {MAX_LINE_CHARACTERS:,} characters a line. "
                    "Is it the right file? A log has one row a sample.",
                )
            yield found

    def _name_of(self, title: str) -> str | None:
        """The name that a title stands for: of those that differ only in case, the nearest."""
        parts = title.split(".")
        scores = {
            name: sum(map(str.__eq__, name.split("."), parts))
            for name in self._spellings.get(title.casefold(), [])
        }
        nearest = [name for name, score in scores.items() if score == max(scores.values())]
        return nearest[0] if len(nearest) == 1 else None

    def find_decimal_mark(self, limits: Mapping[int, Range]) -> None:
        """Taken from the first number in these columns that can be read in only one way.

        Where all are like `3,000`, the two readings are a thousand times apart. Then it is the one
        that keeps the numbers near their columns' `limits`, if only one does.
        """
        doubt, plausible = None, {".", ","}
        for line, cells in self.rows():
            for place, (low, high) in limits.items():
                text = plain(cells[place])
                if found := _FRACTION.fullmatch(text):
                    mark, other = found[1], "." if found[1] == "," else ","
                    if not _GROUPED[other].fullmatch(text):
                        self._mark = mark
                        return
                    if mark == "," or self._delimiter == ";":
                        doubt, whole = doubt or (line, text), float(re.sub(r"[^-\d]", "", text))
                        for meant, value in ((mark, whole / 1000), (other, whole)):
                            if not 2 * low - high <= value <= 2 * high - low:
                                plausible.discard(meant)
        if doubt and len(plausible) != 1:
            raise self.error(
                doubt[0],
                f"cannot tell whether {quoted(doubt[1])} has decimals or thousands. "
                "Save the numbers with more decimals, and without separators of thousands.",
            )
        self._mark = plausible.pop() if doubt else "."
