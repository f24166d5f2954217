"""The keys for plants that are not their equations."""

import math

import pytest

from plants import ROOT
from pnp_fdc.errors import InputError
from pnp_fdc.model.equilibrium import equilibrium
from pnp_fdc.model.network import Network
from pnp_fdc.model.tape import evaluate
from pnp_fdc.scenario import load_scenario, parse_scenario
from pnp_fdc.scenario.description import LogColumn

TEXT = """
sample_time: 1
models:
  m:
    parameters: {k: {value: 2, tolerance: 5%, fit: true}, c: {value: 0.1, tolerance: 0.02}}
    states:
      x: {limits: [0, 4], noise: 0.1, disturbance: 0.01}
      h: {limits: [0, 9], measured: false}
    inputs: {u: {limits: [0, 40], rate: 3, delay: 2.5}}
    loads: {d: {limits: [1, 3], measured: false, rate: 0.01}}
    references: {r: {limits: [0, 3]}}
    tables: {F: {x: [0, 1, 3], y: [0, 2, 3]}}
    definitions: {loss: k*square + d, square: h^2}
    dynamics: {x: F(h) - x, h: u - loss}
    coupling: {h: c*(parent.h - h) + 0.1*parent.u}
    setpoint: {x: r, h: auto, u: auto}
subsystems:
  a: {model: m, parameters: {k: 4}, initial: {r: 1}}
  b: {model: m, parameters: {k: {tolerance: 0, fit: false}}, disturbance: {x: 0.5}}
links: [{between: [a, b], parameters: {c: 0.3}, permanent: true}]
log: {time: t, a.x: "1", a.u: 2.5, b.x: {column: 3, scale: 2}}
"""


@pytest.mark.parametrize("path", sorted(ROOT.glob("test/data/plants/*.yaml")), ids=lambda x: x.stem)
def test_published_plants_load(path):
    network = Network(load_scenario(path))
    for name in network.scenario.subsystems:
        assert all(map(math.isfinite, network.wiring(name, ()).model.point.values()))


def test_overriding_a_value_keeps_the_rest():
    scenario = parse_scenario(TEXT)
    a, b = scenario.subsystems.values()
    assert (a.fitted, b.fitted, b.states[0].disturbance) == (("k",), (), 0.5)
    network = Network(scenario)
    ranges = {v.name: (v.low, v.high) for v in network.wiring("a", ("b",)).model.parameters}
    assert ranges["k"] == pytest.approx((3.8, 4.2))
    assert ranges["link 1.c"] == pytest.approx((0.28, 0.32))
    assert "k" not in [v.name for v in network.wiring("b", ("a",)).model.parameters]


@pytest.mark.parametrize(("h", "value"), [(-1, 0), (0.5, 1), (1, 2), (2, 2.5), (8, 3)])
def test_a_table_interpolates_and_holds_its_ends(h, value):
    equation = parse_scenario(TEXT).subsystems["a"].model.dynamics["x"]
    assert evaluate([equation], {"h": h, "x": 0}) == pytest.approx([value])


def test_auto_entries_make_an_equilibrium_of_the_whole_network():
    text = TEXT.replace("y: [0, 2, 3]", "y: [0, 2, 6]").replace("3], y", "9], y")
    network = Network(parse_scenario(text))
    a, b = (network.wiring(name, network.parents(name)).model for name in "ab")
    assert [port.rest for port in a.ports] == pytest.approx([b.point["h"], b.point["u"]])
    assert evaluate(a.equations, a.point) == pytest.approx([0, 0], abs=1e-9)
    x, h, u = equilibrium(a, [1.0, 2.5])
    point = a.point | {"x": x, "h": h, "u": u, "d": 1.0}
    assert (x, h) == pytest.approx((2.5, 2))
    assert evaluate(a.equations, point) == pytest.approx([0, 0], abs=1e-9)


def test_the_log_section_tells_headings_from_constants():
    log = parse_scenario(TEXT).log
    assert log["a.x"] == LogColumn("1")
    assert log["a.u"] == LogColumn(constant=2.5)
    assert log["b.x"] == LogColumn(position=3, scale=2)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[0, 9], measured", "[0, null], measured", "unmeasured states need two finite limits"),
        ("9], measured: false", "9], measured: false, noise: 1", "'h' has no sensor"),
        ("measured: false, rate", "rate", "only an unmeasured load"),
        ("rate: 3", "rate: 0", "could never change"),
        ("u - loss", "u - r", "A reference belongs in `setpoint`"),
        ("0.1*parent.u", "r", "A reference belongs in `setpoint`"),
        ("square: h^2", "square: loss", "in terms of itself"),
        ("x: [0, 1, 3]", "x: [0, 3, 1]", "Make the numbers rise"),
        ("y: [0, 2, 3]", "y: [0, 2]", "Give each x one y"),
        ("F(h)", "F(h, x)", "has no value"),
        ("{F: {", "{sin: {", "a function already"),
        ("value: 2, ", "", "'value' is missing"),
        ("5%", "-5%", "negative"),
        ("a.u: 2.5", "a.h: H", "unknown variable 'a.h'"),
        ("time: t", "time: 1", "cannot be a constant"),
        ("initial: {r: 1}", "region: {x: [1, 5]}", "no range within the limits"),
    ],
)
def test_a_mistake_is_named(old, new, words):
    assert old in TEXT
    with pytest.raises(InputError, match=words.replace("`", ".")):
        parse_scenario(TEXT.replace(old, new))


def test_a_delay_that_would_exhaust_the_memory_is_refused():
    text = """
sample_time: 0.01
models:
  m:
    states: {x: {limits: [-1, 1]}}
    inputs: {u: {limits: [-1, 1], delay: 500}}
    dynamics: {x: u - x}
subsystems: {a: {model: m}}
"""
    with pytest.raises(InputError, match=r":6: models\.m\.inputs\.u\.delay: that is 50000 samples"):
        parse_scenario(text)
