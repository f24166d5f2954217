"""The certificate against the continuous equations, with parents and noise that do their worst."""

from collections import Counter

import pytest

from control.adversary import harass
from plants import document, power, random_network, ring, scenario_of
from pnp_fdc.model.network import Network
from pnp_fdc.synthesis.store import Designs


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
