"""Expressions mean what they mean on paper, and bad ones are explained."""

import math
import random

import pytest

from pnp_fdc.scenario.expression import FUNCTIONS, OPERATORS, Expr, names_in, number, symbol
from pnp_fdc.scenario.linear import linear_form
from pnp_fdc.scenario.parser import MAX_DEPTH, ExpressionError, parse_expression


def value(text: str, **values: float) -> float:
    slopes, constant = linear_form(parse_expression(text, values), values)
    assert not slopes
    return constant


def depth(expr: Expr) -> int:
    assert len(expr.args) == {"number": 0, "name": 0, **OPERATORS, **FUNCTIONS}[expr.op]
    return 1 + max(map(depth, expr.args), default=0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("-2^2", -4),
        ("(-2)^2", 4),
        ("2^3^2", 512),
        ("2**3**2", 512),
        ("2^-1*4", 2),
        ("12/2/3", 2),
        ("1 - 2 - 3", -4),
        ("2*-x + +1", -5),
        ("1e-3 + .5 + 2. + 1E+1", 12.501),
        ("ln(e) + log10(1000) + log2(8)", 7),
        ("arctan(1)", math.pi / 4),
        ("min(5, x, 4) + max(1, 2, x, 0)", 6),
        ("clip(x, 0, 2) + hypot(x, 4) + pow(x, 2)", 16),
        ("sec(0) + csc(pi/2) + cot(pi/4) + sgn(-x)", 2),
        ("x² − 2·x", 3),
    ],
)
def test_value(text: str, expected: float) -> None:
    assert value(text, x=3) == pytest.approx(expected)


def test_declared_name_hides_a_constant_but_not_a_function() -> None:
    assert value("pi + e + sin*sin(0)", pi=1, e=2, sin=5) == 3
    assert parse_expression("pi") == number(math.pi)
    assert parse_expression("parent.e") == symbol("parent.e")


@pytest.mark.parametrize("signs", ["+-", "*/"])
def test_long_chain_is_shallow_and_keeps_its_value(signs: str) -> None:
    draw, text, expected = random.Random(1), "1", 1.0
    for _ in range(3000):
        sign, x = draw.choice(signs), draw.randint(90, 110) / 100
        text += f"{sign}{x}"
        expected = {"+": expected + x, "-": expected - x, "*": expected * x, "/": expected / x}[
            sign
        ]
    assert depth(parse_expression(text)) < 20
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("2x", "product with '*'"),
        ("sinn(x)", "Did you mean 'sin'?"),
        ("sin(0,5)", "takes 1 argument, not 2"),
        ("0,5*x", "decimals with a point"),
        ("(x + 1", "expected ')'"),
        ("x = 1", "right-hand side"),
        ("1e999", "too large"),
        ("__import__('os')", "expected a number"),
        ("(" * 5000 + "x", "60 levels"),
        ("-" * 5000 + "x", "60 levels"),
        ("x^" * 5000 + "x", "60 levels"),
        ("cot(" * 25 + "x" + ")" * 25, "20000 numbers"),
        ("x+" * 60_000, "100000 characters"),
    ],
    ids=lambda text: text[:20],
)
def test_refusal(text: str, said: str) -> None:
    with pytest.raises(ExpressionError) as caught:
        parse_expression(text)
    assert said in str(caught.value)


def test_random_tokens_give_a_well_formed_tree_or_a_refusal() -> None:
    draw, parsed = random.Random(2), 0
    words = [
        *"xxx122+-*/^(()),. ",
        "**",
        "e",
        "1e",
        "sin(",
        "min(",
        "parent.x",
        "θ",
        "²",
        "\0",
        "٣",
    ]
    for _ in range(20_000):
        text = "".join(draw.choices(words, k=draw.randint(0, 9)))
        try:
            expr = parse_expression(text)
            assert depth(expr) <= MAX_DEPTH
            assert math.isfinite(linear_form(expr, dict.fromkeys(names_in(expr), -0.5))[1])
            parsed += 1
        except ExpressionError:
            continue
    assert parsed > 500
