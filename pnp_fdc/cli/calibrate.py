"""`pnp-fdc calibrate`."""

import argparse
from pathlib import Path

from pnp_fdc.calibration.files import calibrate_files
from pnp_fdc.calibration.findings import EVIDENCE
from pnp_fdc.calibration.procedure import MARGIN
from pnp_fdc.calibration.records import Recording
from pnp_fdc.cli import options
from pnp_fdc.results.terminal import StageDisplay, say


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
    progress = StageDisplay()
    try:
        found = calibrate_files(
            args.scenario,
            args.logs,
            args.out,
            margin=args.margin,
            overwrite=args.overwrite,
            progress=progress.stage,
            on_read=_tell,
        )
    finally:
        progress.close()
    findings = found.findings
    for table in (findings.parameters, findings.bounds, findings.faults, findings.actuators):
        if table.rows:
            say("\n".join(["", *table.lines()]))
    lines = [findings.headline, findings.validation, *findings.certificates, *findings.notes]
    say("\n".join(["", *lines, *(f"Warning: {x}" for x in findings.warnings), EVIDENCE]))
    kept = f" (the original is now {found.backup})" if found.backup else ""
    say(f"Scenario: {found.path}{kept}\nPage: {found.page}")
    return 0


def _tell(log: Recording) -> None:
    say(" ".join([f"{log.name}: {len(log.samples)} samples.", *log.notes]))
