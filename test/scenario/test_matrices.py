"""A linear model that is pasted in as `A` and `B`."""

import numpy as np
import pytest
from jsonschema import Draft7Validator
from ruamel.yaml import YAML
from scipy import signal

from pnp_fdc.errors import InputError
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.scenario import parse_scenario, schema
from pnp_fdc.signals import Command


def text(matrices, states=2, inputs=1, method="none", more=""):
    def declared(letter, count):
        return ", ".join(f"{letter}{i}: {{limits: [-9, 9]}}" for i in range(count))

    return f"""\
sample_time: 0.5
models:
  m:
    discretization: {method}
    parameters: {{k: 0.25}}
    states: {{{declared("x", states)}}}
    inputs: {{{declared("u", inputs)}}}
    matrices: {matrices}
    {more}
subsystems:
  p: {{model: m}}
"""


def response(source, commands):
    plant, states = Plant(parse_scenario(source), noise="none"), []
    for step, inputs in enumerate(commands):
        plant.sample()
        plant.command(Command("p", step, list(inputs), "free"))
        states.append(plant.advance().state)
    return np.array(states)


@pytest.mark.parametrize("method", ["none", "exact"])
def test_the_plant_moves_as_scipy_says(method):
    random = np.random.default_rng(0)
    a, b, commands = (random.uniform(-0.3, 0.3, shape) for shape in ((7, 7), (7, 2), (20, 2)))
    source = text(f"{{A: {a.tolist()}, B: {b.tolist()}}}", 7, 2, method)
    system = a, b, np.eye(7), np.zeros((7, 2))
    sampled = (*system, 0.5) if method == "none" else signal.cont2discrete(system, 0.5)
    assert response(source, commands) == pytest.approx(signal.dlsim(sampled, commands)[2], abs=1e-7)
    assert not list(Draft7Validator(schema()).iter_errors(YAML(typ="safe").load(source)))


@pytest.mark.parametrize(
    ("matrices", "more"),
    [
        ("{A: [[0.5, 0.25], [0, 0]], B: [0, 2]}", ""),
        ("{A: [[2*k, k], [0, 0]], B: [[0], [2]]}", ""),
        ("{A: [[0.5, 0], [0, 0]], B: [[0], [1]]}", "dynamics: {x0: k*x1, x1: u0}"),
        ("{A: [[0.5, 0.25], [0, 0]]}", "dynamics: {x1: 2*u0}"),
    ],
)
def test_other_ways_to_write_the_same(matrices, more):
    plain = text("{A: [[0.5, 0.25], [0, 0]], B: [[0], [2]]}")
    commands = np.arange(5.0)[:, None]
    assert (response(text(matrices, more=more), commands) == response(plain, commands)).all()


@pytest.mark.parametrize(
    ("matrices", "said"),
    [
        ("{A: [[1, 0]], B: [0, 1]}", "A: expected 2 x 2, a row for each state and a column for"),
        ("{A: [[1, 0], [1]], B: [0, 1]}", "A[1]: expected 2 x 2"),
        ("{A: [[1 -2], [3 -4]], B: [0, 1]}", "found 2 x 1"),
        ("{A: [1 2; 3 4], B: [0, 1]}", "found a plain list of 1. Write it like"),
        ("{A: [[1, 0], [0, 1]], B: [[0, 1]]}", "each input, found 1 x 2. Transpose it."),
        ("{A: [[1, 0], [0, 1]], B: []}", "B: expected 2 x 1"),
        ("{A: [[1, 0], [0, 1]]}", "'B' is missing. Give it as 2 x 1"),
        ("{A: [[1, x0], [0, 1]], B: [0, 1]}", "A[0][1]: 'x0' cannot be used here"),
        ("{A: [[1, .nan], [0, 1]], B: [0, 1]}", "A[0][1]: "),
        ("{A: [[1, 0], [0, 1]], B: [0, 1], C: [[1, 0]]}", "under `outputs`"),
        ("null", "'dynamics' is missing"),
    ],
)
def test_what_does_not_fit_is_refused(matrices, said):
    with pytest.raises(InputError) as refusal:
        parse_scenario(text(matrices))
    assert said in str(refusal.value)
