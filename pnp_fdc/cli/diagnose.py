"""`pnp-fdc diagnose`."""

import argparse
import itertools
from pathlib import Path

from pnp_fdc.cli import options
from pnp_fdc.errors import InputError
from pnp_fdc.logs.measurements import read_log
from pnp_fdc.offline.diagnose import diagnose_into
from pnp_fdc.report import write_report
from pnp_fdc.results.folder import claim
from pnp_fdc.results.narration import say, sentence
from pnp_fdc.scenario import load_scenario
from pnp_fdc.signals import Event

_GAPS_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    parser.add_argument("log", type=Path, metavar="LOG", help="a bag, or a CSV file")
    options.add_out(parser)


def main(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario)
    options.keep_source(args.log, args.out, overwrite=args.overwrite)
    log = read_log(args.log, scenario)
    if (first := next(log, None)) is None:
        raise InputError(f"{args.log}: it holds no measurements of this scenario's subsystems.")
    claim(args.out, scenario, overwrite=args.overwrite)
    summary = diagnose_into(args.out, scenario, itertools.chain([first], log))
    events = [Event(**event) for event in summary["events"]]
    gaps = [event for event in events if event.kind == "gap"]
    for event in events:
        if event.kind != "gap" or event in gaps[:_GAPS_SHOWN]:
            say(sentence(event))
    accused = dict.fromkeys(event.subsystem for event in events if event.kind == "alarm")
    say(
        f"{summary['steps']} samples. Accused: {', '.join(accused) or 'nobody'}. Gaps: {len(gaps)}."
    )
    say(f"Results: {write_report(args.out)}")
    return 0
