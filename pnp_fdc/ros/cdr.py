"""Signals to and from the bytes of their ROS messages, which are in plain CDR.

rclpy goes by way of a Python message and a C message, field by field. But one topic's messages
nearly all have the same texts and array lengths. So each such shape gets one `struct`.
"""

import struct
from collections import defaultdict
from dataclasses import fields
from functools import cache
from itertools import chain
from operator import attrgetter, itemgetter
from typing import Any, Generic, TypeVar

from pnp_fdc import msg

Signal = TypeVar("Signal")

_CODES = {"double": "d", "int64": "q", "uint64": "Q", "int32": "i", "uint8": "B", "boolean": "?"}
# A message starts with its byte order, and two bytes of options.
_BYTE_ORDERS = {b"\0\1": "<", b"\0\0": ">"}
_HEAD = 4
_MOST_SHAPES = 32

# What a field holds. A shape has an entry for each field but the numbers, in this order: a text
# itself, a tuple of texts, or an array's length.
_NUMBER, _TEXT, _TEXTS, _ARRAY = range(4)
_Shape = tuple[Any, ...]


class _Schema:
    """A message type's fields: `sorts` and `codes` in its own order, `ranked` by their sort."""

    def __init__(self, kind: Any) -> None:
        self.sorts: dict[str, int] = {}
        self.codes: dict[str, str] = {}
        for name, declared in getattr(msg, kind.__name__).get_fields_and_field_types().items():
            element = declared.removeprefix("sequence<").removesuffix(">")
            single, several = (_TEXT, _TEXTS) if element == "string" else (_NUMBER, _ARRAY)
            self.sorts[name] = single if element == declared else several
            self.codes[name] = "s" if element == "string" else _CODES[element]
        self.ranked = sorted(self.sorts, key=self.sorts.__getitem__)
        self.shaping = [name for name in self.ranked if self.sorts[name] != _NUMBER]
        self.arguments = [field.name for field in fields(kind)]

    def shape_of(self, data: bytes, order: str) -> _Shape:
        """Raises `struct.error` if the data end too soon."""
        position, found = _HEAD, dict[str, Any]()

        def skip(size: int, count: int = 1) -> int:
            nonlocal position
            start = position + (_HEAD - position) % size if count else position
            if (position := start + size * count) > len(data):
                raise struct.error
            return start

        def length() -> int:
            return int(struct.unpack_from(order + "I", data, skip(4))[0])

        def text() -> str:
            return data[skip(1, length()) : position - 1].decode()

        for name, sort in self.sorts.items():
            if sort == _TEXT:
                found[name] = text()
            elif sort == _TEXTS:
                found[name] = tuple(text() for _ in range(length()))
            else:
                found[name] = length() if sort == _ARRAY else 1
                skip(struct.calcsize(self.codes[name]), found[name])
        return tuple(found[name] for name in self.shaping)


_schema = cache(_Schema)


class _Layout:
    """The struct of one shape. Its items are numbers, and `constants`: all other bytes but padding.

    `to_items` takes the numbers in the order of `ranked`, and then the constants. `to_arguments`
    takes the items, and then the shape.
    """

    def __init__(self, schema: _Schema, shape: _Shape, order: str) -> None:
        self.shape, self.constants = shape, [b"\0\1" if order == "<" else b"\0\0"]
        entries = dict(zip(schema.shaping, shape, strict=True))
        formats, constant_places, places = [order, "2s2x"], [0], dict[str, Any]()
        size, items = 0, 1

        def add(code: str, alignment: int, count: int, length: int) -> None:
            nonlocal size, items
            padding = -size % alignment
            formats.append(f"{padding}x{code}")
            size, items = size + padding + length, items + count

        def add_constant(length: int, tail: bytes = b"") -> None:
            self.constants.append(struct.pack(order + "I", length) + tail)
            constant_places.append(items)
            add(f"{4 + len(tail)}s", 4, 1, 4 + len(tail))

        for name, sort in schema.sorts.items():
            entry, code = entries.get(name, 1), schema.codes[name]
            if sort in (_TEXTS, _ARRAY):
                add_constant(len(entry) if sort == _TEXTS else entry)
            if sort in (_TEXT, _TEXTS):
                for text in entry if sort == _TEXTS else [entry]:
                    encoded = text.encode(errors="replace") + b"\0"
                    add_constant(len(encoded), encoded)
                places[name] = schema.shaping.index(name) - len(shape)
            else:
                places[name] = items if sort == _NUMBER else slice(items, items + entry)
                if entry:
                    width = struct.calcsize(code)
                    add(f"{entry}{code}", width, entry, width * entry)
        self.struct = struct.Struct("".join(formats))
        given: list[int] = []
        for name in schema.ranked:
            if schema.sorts[name] == _NUMBER:
                given.append(places[name])
            elif schema.sorts[name] == _ARRAY:
                given += range(items)[places[name]]
        given += constant_places
        self.to_items = itemgetter(*sorted(range(items), key=given.__getitem__))
        self.to_arguments = itemgetter(*(places[name] for name in schema.arguments))
        self.to_constants, self.expected = itemgetter(*constant_places), tuple(self.constants)


class Codec(Generic[Signal]):
    """For one topic. Every message begins with the digest of its sender's scenario."""

    def __init__(self, kind: type[Signal]) -> None:
        self._kind, self._schema = kind, _schema(kind)  # type: ignore[arg-type]
        names, sorts = self._schema.ranked[1:], self._schema.sorts
        self._values = attrgetter(*names)
        self._cuts = [sum(sorts[name] < x for name in names) for x in (_TEXT, _TEXTS, _ARRAY)]
        self._by_shape: dict[_Shape, _Layout] = {}
        self._by_size: dict[int, list[_Layout]] = defaultdict(list)

    def encode(self, signal: Signal, digest: int) -> bytes:
        values, (text, texts, array) = self._values(signal), self._cuts
        arrays = values[array:]
        shape = (*values[text:texts], *map(tuple, values[texts:array]), *map(len, arrays))
        if (layout := self._by_shape.get(shape)) is None:
            if len(self._by_shape) >= _MOST_SHAPES:
                self._by_shape.clear()
            layout = self._by_shape[shape] = _Layout(self._schema, shape, "<")
        given = [digest, *values[:text], *chain(*arrays), *layout.constants]
        return layout.struct.pack(*layout.to_items(given))

    def decode(self, data: bytes) -> tuple[int, Signal]:
        """The digest and the signal. Raises ValueError if the bytes are no such message."""
        for layout in self._by_size.get(len(data), ()):
            items = [*layout.struct.unpack_from(data), *layout.shape]
            if layout.to_constants(items) == layout.expected:
                break
        else:
            layout = self._learn(data)
            items = [*layout.struct.unpack_from(data), *layout.shape]
        return items[1], self._kind(*layout.to_arguments(items))

    def _learn(self, data: bytes) -> _Layout:
        try:
            order = _BYTE_ORDERS[data[:2]]
            shape = self._schema.shape_of(data, order)
            known = self._by_shape.get(shape) if order == "<" else None
            layout = known or _Layout(self._schema, shape, order)
            if layout.to_constants(layout.struct.unpack_from(data)) != layout.expected:
                raise struct.error  # a text without its closing zero
        except (KeyError, UnicodeDecodeError, struct.error):
            raise ValueError(f"not a {self._kind.__name__} of this release") from None
        if sum(map(len, self._by_size.values())) >= _MOST_SHAPES:
            self._by_size.clear()
        self._by_size[len(data)].append(layout)
        return layout
