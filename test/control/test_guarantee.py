"""The certificate against the continuous equations, with parents and noise that do their worst."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from control.adversary import Adversary, harass, with_uncertainty
from plants import document, power, random_network, ring, scenario_of
from pnp_fdc.model.network import Network
from pnp_fdc.synthesis.disturbance import Disturbance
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


def pressed(data, seed, steps=100):
    adversary = Adversary(data, "s1", seed)
    adversary.press()
    for _ in range(steps):
        adversary.sample()
    return adversary


@pytest.mark.parametrize("seed", [1, 3, 7, 9, 10, 12, 17, 19, 22, 24, 25, 29, 35])
def test_all_that_a_model_declares_is_covered_right_up_to_the_limits(seed):
    data = with_uncertainty(random_network(seed), seed)
    harass(data, "s1", seed, 20)
    adversary = pressed(data, seed)
    assert adversary.regulator.certificate.covers[3:]
    assert adversary.closest < 0.05


def delayed_cart(**force):
    states = {"x0": {"limits": [-1, 1], "noise": 1e-3}, "v": {"limits": [-2, 2], "noise": 1e-3}}
    states["v"]["disturbance"] = 0.05
    cart = {
        "states": states,
        "inputs": {"u": {"limits": [-2, 2]} | force},
        "dynamics": {"x0": "v", "v": "u - v"},
        "coupling": {"v": "0.1*parent.x0"},
    }
    return {
        "sample_time": 0.1,
        "models": {"cart": cart},
        "subsystems": {"s": {"model": "cart", "count": 2}},
        "links": [{"between": ["s1", "s2"]}],
    }


@pytest.mark.parametrize("force", [{"delay": 2.025}, {"rate": 1}, {"delay": 0.575, "rate": 2}])
def test_long_delays_and_slow_inputs_keep_the_limits(force):
    assert pressed(delayed_cart(**force), 0, 250).closest < 0.25


def test_the_adversary_breaks_a_tube_that_leaves_out_the_error_of_its_prediction(
    monkeypatch, tmp_path
):
    def forgetful(self, a, samples, predicted=Disturbance.predicted):
        return replace(predicted(self, a, samples), unseen=np.zeros((len(a), 0)))

    monkeypatch.setenv("PNP_FDC_CACHE", str(tmp_path))
    monkeypatch.setattr(Disturbance, "predicted", forgetful)
    with pytest.raises(AssertionError):
        pressed(delayed_cart(delay=2.025), 0, 250)


def heaters(loss):
    """Each is off at its set-point."""
    heater = {
        "states": {"x0": {"limits": [-1, 1], "noise": 0.01}},
        "inputs": {"u": {"limits": [0, 3]}},
        "dynamics": {"x0": f"u - {loss}*x0"},
        "coupling": {"x0": "0.4*parent.x0"},
    }
    return delayed_cart() | {"models": {"cart": heater}}


def test_an_input_may_rest_on_its_limit_if_the_subsystem_is_stable_without_it():
    assert pressed(heaters(1), 0).closest < 0.05
    assert harass(heaters(1), "s1", 0)["optimal"]
    model = Network(scenario_of(heaters(0))).wiring("s1", ("s2",)).model
    assert "has u on its limit" in Designs().get(model).certificate.reason
