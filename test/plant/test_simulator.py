import csv

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from plants import document, ring, scenario_of
from pnp_fdc.errors import PnpFdcError
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.signals import Command, Order


def step(plant, **inputs):
    sample = plant.sample()
    for name, value in inputs.items():
        plant.command(Command(name, plant.step, [value], "free"))
    return sample, plant.advance()


@pytest.mark.parametrize("number", [1, 2])
def test_the_published_inputs_give_the_published_states(reference_data, number):
    scenario = scenario_of(document(f"hycon2_{number}"))
    plant = Plant(scenario, noise="none")
    with (reference_data / f"hycon2_{number}_centralized.csv").open() as file:
        rows = list(csv.DictReader(file))[:100]
    for row in rows:
        _, record = step(plant, **{x: float(row[f"{x}.Pref"]) for x in scenario.subsystems})
        published = [
            float(row[f"{x}.{v.name}"]) for x, s in scenario.subsystems.items() for v in s.states
        ]
        assert record.state == pytest.approx(published, abs=1e-8)


def test_the_ring_follows_its_continuous_equations_with_every_kind_of_fault():
    faults = {"osc1": {"gain": {"force": 0.5}, "add": {"velocity": "sin(3*t)"}},
              "osc2": {"stuck": {"force": 2}, "bias": {"position": 0.7}},
              "osc3": {"parameter": {"alpha": 0.9}}}  # fmt: skip
    events = [{"at": 0, "subsystem": name, "fault": fault} for name, fault in faults.items()]
    plant = Plant(scenario_of(ring(3, events)), seed=1, noise="none")
    start = plant.state.copy()

    def rates(t, state):
        x, v = state[::2], state[1::2]
        pull = -0.3 * (np.roll(x, 1) + np.roll(x, -1)) - 0.4 * x
        drive = np.array([0.5, 2, 1]) / (0.4 + 0.1 * x**2) + [np.sin(3 * t), 0, 0]
        return np.column_stack(
            [v, pull - np.array([0.1, 0.1, 0.9]) * (x**2 - 1) * v + drive]
        ).ravel()

    for _ in range(10):
        sample, record = step(plant, osc1=1.0, osc2=1.0, osc3=1.0)
    assert plant.state == pytest.approx(
        solve_ivp(rates, (0, 1), start, rtol=1e-11, atol=1e-12).y[:, -1], abs=1e-8
    )
    assert (record.command, record.applied) == ([1, 1, 1], [0.5, 2, 1])
    assert sample.measurements["osc2"].state[0] == pytest.approx(record.state[2] + 0.7)
    assert sample.measurements["osc2"].command == [1.0]


def test_extreme_noise_draws_only_the_bounds():
    _, record = step(Plant(scenario_of(ring()), noise="extreme"))
    assert np.abs(np.subtract(record.measured, record.state)) == pytest.approx(0.1)


def test_an_unplugged_subsystem_stands_still_and_a_repeated_order_does_nothing():
    plant = Plant(scenario_of(ring()))
    plant.switchboard.order(Order("osc2", False, "fault", -1))
    sample, before = step(plant)
    plant.switchboard.order(Order("osc2", True, "repair", -1))
    _, after = step(plant, osc2=8.0)
    assert sample.measurements["osc1"].parents == ("osc5",)
    assert after.state[2:4] == before.state[2:4] and not after.plugged[1]


def test_a_missing_command_is_counted_and_the_last_one_held():
    plant = Plant(scenario_of(ring(3)))
    step(plant, osc1=1.5, osc2=0.0, osc3=0.0)
    _, record = step(plant, osc2=0.0, osc3=float("nan"))
    assert (record.missed, record.command) == (2, [1.5, 0, 0])


def test_a_state_that_runs_away_ends_the_run_with_a_reason():
    fault = {"at": 0, "subsystem": "osc1", "fault": {"add": {"velocity": "100*exp(velocity)"}}}
    with pytest.raises(PnpFdcError, match="run away"):
        step(Plant(scenario_of(ring(3, [fault]))))
