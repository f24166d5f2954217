import numpy as np
import pytest

import pnp_fdc
from open_loop import accusations
from plants import power, ring, scenario_of, story


def shared_ring(noise, events=(), **model):
    data = ring(3, events, **model)
    one = data["subsystems"].pop("osc") | {"count": None}
    del one["count"]
    data["subsystems"] = {name: dict(one) for name in ("osc1", "osc2", "osc3")}
    data["links"] = [{"between": ["osc1", "osc2"]}, {"between": ["osc2", "osc3"]}]
    if noise:
        data["subsystems"]["osc1"]["shares"] = [{"variable": "osc2.position", "noise": noise}]
    return data


@pytest.mark.parametrize("threshold", ["tight", "published"])
def test_a_finer_shared_sensor_lowers_the_owners_threshold(threshold):
    settings = {"filters": [0.1], "threshold": threshold}
    alone, helped = (
        pnp_fdc.simulate(scenario_of(shared_ring(noise, diagnoser=settings)), noise="extreme")
        for noise in (None, 0.001)
    )
    assert not helped.events
    assert (
        helped["osc2.position.threshold"][5:] < 0.7 * alone["osc2.position.threshold"][5:]
    ).all()


def test_a_sharer_with_a_coarse_sensor_takes_the_owners_estimate():
    result = pnp_fdc.simulate(scenario_of(shared_ring(1.0, diagnoser={"filters": [0.1]})))
    own, shared = result["osc2.position.threshold"], result["osc1.osc2.position.threshold"]
    assert shared[5:] - 1.0 == pytest.approx(own[5:] - 0.1)  # alone it would be above 2


def test_an_alarm_that_only_the_sharer_can_raise_accuses_the_owner():
    fault = {"at": 2, "subsystem": "osc2", "fault": {"add": {"position": 0.25}}}
    result = pnp_fdc.simulate(
        scenario_of(shared_ring(0.001, [fault], diagnoser={"filters": [0.1]}))
    )
    assert story(result, "alarm") == [(2.1, "alarm", "osc2")]
    assert (
        abs(result["osc1.osc2.position.residual"][21]) > result["osc1.osc2.position.threshold"][21]
    )
    assert abs(result["osc2.position.residual"][21]) < result["osc2.position.threshold"][21]


@pytest.mark.parametrize("open_loop", [False, True])
@pytest.mark.parametrize(
    ("culprit", "sensor"),
    [("osc1", "osc2.position"), ("osc2", "position")],
    ids=["sharer", "owner"],
)
def test_of_two_sensors_on_one_state_the_one_that_jumps_is_accused(culprit, sensor, open_loop):
    fault = {"at": 2, "subsystem": culprit, "fault": {"bias": {sensor: 1.5}}}
    if open_loop:
        found = accusations(scenario_of(shared_ring(0.01, [fault])), swing=0.01)
    else:
        result = pnp_fdc.simulate(scenario_of(shared_ring(0.01, [fault])), noise="extreme")
        found = {name: round(10 * time) for time, _, name in story(result, "alarm")}
    assert found == {culprit: 20}


@pytest.mark.parametrize("threshold", ["tight", "published"])
def test_membership_follows_plugging_without_an_alarm(threshold):
    events = [
        {"at": at + 6 * turn, "subsystem": name, kind: True}
        for at, name in ((45, "area4"), (60, "area5"), (75, "area2"))
        for turn, kind in enumerate(("unplug", "plug"))
    ]
    data = power(events, diagnoser={"threshold": threshold})
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    assert [kind for _, kind, _ in story(result, "alarm", "refused", "plug")] == ["plug"] * 3
    watching = ~np.isnan(result["area3.area4.theta.threshold"])
    assert (watching == result["area4.plugged"].astype(bool)).all()
