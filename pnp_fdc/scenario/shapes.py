"""The pieces of JSON Schema that describe a key's value."""

from typing import Any, NamedTuple

Shape = dict[str, Any]


class Key(NamedTuple):
    shape: Shape
    help: str
    required: bool = False


def section(name: str) -> Shape:
    return {"$ref": f"#/definitions/{name}"}


def table(values: Shape) -> Shape:
    return {"type": ["object", "null"], "additionalProperties": values}


def either(*shapes: Shape) -> Shape:
    return {"anyOf": list(shapes)}


def listed(values: Shape) -> Shape:
    return either(values, {"type": ["array", "null"], "items": values})


def pair(values: Shape) -> Shape:
    return {"type": "array", "items": values, "minItems": 2, "maxItems": 2}


def words(*choices: str) -> Shape:
    return {"enum": list(choices)}


def whole(low: int, high: int) -> Shape:
    return {"type": "integer", "minimum": low, "maximum": high}


TEXT: Shape = {"type": "string"}
FLAG: Shape = {"type": "boolean"}
NUMBER: Shape = {"type": ["number", "string"]}  # text, for arithmetic such as pi/2
AMOUNT: Shape = {**NUMBER, "minimum": 0}
NUMBERS = table(NUMBER)
EXPRESSION: Shape = {"type": ["string", "number", "boolean", "null"]}
EQUATIONS = table(EXPRESSION)
LIMITS = either(pair({"type": ["number", "string", "null"]}), {"type": "null"})
SWITCH = either({"const": True}, {"type": ["object", "null"], "maxProperties": 0})
