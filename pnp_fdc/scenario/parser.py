"""From the text of an equation to its tree. Nothing is ever handed to Python's `eval`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Container, Mapping, Sequence
from typing import NamedTuple

from pnp_fdc.scenario.expression import FUNCTIONS, Expr, number, symbol
from pnp_fdc.scenario.text import quoted, suggest

MAX_CHARACTERS = 100_000
MAX_TERMS = 20_000
MAX_DEPTH = 60
CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}

_LONGEST_CHAIN = 6
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00d7": "*", "·": "*", "⋅": "*", "²": "^2", "³": "^3"}
)
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)?)"
    r"|(?P<sign>\*\*|\S)"
)


class ExpressionError(ValueError):
    """An expression is wrong. The caller adds where it stands."""


class Table(NamedTuple):
    """`F(x) = first + sum(slope * (clip(x, left, right) - left))`, over `(left, right, slope)`."""

    first: Expr
    pieces: tuple[tuple[Expr, Expr, Expr], ...]

    def at(self, x: Expr) -> Expr:
        rises = [
            _apply("mul", slope, _apply("sub", _call("clip", (x, left, right)), left))
            for left, right, slope in self.pieces
        ]
        return total([self.first, *rises])


class Vocabulary(NamedTuple):
    """What a model adds to the language."""

    tables: Mapping[str, Table]
    definitions: Mapping[str, Expr]


PLAIN = Vocabulary({}, {})


def _apply(op: str, *args: Expr) -> Expr:
    return Expr(op, args)


def _square(x: Expr) -> Expr:
    return _apply("pow", x, number(2))


_RENAMED = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
_RENAMED |= {"fabs": "abs", "sgn": "sign", "minimum": "min", "maximum": "max"}
_REWRITTEN: dict[str, tuple[int, Callable[..., Expr]]] = {
    "log10": (1, lambda x: _apply("div", _apply("log", x), number(math.log(10)))),
    "log2": (1, lambda x: _apply("div", _apply("log", x), number(math.log(2)))),
    "pow": (2, lambda x, y: _apply("pow", x, y)),
    "hypot": (2, lambda x, y: _apply("sqrt", _apply("add", _square(x), _square(y)))),
    "sec": (1, lambda x: _apply("div", number(1), _apply("cos", x))),
    "csc": (1, lambda x: _apply("div", number(1), _apply("sin", x))),
    "cot": (1, lambda x: _apply("div", _apply("cos", x), _apply("sin", x))),
    "clip": (3, lambda x, low, high: _apply("min", _apply("max", x, low), high)),
}


def is_function(name: str) -> bool:
    return name in FUNCTIONS or name in _REWRITTEN or name in _RENAMED


def parse_expression(
    text: str, declared: Container[str] = (), vocabulary: Vocabulary = PLAIN
) -> Expr:
    """Parse `text`. The names in `declared` hide the constants of the same name."""
    if len(text) > MAX_CHARACTERS:
        raise _too_large(f"{MAX_CHARACTERS} characters")
    tree = _Parser(text.translate(_TYPOGRAPHY), declared, vocabulary).whole()
    pending, seen = [(tree, 1)], 0
    while pending:
        expr, depth = pending.pop()
        seen += 1
        if depth > MAX_DEPTH:
            raise _too_large(f"{MAX_DEPTH} levels")
        if seen > MAX_TERMS:
            raise _too_large(f"{MAX_TERMS} numbers, names and operations")
        pending.extend((arg, depth + 1) for arg in expr.args)
    return tree


def _too_large(limit: str) -> ExpressionError:
    return ExpressionError(f"the expression is past the limit of {limit}. Simplify it.")


def _chain(parts: Sequence[tuple[bool, Expr]], same: str, inverse: str) -> Expr:
    """Join terms or factors, each marked as inverted or not, relative to the first one's mark.

    Short chains keep the written order of operations. Long ones are halved, to stay shallow.
    """
    if len(parts) == 1:
        return parts[0][1]
    cut = len(parts) - 1 if len(parts) <= _LONGEST_CHAIN else len(parts) // 2
    op = same if parts[0][0] == parts[cut][0] else inverse
    return _apply(op, _chain(parts[:cut], same, inverse), _chain(parts[cut:], same, inverse))


def total(terms: Sequence[Expr]) -> Expr:
    """The sum, which is 0 for no terms."""
    return _chain([(False, term) for term in terms], "add", "sub") if terms else number(0)


def _call(written: str, args: Sequence[Expr]) -> Expr:
    name = _RENAMED.get(written, written)
    if name in ("min", "max") and len(args) >= 2:
        return _chain([(False, arg) for arg in args], name, name)
    if name not in FUNCTIONS and name not in _REWRITTEN:
        raise ExpressionError(
            f"unknown function {quoted(name)}. {suggest(name, [*FUNCTIONS, *_REWRITTEN])} "
            "A product needs '*' before the bracket."
        )
    arity = FUNCTIONS[name] if name in FUNCTIONS else _REWRITTEN[name][0]
    if len(args) != arity:
        raise ExpressionError(
            f"{written} takes {arity} argument{'s' * (arity > 1)}, not {len(args)}. "
            "Commas part arguments; decimals take a point."
        )
    return _apply(name, *args) if name in FUNCTIONS else _REWRITTEN[name][1](*args)


class _Parser:
    """Recursive descent, from the loosest operators to the tightest."""

    def __init__(self, text: str, declared: Container[str], vocabulary: Vocabulary) -> None:
        self._tokens = [(match.lastgroup, match.group()) for match in _TOKEN.finditer(text)]
        self._tokens.append(("end", ""))
        self._position = 0
        self._nesting = 0
        self._declared, self._vocabulary = declared, vocabulary

    def whole(self) -> Expr:
        tree = self._sum()
        if self._tokens[self._position][0] != "end":
            raise self._unexpected("an operator")
        return tree

    def _take(self, *signs: str) -> str:
        text = self._tokens[self._position][1]
        if text not in signs:
            return ""
        self._position += 1
        return text

    def _sum(self) -> Expr:
        terms = [(False, self._product())]
        while sign := self._take("+", "-"):
            terms.append((sign == "-", self._product()))
        return _chain(terms, "add", "sub")

    def _product(self) -> Expr:
        factors = [(False, self._signed())]
        while sign := self._take("*", "/"):
            factors.append((sign == "/", self._signed()))
        return _chain(factors, "mul", "div")

    def _signed(self) -> Expr:
        self._nesting += 1
        if self._nesting > MAX_DEPTH:
            raise _too_large(f"{MAX_DEPTH} levels")
        if sign := self._take("+", "-"):
            tree = self._signed()
            if sign == "-":
                tree = number(-tree.value) if tree.op == "number" else _apply("neg", tree)
        else:
            tree = self._atom()
            if self._take("^", "**"):
                tree = _apply("pow", tree, self._signed())
        self._nesting -= 1
        return tree

    def _atom(self) -> Expr:
        if self._take("("):
            tree = self._sum()
            self._close()
            return tree
        kind, text = self._tokens[self._position]
        if kind not in ("number", "name"):
            raise self._unexpected("a number, a name or '('")
        self._position += 1
        if kind == "number":
            if math.isinf(float(text)):
                raise ExpressionError(f"{quoted(text)} is too large. Rescale the units.")
            return number(float(text))
        if self._take("("):
            args = [self._sum()]
            while self._take(","):
                args.append(self._sum())
            self._close()
            if (table := self._vocabulary.tables.get(text)) is None:
                return _call(text, args)
            if len(args) != 1:
                raise ExpressionError(f"the table {text} takes 1 argument, not {len(args)}.")
            return table.at(args[0])
        if text in self._vocabulary.definitions:
            return self._vocabulary.definitions[text]
        if text in CONSTANTS and text not in self._declared:
            return number(CONSTANTS[text])
        return symbol(text)

    def _close(self) -> None:
        if not self._take(")"):
            raise self._unexpected("')'")

    def _unexpected(self, wanted: str) -> ExpressionError:
        kind, text = self._tokens[self._position]
        before = " ".join(t for _, t in self._tokens[max(0, self._position - 3) : self._position])
        place = f"after {quoted(before)}" if before else "at the start"
        if kind == "end":
            advice = "Complete it. Inside { } or [ ], quote an expression that has commas."
        elif kind != "sign" or text == "(":
            advice = "Write a product with '*'."
        elif text == ",":
            advice = "Write decimals with a point."
        elif text == "=":
            advice = "Give only the right-hand side."
        else:
            advice = "Use numbers, names, + - * / ^, functions and matched round brackets."
        found = "the end" if kind == "end" else quoted(text)
        return ExpressionError(f"expected {wanted} {place}, found {found}. {advice}")
