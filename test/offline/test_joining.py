"""What a newcomer may do to the subsystems that already run."""

import json

import pytest

from plants import scenario_of
from pnp_fdc.control.controller import Controller
from pnp_fdc.errors import InputError
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.scenario import extend_scenario
from pnp_fdc.signals import Measurement
from pnp_fdc.synthesis.store import Designs


def lag(coupling):
    return {
        "parameters": {"k": 0.3},
        "states": {"x": {"limits": [-1, 1], "noise": 1e-3}},
        "inputs": {"u": {"limits": [-1, 1]}},
        "dynamics": {"x": "u - 0.2*x"},
        "coupling": {"x": coupling},
    }


def chain(**last):
    data = {"sample_time": 0.1, "duration": 3, "models": {"lag": lag("k*parent.x")}}
    data["subsystems"] = {
        "a": {"model": "lag"},
        "b": {"model": "lag"},
        "c": {"model": "lag"} | last,
    }
    return scenario_of(data | {"links": [{"from": "a", "to": "b"}, {"from": "b", "to": "c"}]})


def newcomer(link):
    return json.dumps({"subsystems": {"n": {"model": "lag"}}, "links": [link]})


def joined(scenario, link):
    """The events after the join, and the subsystems whose every command has a guarantee."""
    loop = Loop(Network(scenario), 0, "extreme")
    for _ in range(10):
        loop.step()
    loop.join(newcomer(link))
    steps = list(loop)
    commands = [command for step in steps for command in step.commands]
    covered = {x.subsystem for x in commands} - {x.subsystem for x in commands if not x.guarantee}
    return [(event.kind, event.subsystem) for step in steps for event in step.events], covered


def test_a_permanent_link_into_a_running_subsystem_is_refused():
    with pytest.raises(InputError, match="from n to b is permanent"):
        joined(chain(), {"from": "n", "to": "b", "permanent": True})


def test_one_that_shares_a_state_of_the_newcomers_child_goes_on():
    events, covered = joined(chain(shares=["b.x"]), {"from": "n", "to": "b"})
    assert events == [("join", "n"), ("plug", "n"), ("retune", "b")]
    assert covered == {"a", "b", "c", "n"}


@pytest.mark.parametrize(
    ("motion", "disturbance", "speed", "coupling", "outcome"),
    [
        ("-400*x - 2*v", 200, 0, "0.5*parent.x", "plug"),
        ("-(20*pi)^2*x - 0.1*v", 0, 180, "0.9*parent.x^2", "refused"),
    ],
    ids=["it has no bound between samples", "it rings at the sample rate"],
)
def test_a_parent_keeps_its_guarantee_and_lends_none_that_it_lacks(
    motion, disturbance, speed, coupling, outcome
):
    velocity = {"limits": [-200, 200], "noise": 1e-3, "disturbance": disturbance}
    spring = {
        "states": {"x": {"limits": [-1, 1], "noise": 1e-3}, "v": velocity},
        "inputs": {"u": {"limits": [-2000, 2000]}},
        "dynamics": {"x": "v", "v": f"{motion} + u"},
    }
    data = {"sample_time": 0.1, "duration": 3, "models": {"spring": spring, "lag": lag(coupling)}}
    data["subsystems"] = {"a": {"model": "spring", "initial": {"v": speed}}}
    events, covered = joined(scenario_of(data), {"from": "a", "to": "n"})
    assert events == [("join", "n"), (outcome, "n")]
    assert covered == {"a"}


def test_a_parent_may_fail_while_the_new_designs_are_made(monkeypatch):
    scenario, designs = chain(), Designs()
    controller = Controller(Network(scenario), "b", designs)
    assert controller.laws.has_foreseen()
    controller.swap(Network(extend_scenario(scenario, newcomer({"from": "n", "to": "b"}))))
    monkeypatch.setattr(designs, "find", lambda _: None)
    assert not controller.laws.has_foreseen()
    assert controller.step(Measurement("b", 0, True, (), [0.0], (), [], [0.0]), {}).guarantee
