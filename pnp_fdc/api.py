"""The Python API: load a scenario, calibrate, design and simulate it, and diagnose a log."""

import tempfile
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pnp_fdc.calibration.files import calibrate_files
from pnp_fdc.calibration.procedure import MARGIN
from pnp_fdc.errors import InputError
from pnp_fdc.geometry.polytopes import Sets as Sets
from pnp_fdc.geometry.shapes import shapes_of
from pnp_fdc.model.network import Network
from pnp_fdc.offline.design_report import design_report
from pnp_fdc.offline.diagnose import diagnose_into, diagnosed, open_log
from pnp_fdc.offline.loop import Loop
from pnp_fdc.report import write_report
from pnp_fdc.results.summary import Summary
from pnp_fdc.results.trace import Columns
from pnp_fdc.scenario import Scenario, load_scenario
from pnp_fdc.signals import NOISES, Noise, PlantRecord, Vector, Verdict
from pnp_fdc.synthesis.regions import regions_of
from pnp_fdc.synthesis.store import Designs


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

    @property
    def episodes(self) -> list[dict[str, Any]]:
        return list(self.summary["episodes"])


def load(path: str | Path) -> Scenario:
    """Read a scenario file, or an example by its name. Raises `InputError`."""
    return load_scenario(path)


def design(scenario: Scenario | str | Path) -> dict[str, dict[str, Any]]:
    """Each subsystem's certificate, as in `pnp-fdc design --json`. A refusal is not raised."""
    return design_report(_loaded(scenario))


def sets(scenario: Scenario | str | Path) -> dict[str, Sets]:
    """Each subsystem's `limits`, `region`, `tube` and `feasible`, as `polytope.Polytope` objects.

    The tube lies round the set-point, and `feasible` is an inner approximation. Both are for the
    links and loads of the start; `Sets` says more. A refusal is not raised.
    """
    network = Network(_loaded(scenario))
    regions = regions_of(network, Designs())
    return {name: Sets(shapes_of(regions, name)) for name in network.scenario.subsystems}


def simulate(scenario: Scenario | str | Path, *, seed: int = 0, noise: Noise = "uniform") -> Result:
    """Run the closed loop, writing no results. Raises `DesignRefusedError` if it cannot start."""
    if noise not in NOISES:
        raise InputError(f"noise: {noise!r} is none of {', '.join(NOISES)}.")
    scenario = _loaded(scenario)
    trace, summary = _Trace(scenario), Summary(scenario)
    summary.extra = {"seed": seed, "noise": noise}
    for step in Loop(Network(scenario), seed, noise):
        summary.hear(step.events, step.commands, step.findings)
        summary.record(step.record, step.verdicts)
        trace.add(step.record, step.verdicts)
    return Result(trace.by_column(), summary.as_json())


def diagnose(
    scenario: Scenario | str | Path,
    log: str | Path,
    out: str | Path | None = None,
    *,
    overwrite: bool = False,
) -> Result:
    """Run the diagnosers over a bag or a CSV log. With `out`, it writes that results folder."""
    opened = open_log(_loaded(scenario), Path(log))
    trace = _Trace(opened.scenario)
    if out is not None:
        content = diagnose_into(Path(out), opened, overwrite=overwrite, watch=trace.add)
        write_report(Path(out))
        return Result(trace.by_column(), content)
    summary = Summary(opened.scenario, scored=False)
    for record, verdicts in diagnosed(opened, summary):
        summary.record(record, verdicts)
        trace.add(record, verdicts)
    return Result(trace.by_column(), summary.as_json())


def calibrate(
    scenario: Scenario | str | Path,
    *logs: str | Path | Iterable[str | Path],
    out: str | Path | None = None,
    margin: float = MARGIN,
    overwrite: bool = False,
) -> Scenario:
    """The scenario fitted to healthy logs. With `out`, it also writes that file and its page.

    What the command warns of is issued as a `UserWarning`.
    """
    paths = [x for given in logs for x in ([given] if isinstance(given, str | Path) else given)]
    with tempfile.TemporaryDirectory(prefix="pnp_fdc-") as scratch:
        if isinstance(scenario, Scenario):
            text, scenario = scenario.text, Path(scratch, f"{Path(scenario.name).name}.yaml")
            scenario.write_text(text, encoding="utf-8")
        target = Path(scratch, "out", Path(scenario).stem + ".yaml") if out is None else out
        found = calibrate_files(scenario, paths, target, margin=margin, overwrite=overwrite)
    for words in (*[found.findings.headline] * found.findings.is_poor, *found.findings.warnings):
        warnings.warn(words, stacklevel=2)
    return found.scenario


class _Trace:
    def __init__(self, scenario: Scenario) -> None:
        self._columns = Columns(scenario)
        self._rows: list[Vector] = []

    def add(self, record: PlantRecord, verdicts: Mapping[str, Verdict]) -> None:
        self._rows.append(self._columns.row(record, verdicts))

    def by_column(self) -> dict[str, Vector]:
        names = self._columns.names
        return dict(zip(names, np.array(self._rows).reshape(-1, len(names)).T, strict=True))


def _loaded(scenario: Scenario | str | Path) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load(scenario)
