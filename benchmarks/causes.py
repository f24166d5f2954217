"""How well causes are named: in measured logs, and in random networks."""

import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import pnp_fdc
from common import CONFIG, row, table

sys.path.append(str(CONFIG.parent / "test"))

from faulted import KINDS, investigated, rank_of

SHARED = CONFIG.parents[1] / "shared"
ONSET, END, SEEDS = 400, 700, 200
# A leak is written in as so much of the logged command that never reached the heater.
LEAKED = 25


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    if SHARED.is_dir():
        _tclab()
        _mixing()
    else:
        print(f"The measured logs are not in {SHARED}.")
    _random_networks()


def _tclab() -> None:
    logs = SHARED / "data" / "tclab"
    scenario = pnp_fdc.calibrate("tclab", sorted(logs.glob("*run_1.csv")))
    leak = -LEAKED * scenario.subsystems["h1"].parameters["power"]
    faults = {
        ("gain", "Q", 0.7): ("Q1", 1 / 0.7, 0),
        ("gain", "Q", 0.5): ("Q1", 2, 0),
        ("bias", "T", 1.5): ("T1", 1, 1.5),
        ("bias", "T", -3): ("T1", 1, -3),
        ("add", "H", leak): ("Q1", 1, LEAKED),
    }
    table("Fault", "In range", "First", "Not first in", "Worst size", "Worst onset")
    for (kind, variable, size), change in faults.items():
        found = {x.stem: _causes(scenario, x, *change) for x in sorted(logs.glob("*run_2.csv"))}
        own = {
            log: [x for x in causes if (x["fault"], x["variable"]) == (kind, variable)]
            for log, causes in found.items()
        }
        true = [x for causes in own.values() for x in causes]
        later = [log for log, causes in found.items() if causes[:1] != own[log]]
        row(
            f"`{kind}: {{{variable}: {size:.2g}}}`",
            f"{sum(x['range'][0] <= size <= x['range'][1] for x in true)} of {len(found)}",
            len(found) - len(later),
            ", ".join(later),
            f"{max(abs(x['size'] - size) for x in true):.2g}",
            f"{max(abs(x['since'] - ONSET) for x in true):g} s",
        )


def _causes(scenario: Any, log: Path, column: str, factor: float, offset: float) -> list[Any]:
    rows = np.genfromtxt(log, delimiter=",", names=True)
    rows = rows[rows["Time"] < END].copy()
    late = rows["Time"] > ONSET - 0.5
    rows[column][late] = factor * rows[column][late] + offset
    with tempfile.TemporaryDirectory() as folder:
        path, header = Path(folder, log.name), ",".join(rows.dtype.names)
        np.savetxt(path, rows, delimiter=",", header=header, comments="")
        episodes = pnp_fdc.diagnose(scenario, path).episodes
    return episodes[0]["causes"] if episodes else []


def _mixing() -> None:
    runs = {int(x.stem.split("_")[1]): x for x in (SHARED / "data" / "mixing").glob("*.csv")}
    guess = SHARED / "scenarios" / "mixing_plant.yaml"
    scenario = pnp_fdc.calibrate(guess, [runs[number] for number in range(1, 7)])
    table("Run", "Subsystem", "From", "Causes")
    for number in (10, 12, 15):
        for episode in pnp_fdc.diagnose(scenario, runs[number]).episodes:
            causes = (
                "{fault} {variable} {size:.3g} ({range[0]:.3g} to {range[1]:.3g})".format(**x)
                for x in episode["causes"]
            )
            row(number, episode["subsystem"], f"{episode['start']:g} s", "; ".join(causes))


def _random_networks() -> None:
    counts = Counter[tuple[str, str]]()
    for seed in range(SEEDS):
        fault, findings, _ = investigated(seed)
        if ranks := [rank_of(fault, finding) for finding in findings]:
            counts[fault[0], "out" if None in ranks else "listed" if ranks[-1] else "first"] += 1
    table("Fault", "Alarms", "First", "Listed", "Ever ruled out")
    for kind in KINDS:
        each = [counts[kind, outcome] for outcome in ("first", "listed", "out")]
        row(f"`{kind}`", sum(each), *each)
