"""The Python API: load a scenario, design it, simulate it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pnp_fdc.errors import InputError
from pnp_fdc.model.network import Network
from pnp_fdc.offline.design_report import design_report
from pnp_fdc.offline.loop import Loop
from pnp_fdc.results.summary import Summary
from pnp_fdc.results.trace import Columns
from pnp_fdc.scenario import Scenario, load_scenario
from pnp_fdc.signals import NOISES, Noise, Vector


@dataclass(frozen=True)
class Result:
    """`trace` has the columns of `trace.csv` as arrays, with NaN where there is no value.

    `summary` is what `summary.json` would hold.
    """

    trace: Mapping[str, Vector]
    summary: Mapping[str, Any]

    def __getitem__(self, column: str) -> Vector:
        return self.trace[column]

    @property
    def events(self) -> list[dict[str, Any]]:
        return list(self.summary["events"])


def load(path: str | Path) -> Scenario:
    """Read a scenario file, or an example by its name. Raises `InputError`."""
    return load_scenario(path)


def design(scenario: Scenario | str | Path) -> dict[str, dict[str, Any]]:
    """Each subsystem's certificate, as in `pnp-fdc design --json`. A refusal is not raised."""
    return design_report(_loaded(scenario))


def simulate(scenario: Scenario | str | Path, *, seed: int = 0, noise: Noise = "uniform") -> Result:
    """Run the closed loop, writing no results. Raises `DesignRefusedError` if it cannot start."""
    if noise not in NOISES:
        raise InputError(f"noise: {noise!r} is none of {', '.join(NOISES)}.")
    scenario = _loaded(scenario)
    columns, summary, rows = Columns(scenario), Summary(scenario), []
    summary.extra = {"seed": seed, "noise": noise}
    for step in Loop(Network(scenario), seed, noise):
        summary.hear(step.events, step.commands, step.findings)
        summary.record(step.record, step.verdicts)
        rows.append(columns.row(step.record, step.verdicts))
    table = np.array(rows).reshape(-1, len(columns.names)).T
    return Result(dict(zip(columns.names, table, strict=True)), summary.as_json())


def _loaded(scenario: Scenario | str | Path) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load(scenario)
