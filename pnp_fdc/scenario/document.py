"""From YAML text to a tree of words that remember their lines.

Scalars stay text. Whether `on`, `null` or `1e-3` is a name, nothing or a number is decided by
the key that it stands under, never by how it looks.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from pnp_fdc.errors import InputError
from pnp_fdc.scenario.text import MAX_FILE_BYTES, quoted

MAX_NESTING = 32
MAX_VALUES = 2_000_000

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
ODD_SPACES = "\t\xa0\u2007\u2009\u200b\u202f\u3000\x0c\x85\u2028\u2029"
_PLAIN_SPACES = str.maketrans({**dict.fromkeys(ODD_SPACES, " "), "\u200b": ""})
_CORE_TAG = re.compile(r"tag:yaml.org,2002:(str|int|float|bool|null|seq|map)")
_FENCE = re.compile("^```", re.MULTILINE)
_TAB_INDENT = re.compile(r"^ *\t[ \t]*[^\s#]", re.MULTILINE)


class Item(NamedTuple):
    """A scalar, a list or a mapping. `size` counts its values with every alias expanded."""

    value: str | list[Item] | dict[str, Item]
    line: int
    plain: bool = False
    size: int = 1


@dataclass(frozen=True)
class _Text:
    text: str
    source: str = field(compare=False)


def read_document(text: str, source: str) -> Item:
    """The caller must not change it. `source` names it in errors."""
    return _document(_Text(text, source))


@lru_cache(maxsize=4)
def _document(given: _Text) -> Item:
    """Reports and calibration read the same text again, under other names."""
    text, source = given.text, given.source
    if len(text) > MAX_FILE_BYTES:
        raise InputError(f"{source}: larger than the limit of {MAX_FILE_BYTES >> 20} MiB.")
    cleaned = text.translate(_PLAIN_SPACES)
    for found, problem in (
        (_TAB_INDENT.search(text), "indented with a tab. YAML needs spaces."),
        (_FENCE.search(text), "a Markdown code fence is no part of YAML. Delete the line."),
        (_UNPRINTABLE.search(cleaned), "holds a control character. Delete it."),
    ):
        if found:
            line = found.string.count("\n", 0, found.start()) + 1
            raise InputError(f"{source}:{line}: {problem}")
    try:
        return _Composer(_events(cleaned, source), source).document()
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        opened = ""
        if error.context and error.context_mark and error.context_mark.line != mark.line:
            opened = f" ({error.context} from line {error.context_mark.line + 1})"
        advice = "Check the indentation, the brackets, and that a space follows each colon."
        if "but got '['" in str(error.problem):
            advice = "Inside { }, quote a value that has brackets, such as 'data[2]'."
        raise InputError(
            f"{source}:{mark.line + 1}: not valid YAML: {error.problem}{opened}. {advice}"
        ) from None


def _events(text: str, source: str) -> Iterator[Any]:
    line = 1
    try:
        for event in YAML(typ="safe", pure=True).parse(text):
            line = event.end_mark.line + 1
            yield event
    except MarkedYAMLError:
        raise
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        # The library lets these through for a bad %YAML directive or a bad escape.
        raise InputError(f"{source}:{line}: not valid YAML: {error}. Use YAML 1.2.") from None


class _Composer:
    def __init__(self, stream: Iterator[Any], source: str) -> None:
        self._stream = stream
        self._source = source
        self._anchors: dict[str, Item] = {}
        self._path: list[str] = []

    def document(self) -> Item:
        root: Item | None = None
        for event in self._stream:
            if isinstance(event, events.NodeEvent):
                item = self._item(event)
                if item.value == "":
                    continue
                if root is not None:
                    raise self._error(item.line, "a second document. Remove the '---' above it.")
                root = item
        if root is None:
            raise self._error(1, "the file is empty. `pnp-fdc new` writes one to start from.")
        return root

    def _item(self, event: Any) -> Item:
        line = event.start_mark.line + 1
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                hint = "Define it above, with '&', outside of itself."
                raise self._error(line, f"unknown alias {quoted(event.anchor)}. {hint}")
            return self._anchors[event.anchor]
        if event.tag and not _CORE_TAG.fullmatch(event.tag):
            raise self._error(line, f"the tag {quoted(event.tag)} has no meaning here. Remove it.")
        if isinstance(event, events.ScalarEvent):
            value = unicodedata.normalize("NFC", event.value).strip()
            if _UNPRINTABLE.search(value):
                raise self._error(line, "holds an escaped control character. Delete it.")
            item = Item(value, line, plain=not event.style)
        elif len(self._path) >= MAX_NESTING:
            raise self._error(line, f"nested past the limit of {MAX_NESTING} levels. Flatten it.")
        elif isinstance(event, events.SequenceStartEvent):
            item = self._sequence(line)
        else:
            item = self._mapping(line)
        if event.anchor:
            self._anchors[event.anchor] = item
        return item

    def _child(self, label: str, event: Any) -> Item:
        self._path.append(label)
        item = self._item(event)
        self._path.pop()
        return item

    def _sequence(self, line: int) -> Item:
        items: list[Item] = []
        size = 1
        while not isinstance(event := next(self._stream), events.SequenceEndEvent):
            items.append(self._child(f"[{len(items)}]", event))
            size = self._grown(size, items[-1], line)
        return Item(items, line, size=size)

    def _mapping(self, line: int) -> Item:
        entries: dict[str, Item] = {}
        size = 1
        while not isinstance(event := next(self._stream), events.MappingEndEvent):
            key = self._child("", event)
            if not isinstance(key.value, str):
                raise self._error(key.line, "a key must be a word. Remove the extra brackets.")
            if key.value in entries:
                raise self._error(
                    key.line,
                    f"{quoted(key.value)} is repeated from line {entries[key.value].line}. "
                    "Remove or rename one of them.",
                )
            item = self._child(f".{key.value}", next(self._stream))
            entries[key.value] = Item(item.value, key.line, item.plain, item.size)
            size = self._grown(size, item, key.line)
        if (merge := entries.pop("<<", None)) is not None:
            entries = self._merged(merge) | entries
        return Item(entries, line, size=size)

    def _merged(self, merge: Item) -> dict[str, Item]:
        entries: dict[str, Item] = {}
        for part in merge.value if isinstance(merge.value, list) else [merge]:
            if not isinstance(part.value, dict):
                raise self._error(merge.line, "'<<' merges mappings. Give it the alias of one.")
            for key, item in part.value.items():
                entries.setdefault(key, item)
        return entries

    def _grown(self, size: int, item: Item, line: int) -> int:
        if size + item.size > MAX_VALUES:
            raise self._error(
                line, f"expands past the limit of {MAX_VALUES} values. Use fewer nested aliases."
            )
        return size + item.size

    def _error(self, line: int, message: str) -> InputError:
        path = "".join(self._path[:8]).lstrip(".")
        return InputError(f"{self._source}:{line}: {path}{': ' * bool(path)}{message}")
