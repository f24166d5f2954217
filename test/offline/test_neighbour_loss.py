import json

import pytest

import pnp_fdc
from plants import scenario_of
from pnp_fdc.cli.main import main


def rooms(heat, *, outside=15, permanent=False, **keys):
    """`small` has a heater of this size, and is also warmed by `large`."""
    room = {
        "states": {"T": {"limits": [10, 30], "noise": 0.01}},
        "inputs": {"Q": {"limits": [0, 6]}},
        "parameters": {"comfort": 20, "outside": outside},
        "dynamics": {"T": "Q - 0.2*(T - outside)"},
        "coupling": {"T": "0.2*(parent.T - T)"},
        "setpoint": {"T": "comfort", "Q": "auto"},
    }
    large = {"model": "room", "parameters": {"comfort": 22}, "limits": {"T": [14, 24]}}
    return keys | {
        "sample_time": 0.1,
        "models": {"room": room},
        "subsystems": {"large": large, "small": {"model": "room", "limits": {"Q": [0, heat]}}},
        "links": [{"from": "large", "to": "small", "permanent": permanent}],
    }


@pytest.mark.parametrize(
    ("data", "unsafe"),
    [
        (rooms(2), False),
        (rooms(0.95), True),
        (rooms(6, outside=5, permanent=True), False),
        (rooms(6, outside=5, permanent=True, when_unplugged="runs_on"), True),
        (rooms(6, outside=15, permanent=True, when_unplugged="runs_on"), False),
    ],
)
def test_the_first_line_says_when_a_loss_would_cost_the_limits(data, unsafe, tmp_path, capsys):
    certificate = pnp_fdc.design(scenario_of(data))["small"]
    assert certificate["certified"] and certificate["unsafe_without"] == ["large"] * unsafe
    (path := tmp_path / "rooms.yaml").write_text(json.dumps(data))
    assert main(["design", str(path)]) == 0
    first = next(x for x in capsys.readouterr().out.splitlines() if x.startswith("small"))
    assert ("may not keep its limits if large is lost" in first) == unsafe


def pulled(source, actuator, **link):
    child = {
        "states": {"x": {"limits": [-0.5, 0.5]}},
        "inputs": {"u": {"limits": [-3, 3]} | actuator},
        "dynamics": {"x": "u - x"},
        "coupling": {"x": "-parent.x"},
        "setpoint": {"u": "auto"},
    }
    data = {"sample_time": 0.1, "when_unplugged": "runs_on", "models": {"a": source, "b": child}}
    data["subsystems"] = {name: {"model": name} for name in "ab"}
    return pnp_fdc.design(scenario_of(data | {"links": [{"from": "a", "to": "b"} | link]}))["b"]


@pytest.mark.parametrize(("actuator", "unsafe"), [({}, []), ({"delay": 1}, ["a"])])
def test_commands_that_are_still_on_their_way_count(actuator, unsafe):
    source = {"states": {"x": {"limits": [0.9, 1.1]}}, "dynamics": {"x": "1 - x"}}
    assert pulled(source | {"setpoint": {"x": 1}}, actuator)["unsafe_without"] == unsafe


@pytest.mark.parametrize(("damping", "unsafe"), [(3, []), (0.3, ["a"])])
def test_an_unplugged_parent_can_overshoot_when_its_load_moves(damping, unsafe):
    source = {
        "states": {"x": {"limits": [-1.2, 1.2]}, "v": {"limits": [-3, 3]}},
        "inputs": {"u": {"limits": [-3, 3]}},
        "loads": {"d": {"limits": [-0.7, 0.7]}},
        "dynamics": {"x": "v", "v": f"u + d - x - {damping}*v"},
        "setpoint": {"x": "d"},
    }
    assert pulled(source, {}, permanent=True)["unsafe_without"] == unsafe
