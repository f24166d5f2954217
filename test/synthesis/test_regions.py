import json
import time
from itertools import pairwise

import numpy as np
import pytest

import pnp_fdc
from plants import document, ring, scenario_of
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.scenario import extend_scenario
from pnp_fdc.signals import GUARANTEE_RENEWED
from pnp_fdc.synthesis.regions import regions_of
from pnp_fdc.synthesis.store import Designs

# Its tube fits no region that is wider than about 1, where the square outgrows what u can do.
RUNAWAY = {
    "states": {"x": {"limits": [-9, 9], "noise": 1e-3}},
    "inputs": {"u": {"limits": [-1, 1]}},
    "dynamics": {"x": "x^2 + u"},
    "coupling": {"x": "0.3*parent.x"},
}
CALM = RUNAWAY | {"dynamics": {"x": "u - x"}}
NEWCOMER = json.dumps(
    {"subsystems": {"n": {"model": "runaway"}}, "links": [{"from": "b", "to": "n"}]}
)


def chain(*models, **more):
    names = "abc"[: len(models)]
    return {
        "sample_time": 0.1,
        "duration": 4,
        "models": {"runaway": RUNAWAY, "calm": CALM},
        "subsystems": {x: {"model": model} for x, model in zip(names, models, strict=True)},
        "links": [{"from": a, "to": b} for a, b in pairwise(names)],
    } | more


def boxes(scenario, designs=None):
    regions = regions_of(Network(scenario), designs or Designs())
    return {name: regions.box(name) for name in scenario.subsystems}


def test_what_is_certified_with_its_whole_limits_gets_no_region():
    assert not any(boxes(scenario_of(ring(3))).values())


def test_a_child_gets_a_region_from_its_parent_and_a_bystander_keeps_its_limits():
    found = pnp_fdc.design(scenario_of(chain("calm", "runaway", "calm")))
    assert all(entry["certified"] for entry in found.values())
    assert 0.1 < found["b"]["region"]["x"][1] < 1
    assert found["a"]["region"]["x"][1] < 9
    assert found["c"]["region"] == {}


def test_a_region_holds_against_a_parent_that_jumps_between_the_ends_of_its_own():
    scenario = scenario_of(chain("calm", "runaway"))
    loop, found = Loop(Network(scenario), noise="extreme"), boxes(scenario)
    edge, random, seen = found["a"]["x"][1] - 3e-3, np.random.default_rng(0), []
    for sign in random.choice([-1, 1], 8).repeat(12):
        loop.plant.state[0] = sign * edge
        measurements = loop.plant.sample().measurements
        command = loop.controllers["b"].step(measurements["b"], measurements)
        assert command.guarantee == GUARANTEE_RENEWED
        loop.plant.command(command)
        seen.append(loop.plant.advance().state[1])
    assert 0.01 < np.abs(seen).max() <= found["b"]["x"][1]


def test_the_users_region_is_the_one_that_is_certified():
    data = chain("calm", "runaway")
    data["subsystems"]["b"]["region"] = {"x": [-0.3, 0.4]}
    found = pnp_fdc.design(scenario_of(data))["b"]
    assert found["certified"] and found["region"] == {"x": [-0.3, 0.4]}


def test_seven_cars_with_equal_speed_limits_certify_in_regions_that_widen():
    data = document("plants/platoon") | {"certificate": "required"}
    data["models"]["car"]["states"]["v"]["limits"] = [10, 30]
    scenario = scenario_of(data)
    network = Network(scenario)
    regions = regions_of(network, Designs())
    found = [regions.certificate(name, network.parents(name)) for name in scenario.subsystems]
    assert all(certificate.certified and not certificate.not_covered for certificate in found)
    assert (np.diff([np.ptp(certificate.region["v"]) for certificate in found]) > 0).all()


def test_a_newcomer_gets_a_region_changes_no_other_and_a_fresh_process_agrees(
    tmp_path, monkeypatch
):
    first, designs = scenario_of(chain("calm", "runaway")), Designs()
    before, joined = boxes(first, designs), extend_scenario(first, NEWCOMER)
    after = boxes(joined, designs)
    assert after == before | {"n": after["n"]}
    assert after["n"]["x"][1] < 1
    monkeypatch.setenv("PNP_FDC_CACHE", str(tmp_path))
    assert boxes(joined) == after


def test_a_running_node_leaves_the_search_to_another_process(tmp_path, monkeypatch):
    monkeypatch.setenv("PNP_FDC_CACHE", str(tmp_path))
    first, designs = scenario_of(chain("runaway", "calm")), Designs(wait=False)
    boxes(first, designs)
    joined = Network(extend_scenario(first, NEWCOMER.replace('"from": "b"', '"from": "a"')))
    regions, deadline = regions_of(joined, designs), time.monotonic() + 240
    assert not regions.ready()
    while not regions.ready():
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert regions.certificate("n", ("a",)).certified


def test_a_childs_cover_rests_on_its_parents():
    scenario = scenario_of(document("cases/ringing_parent"))
    child = pnp_fdc.design(scenario)["c"]
    assert "sampling" not in child["covers"]
    assert "its parent p" in child["not_covered"]["sampling"]
    steps = list(Loop(Network(scenario), noise="none"))
    assert not any(step.events for step in steps)
    assert not any(command.guarantee for step in steps for command in step.commands)


@pytest.mark.parametrize("name", "bc")
def test_no_certificate_rests_on_an_ancestor_that_has_none(name):
    data = chain("calm", "calm", "calm", certificate="optional")
    data["models"]["weak"] = CALM | {"dynamics": {"x": "x + u"}, "region": {"x": [-9, 9]}}
    data["models"]["weak"]["states"] = {"x": {"limits": [-9, 9], "disturbance": 2}}
    data["subsystems"]["a"]["model"] = "weak"
    found = pnp_fdc.design(scenario_of(data))[name]
    assert not found["certified"] and "which has no certificate" in found["reason"]
