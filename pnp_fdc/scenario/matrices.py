"""A model's `matrices`, which are written out as terms of its equations."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from pnp_fdc.scenario.expression import Expr, number, symbol
from pnp_fdc.scenario.node import Fields, Node

_SENSOR_MATRICES = ("C", "D")


def read_matrices(
    model: Fields, states: Sequence[str], inputs: Sequence[str], entry: Callable[[Node], Expr]
) -> dict[str, list[Expr]]:
    """By state, the terms of its row of `A x + B u`. Without `matrices`, no state has any.

    `entry` reads one entry. A matrix may be left out only where `dynamics` can stand in for it.
    """
    if "matrices" not in model:
        return {}
    for key, node in model["matrices"].entries().items():
        if key in _SENSOR_MATRICES:
            raise node.error("a sensor is no matrix here. Write each of its rows under `outputs`.")
    fields = model["matrices"].fields("matrices")
    terms: dict[str, list[Expr]] = {state: [] for state in states}
    for key, kind, columns in (("A", "state", states), ("B", "input", inputs)):
        shape = f"{len(states)} x {len(columns)}, a row for each state and a column for each {kind}"
        if key not in fields:
            if columns and "dynamics" not in model:
                raise fields.owner.error(f"'{key}' is missing. Give it as {shape}.")
            continue
        if not columns:
            raise fields[key].error("the model has no inputs. Declare them, or remove this matrix.")
        rows = _rows(fields[key], len(states), len(columns), shape)
        for state, row in zip(states, rows, strict=True):
            factors = zip(map(entry, row), columns, strict=True)
            terms[state] += [
                Expr("mul", (x, symbol(name))) for x, name in factors if x != number(0)
            ]
    return terms


def _rows(node: Node, height: int, width: int, shape: str) -> list[list[Node]]:
    """A single row or column may be a plain list, and a single entry a plain number."""
    items = node.items()
    is_plain = not any(item.is_list for item in items)
    rows = [items] if is_plain and height == 1 else [item.items() for item in items]
    widths = {len(row) for row in rows}
    if len(rows) == height and widths == {width}:
        return rows
    if len(widths) > 1 and len(rows) == height:
        place = next(place for place, row in enumerate(rows) if len(row) != width)
        found = f"a row of {len(rows[place])}"
        raise items[place].error(f"expected {shape}, found {found}. Part the values with commas.")
    if is_plain:
        found = f"a plain list of {len(items)}"
    else:
        found = f"{len(rows)} x {max(widths)}" if len(widths) == 1 else f"{len(rows)} uneven rows"
    advice = "Write it like [[1, 2], [3, 4]]."
    if (len(rows), widths) == (width, {height}) and not is_plain:
        advice = "Transpose it."
    raise node.error(f"expected {shape}, found {found}. {advice}")
