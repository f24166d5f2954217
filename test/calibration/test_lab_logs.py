"""Each form of a log calibrates as its clean twin does, and a few bad rows ruin nothing."""

import re

import pytest

from lab_logs import (
    DEAD_TIME,
    OVEN,
    OVEN_TRUTH,
    WHEEL,
    WHEEL_TRUTH,
    oven_log,
    polled_oven_log,
    wheel_log,
    write_table,
)
from plants import ROOT
from pnp_fdc.calibration.files import calibrate_files
from pnp_fdc.calibration.records import Recording
from pnp_fdc.calibration.trial import run_trial
from pnp_fdc.errors import PnpFdcError
from pnp_fdc.logs.measurements import read_log


@pytest.fixture
def calibrated(tmp_path):
    def run(scenario, *logs, change=("", "")):
        (tmp_path / "guess.yaml").write_text(scenario.read_text().replace(*change))
        return calibrate_files(tmp_path / "guess.yaml", logs, tmp_path / "new.yaml", overwrite=True)

    return run


def only(found):
    (own,) = found.scenario.subsystems.values()
    return own


def trial_of(found, log):
    recording = Recording(log.name, list(read_log(log, found.scenario)))
    return run_trial(found.scenario, [recording], lambda: None)


def assert_as_the_clean_one(found, log, truth, noise):
    own, trial = only(found), trial_of(found, log)
    assert own.parameters == pytest.approx(truth, rel=0.02)
    assert own.states[0].noise < 2 * noise
    assert (trial.alarms, trial.judged_share(own.name) > 0.97) == ([], True)
    assert found.findings.headline == "Calibrated."
    assert not [x for x in found.findings.warnings if "at the set-point" not in x]


@pytest.mark.parametrize("form", ["SQLITE3", "fast_state", "same_rate"])
def test_a_wheel(calibrated, tmp_path, form):
    log = wheel_log(tmp_path, form)
    found = calibrated(WHEEL, log)
    assert_as_the_clean_one(found, log, WHEEL_TRUTH, 0.02)
    assert only(found).diagnoser.spikes == 0


@pytest.mark.parametrize(
    ("form", "change"),
    [
        ("on_change", ("", "")),
        ("status_text", ("", "")),
        ("by_tag", ("", "")),
        ("held", ("o.T: TI101", "o.T: {heading: TI101, period: 10}")),
        ("dead_time", ("[0, 100]}", "[0, 100], delay: {value: 0, fit: true}}")),
    ],
)
def test_an_oven(calibrated, tmp_path, form, change):
    log = oven_log(tmp_path, form)
    found = calibrated(OVEN, log, change=change)
    assert_as_the_clean_one(found, log, OVEN_TRUTH, 0.06)
    own = only(found)
    assert (own.diagnoser.spikes, own.inputs[0].delay) == (0, DEAD_TIME * (form == "dead_time"))


def test_an_oven_that_is_polled_unevenly(calibrated, tmp_path):
    log = polled_oven_log(tmp_path, 1.1)
    assert_as_the_clean_one(calibrated(OVEN, log), log, OVEN_TRUTH, 0.06)


def test_a_dead_time_that_is_not_marked_is_pointed_out(calibrated, tmp_path):
    found = calibrated(OVEN, oven_log(tmp_path, "dead_time"))
    assert f"`delay: {{value: {DEAD_TIME}, fit: true}}`" in found.findings.warnings[0]
    headline = "Calibrated, but even a dead actuator (o.Q) is not certain to be caught"
    assert found.findings.headline.startswith(headline)
    assert f"<h1>{headline}" in found.page.read_text()
    assert "not measured" not in str(found.findings)


def test_repeated_readings_are_a_warning(calibrated, tmp_path):
    warnings = calibrated(OVEN, oven_log(tmp_path, "held", 360)).findings.warnings
    assert "`period: 10`" in warnings[0]
    assert "delay" not in str(warnings)


def test_a_few_wild_readings_set_spikes_and_cost_nothing_else(calibrated, tmp_path):
    log = oven_log(tmp_path, "spiky")
    found = calibrated(OVEN, log)
    assert_as_the_clean_one(found, log, OVEN_TRUTH, 0.06)
    assert only(found).diagnoser.spikes == 3
    assert "(4 of o.T). So oven now has `spikes: 3`" in str(found.findings.notes)


def test_the_row_that_sets_a_bound_is_named_and_marked(calibrated, tmp_path):
    log = oven_log(tmp_path, "clean")
    rows = [line.split(",") for line in log.read_text().splitlines()]
    rows[401][1] = float(rows[401][1]) + 0.12
    found = calibrated(OVEN, write_table(log, rows[0], rows[1:]))
    ((*_, source),) = (row for row in found.findings.bounds.rows if row[1] == "noise")
    assert re.fullmatch(r"o\.T at 40[01] s of oven_clean\.csv", source)
    assert re.search(r'<path[^>]*class="moment fault"', found.page.read_text())


def test_no_file_is_written_under_which_few_samples_can_be_judged(calibrated, tmp_path):
    log = oven_log(tmp_path, "clean", 360)
    rows = [line.split(",") for line in log.read_text().splitlines()]
    cut = [(at, heat, power if n < 120 else "") for n, (at, heat, power) in enumerate(rows[1:])]
    with pytest.raises(
        PnpFdcError, match=r"only 3\d% of the samples of o\.T .* at 121 s of .*clean"
    ):
        calibrated(OVEN, write_table(log, rows[0], cut))
    assert not list(tmp_path.glob("new.*"))


def test_a_measured_pump_gets_a_file_that_judges_it(calibrated, reference_data):
    log = reference_data / "mixing" / "dataset_1_normal_behaviour.csv"
    found = calibrated(ROOT / "test" / "data" / "cases" / "one_pump.yaml", log)
    trial = trial_of(found, log)
    assert (trial.alarms, trial.judged_share("P202") > 0.95) == ([], True)
    assert trial_of(found, log.with_name("dataset_15_clogging.csv")).alarms


def test_a_measured_mixing_plant_tells_its_faulty_runs_from_its_healthy_ones(
    calibrated, reference_data
):
    def run(number):
        return next((reference_data / "mixing").glob(f"dataset_{number}_*.csv"))

    scenario = reference_data.parent / "scenarios" / "mixing_plant.yaml"
    found = calibrated(scenario, *map(run, range(1, 7)))
    assert not re.search(r"parent \d", str(found.findings))
    accused = {
        n: {x for _, x, _ in trial_of(found, run(n)).alarms} for n in (0, 7, 18, 21, 10, 12, 15)
    }
    assert [number for number, names in accused.items() if names] == [10, 12, 15]
    assert ("B201" in accused[12], accused[15]) == (True, {"P202"})
