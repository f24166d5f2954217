"""`pnp-fdc calibrate`."""

import argparse
import functools
import os
from pathlib import Path

from pnp_fdc.calibration.findings import EVIDENCE, findings_of
from pnp_fdc.calibration.page import write_calibration_page
from pnp_fdc.calibration.procedure import MARGIN, calibrate
from pnp_fdc.calibration.records import Recording, samples_in
from pnp_fdc.calibration.saving import encoded_like, save, stamped
from pnp_fdc.cli import options
from pnp_fdc.errors import InputError
from pnp_fdc.logs.additions import with_joined
from pnp_fdc.logs.measurements import read_log
from pnp_fdc.results.folder import read_summary
from pnp_fdc.results.terminal import StageDisplay, say
from pnp_fdc.results.wording import seconds
from pnp_fdc.scenario import Scenario, load_scenario
from pnp_fdc.scenario.examples import find_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    parser.add_argument(
        "logs",
        type=Path,
        nargs="+",
        metavar="LOG",
        help="CSV files, bags or results folders, of a healthy plant",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        required=True,
        help="the calibrated scenario; its page goes beside it",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace FILE and its page")
    parser.add_argument(
        "--margin",
        type=options.number(float, 1),
        default=MARGIN,
        metavar="FACTOR",
        help=f"on the bounds that just explain the logs (default: {MARGIN})",
    )


def main(args: argparse.Namespace) -> int:
    scenario, source = load_scenario(args.scenario), Path(find_scenario(args.scenario))
    page = _claim(args.out, source, args.logs, overwrite=args.overwrite)
    original = source.read_bytes()
    logs = list(dict.fromkeys(args.logs))
    recordings = [_read(path, with_joined(scenario, path)) for path in logs]
    faults = [warning for path in logs for warning in _known_faults(path)]
    scenario = functools.reduce(with_joined, logs, scenario)
    progress = StageDisplay()
    try:
        found = calibrate(scenario, recordings, args.margin, progress.stage)
        text = stamped(
            found.scenario.text,
            samples_in(recordings),
            args.margin,
            valid=not found.validation.alarms,
        )
        backup = save(args.out, encoded_like(text, original, scenario.text), source)
        progress.stage("Designing the controllers")
        findings = findings_of(found, faults)
    finally:
        progress.close()
    for table in (findings.parameters, findings.bounds, findings.faults, findings.actuators):
        if table.rows:
            say("\n".join(["", *table.lines()]))
    warnings = [f"Warning: {warning}" for warning in findings.warnings]
    say(
        "\n".join(
            ["", findings.validation, *findings.certificates, *findings.notes, *warnings, EVIDENCE]
        )
    )
    kept = f" (the original is now {backup})" if backup else ""
    say(f"Scenario: {args.out}{kept}\nPage: {write_calibration_page(page, found, findings)}")
    return 0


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


def _read(path: Path, scenario: Scenario) -> Recording:
    notes: list[str] = []
    samples = list(read_log(path, scenario, notes))
    say(" ".join([f"{path}: {len(samples)} samples.", *notes]))
    return Recording(str(path), samples)


def _known_faults(log: Path) -> list[str]:
    """A results folder tells of the faults that were injected into its run."""
    events = read_summary(log).get("events", ()) if (log / "summary.json").is_file() else ()
    return [
        f"{log} has a fault in {event['subsystem']} at {seconds(event['time'])}, which is now "
        "learned as healthy. Calibrate on runs without one."
        for event in events
        if event["kind"] == "fault"
    ][:1]
