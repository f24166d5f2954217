"""Calibration on measured logs of the Temperature Control Lab, and the faults that it then catches.

The logs are other people's, and are read from `$TCLAB_LOGS`, or from beside the checkout.
"""

import multiprocessing
import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.linalg import expm

from common import CONFIG, row, table
from pnp_fdc.calibration.procedure import calibrate
from pnp_fdc.calibration.records import Recording
from pnp_fdc.calibration.trial import run_trial
from pnp_fdc.diagnosis.network import DiagnoserNetwork
from pnp_fdc.logs.measurements import Sample, read_log
from pnp_fdc.model.network import Network
from pnp_fdc.scenario import Scenario, load_scenario

LOGS = Path(os.environ.get("TCLAB_LOGS", CONFIG.parents[1] / "shared" / "data" / "tclab"))
ONSETS, PATIENCE = (300, 450, 600), 300
# The kind of fault, whose it is, and its size in kelvins or as a share of the power.
Fault = tuple[str, str, float]
FAULTS: dict[str, list[Fault]] = {
    **{
        f"Bias of ±{size:g} K on either sensor": [
            ("bias", name, sign * size) for name in ("h1", "h2") for sign in (1, -1)
        ]
        for size in (1.5, 1.0)
    },
    **{
        f"Power loss of {size:.0%}, {how}": [(kind, "h1", size)]
        for size in (0.3, 0.25, 0.2)
        for kind, how in (("command", "by the command"), ("response", "by the readings"))
    },
}


def recordings(scenario: Scenario, pattern: str) -> list[Recording]:
    return [Recording(x.name, list(read_log(x, scenario))) for x in sorted(LOGS.glob(pattern))]


def faulty(scenario: Scenario, samples: Sequence[Sample], fault: Fault) -> Iterator[Sample]:
    """The samples with a fault from the first on. A loss of power is written either as a larger
    command for the same readings, or as the model's response taken off both readings."""
    kind, culprit, size = fault
    own = scenario.subsystems["h1"].parameters
    heater = [[-own["loss"], -own["conduction"]], [1 / own["lag"], -1 / own["lag"]]]
    rates = np.zeros((5, 5))
    rates[:4, :4] = np.kron(np.eye(2), heater)
    rates[0, 3], rates[2, 1], rates[0, 4] = own["conduction"], own["conduction"], own["power"]
    step, lost = expm(rates)[:4], np.zeros(4)
    for sample in samples:
        found = dict(sample)
        if kind == "command":
            found["h1"] = replace(found["h1"], command=[found["h1"].command[0] / (1 - size)])
        elif kind == "response":
            lost = step @ [*lost, size * found["h1"].command[0]]
        for name, offset in (("h1", -lost[1]), ("h2", -lost[3])):
            hidden, reading = found[name].state
            bias = size if (kind, name) == ("bias", culprit) else 0.0
            found[name] = replace(found[name], state=[hidden, reading + offset + bias])
        yield found


def outcomes(
    scenario: Scenario, log: Recording, faults: Sequence[Fault]
) -> Iterator[tuple[Fault, dict[str, int]]]:
    """For each onset and fault, the samples until each subsystem was accused.

    Each case goes on in a fork of the healthy run, which saves judging its start again.
    """
    diagnosers, forks = DiagnoserNetwork(Network(scenario)), multiprocessing.get_context("fork")
    answers = forks.SimpleQueue()

    def go_on(onset: int, fault: Fault) -> None:
        accused: dict[str, int] = {}
        for delay, sample in enumerate(
            faulty(scenario, log.samples[onset:][: PATIENCE + 1], fault)
        ):
            for verdict in diagnosers.judge(sample).values():
                accused = dict.fromkeys(verdict.accused, delay) | accused
        answers.put(accused)

    for step, sample in enumerate(log.samples[: max(ONSETS) + 1]):
        for fault in faults if step in ONSETS else ():
            case = forks.Process(target=go_on, args=(step, fault))
            case.start()
            case.join()
            if case.exitcode:
                raise RuntimeError(f"{log.name}: the diagnosers failed on {fault}")
            yield fault, answers.get()
        diagnosers.judge(sample)


def judge(scenario: Scenario, logs: Sequence[Recording]) -> None:
    trial = run_trial(scenario, logs, lambda: None)
    print(f"\n{len(trial.alarms)} alarms on {len(logs)} other logs; peak {trial.peak:.0%}.")
    table("Fault", f"Caught within {PATIENCE} s", "Longest delay, s", "Other heater accused")
    every = [fault for faults in FAULTS.values() for fault in faults]
    found = [outcome for log in logs for outcome in outcomes(scenario, log, every)]
    for title, faults in FAULTS.items():
        cases = [(fault[1], accused) for fault, accused in found if fault in faults]
        delays = [accused[culprit] for culprit, accused in cases if culprit in accused]
        wrong = sum(bool(accused.keys() - {culprit}) for culprit, accused in cases)
        row(title, f"{len(delays)} of {len(cases)}", max(delays, default=""), wrong)


def main() -> None:
    if not LOGS.is_dir():
        print(f"Skipped: the logs are not in {LOGS}.")
        return
    guessed, start = load_scenario("tclab"), time.process_time()
    found = calibrate(guessed, recordings(guessed, "*run_1.csv"))
    print(f"\nCalibrated in {time.process_time() - start:.0f} s of processor time.")
    table("Number", "Value")
    numbers = {x: estimate.value for x, estimate in found.estimates.items()} | found.bounds
    for unknown, value in numbers.items():
        if value:
            row(f"{unknown.label} {unknown.kind}", value)
    judge(found.scenario, recordings(guessed, "*run_[2-9].csv"))
