"""The certificate against the continuous equations, with parents and noise that do their worst."""

from collections import Counter

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from plants import document, power, random_network, ring, scenario_of
from pnp_fdc.control.regulator import Regulator
from pnp_fdc.model.local import mid_loads, names_of
from pnp_fdc.model.network import Network
from pnp_fdc.model.tape import Tape
from pnp_fdc.signals import Measurement
from pnp_fdc.synthesis.store import Designs

PIECES = 4


def arrays(variables):
    return np.array([(v.low, v.high, v.noise) for v in variables]).reshape(-1, 3).T


def harass(data, name, seed, steps=60):
    """Starts on the edge of the feasible region. Returns how often each status came."""
    network, random = Network(scenario_of(data)), np.random.default_rng(seed)
    wiring = network.wiring(name, network.parents(name))
    model, design = wiring.model, Designs().get(wiring.model)
    assert design.certificate.covers == ["coupling", "noise", "sampling"]
    regulator, equations = (
        Regulator(wiring, design, "daqp"),
        Tape(model.equations, names_of(model.variables)),
    )
    (low, high, noise), inputs, ports = map(arrays, (model.states, model.inputs, model.ports))
    loads = np.array(list(mid_loads(model.loads).values()))
    watched = np.isin(names_of(model.states), model.watched)
    pieces = 1 if model.discrete else PIECES
    seconds = model.sample_time / pieces
    stride = np.array([port.speed * seconds for port in model.ports])
    stride = stride if regulator.listens_to else np.inf

    def signs(size):
        return random.choice([-1.0, 1.0], size)

    planner = regulator.planner
    planner.aim(loads)
    far = np.ptp(list(design.certificate.reach.values()), axis=1) * random.normal(size=len(low))
    error, sides = noise * signs(len(low)), signs(len(model.ports))
    x = planner.target_state + 0.97 * planner.reach(far) * far - error
    parents, command, statuses = np.where(sides > 0, ports[1], ports[0]), [], Counter()
    for step in range(steps):
        read_loads = loads + arrays(model.loads)[2] * signs(len(loads)) * (step > 0)
        measurement = Measurement(
            name, step, True, (), (x + error).tolist(), (), read_loads.tolist(), command
        )
        heard = {}
        for (parent, index), value in zip(
            wiring.sources, parents + ports[2] * signs(len(sides)), strict=True
        ):
            heard.setdefault(parent, Measurement(parent, step, True, (), {}, (), (), ())).state[
                index
            ] = value
        command, status = regulator.step(measurement, heard)
        statuses[status] += 1
        applied = np.clip(command + inputs[2] * signs(len(command)), *inputs[:2])
        point = dict(zip(names_of((*model.states, *model.inputs)), [*x, *applied], strict=True))
        for constraint in model.constraints:
            assert sum(k * point[v] for v, k in constraint.coefficients) <= constraint.bound
        for _ in range(pieces):
            if random.random() < 0.1 / pieces:
                sides = np.full(len(sides), random.choice([-1.0, 1.0]))
            parents = parents + np.clip(
                np.where(sides > 0, ports[1], ports[0]) - parents, -stride, stride
            )
            held = [*applied, *loads, *parents]
            if model.discrete:
                x = np.array(equations([*x, *held]))
            else:
                x = solve_ivp(
                    lambda _, y, held=held: equations([*y, *held]), (0, seconds), x, rtol=1e-8
                ).y[:, -1]
            assert ((low <= x) & (x <= high))[watched].all()
        assert ((low <= x) & (x <= high)).all()
        error = noise * signs(len(low))
    assert not statuses["fallback"]
    return statuses


def test_an_oscillator_keeps_its_limits_and_kappa_covers_what_noise_hides():
    statuses = sum((harass(ring(), "osc1", seed) for seed in range(12)), Counter())
    assert statuses["optimal"] > 20


@pytest.mark.parametrize("area", ["area2", "area4"])
def test_an_area_keeps_its_limits(area):
    statuses = sum((harass(power(), area, seed, 30) for seed in range(4)), Counter())
    assert statuses["optimal"] > 0


def test_an_oscillator_that_cancels_its_coupling_keeps_its_limits():
    data = ring(parameters={"alpha": 0.1, "beta": -0.42})
    network = Network(scenario_of(data))
    model = network.wiring("osc1", network.parents("osc1")).model
    assert Designs().get(model).certificate.cancels == "coupling"
    for seed in range(5):
        harass(data, "osc1", seed)


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("heated_rooms", "lab"),
        ("platoon", "truck3"),
        ("microgrid", "unit1"),
        ("reactors", "second"),
    ],
)
def test_other_plants_keep_their_limits(file, name):
    for seed in range(2):
        harass(document(file), name, seed)


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5, 7, 8, 9, 10, 13])
def test_random_subsystems_keep_their_limits(seed):
    harass(random_network(seed), "s1", seed)
