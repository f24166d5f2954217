"""`pnp-fdc diagnose`."""

import argparse
from pathlib import Path

from pnp_fdc.cli import options
from pnp_fdc.offline.diagnose import diagnose_into, open_log
from pnp_fdc.report import write_report
from pnp_fdc.results.episodes import date_at
from pnp_fdc.results.terminal import conclusion, say, sentence
from pnp_fdc.scenario import load_scenario
from pnp_fdc.signals import Event

_GAPS_SHOWN = 10
# An alarm within so many samples may point to the model as well as to a fault.
_EARLY_SAMPLES = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    parser.add_argument(
        "log", type=Path, metavar="LOG", help="a CSV file, a bag or a results folder"
    )
    options.add_out(parser)


def main(args: argparse.Namespace) -> int:
    log = open_log(load_scenario(args.scenario), args.log)
    summary = diagnose_into(args.out, log, overwrite=args.overwrite)
    for note in log.notes:
        say(f"{args.log}: {note}")
    events = [Event(**event) for event in summary["events"]]
    gaps = [event for event in events if event.kind == "gap"]
    for event in events:
        if event.kind != "cause" and (event.kind != "gap" or event in gaps[:_GAPS_SHOWN]):
            say(sentence(event, date_at(log.origin, event.time) if log.origin else ""))
    say("\n".join(conclusion(summary)))
    if any(x.kind == "alarm" and x.step <= log.first_step + _EARLY_SAMPLES for x in events):
        say(
            "Alarms begin with the log. Either it begins in a fault, or the scenario's parameters "
            "and bounds are off. To tell, diagnose a log that you know to be healthy."
        )
    say(f"Results: {write_report(args.out)}")
    return 0
