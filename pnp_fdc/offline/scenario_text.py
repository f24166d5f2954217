"""A scenario's text with some of its top-level entries replaced."""

import json
import re
from collections.abc import Mapping
from typing import Any

from pnp_fdc.scenario.document import Item, read_document

_LINE = 100
# What needs no quotes, also within brackets.
_BARE = re.compile(r"(?:[\w.(~+]|-\S)[\w.+\-*/^%()<>= ]*")


def with_entries(text: str, entries: Mapping[str, Any]) -> str:
    """`entries` are made of words, numbers, lists and mappings.

    The rest keeps its meaning. Its aliases are written out, since their anchors may have stood in
    what is replaced, and its comments are lost.
    """
    document = read_document(text, "scenario").value
    assert isinstance(document, dict)
    changed = document | {key: _item(value) for key, value in entries.items()}
    return "".join(f"{line}\n" for line in _block(Item(changed, 0), ""))


def _item(value: Any) -> Item:
    if isinstance(value, Mapping):
        return Item({key: _item(inner) for key, inner in value.items()}, 0)
    if isinstance(value, list):
        return Item([_item(inner) for inner in value], 0)
    if isinstance(value, str):
        return Item(value, 0, plain=value.lower() not in ("null", "~", ""))
    return Item(json.dumps(value), 0, plain=True)


def _block(item: Item, indent: str) -> list[str]:
    """A line for each entry of a list or a mapping, and more for an entry that is too long."""
    if isinstance(item.value, list):
        return [f"{indent}- {_flow(inner)}" for inner in item.value]
    assert isinstance(item.value, dict)
    lines = []
    for key, inner in item.value.items():
        head = f"{indent}{_word(key, plain=True)}:"
        line = f"{head} {_flow(inner)}"
        if len(line) <= _LINE or isinstance(inner.value, str) or not inner.value:
            lines.append(line)
        else:
            lines += [head, *_block(inner, indent + "  ")]
    return lines


def _flow(item: Item) -> str:
    if isinstance(item.value, list):
        return f"[{', '.join(map(_flow, item.value))}]"
    if isinstance(item.value, dict):
        pairs = (f"{_word(key, plain=True)}: {_flow(x)}" for key, x in item.value.items())
        return f"{{{', '.join(pairs)}}}"
    return "null" if item.plain and not item.value else _word(item.value, plain=item.plain)


def _word(text: str, *, plain: bool) -> str:
    """What stood in quotes keeps them: they tell a heading from a number, and a name from null."""
    return text if plain and _BARE.fullmatch(text) else json.dumps(text, ensure_ascii=False)
