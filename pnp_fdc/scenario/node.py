"""Typed access to a document. Every complaint names the file, the line and the key."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Container
from typing import NamedTuple, TypeVar

from pnp_fdc.errors import InputError
from pnp_fdc.scenario.description import Range
from pnp_fdc.scenario.document import Item
from pnp_fdc.scenario.expression import Expr, names_in
from pnp_fdc.scenario.keys import SECTIONS
from pnp_fdc.scenario.linear import linear_form
from pnp_fdc.scenario.parser import PLAIN, ExpressionError, Vocabulary, parse_expression
from pnp_fdc.scenario.text import quoted, suggest

Word = TypeVar("Word", bound=str)

_NULLS = ("", "~", "null", "Null", "NULL")
_FLAGS = dict.fromkeys(("true", "yes", "on", "1"), True)
_FLAGS |= dict.fromkeys(("false", "no", "off", "0"), False)
_DECIMAL = re.compile(r"[+-]?([0-9]+(_[0-9]+)*(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_INFINITY = re.compile(r"[+-]?\.?inf(inity)?", re.IGNORECASE)
_HEXADECIMAL = re.compile(r"0x[0-9a-fA-F]{1,13}")


class Node(NamedTuple):
    """A value of the file, and where it stands."""

    item: Item
    source: str
    path: str = ""

    def error(self, message: str) -> InputError:
        place = f"{self.path}: " if self.path else ""
        return InputError(f"{self.source}:{self.item.line}: {place}{message}")

    def unknown(self, what: str, word: str, known: Collection[str]) -> InputError:
        return self.error(f"unknown {what} {quoted(word)}. {suggest(word, known)}")

    def missing(self, section: str, key: str) -> InputError:
        return self.error(f"'{key}' is missing. Add it. {SECTIONS[section][key].help}")

    @property
    def is_null(self) -> bool:
        return self.item.plain and self.item.value in _NULLS

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.item.value, dict)

    @property
    def is_list(self) -> bool:
        return isinstance(self.item.value, list)

    def _expected(self, wanted: str) -> InputError:
        value = self.item.value
        if not isinstance(value, str):
            found = "a list" if self.is_list else "a mapping"
            return self.error(f"expected {wanted}, found {found}. Check brackets and indentation.")
        if not value:
            return self.error(f"expected {wanted}, found nothing. Fill it in.")
        advice = "Put a space after the colon." if ":" in value else "Correct the value."
        if re.search("[0-9],[0-9]", value):
            advice = "Write decimals with a point, and thousands without a separator."
        return self.error(f"expected {wanted}, found {quoted(value)}. {advice}")

    def entries(self, what: str = "", known: Collection[str] | None = None) -> dict[str, Node]:
        """A mapping's values by key, in the file's order. Nothing counts as an empty mapping."""
        if self.is_null:
            return {}
        if not isinstance(self.item.value, dict):
            raise self._expected("a mapping of `key: value`")
        prefix = f"{self.path}." if self.path else ""
        found = {}
        for key, item in self.item.value.items():
            if item.value == "" and (key[:1].isdigit() or ")" in key or ":" in key):
                raise Node(item, self.source, self.path).error(
                    f"{quoted(key)} has no value. Inside {{ }}, put a space after each colon, "
                    "write decimals with a point, and quote an expression that has commas."
                )
            if known is not None and key not in known:
                raise Node(item, self.source, self.path).unknown(what, key, known)
            found[key] = Node(item, self.source, prefix + key)
        return found

    def fields(self, section: str) -> Fields:
        """A mapping with the keys that `SECTIONS` lists for this section."""
        keys = SECTIONS[section]
        found = self.entries("key", keys)
        for key, spec in keys.items():
            if spec.required and key not in found:
                raise self.missing(section, key)
        return Fields(self, found)

    def items(self) -> list[Node]:
        """A list's values. Nothing counts as an empty list, and any other value as a list of it."""
        if not isinstance(self.item.value, list):
            return [] if self.is_null else [self]
        return [Node(x, self.source, f"{self.path}[{i}]") for i, x in enumerate(self.item.value)]

    def word(self, wanted: str = "a name") -> str:
        if not isinstance(self.item.value, str) or not self.item.value:
            raise self._expected(wanted)
        return self.item.value

    def choice(self, what: str, known: Collection[Word]) -> Word:
        """One of a few fixed words, in any letter case."""
        word = self.word()
        for candidate in known:
            if candidate.lower() == unicodedata.normalize("NFKC", word).lower():
                return candidate
        raise self.unknown(what, word, known)

    def name_in(self, what: str, known: Collection[str]) -> str:
        if (word := self.word()) not in known:
            raise self.unknown(what, word, known)
        return word

    def flag(self) -> bool:
        if (word := self.word("true or false").lower()) not in _FLAGS:
            raise self._expected("true or false")
        return _FLAGS[word]

    def number(self, infinite: bool = False) -> float:
        """A number, or arithmetic on numbers and `pi`."""
        word = self.word("a number").replace("\u2212", "-")
        if _DECIMAL.fullmatch(word):
            value = float(word)
        elif _INFINITY.fullmatch(word):
            value = float(word.replace(".", ""))
        elif _HEXADECIMAL.fullmatch(word):
            value = float(int(word, 16))
        else:
            try:
                slopes, value = linear_form(parse_expression(word, {"e"}), {})
            except ExpressionError:
                raise self._expected("a number") from None
            if slopes:
                raise self._expected("a number")
        if math.isinf(value) and not infinite:
            raise self._expected("a finite number")
        return value + 0.0

    def at_least_zero(self) -> float:
        if (value := self.number()) < 0:
            raise self.error(f"{value:g} is negative. Give 0 or more.")
        return value

    def integer(self, low: int, high: int) -> int:
        value = self.number()
        if not (value.is_integer() and low <= value <= high):
            raise self._expected(f"a whole number from {low} to {high}")
        return int(value)

    def numbers(self, what: str, known: Collection[str]) -> dict[str, float]:
        return {name: node.number() for name, node in self.entries(what, known).items()}

    def span(self, open_ended: bool = False) -> Range:
        """`[low, high]`. If it may be open-ended, null or infinity stands for no limit."""
        if open_ended and self.is_null:
            return -math.inf, math.inf
        if not self.is_list:
            raise self._expected("[low, high]")
        ends = self.items()
        if len(ends) != 2:
            raise self.error(
                f"expected [low, high], found {len(ends)} values. "
                "Part the two with a comma, and write decimals with a point."
            )
        low, high = (
            endless if open_ended and end.is_null else end.number(open_ended)
            for end, endless in zip(ends, (-math.inf, math.inf), strict=True)
        )
        if low > high:
            raise self.error(f"the limits are reversed. Write [{high:g}, {low:g}].")
        return low, high

    def parsed(
        self, declared: Container[str], text: str | None = None, vocabulary: Vocabulary = PLAIN
    ) -> Expr:
        """This value, or the given part of it, as an expression whose names are yet unchecked."""
        try:
            text = self.word("an expression") if text is None else text
            return parse_expression(text, declared, vocabulary)
        except ExpressionError as error:
            raise self.error(str(error)) from None

    def uses(self, declared: Container[str], vocabulary: Vocabulary) -> frozenset[str]:
        return names_in(self.parsed(declared, None, vocabulary))

    def expression(
        self,
        allowed: Collection[str],
        declared: Collection[str] = (),
        rule: str = "",
        text: str | None = None,
        vocabulary: Vocabulary = PLAIN,
    ) -> Expr:
        """An expression in the `allowed` names. `rule` says why other `declared` ones are not."""
        expr = self.parsed({*allowed, *declared}, text, vocabulary)
        for name in sorted(names_in(expr).difference(allowed)):
            if name.startswith("parent."):
                raise self.error(f"'{name}' cannot be used here. Move its term to `coupling`.")
            if name in declared:
                raise self.error(f"'{name}' cannot be used here. {rule}")
            raise self.unknown("name", name, allowed)
        return expr


class Fields:
    """The keys of one section. An absent key reads as null, on the line of the section."""

    def __init__(self, owner: Node, found: dict[str, Node]) -> None:
        self.owner = owner
        self.written = found

    def __contains__(self, key: str) -> bool:
        return key in self.written and not self.written[key].is_null

    def __getitem__(self, key: str) -> Node:
        if key in self.written:
            return self.written[key]
        nothing = Item("", self.owner.item.line, plain=True)
        return Node(nothing, self.owner.source, f"{self.owner.path}.{key}".lstrip("."))
