"""Changing numbers in a YAML text, and nothing else: comments, layout and anchors stay."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML, events

from pnp_fdc.errors import PnpFdcError
from pnp_fdc.scenario.document import ODD_SPACES, Item, read_document

Address = tuple[str | int, ...]
# By key, the text of a new value, or the changes within it.
Changes = dict[str | int, "str | Changes"]
Edit = tuple[int, int, str]

_ODD_SPACE = re.compile(f"[{ODD_SPACES}]")
_PROPERTIES = re.compile(r"(?:[&!]\S*\s+)*")
_ROUNDS = 8


@dataclass
class _Span:
    """A node, and where it stands in the text."""

    event: Any
    end: int
    keys: dict[str | int, _Span] = field(default_factory=dict)
    values: dict[str | int, _Span] = field(default_factory=dict)

    @property
    def start(self) -> int:
        return int(self.event.start_mark.index)


def edited(text: str, values: Mapping[Address, str]) -> str:
    """The text with these scalars set, and missing keys added.

    A scalar that gets keys of its own becomes their `value`. Whatever else shared an anchor with a
    changed scalar keeps what it meant.
    """
    wanted = dict(_leaves(read_document(text, "scenario")))
    for address in values:
        if address[:-1] in wanted and (old := wanted.pop(address[:-1])):
            wanted[(*address[:-1], "value")] = old
    wanted |= values
    for _ in range(_ROUNDS):
        document = read_document(text, "scenario")
        found = dict(_leaves(document))
        changes: Changes = {}
        for address, value in wanted.items():
            if found.get(address) != value and (value or address in found):
                _nest(changes, address, value)
        if not changes:
            return text
        edits = sorted(_Editor(text).edits(document, changes), key=lambda edit: edit[0])
        for start, end, new in reversed(edits):
            text = text[:start] + new + text[end:]
    raise PnpFdcError("the scenario's aliases keep it from being rewritten. Write them out.")


def item_at(document: Item, address: Address) -> Item | None:
    item: Item | None = document
    for key in address:
        item = _children(item).get(key) if item else None
    return item


def _children(item: Item) -> Mapping[Any, Item]:
    if isinstance(item.value, str):
        return {}
    return item.value if isinstance(item.value, dict) else dict(enumerate(item.value))


def _leaves(item: Item, address: Address = ()) -> Iterator[tuple[Address, str]]:
    if isinstance(item.value, str):
        yield address, item.value
    for key, child in _children(item).items():
        yield from _leaves(child, (*address, key))


def _nest(changes: Changes, address: Address, value: str) -> None:
    for key in address[:-1]:
        inner = changes.setdefault(key, {})
        assert isinstance(inner, dict)
        changes = inner
    changes[address[-1]] = value


def _scalar(text: str) -> str:
    plain = re.fullmatch(r"-?[\w.][\w.+\-%*/]*|<<", text)
    return text if plain else json.dumps(text, ensure_ascii=False)


def _flow(item: Item | None, change: str | Changes | None) -> str:
    """An item written out in flow style, with a change laid over it."""
    if isinstance(change, str):
        return _scalar(change)
    inner = {} if item is None else dict(_children(item))
    if item is not None and isinstance(item.value, str):
        if change is None:
            return _scalar(item.value) if item.value else ""
        inner = {} if item.value in ("", "~", "null") else {"value": item}
    parts = {key: _flow(inner.get(key), (change or {}).get(key)) for key in inner | (change or {})}
    if item is not None and isinstance(item.value, list):
        return f"[{', '.join(parts.values())}]"
    return "{" + ", ".join(f"{_scalar(str(key))}: {part}" for key, part in parts.items()) + "}"


class _Editor:
    def __init__(self, text: str) -> None:
        self._text = _ODD_SPACE.sub(" ", text)
        stream = list(YAML(typ="safe", pure=True).parse(self._text))
        self._aliased = {event.anchor for event in stream if isinstance(event, events.AliasEvent)}
        self._stream = iter(stream)
        self._root = self._span(
            next(event for event in self._stream if isinstance(event, events.MappingStartEvent))
        )
        self._anchor_changed = False

    def edits(self, document: Item, changes: Changes) -> list[Edit]:
        return list(self._within(self._root, document, changes))

    def _span(self, event: Any) -> _Span:
        span = _Span(event, event.end_mark.index)
        if isinstance(event, events.CollectionStartEvent):
            while not isinstance(inner := next(self._stream), events.CollectionEndEvent):
                key: str | int = len(span.values)
                if isinstance(event, events.MappingStartEvent):
                    key = unicodedata.normalize("NFC", getattr(inner, "value", "")).strip()
                    span.keys[key], inner = self._span(inner), next(self._stream)
                span.values[key] = self._span(inner)
                span.end = span.values[key].end
            if event.flow_style:
                span.end = inner.end_mark.index
        return span

    def _within(self, span: _Span, item: Item, changes: Changes) -> Iterator[Edit]:
        inner = _children(item)
        added = _entries(item, {k: x for k, x in changes.items() if k not in span.values})
        if span.event.anchor in self._aliased and _adds_keys(item, changes):
            yield self._merged(span, item, changes)
            return
        for key, value in span.values.items():
            if key in changes:
                yield from self._change(span.keys.get(key), value, inner[key], changes[key])
        if added and span.event.flow_style:
            at = len(self._text[: self._last_end(span)].rstrip())
            comma = ", " if span.values else ""
            yield at, at, comma + ", ".join(added)
        elif added:
            at, indent = self._line_end(self._last_end(span) - 1), self._indent(span)
            yield at, at, "".join(f"\n{indent}{entry}" for entry in added)

    def _change(
        self, key: _Span | None, span: _Span, item: Item, change: str | Changes
    ) -> Iterator[Edit]:
        event = span.event
        if isinstance(event, events.CollectionStartEvent) and isinstance(change, dict):
            self._anchor_changed |= event.anchor in self._aliased
            yield from self._within(span, item, change)
        elif isinstance(event, events.AliasEvent):
            if self._anchor_changed:  # it may be right already; the next round tells
                return
            if isinstance(item.value, dict) and isinstance(change, dict):
                yield span.start, span.end, f"{{<<: *{event.anchor}, {_only(item, change)}}}"
            else:
                yield span.start, span.end, _flow(item, change)
        elif key is not None and span.start == span.end:
            at = self._text.index(":", key.end) + 1
            yield at, at, f" {_flow(item, change)}"
        else:
            self._anchor_changed |= event.anchor in self._aliased
            start, new = self._content_start(span), _flow(item, change)
            if isinstance(change, dict) and event.anchor:  # the anchor stays with the number
                start, new = span.start, new.replace("value: ", f"value: &{event.anchor} ", 1)
            yield start, len(self._text[: span.end].rstrip()), new

    def _merged(self, span: _Span, item: Item, changes: Changes) -> Edit:
        """New keys must not reach a mapping's aliases, so it is merged into one that has them."""
        old = self._text[span.start : span.end]
        if span.event.flow_style:
            return span.start, span.end, f"{{<<: {old}, {_only(item, changes)}}}"
        end, indent = self._line_end(span.end - 1), self._indent(span)
        body = self._text[span.start : end].replace("\n", "\n  ")
        entries = _entries(item, changes)
        start = len(self._text[: span.start].rstrip(" "))
        return start, end, "".join(f"\n{indent}{entry}" for entry in (f"<<: {body}", *entries))

    def _content_start(self, span: _Span) -> int:
        found = _PROPERTIES.match(self._text, span.start)
        return found.end() if found else span.start

    def _last_end(self, span: _Span) -> int:
        """Where the last entry of a mapping ends."""
        if not span.values:
            return span.end - 1
        key, value = list(span.keys.values())[-1], list(span.values.values())[-1]
        return value.end if value.start < value.end else self._text.index(":", key.end) + 1

    def _line_end(self, index: int) -> int:
        return (self._text + "\n").index("\n", index)

    @staticmethod
    def _indent(span: _Span) -> str:
        return " " * int(next(iter(span.keys.values())).event.start_mark.column)


def _entries(item: Item, changes: Changes) -> list[str]:
    """The changed entries of a mapping, each in flow style."""
    inner = _children(item)
    return [f"{_scalar(str(key))}: {_flow(inner.get(key), x)}" for key, x in changes.items()]


def _only(item: Item, changes: Changes) -> str:
    return ", ".join(_entries(item, changes))


def _adds_keys(item: Item, changes: Changes) -> bool:
    inner = _children(item)
    return isinstance(item.value, dict) and any(
        key not in inner
        or (
            isinstance(x, dict) and (isinstance(inner[key].value, str) or _adds_keys(inner[key], x))
        )
        for key, x in changes.items()
    )
