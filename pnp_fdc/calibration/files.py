"""From a scenario file and logs to the calibrated file and its page."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from pnp_fdc.calibration.findings import Findings, findings_of
from pnp_fdc.calibration.page import write_calibration_page
from pnp_fdc.calibration.procedure import MARGIN, Progress, calibrate, silently
from pnp_fdc.calibration.records import Recording, samples_in, with_lost_turns_apart
from pnp_fdc.calibration.saving import encoded_like, save, stamped
from pnp_fdc.errors import InputError
from pnp_fdc.logs.additions import with_joined
from pnp_fdc.logs.measurements import read_log
from pnp_fdc.results.folder import read_summary
from pnp_fdc.results.wording import seconds
from pnp_fdc.scenario import Scenario, load_scenario
from pnp_fdc.scenario.examples import find_scenario


@dataclass(frozen=True)
class Calibrated:
    """The new `scenario`, which is written at `path`, and what the command prints about it.

    If that replaced the user's own file, the original is at `backup`.
    """

    scenario: Scenario
    findings: Findings
    path: Path
    page: Path
    backup: Path | None


def calibrate_files(
    scenario: str | Path,
    logs: str | Path | Iterable[str | Path],
    out: str | Path,
    *,
    margin: float = MARGIN,
    overwrite: bool = False,
    progress: Progress = silently,
    on_read: Callable[[Recording], object] = lambda _: None,
) -> Calibrated:
    """Fit a scenario to healthy logs, and write it to `out`, with its page beside it.

    Raises `InputError` for bad input, and `PnpFdcError` if no useful bounds explain the logs. Then
    nothing is written. `on_read` gets each log as soon as it is read.
    """
    paths = list(dict.fromkeys(map(Path, [logs] if isinstance(logs, str | Path) else logs)))
    if not paths:
        raise InputError("no log is given. Give at least one, of the healthy plant.")
    if not 1 <= margin < float("inf"):
        raise InputError(f"the margin is {margin:g}. Give a factor of 1 or more.")
    guessed, source, out = load_scenario(scenario), find_scenario(scenario), Path(out)
    page = _claim(out, source, paths, overwrite=overwrite)
    original, recordings = source.read_bytes(), []
    for path in paths:
        notes: list[str] = []
        whole = with_joined(guessed, path)
        samples = with_lost_turns_apart(whole, read_log(path, whole, notes))
        recordings.append(Recording(str(path), samples, notes=notes))
        on_read(recordings[-1])
    found = calibrate(functools.reduce(with_joined, paths, guessed), recordings, margin, progress)
    is_valid = not found.validation.alarms
    text = stamped(found.scenario.text, samples_in(recordings), margin, valid=is_valid)
    backup = save(out, encoded_like(text, original, guessed.text), source)
    progress("Designing the controllers")
    findings = findings_of(found, [warning for path in paths for warning in _known_faults(path)])
    write_calibration_page(page, found, findings)
    return Calibrated(found.scenario, findings, out, page, backup)


def _claim(out: Path, source: Path, logs: list[Path], *, overwrite: bool) -> Path:
    """Refuse before the work what could not be written after it. Returns the page's path."""
    if out.is_dir() or not out.name or out.suffix.lower() == ".html":
        raise InputError(f"--out: {out} is no name for a scenario. Give one like calibrated.yaml.")
    page = out.with_suffix(".html")
    for path in (path for path in (out, page) if path.exists()):
        for other in (*logs, *[source] * (path == page)):
            inside = (
                other.is_dir()
                and path.suffix != ".yaml"
                and path.resolve().is_relative_to(other.resolve())
            )
            if inside or (other.exists() and path.samefile(other)):
                raise InputError(
                    f"--out: writing {path} would destroy {other}. Choose another name."
                )
        if not overwrite:
            raise InputError(f"{path} exists. Choose another name, or add --overwrite.")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {out.parent}: {error.strerror}.") from error
    if not os.access(out.parent, os.W_OK):
        raise InputError(f"cannot write to {out.parent}. Choose another folder.")
    return page


def _known_faults(log: Path) -> list[str]:
    """A results folder tells of the faults that were injected into its run."""
    events = read_summary(log).get("events", ()) if (log / "summary.json").is_file() else ()
    return [
        f"{log} has a fault in {event['subsystem']} at {seconds(event['time'])}, which is now "
        "learned as healthy. Calibrate on runs without one."
        for event in events
        if event["kind"] == "fault"
    ][:1]
