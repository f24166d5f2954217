"""Reading `parameters`: values, their tolerances, and which of them may be fitted."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

from pnp_fdc.scenario.description import Tolerance
from pnp_fdc.scenario.node import Node


class Parameters(NamedTuple):
    values: Mapping[str, float]
    tolerances: Mapping[str, Tolerance]
    fitted: tuple[str, ...]


NO_PARAMETERS = Parameters({}, {}, ())


def read_parameters(
    node: Node, base: Parameters = NO_PARAMETERS, known: Collection[str] | None = None
) -> Parameters:
    """The parameters that `node` names. What an entry leaves out comes from `base`."""
    values, tolerances, fitted = {}, {}, []
    for name, entry in node.entries("parameter", known).items():
        keys = entry.fields("parameter").written if entry.is_mapping else {"value": entry}
        if "value" not in keys and name not in base.values:
            raise entry.missing("parameter", "value")
        values[name] = keys["value"].number() if "value" in keys else base.values[name]
        given = _tolerance(keys["tolerance"]) if "tolerance" in keys else base.tolerances.get(name)
        if given and given.amount:
            tolerances[name] = given
        if keys["fit"].flag() if "fit" in keys else name in base.fitted:
            fitted.append(name)
    return Parameters(values, tolerances, tuple(fitted))


def overlaid(base: Parameters, given: Parameters) -> Parameters:
    kept = [name for name in base.values if name not in given.values]
    return Parameters(
        {**base.values, **given.values},
        {name: x for name, x in base.tolerances.items() if name in kept} | dict(given.tolerances),
        (*(name for name in base.fitted if name in kept), *given.fitted),
    )


def _tolerance(node: Node) -> Tolerance:
    word = node.word("a tolerance").strip().removeprefix("±")
    relative = word.endswith("%")
    amount = node._replace(item=node.item._replace(value=word.removesuffix("%").strip()))
    return Tolerance(amount.at_least_zero() / (100 if relative else 1), relative)
