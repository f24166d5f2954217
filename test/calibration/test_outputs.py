"""A cell that is calibrated from its terminal voltage alone, on data that other equations made."""

import numpy as np
import pytest
from scipy.signal import lfilter

import pnp_fdc
from plants import document, scenario_of, story

CHARGES = np.linspace(0, 1, 21)


def open_circuit(charge):
    return 3.45 + 0.55 * charge + 0.2 * charge**4 - 0.35 * np.exp(-18 * charge)


def write_log(path, seed, rows, aged_from=np.inf):
    """Pulses on 3 Ah, with a smooth curve in the place of the table."""
    random = np.random.default_rng(seed)
    current = np.repeat(random.choice([-9.0, -6, 0, 3], rows // 25), 25)
    charge = 0.85 + (np.cumsum(current) - current) / (3 * 3600)
    decay = np.exp(-1 / 18)
    polarization = lfilter([0, 0.012 * (1 - decay)], [1, -decay], current)
    resistance = np.where(np.arange(rows) < aged_from, 0.025, 0.035)
    voltage = open_circuit(charge) + polarization + resistance * current
    noises = random.uniform(-1, 1, (2, rows)) * [[0.01], [0.002]]
    columns = np.column_stack([np.arange(rows), current + noises[0], voltage + noises[1]])
    np.savetxt(path, columns, delimiter=",", header="time,c.I,c.V", comments="")
    return charge


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_cell_is_fitted_is_silent_on_another_log_and_names_its_ageing(tmp_path):
    data = document("cases/cell") | {"events": []}
    cell, guesses = data["models"]["cell"], {"R0": 0.01, "R1": 0.03, "tau": 40, "capacity": 15000}
    cell["parameters"] = {name: {"value": x, "fit": True} for name, x in guesses.items()}
    cell["tables"]["OCV"] = {"x": CHARGES.tolist(), "y": open_circuit(CHARGES).tolist()}
    cell["loads"]["I"] = {"limits": [-10, 10], "noise": 0.01}
    cell["states"]["v1"]["limits"], cell["outputs"]["V"]["noise"] = [-0.15, 0.15], 1e-4
    write_log(tmp_path / "healthy.csv", 0, 600)
    fitted = pnp_fdc.calibrate(scenario_of(data), tmp_path / "healthy.csv")
    own = fitted.subsystems["c"]
    truth = {"R0": 0.025, "R1": 0.012, "tau": 18, "capacity": 10800}
    assert own.parameters == pytest.approx(truth, rel=0.03)
    assert 0.001 < own.outputs[0].noise < 0.006

    charge = write_log(tmp_path / "aged.csv", 1, 375, aged_from=320)
    result = pnp_fdc.diagnose(fitted, tmp_path / "aged.csv")
    assert (np.abs(result["c.charge.estimate"] - charge) <= result["c.charge.radius"])[:320].all()
    assert [time for time, _, _ in story(result, "alarm")] == [320]
    cause = result.episodes[0]["causes"][0]
    assert cause["name"] == "ageing" and cause["size"] == pytest.approx(0.035, rel=0.05)


def test_a_current_that_is_logged_apart_from_the_voltage_raises_no_alarm_at_its_steps(tmp_path):
    rows, charge, polarization = ["time,c.I,c.V"], 0.7, 0.0
    for tenth in range(1500):
        current, resistance = (-30.0, 10.0)[(tenth + 98) // 200 % 2], 0.002 * (1 + (tenth > 1400))
        voltage = 3.6 + 0.6 * charge + polarization + resistance * current
        rows += {0: [f"{tenth / 10},{current},"], 3: [f"{tenth / 10},,{voltage}"]}.get(
            tenth % 10, []
        )
        charge += current / 1116000
        polarization += (0.001 * current - polarization) / 300
    (tmp_path / "log.csv").write_text("\n".join(rows))
    result = pnp_fdc.diagnose(scenario_of(document("cases/cell")), tmp_path / "log.csv")
    assert [time for time, _, _ in story(result, "alarm")] == [140]


def test_ageing_stays_possible_if_a_wide_estimate_took_it_for_a_lower_charge(tmp_path):
    data = document("cases/cell") | {"events": [], "sample_time": 0.1}
    cell = data["models"]["cell"]
    cell["parameters"] = {"R0": 0.01, "R1": 0.005, "tau": 3, "capacity": 2400}
    cell["tables"]["OCV"] = {"x": [0, 0.1, 0.5, 0.9, 1], "y": [3, 3.4, 3.7, 4.13, 4.25]}
    cell["states"]["v1"]["limits"], cell["diagnoser"] = [-0.3, 0.3], {"spikes": 5}
    cell["states"]["charge"]["disturbance"], cell["loads"]["I"]["noise"] = 3e-4, 0.01
    rows, charge, polarization = ["time,c.I,c.V"], 0.947, 0.0
    for tenth in range(230):
        current = -6.0 if 100 <= tenth < 200 else 0.0
        voltage = np.interp(charge, *cell["tables"]["OCV"].values()) + polarization + 0.02 * current
        rows.append(f"{tenth / 10},{current},{voltage}")
        charge += current / 24000
        polarization += (0.005 * current - polarization) * (1 - np.exp(-1 / 30))
    (tmp_path / "log.csv").write_text("\n".join(rows))
    [episode] = pnp_fdc.diagnose(scenario_of(data), tmp_path / "log.csv").episodes
    [(low, high)] = [x["range"] for x in episode["causes"] if x.get("name") == "ageing"]
    assert low <= 0.02 <= high
