import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.linalg import expm

from pnp_fdc.model.algebra import derivative, from_terms, terms
from pnp_fdc.model.enclosure import enclose
from pnp_fdc.model.flow import Flow
from pnp_fdc.model.tape import Tape, evaluate
from pnp_fdc.scenario.expression import FUNCTIONS, OPERATORS, Expr, number, symbol

LEAVES = st.sampled_from([symbol("x"), symbol("y"), number(2), number(-0.5), number(3)])
EXPRESSIONS = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.tuples(*[inner] * count).map(lambda args, op=op: Expr(op, args))
        for op, count in (OPERATORS | FUNCTIONS).items()
    ),
    max_leaves=6,
)
SIDES = st.tuples(st.floats(-3, 3), st.floats(0.001, 3)).map(lambda x: (x[0], x[0] + x[1]))


def points_in(box, count=40):
    random = np.random.default_rng(0)
    shares = np.vstack([[[0, 0], [0, 1], [1, 0], [1, 1]], random.random((count, 2))])
    return [
        {k: a + s * (b - a) for (k, (a, b)), s in zip(box.items(), row, strict=True)}
        for row in shares.tolist()
    ]


@given(EXPRESSIONS, SIDES, SIDES)
def test_an_enclosure_holds_every_value(expr, x, y):
    box = {"x": x, "y": y}
    low, high = enclose(expr, box)
    for point in points_in(box):
        value = evaluate([expr], point)[0]
        slack = 1e-9 * (1 + abs(value))
        assert not math.isfinite(value) or low - slack <= value <= high + slack


@given(EXPRESSIONS, SIDES, st.floats(-3, 3))
def test_the_slope_over_an_interval_holds_its_difference_quotient(expr, x, y):
    values = [evaluate([expr], {"x": at, "y": y})[0] for at in np.linspace(*x, 41).tolist()]
    whole = Tape([expr], ["x", "y"], "intervals")([x, (y, y)])[0]
    assume(np.isfinite([*values, *whole]).all() and max(map(abs, values)) < 1e6)
    low, high = Tape([derivative(expr, "x")], ["x", "y"], "intervals")([x, (y, y)])[0]
    quotient = (values[-1] - values[0]) / (x[1] - x[0])
    assert not quotient < low - 1e-5 and not quotient > high + 1e-5


@given(EXPRESSIONS, st.floats(0.1, 2), st.floats(0.1, 2))
def test_sorting_into_terms_keeps_the_value(expr, x, y):
    value = evaluate([expr], {"x": x, "y": y})[0]
    assume(abs(value) < 1e6)
    assert evaluate([from_terms(terms(expr))], {"x": x, "y": y})[0] == pytest.approx(
        value, abs=1e-6
    )


def test_an_enclosure_is_tight_where_a_variable_repeats():
    x = symbol("x")
    low, high = enclose(Expr("sub", (Expr("sin", (x,)), x)), {"x": (-0.5, 0.5)})
    assert (low, high) == pytest.approx((math.sin(0.5) - 0.5, 0.5 - math.sin(0.5)), rel=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_flow_bounds_hold_between_the_grid_points(seed):
    random = np.random.default_rng(seed)
    units = 10.0 ** random.integers(-3, 4, 3)
    plain = random.normal(size=(3, 3)) * 3 - np.diag(10.0 ** random.uniform(0, 2.5, 3))
    flow, rescale = Flow(plain * units[:, None] / units, 0.7), units[:, None] / units
    mass = quad_vec(lambda t: np.abs(expm(plain * t)), 0, 0.7, epsrel=1e-7)[0]
    peak = np.max([np.abs(expm(plain * t)) for t in np.linspace(0, 0.7, 777)], axis=0)
    assert (flow.mass(np.eye(3)) / rescale >= mass * (1 - 1e-6)).all()
    assert (flow.mass(np.eye(3)) / rescale <= 1.3 * mass).all()
    assert (flow.peak(np.eye(3)) / rescale >= peak * (1 - 1e-9)).all()
    assert flow.transition / rescale == pytest.approx(expm(plain * 0.7), abs=1e-11)
