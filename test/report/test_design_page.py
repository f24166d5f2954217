import json
import re
from html import unescape

import numpy as np
import pytest

import pnp_fdc
from plants import document, ring, scenario_of
from pnp_fdc.cli.main import main
from pnp_fdc.model.network import Network
from pnp_fdc.report.design_steps import step_curves
from pnp_fdc.synthesis.regions import regions_of
from pnp_fdc.synthesis.store import Designs


def page_of(data, folder, code=0):
    (folder / "plant.yaml").write_text(json.dumps(data))
    assert main(["design", str(folder / "plant.yaml"), "--out", str(folder / "out")]) == code
    page = (folder / "out/design.html").read_text(encoding="utf-8").partition("</style>")[2]
    assert not re.search(r'="[^"]*\b(nan|inf)\b', page)
    return page


def words(page):
    return unescape(re.sub("<[^>]*>", "", page))


def corners(page, style):
    """Those of the first such area, with the ring's limits for a ruler."""
    found, limits = (
        np.reshape(re.search(f'd="M([^"]*)z" class="area {x}"', page)[1].split(), (-1, 2))
        for x in (style, "limits")
    )
    low, high = limits.astype(float).min(axis=0), limits.astype(float).max(axis=0)
    return (2 * (found.astype(float) - low) / (high - low) - 1) * [3, -2]


def alone(**model):
    model = {"inputs": {"u": {"limits": [-2, 2]}}, "dynamics": {"x": "u - x"}} | model
    subsystems = {"s": {"model": "m"}}
    return {"sample_time": 0.1, "duration": 8, "models": {"m": model}, "subsystems": subsystems}


def test_the_page_draws_the_sets_that_the_function_gives(tmp_path, capsys):
    page, sets = page_of(ring(6), tmp_path), pnp_fdc.sets(scenario_of(ring(6)))["osc1"]
    assert "certified against coupling" in capsys.readouterr().out
    assert page.count("<details") == 1 and "osc1 and 5 like it" in words(page)
    for key in ("tube", "feasible"):
        drawn = corners(page, key)
        assert (drawn @ sets[key].A.T / sets[key].b).max(axis=1) == pytest.approx(1, abs=0.003)
        assert (drawn @ sets[key].A.T / sets[key].b).max(axis=0) == pytest.approx(1, abs=0.003)
    entry = pnp_fdc.design(scenario_of(ring(6)))["osc1"]
    assert f"tube ±{entry['tube']['velocity']:.3g} takes" in page
    assert f"settles in {entry['settling']['reached']:.3g} s" in page
    assert f"bias position{entry['detectable']['position']['bias']:.3g}" in words(page)
    assert "A probe on force would separate them.stuck forceadd velocity" in words(page)


def test_a_tube_that_does_not_fit_is_drawn_past_the_limits(tmp_path):
    data = ring(3)
    data["models"]["oscillator"]["states"]["velocity"]["disturbance"] = 14
    page = page_of(data, tmp_path, 3)
    pushed = float(re.search(r"can push position by ([\d.]+),", page)[1])
    assert corners(page, "excess")[:, 0].max() == pytest.approx(pushed, rel=0.01)
    assert "The design is refused for osc1, osc2 and osc3." in page and "area feasible" not in page


def test_a_start_that_is_refused_is_drawn_outside(tmp_path):
    data = ring(3)
    data["subsystems"]["osc"]["initial"] = {"position": 2.8, "velocity": 1.8}
    assert "frame outside" in page_of(data, tmp_path, 3)
    page = page_of(data | {"certificate": "optional"}, tmp_path)
    assert "frame outside" in page and "no guarantee at the start for osc1" in page


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (alone(states={"x": {"limits": [1, 2]}}), "set-point outside"),
        (
            alone(
                states={"x": {"limits": [-1, 1]}},
                references={"r": {"limits": [-1.2, 1.2]}},
                setpoint={"x": "r", "u": "r"},
            ),
            "the set-point leaves no room",
        ),
        (
            alone(
                states={"x": {"limits": [-1, 1], "measured": False}, "y": {}},
                dynamics={"x": "x", "y": "u"},
            )
            | {"certificate": "optional"},
            "x cannot be observed",
        ),
    ],
    ids=["set-point outside", "reference too wide", "unobservable"],
)
def test_every_refusal_gets_its_page(data, said, tmp_path):
    page = page_of(data, tmp_path, 3)
    assert said in words(page) and 'class="severe"' in page


def test_single_states_get_intervals_and_passive_ones_no_step(tmp_path):
    page = page_of(document("plants/five_rooms"), tmp_path)
    assert " against " not in page and page.count('<i class="area region" style') >= 4
    assert page.count("A step in T<") == 1 and "no set-point to step" in page


def test_every_state_of_many_is_in_a_plane(tmp_path):
    names = [f"x{i}" for i in range(7)]
    states = {name: {"limits": [-1, 1], "noise": 0.2} for name in names}
    dynamics = {x: f"{before}/9 - {x}" for before, x in zip(["u", *names], names, strict=False)}
    page = page_of(alone(states=states, dynamics=dynamics), tmp_path)
    planes = re.findall(r'aria-label="x(\d) against x(\d)"', page)
    assert planes == [(str(i + 1), str(i)) for i in range(6)]


@pytest.mark.parametrize("disturbance", [0, 5], ids=["certified", "uncertified"])
def test_the_step_response_is_that_of_a_run(disturbance):
    data = alone(
        states={"x": {"limits": [-1, 1]}, "v": {"limits": [-1, 1], "disturbance": disturbance}},
        inputs={"u": {"limits": [-2, 2], "delay": 0.3}},
        references={"r": {"limits": [-0.2, 0.2]}},
        dynamics={"x": "v", "v": "u - v"},
        setpoint={"x": "r"},
    )
    data |= {"certificate": "optional", "events": [{"at": 1, "subsystem": "s", "set": {"r": 0.05}}]}
    scenario = scenario_of(data)
    entry = pnp_fdc.design(scenario)["s"]
    assert entry["certified"] == (not disturbance)
    curves = step_curves(regions_of(Network(scenario), Designs()), "s", entry["settling"])
    run = pnp_fdc.simulate(scenario, noise="none")
    measured = np.interp(curves.times + 1, run["time"], run["s.x"]) / 0.05
    assert curves.leading == ["x"] and curves.shares[:, 0] == pytest.approx(measured, abs=0.01)


def test_names_stay_text(tmp_path):
    name = '</title><img src=x onerror="alert(1)">'
    page = page_of(alone(states={"x": {}}, constraints=["x<=1"]) | {"name": name}, tmp_path)
    assert "<img" not in page and name in words(page) and "x&lt;=1" in page


def test_a_folder_that_cannot_be_made_is_bad_input(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["design", "tclab", "--out", str(tmp_path / "file")]) == 2
    assert "cannot write results to" in capsys.readouterr().err
