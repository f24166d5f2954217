"""What a scenario file means."""

import codecs
import math
import time
from pathlib import Path

import pytest

from pnp_fdc.errors import InputError
from pnp_fdc.scenario import (
    Action,
    Constraint,
    Scenario,
    Share,
    examples,
    extend_scenario,
    load_scenario,
    parse_action,
    parse_scenario,
    read_text,
    template,
)
from pnp_fdc.scenario.expression import Expr, names_in, number, symbol

MODEL = """\
sample_time: 1e-1
models:
  m:
    parameters: {k: 2}
    states: {x: {limits: [-1, 1], noise: 1e-3}, v: }
    inputs: {u: {limits: [-1, 1]}}
    dynamics: {x: v, v: u - k*x}
    coupling: {v: k*parent.x}
"""


def network(rest: str) -> Scenario:
    return parse_scenario(MODEL + rest)


def test_ring_example() -> None:
    ring = load_scenario("vdp_ring")
    assert ring == load_scenario("vdp_ring.yaml")
    assert list(ring.subsystems) == [f"osc{i}" for i in range(1, 21)]
    assert set(ring.incoming["osc1"]) == {"osc2", "osc20"}
    assert (ring.steps, ring.dwell_time) == (120, 0.5)
    assert ring.subsystems["osc7"].initial == {"position": (-1, 1)}
    assert ring.events[0].fault.stuck == {"force": 8}
    assert ring.events[1] == Action(3.5, "osc11", "repair", {"position": 2.5, "velocity": 0})


def test_power_example() -> None:
    power = load_scenario("power_network_fault")
    area = power.subsystems["area3"]
    assert (area.parameters["H"], area.inputs[0].high, area.states[1].high) == (8, 0.65, math.inf)
    assert area.shares == (Share("area4", "theta", 1e-3),)
    assert power.incoming["area1"]["area2"].parameters == {"P": 4}


def test_file_comes_before_example_and_installed_examples_are_found(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    installed = tmp_path / "share/pnp_fdc/config"
    installed.mkdir(parents=True)
    (installed / "tanks_here.yaml").write_text(template())
    (tmp_path / "vdp_ring.yaml").write_text(template())
    (tmp_path / "vdp_ring").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert examples()["tanks_here"].parent == installed
    assert "left" in load_scenario("vdp_ring.yaml").subsystems
    assert "osc1" in load_scenario("vdp_ring").subsystems
    with pytest.raises(InputError, match="Did you mean 'vdp_ring'"):
        load_scenario("vdp_rng")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_way_of_saving_reads_alike(tmp_path: Path, encoding: str, newline: str) -> None:
    text = "# Füllstand in m³ … 20 °C\n" + template().replace("level", "höhe")
    path = tmp_path / "mes réservoirs.yaml"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    assert read_text(path) == text
    assert load_scenario(path).digest == parse_scenario(text).digest


@pytest.mark.parametrize("encoding", ["cp1251", "cp1250", "cp932", "gbk", "cp850"])
def test_comment_in_any_code_page_is_harmless(tmp_path: Path, encoding: str) -> None:
    path = tmp_path / "a.yaml"
    path.write_bytes(("# Ђуровень ťü 水位\n" + template()).encode(encoding, errors="ignore"))
    assert load_scenario(path).digest == parse_scenario(template()).digest


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (codecs.BOM_UTF16_LE + b"a\0b", "broken utf-16"),
        (b"PK\3\4\0\0\0\0\1\2", "not a text file"),
        (b"#" * (16 * 2**20 + 1), "16 MiB"),
    ],
    ids=["cut", "binary", "huge"],
)
def test_unreadable_file(tmp_path: Path, data: bytes, said: str) -> None:
    (tmp_path / "a.yaml").write_bytes(data)
    with pytest.raises(InputError, match=said):
        load_scenario(tmp_path / "a.yaml")


@pytest.mark.parametrize(
    "name",
    ["I", "E", "lambda", "on", "y", "null", "true", "t", "pi", "e", "sin", "nan", "parent", "θ"],
)
def test_any_identifier_names_a_variable(name: str) -> None:
    scenario = parse_scenario(
        f"""
        sample_time: 1
        models:
          m:
            states: {{{name}: {{limits: [-1, 1]}}, w: {{}}}}
            inputs: {{u: {{limits: [-1, 1]}}}}
            dynamics: {{{name}: u + sin({name}), w: {name}}}
            coupling: {{w: parent.{name}}}
        subsystems: {{a: {{model: m, count: 2, initial: {{{name}: 1}}}}}}
        links: [ring: a]
        events: [{{at: 0, subsystem: a1, fault: {{add: {{{name}: {name}}}}}}}]
        """
    )
    assert scenario.subsystems["a1"].model.dynamics["w"] == symbol(name)
    assert names_in(scenario.subsystems["a1"].model.dynamics[name]) == {name, "u"}
    assert scenario.events[0].fault.add == {name: symbol(name)}


def test_link_parameter_hides_a_constant_only_on_its_own_link() -> None:
    scenario = parse_scenario(
        MODEL.replace("k*parent.x", "e*parent.x")
        + "subsystems: {a: {model: m}, b: {model: m}}\n"
        + "links: [{from: a, to: b, parameters: {e: 3}}, {from: b, to: a}]"
    )
    assert [link.parameters for link in scenario.links] == [{"e": 3}, {"e": math.e}]


def test_numbers_in_every_spelling() -> None:
    subsystem = network(
        "subsystems: {a: {model: m, parameters: {k: '1_000'}, initial: {x: -pi/4, v: +.5E1},"
        " limits: {x: [null, 010], v: [-2, .inf]}}}"
    ).subsystems["a"]
    assert subsystem.parameters == {"k": 1000}
    assert subsystem.initial == {"x": (-math.pi / 4,) * 2, "v": (5, 5)}
    assert [(x.low, x.high) for x in subsystem.states] == [(-math.inf, 10), (-2, math.inf)]


def test_constraints_and_settings_are_resolved_for_each_subsystem() -> None:
    scenario = network(
        "    constraints: [x + k*v <= 1]\n"
        "    controller: {weights: {x: 5, u: 2}, horizon: 7}\n"
        "subsystems:\n"
        "  a: &a {model: m}\n"
        "  b: {<<: *a, parameters: {k: 4}, constraints: '-1 <= u/k <= x', plugged: false,\n"
        "      controller: {weights: {x: 9}, solver: osqp}, diagnoser: {filters: 0},\n"
        "      noise: {u: 0.5}}\n"
    )
    a, b = scenario.subsystems.values()
    assert a.constraints == (Constraint("x + k*v <= 1", (("x", 1), ("v", 2)), 1),)
    assert [(dict(c.coefficients), c.bound) for c in b.constraints] == [
        ({"x": 1, "v": 4}, 1),
        ({"u": -0.25}, 1),
        ({"u": 0.25, "x": -1}, 0),
    ]
    assert (b.controller.weights, b.controller.horizon) == ({"x": 9, "u": 2}, 7)
    assert (a.controller.solver, b.controller.solver) == ("daqp", "osqp")
    assert (b.diagnoser.filters, b.inputs[0].noise, a.inputs[0].noise) == ((0,), 0.5, 0)
    assert (a.plugged, b.plugged, a.model.discretization) == (True, False, "euler")


@pytest.mark.parametrize(("count", "links"), [(1, 0), (2, 2), (3, 6)])
def test_small_ring(count: int, links: int) -> None:
    scenario = network(
        f"subsystems: {{s: {{model: m, count: {count}}}}}\n"
        "links: [{ring: s, parameters: {k: 1}}]"
    )
    assert [link.parameters for link in scenario.links] == [{"k": 1}] * links


def test_events_are_sorted_stably_and_take_every_form() -> None:
    scenario = network(
        "subsystems: {a: {model: m}}\n"
        "events:\n"
        "- {at: 2, subsystem: a, plug: true}\n"
        "- {at: 1, subsystem: a, unplug: {}}\n"
        "- {at: 1, subsystem: a, repair}\n"
    )
    assert [event.kind for event in scenario.events] == ["unplug", "repair", "plug"]
    action = parse_action(scenario, "{subsystem: a, fault: {add: {v: 2*t}}}")
    assert (action.at, action.fault.add) == (0, {"v": Expr("mul", (number(2), symbol("t")))})


def test_hosts_expand_groups_and_place_the_central_nodes() -> None:
    scenario = network(
        "subsystems: {a: {model: m}, s: {model: m, count: 2}}\n"
        "hosts: {one: [a], two: [s, supervisor]}"
    )
    assert scenario.hosts == {"one": ("a", "plant"), "two": ("s1", "s2", "supervisor")}


def test_digest_follows_meaning_and_not_layout() -> None:
    text = template()
    same = text.replace("area: 1, drain: 0.2", "drain: 2e-1,  area: 1.0").replace(" - ", "  -  ")
    same = same.replace("  -  {", " - {") + "name: other  # title\n"
    assert parse_scenario(same).digest == parse_scenario(text).digest < 2**63
    changes = [("0.005", "0.006"), ("- demand", "+ demand"), ("at: 8", "at: 9"), ("0.03", "0.04")]
    digests = {parse_scenario(text.replace(*change)).digest for change in [("", ""), *changes]}
    assert len(digests) == 5


def test_addition_appends_unplugged_subsystems_and_leaves_the_rest() -> None:
    before = parse_scenario(template())
    text = (
        "subsystems: {extra: {model: tank, shares: [{variable: left.level, noise: 1e-4}]}}\n"
        "links: [{between: [extra, left]}]"
    )
    after = extend_scenario(before, text)
    assert list(after.subsystems) == [*before.subsystems, "extra"]
    assert all(after.subsystems[name] is old for name, old in before.subsystems.items())
    assert not after.subsystems["extra"].plugged
    assert after.subsystems["extra"].shares == (Share("left", "level", 1e-4),)
    assert (after.digest, after.text, after.additions) == (before.digest, before.text, (text,))
    assert after.children["left"] == ("middle", "extra")
    assert before.children["left"] == ("middle",)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("subsystems: {left: {model: tank}}", "taken already"),
        ("subsystems: {x: {model: tank}}\nlinks: [{from: left, to: right}]", "only the new"),
        ("subsystems: {x: {model: tank}}\nsample_time: 1", "unknown key 'sample_time'"),
    ],
)
def test_addition_cannot_change_the_running_network(text: str, said: str) -> None:
    with pytest.raises(InputError, match=f"addition:.*{said}"):
        extend_scenario(parse_scenario(template()), text)


def test_loading_takes_linear_time_up_to_ten_thousand() -> None:
    def seconds(count: int) -> float:
        started = time.process_time()
        scenario = network(f"subsystems: {{s: {{model: m, count: {count}}}}}\nlinks: [ring: s]")
        assert len(scenario.links) == 2 * count
        return time.process_time() - started

    assert seconds(10_000) < 30 * seconds(1_000) < 30
