"""CSV files with a tag and a value in each row, as historians write them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterator

from pnp_fdc.logs.csv_table import Table

_TAG = re.compile(r".*tag.*|(variable|signal|point|item|entity|sensor)?[_ ]?(name|id)?", re.I)
_VALUE = re.compile(r".*value|val|state|reading|wert|valeur", re.IGNORECASE)
_QUALITY = re.compile(r"quality|status", re.IGNORECASE)
_SEARCHED_ROWS, _LISTED_TAGS = 200, 200


class TagTable(Table):
    """Such a file as a table with a column for each tag, after the file's own other columns.

    A row has only its own tag's value. One whose quality starts with "bad" has that text instead.
    """

    def __init__(self, plain: Table, names: Collection[str], tag: int, value: int) -> None:
        super().__init__(plain.path, names)
        self._plain, self._tag, self._value = plain, tag, value
        self._quality = next((i for i, x in enumerate(plain.titles) if _QUALITY.fullmatch(x)), None)
        tags: dict[str, bool] = {}
        self._is_grouped, last = True, None
        for _, cells in plain.rows():
            name = cells[tag].strip()
            if name != last and name in tags:
                self._is_grouped = False
            elif name not in tags and (len(tags) < _LISTED_TAGS or plain.knows(name)):
                tags[name] = plain.knows(name)
            last = name
        self._columns = {name: len(plain.headings) + place for place, name in enumerate(tags)}
        self._wanted = [name for name, is_wanted in tags.items() if is_wanted]
        self._take_headings([*plain.headings, *tags])

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        return self._rows_of(set(self._wanted))

    def runs(self) -> list[Iterator[tuple[int, list[str]]]]:
        """A file that gives one tag after the other is read once for each."""
        return [self._rows_of({x}) for x in self._wanted] if self._is_grouped else [self.rows()]

    def _rows_of(self, tags: Collection[str]) -> Iterator[tuple[int, list[str]]]:
        for line, cells in self._plain.rows():
            if (name := cells[self._tag].strip()) in tags:
                quality = "" if self._quality is None else cells[self._quality].strip()
                value = quality if quality.lower().startswith("bad") else cells[self._value]
                cells += [""] * len(self._columns)
                cells[self._columns[name]] = value.strip() or "nan"
                yield line, cells


def by_tag(table: Table, names: Collection[str]) -> TagTable | None:
    """None unless one column holds tags, and another their values."""
    rows = [cells for _, cells in itertools.islice(table.rows(), _SEARCHED_ROWS)]
    columns = dict(enumerate(zip(*rows, strict=False)))
    numbers = [i for i, x in columns.items() if 2 * sum(table.parse(y) is None for y in x) < len(x)]
    texts = [place for place in columns if place not in numbers and place < len(table.titles)]
    tags = [place for place in texts if any(map(table.knows, columns[place]))]
    tags += [i for i in texts if table.titles[i] and _TAG.fullmatch(table.titles[i])]
    values = [place for place, title in enumerate(table.titles) if _VALUE.fullmatch(title)]
    if tags and not values:
        values = [i for i in numbers if i > tags[0] and not _QUALITY.fullmatch(table.titles[i])]
    return TagTable(table, names, tags[0], values[0]) if tags and len(values) == 1 else None
