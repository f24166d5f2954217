"""A table as one operation, beside NumPy's interpolation."""

import numpy as np
import pytest

from plants import document, scenario_of
from pnp_fdc.model.algebra import derivative, with_whole_tables
from pnp_fdc.model.tape import Tape


@pytest.mark.parametrize("seed", range(4))
def test_its_values_ranges_and_slopes_are_exact(seed):
    random, data = np.random.default_rng(seed), document("cases/cell")
    x, y = np.sort(random.uniform(-1, 1, 12)), random.normal(size=12)
    data["models"]["cell"]["tables"]["OCV"] = {"x": x.tolist(), "y": y.tolist()}
    data["models"]["cell"]["outputs"]["V"]["value"] = "3*OCV(2*charge) + R0"
    value = with_whole_tables(scenario_of(data).subsystems["c"].model.values["V"])
    exprs, names = [value, derivative(value, "charge")], ["charge", "R0"]
    for low, high in np.sort(random.uniform(-0.7, 0.7, (20, 2))).tolist():
        points = np.unique([low, high, *np.clip(x / 2, low, high)])
        values = 3 * np.interp(2 * points, x, y)
        slopes = np.diff(values) / np.diff(points)
        ranges = Tape(exprs, names, "intervals")([(low, high), (0.0, 0.0)])
        assert np.ravel(ranges) == pytest.approx(
            [*np.sort(values)[[0, -1]], *np.sort(slopes)[[0, -1]]], abs=1e-6
        )
        assert Tape(exprs, names)([low, 0.0]) == pytest.approx([values[0], slopes[0]], abs=1e-6)
        assert Tape(exprs, names, "arrays")([points, 0.0])[0] == pytest.approx(values)
