"""The plant acts on what a scenario declares: checked against closed forms."""

import math

import numpy as np
import pytest

from plants import scenario_of
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.signals import Command, Order

LIMITS = {"limits": [-10, 10]}


def plant_of(model=(), *, seed=0, noise="none", count=1, external=(), **top):
    base = {"states": {"x": LIMITS}, "inputs": {"u": LIMITS}, "dynamics": {"x": "u"}}
    data = {"sample_time": 0.1, "models": {"m": base | dict(model)}}
    data["subsystems"] = {"s": {"model": "m", "count": count}}
    return Plant(scenario_of(data | top), seed, noise, external)


def run(plant, steps, **inputs):
    records = []
    for _ in range(steps):
        plant.sample()
        for name, value in inputs.items():
            plant.command(Command(name, plant.step, [value], "free"))
        records.append(plant.advance())
    return records


def unplug(plant, name, *, recovering=False):
    board = plant.switchboard
    board.order(Order(name, False, "fault", board.since[name], recovering))


def test_what_has_no_sensor_is_nan_in_the_measurement_and_true_in_the_record():
    hidden = {"limits": [1, 3], "measured": False}
    model = {"states": {"x": LIMITS, "z": hidden}, "loads": {"d": hidden}}
    model |= {"references": {"r": LIMITS}, "setpoint": {"x": "r", "z": 2}}
    plant = plant_of(
        model | {"dynamics": {"x": "u", "z": "d - z"}},
        events=[{"at": 0, "subsystem": "s1", "set": {"r": 4}}],
    )
    measurement, record = plant.sample().measurements["s1"], plant.advance()
    np.testing.assert_equal([measurement.state, measurement.loads], [[0, np.nan], [np.nan, 4]])
    assert (record.state, record.loads) == ([0, 2], [2, 4])


@pytest.mark.parametrize(("noise", "distinct"), [("none", 1), ("extreme", 2), ("uniform", 20)])
def test_true_parameters_are_drawn_once_within_their_tolerance(noise, distinct):
    model = {"parameters": {"k": {"value": 2, "tolerance": "10%"}}, "dynamics": {"x": "k*u"}}
    gains = set()
    for seed in range(20):
        records = run(plant_of(model, seed=seed, noise=noise), 4, s1=1.0)
        steps = np.diff([record.state[0] for record in records]) / 0.1
        assert steps == pytest.approx(steps[0])
        gains.add(round(steps[0], 9))
    assert len(gains) == distinct and min(gains) >= 1.8 and max(gains) <= 2.2


def test_a_link_with_a_tolerance_still_conserves_what_flows_through_it():
    link = {"between": ["s1", "s2"], "parameters": {"k": {"value": 1, "tolerance": 0.5}}}
    plant = plant_of(
        {"coupling": {"x": "k*(parent.x - x)"}}, count=2, noise="uniform", links=[link]
    )
    plant.state[0] = 1
    run(plant, 10)
    true = plant.truth.links[0].parameters["k"]
    assert true != 1
    assert plant.state == pytest.approx(0.5 + np.array([0.5, -0.5]) * math.exp(-2 * true))


def test_extreme_disturbances_both_flicker_and_dwell():
    plant = plant_of({"states": {"x": {"disturbance": 0.3}}}, noise="extreme")
    felt = np.diff([record.state[0] for record in run(plant, 3000)]) / 0.1
    assert np.abs(felt) == pytest.approx(0.3)
    spells = np.diff(np.flatnonzero(np.diff(np.sign(felt))))
    assert spells.max() > 100 and (spells == 1).sum() > 100


@pytest.mark.parametrize("noise", ["none", "uniform", "extreme"])
def test_an_unmeasured_load_keeps_its_limits_and_its_rate_also_when_set(noise):
    model = {"loads": {"d": {"limits": [-1, 1], "measured": False, "rate": 0.5}}}
    events = [{"at": 1, "subsystem": "s1", "set": {"d": 0.93}}]
    records = run(plant_of(model | {"dynamics": {"x": "d + u"}}, noise=noise, events=events), 600)
    x, load = np.array([[record.state[0], record.loads[0]] for record in records]).T
    assert np.abs(load).max() <= 1 and np.abs(np.diff(load)).max() <= 0.05 + 1e-15
    assert np.isclose(load[:45], 0.93).any() and (np.ptp(load[45:]) > 0.3) == (noise != "none")
    assert np.diff(x) == pytest.approx(0.1 * (load[1:] + load[:-1]) / 2, abs=1e-12)


@pytest.mark.parametrize("dynamics", ["u - x", "u - x + 1e-30*sin(x)"])
@pytest.mark.parametrize("delay", [0.03, 0.3, 1.27])
@pytest.mark.parametrize("pieces", [1, 7])
def test_a_command_acts_after_its_delay(delay, pieces, dynamics):
    model = {"inputs": {"u": LIMITS | {"delay": delay}}, "dynamics": {"x": dynamics}}
    plant = plant_of(model | {"setpoint": {"x": 1, "u": 1}})
    plant.commands[0] = 3
    for piece in range(20 * pieces):
        time, applied = 0.1 * piece / pieces, plant.actuate()
        assert applied[0] == (3 if time >= delay - 1e-12 else 1)
        assert plant.state[0] == pytest.approx(3 - 2 * math.exp(-max(time - delay, 0)), abs=1e-10)
        plant.move(applied, time, 0.1 / pieces)


def test_discrete_equations_round_a_delay_up_and_the_measurement_tells_the_command():
    plant = plant_of({"discretization": "none", "inputs": {"u": LIMITS | {"delay": 0.21}}})
    assert [record.applied[0] for record in run(plant, 2, s1=5.0)] == [0, 0]
    assert plant.sample().measurements["s1"].command == [5]
    assert [record.state[0] for record in run(plant, 3, s1=5.0)] == [0, 0, 5]


def test_a_passive_child_feels_the_input_that_was_applied_and_misses_no_deadline():
    fed = {"states": {"x": LIMITS}, "inputs": {"u": LIMITS}, "dynamics": {"x": "u"}}
    passive = {"states": {"x": LIMITS}, "dynamics": {"x": 0}, "coupling": {"x": "parent.u"}}
    plant = plant_of(
        models={"fed": fed, "passive": passive},
        subsystems={"a": {"model": "fed"}, "b": {"model": "passive"}},
        links=[{"from": "a", "to": "b"}],
        events=[{"at": 0, "subsystem": "a", "fault": {"gain": {"u": 0.5}}}],
    )
    assert not any(record.missed for record in run(plant, 10, a=2.0))
    assert plant.state == pytest.approx([1, 1])


@pytest.mark.parametrize(("mode", "moved"), [("stands_still", 0), ("runs_on", 2)])
@pytest.mark.parametrize("permanent", [False, True])
def test_unplugging_makes_the_input_safe_and_opens_all_but_permanent_links(mode, moved, permanent):
    model = {"inputs": {"u": {"limits": [2, 5]}}, "coupling": {"x": "1 + 0*parent.x"}}
    links = [{"from": "s1", "to": "s2", "permanent": permanent}]
    plant = plant_of(model, count=2, links=links, when_unplugged=mode)
    unplug(plant, "s1")
    run(plant, 10, s1=4.0, s2=3.0)
    measurements = plant.sample().measurements
    assert plant.state == pytest.approx([moved, 3 + permanent])
    assert measurements["s2"].parents == ("s1",) * permanent
    assert measurements["s1"].children == ("s2",) * permanent


def test_a_recovering_subsystem_is_driven_with_its_links_open():
    plant = plant_of({"coupling": {"x": "parent.x"}}, count=2, links=[{"ring": "s"}])
    unplug(plant, "s1")
    run(plant, 2, s1=1.0, s2=1.0)
    unplug(plant, "s1", recovering=True)
    run(plant, 10, s1=1.0, s2=1.0)
    sample = plant.sample()
    assert plant.state == pytest.approx([1, 1.2])
    assert sample.measurements["s1"].recovering and list(sample.state.recovering) == ["s1"]
    unplug(plant, "s1")
    run(plant, 3, s1=1.0)
    assert plant.state[0] == pytest.approx(1)


def test_a_guarantee_is_echoed_only_if_its_command_came_in_time():
    plant, echoed = plant_of(), []
    for answered in (0, None, 1, 3, None):
        echoed.append(plant.sample().measurements["s1"].guarantee)
        if answered is not None:
            plant.command(Command("s1", answered, [0.0], "free", guarantee=2))
        plant.advance()
    assert echoed == [0, 2, 0, 0, 2]


def test_a_rig_s_states_run_straight_between_its_readings():
    links = [{"from": "s1", "to": "s2"}]
    plant = plant_of({"coupling": {"x": "parent.x"}}, count=2, links=links, external=["s1"])
    plant.move(plant.actuate(), 0.0, 0.1, ends=np.array([4.0, np.nan]))
    assert plant.state == pytest.approx([4, 0.2])


def test_an_acknowledgement_that_is_repeated_acts_once():
    plant, kinds = plant_of(), []
    unplug(plant, "s1")
    run(plant, 2)
    for _ in range(2):
        plant.switchboard.order(Order("s1", False, "acknowledge", 0))
        sample, _ = plant.sample(), plant.advance()
        kinds += [event.kind for event in sample.events]
    assert kinds == ["acknowledge"] and sample.state.causes == ["operator"]
    assert sample.measurements["s1"].acknowledged == 2
