"""The examples on ROS 2: in real time, and in lockstep beside `simulate`."""

from collections.abc import Callable

import numpy as np
import pytest

from nodes.runs import Lab, Results, example
from plants import ROOT

# Area 2 loses two neighbours, and no design for that is made beforehand.
OPERATIONS = """\
  - {at: 70, subsystem: area4, repair: {state: {theta: 0, omega: 0, Pm: 0.08, Pv: 0.08}}}
  - {at: 76, subsystem: area1, unplug: true}
  - {at: 78, subsystem: area1, plug: true}
  - {at: 80, subsystem: area3, unplug: true}
  - {at: 88, subsystem: area3, plug: true}
  - {at: 92, subsystem: area1, plug: true}
"""


def assert_simulated_alike(lab: Lab, live: Results, *flags: str) -> None:
    offline = lab.offline("simulate", live.folder / "scenario.yaml", *flags)
    assert live.summary["events"] == offline.summary["events"]
    found, expected = live.trace(), offline.trace()
    assert list(found) == list(expected)
    for column, values in expected.items():
        np.testing.assert_allclose(found[column], values, rtol=0, atol=1e-9, err_msg=column)
    assert live.summary["missed_deadlines"] == 0


def test_ring_tells_its_story_in_real_time(recorded: Callable[..., Results]) -> None:
    results = recorded("vdp_ring")
    assert results.alarms == [(26, "osc11", "velocity")]
    (unplug,), (plug,) = results.events("unplug", "osc11"), results.events("plug", "osc11")
    assert 2.6 < unplug["time"] < 3.5 < plug["time"]
    assert results.who("retune") == ["osc10", "osc12"] * 2
    trace = results.trace()
    assert len(trace["time"]) == results.steps == 120
    assert (trace["osc11.position"][plug["step"]], trace["osc11.velocity"][plug["step"]]) == (
        2.5,
        0,
    )
    for index in range(1, 21):
        healthy = slice(plug["step"] if index == 11 else 0, None)
        for variable, limit in (("position", 3), ("velocity", 2), ("force", 8)):
            assert np.abs(trace[f"osc{index}.{variable}"][healthy]).max() <= limit
        assert np.hypot(*(trace[f"osc{index}.{x}"][-1] for x in ("position", "velocity"))) < 0.5
    assert "osc11" in (results.folder / "report.html").read_text()


@pytest.mark.parametrize(
    "name", ["power_network_fault", pytest.param("vdp_ring", marks=pytest.mark.thorough)]
)
def test_lockstep_equals_simulate(lab: Lab, recorded: Callable[..., Results], name: str) -> None:
    live = recorded(name, "--lockstep")
    assert len(live.alarms) == 1
    assert_simulated_alike(lab, live)


@pytest.mark.parametrize(
    "layout", ["subsystem", pytest.param("direct", marks=pytest.mark.thorough)]
)
def test_lockstep_equals_simulate_through_repairs_and_operators(lab: Lab, layout: str) -> None:
    flags = ("--seed", "3", "--noise", "extreme")
    text = example("power_network_fault") + OPERATIONS
    live = lab.run(text, "--lockstep", "--layout", layout, *flags).finish()
    assert live.who("unplug") == ["area4", "area1", "area3"]
    assert live.who("plug") == ["area4", "area3", "area1"]
    assert "dwell time" in live.events("refused", "area1")[0]["reason"]
    assert_simulated_alike(lab, live, *flags)


def heaters_with_one_out(seconds_a_sample: float) -> str:
    """Each feels a state of the other that has no sensor, and that leaves its limits."""
    text = (ROOT / "test" / "data" / "cases" / "hidden_parent.yaml").read_text().split("events:")[0]
    pace = 2 / seconds_a_sample
    text = text.replace("/60", f"*{pace / 20}").replace("/15", f"*{pace / 5}")
    text = text.replace("sample_time: 2", f"sample_time: {seconds_a_sample}")
    text = text.replace("duration: 400", f"duration: {80 * seconds_a_sample}")
    events = [(15, "unplug"), (45, "plug")]
    lines = (
        f"  - {{at: {x * seconds_a_sample}, subsystem: h1, {kind}: true}}\n" for x, kind in events
    )
    return text + "events:\n" + "".join(lines)


def test_lockstep_equals_simulate_while_an_inactive_parent_tells_where_it_is(lab: Lab) -> None:
    flags = ("--noise", "extreme")
    live = lab.run(heaters_with_one_out(2), "--lockstep", "--layout", "node", *flags).finish()
    assert live.who("plug") == ["h1"] and not live.alarms
    assert_simulated_alike(lab, live, *flags)


def test_a_child_stays_judged_in_real_time_while_its_parent_is_out(lab: Lab) -> None:
    live = lab.run(heaters_with_one_out(0.1), "--noise", "extreme").finish()
    assert live.who("plug") == ["h1"] and not live.alarms and not live.who("lost")
    trace = {column: np.array(values) for column, values in live.trace().items()}
    out = trace["h1.H"] < 28
    assert out.sum() > 10 and np.isnan(trace["h1.T.threshold"][out][:10]).all()
    assert np.median(trace["h2.T.threshold"][out]) < 2
