"""A model's `tables` and `definitions`, which are written out wherever they are used."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from itertools import pairwise

from pnp_fdc.scenario.expression import Expr, number
from pnp_fdc.scenario.node import Fields, Node
from pnp_fdc.scenario.parser import Table, Vocabulary, is_function

MAX_TABLE_POINTS = 200


def read_vocabulary(fields: Fields, declared: Collection[str]) -> Vocabulary:
    """Definitions may use each other in any order, but not in a circle."""
    tables = {name: _table(name, node) for name, node in fields["tables"].entries().items()}
    nodes = fields["definitions"].entries()
    names, bare = {*declared, *nodes}, Vocabulary(tables, {})
    uses = {name: node.uses(names, bare) & nodes.keys() for name, node in nodes.items()}
    done: dict[str, Expr] = {}
    while waiting := [name for name in nodes if name not in done]:
        ready = [name for name in waiting if uses[name] <= done.keys()]
        if not ready:
            raise nodes[_in_a_circle(waiting[0], uses, done)].error(
                "it is defined in terms of itself. Write it in states, inputs and parameters."
            )
        done |= {name: nodes[name].parsed(names, None, Vocabulary(tables, done)) for name in ready}
    return Vocabulary(tables, done)


def _in_a_circle(name: str, uses: Mapping[str, frozenset[str]], done: Collection[str]) -> str:
    for _ in uses:
        name = min(uses[name].difference(done))
    return name


def _table(name: str, node: Node) -> Table:
    if is_function(name):
        raise node.error(f"'{name}' is a function already. Rename the table.")
    keys = node.fields("table")
    x, y = ([item.number() for item in keys[axis].items()] for axis in ("x", "y"))
    if len(x) != len(y):
        raise node.error(f"x has {len(x)} numbers, and y has {len(y)}. Give each x one y.")
    if not 2 <= len(x) <= MAX_TABLE_POINTS:
        raise node.error(f"{len(x)} points. Give 2 to {MAX_TABLE_POINTS}.")
    pieces = []
    for (left, right), (first, last) in zip(pairwise(x), pairwise(y), strict=True):
        if not (left < right and math.isfinite((last - first) / (right - left))):
            raise keys["x"].error(f"{right:g} follows {left:g}. Make the numbers rise.")
        pieces.append((number(left), number(right), number((last - first) / (right - left))))
    return Table(number(y[0]), tuple(pieces))
