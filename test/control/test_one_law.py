"""Near the set-point both controllers are one law. Without a certificate the loop is checked."""

from copy import deepcopy

import numpy as np
import pytest

import pnp_fdc
from plants import document, scenario_of
from pnp_fdc.cli.design import _describe
from pnp_fdc.control.laws import Laws
from pnp_fdc.control.network_loop import decay
from pnp_fdc.control.nonlinear_mpc import NonlinearMpc, Situation
from pnp_fdc.control.stability import NO_DETUNING, Detuning
from pnp_fdc.model.network import Network
from pnp_fdc.offline.design_report import design_report
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.signals import Command
from pnp_fdc.synthesis.store import Designs


def grid(areas, tie, **more):
    """A ring of the two areas' kind, with the same load step."""
    data = deepcopy(document("cases/two_areas")) | more
    data["models"]["area"]["parameters"]["P"] = tie
    names = [f"a{i + 1}" for i in range(areas)]
    data["subsystems"] = {name: {"model": "area"} for name in names}
    pairs = zip(names, names[1:] + names[:1], strict=True)
    data["links"] = [{"between": list(pair), "permanent": True} for pair in pairs]
    return data


def carts(random, actuator):
    """Two that pull at each other, a little off their set-points."""
    spring, drag = random.uniform(-0.5, 1.0), random.uniform(0.2, 1.0)
    model = {
        "states": {"x": {"limits": [-2, 2]}, "v": {"limits": [-3, 3]}},
        "inputs": {"u": {"limits": [-9, 9], **actuator}},
        "dynamics": {"x": "v", "v": f"(1.5 + 0.1*x)*u - {spring}*sin(x) - {drag}*v"},
        "coupling": {"v": "0.2*(parent.x - x)"},
        "setpoint": {"x": 0.2, "v": 0, "u": "auto"},
    }
    starts = {name: {"x": 0.2 + random.uniform(-1e-4, 1e-4)} for name in "ab"}
    return {
        "sample_time": 0.1,
        "models": {"m": model},
        "subsystems": {name: {"model": "m", "initial": x} for name, x in starts.items()},
        "links": [{"between": ["a", "b"]}],
    }


@pytest.mark.parametrize("data", [document("cases/two_areas"), grid(5, 0.14)], ids=["two", "five"])
def test_a_certified_grid_settles_after_a_load_step_that_leaves_its_region(data):
    result = pnp_fdc.simulate(scenario_of(data | {"duration": 30}), noise="none")
    assert result.summary["fallbacks"] > 0
    assert result.summary["limit_violations"] == 0
    assert not result.events
    for name in data["subsystems"]:
        assert np.abs(result[f"{name}.omega"][-20:]).max() < 1e-4
        assert result.summary["guarantee"][name]["periods"][-1][1] == 30


@pytest.mark.parametrize("areas", [["a1"], ["a1", "a2"]])
def test_it_settles_also_after_loads_that_cross_their_range_and_saturate_it(areas):
    steps = ((1, 0.04), (10, -0.04))
    events = [{"at": at, "subsystem": x, "set": {"PL": load}} for at, load in steps for x in areas]
    data = document("cases/two_areas") | {"events": events, "duration": 40}
    result = pnp_fdc.simulate(scenario_of(data), noise="none")
    assert result["a1.Pref"].min() == pytest.approx(-0.2)
    assert result.summary["limit_violations"] == 0
    assert np.abs(result["a1.omega"][-20:]).max() < 0.005


@pytest.mark.parametrize(
    ("seed", "actuator"), list(enumerate([{}, {"rate": 40}, {"delay": 0.2}, {"delay": 0.13}]))
)
def test_the_mpc_sends_what_the_certified_law_does(seed, actuator):
    scenario = scenario_of(carts(np.random.default_rng(seed), actuator))
    network, plant, designs = Network(scenario), Plant(scenario, 0, "none"), Designs()
    laws = {name: Laws(network, name, designs).first() for name in "ab"}
    mpc = NonlinearMpc(network.wiring("a", ("b",)).model, laws["a"].tuning)
    mpc.resume(*laws["a"].regulator.assumed())
    sent, moves = [], []
    for step in range(30):
        read = plant.sample().measurements
        inputs = {name: law.regulator.move(read[name], read).inputs for name, law in laws.items()}
        sent.insert(0, read["a"].command)
        now = Situation(step, read["a"].state, [0, 0], [], read["b"].state[:1], [0.2], sent)
        moves.append([*inputs["a"], *mpc.step(now)])
        for name, command in inputs.items():
            plant.command(Command(name, step, command, "free"))
        plant.advance()
    certified, planned = np.array(moves).T
    assert np.ptp(certified) > 1e-6
    assert planned == pytest.approx(certified, abs=0.02 * np.ptp(certified))


@pytest.mark.parametrize(
    ("detuning", "load"),
    [(NO_DETUNING, 1e-9), (Detuning(), 1e-9), (Detuning(True, speeds=100), 0.01)],
)
def test_the_linearized_loop_grows_or_fades_as_the_simulated_one(detuning, load):
    scenario = scenario_of(grid(3, 0.2, events=[{"at": 0, "subsystem": "a1", "set": {"PL": load}}]))
    network, plant, swing = Network(scenario), Plant(scenario, 0, "none"), []
    wirings = {name: network.wiring(name, network.parents(name)) for name in scenario.subsystems}
    tunings = {name: detuning.of(wiring.model) for name, wiring in wirings.items()}
    mpcs = {name: NonlinearMpc(wirings[name].model, tuning) for name, tuning in tunings.items()}
    for step in range(110):
        read = plant.sample().measurements
        for name, own in read.items():
            ports = [read[parent].state[index] for parent, index in wirings[name].sources]
            now = Situation(step, own.state, [0] * 4, own.loads, ports, [0, 0], [own.command])
            plant.command(Command(name, step, mpcs[name].step(now), "uncertified"))
        swing.append(np.linalg.norm(plant.advance().state[::4]))
    pace = np.log(np.linalg.norm(swing[50:80]) / np.linalg.norm(swing[80:])) / 30
    assert pace == pytest.approx(decay(wirings, tunings), rel=0.15)


def test_a_grid_without_a_certificate_is_detuned_until_it_settles():
    scenario = scenario_of(grid(4, 0.28, certificate="optional", duration=40))
    entry = design_report(scenario)["a1"]
    assert (entry["certified"], entry["stable"]) == (False, True)
    assert "stable, once it is detuned: it weighs omega" in _describe(entry)
    result = pnp_fdc.simulate(scenario, noise="none")
    assert result.summary["limit_violations"] == 0
    assert np.abs(result["a1.omega"][-20:]).max() < 0.02 * np.abs(result["a1.omega"]).max()


def test_a_loop_that_no_detuning_mends_is_told():
    entry = design_report(scenario_of(grid(3, 2.0, certificate="optional")))["a1"]
    assert (entry["stable"], entry["detuning"]) == (False, [])
    assert "warning: its linearized closed loop is unstable" in _describe(entry)
