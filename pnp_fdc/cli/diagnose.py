"""`pnp-fdc diagnose`."""

import argparse
import itertools
from pathlib import Path

from pnp_fdc.cli import options
from pnp_fdc.logs.additions import with_joined
from pnp_fdc.logs.measurements import read_log
from pnp_fdc.model.network import Network
from pnp_fdc.offline.diagnose import diagnose_into
from pnp_fdc.report import write_report
from pnp_fdc.results.folder import claim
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
    scenario = with_joined(load_scenario(args.scenario), args.log)
    options.keep_source(args.log, args.out, overwrite=args.overwrite)
    network = Network(scenario)
    for name in scenario.subsystems:  # wrong equations must not cost the earlier results
        network.wiring(name, network.parents(name))
    notes: list[str] = []
    log = read_log(args.log, scenario, notes)
    first = next(log)
    claim(args.out, scenario, overwrite=args.overwrite)
    for note in notes:
        say(f"{args.log}: {note}")
    summary = diagnose_into(args.out, scenario, itertools.chain([first], log), notes)
    events = [Event(**event) for event in summary["events"]]
    gaps = [event for event in events if event.kind == "gap"]
    for event in events:
        if event.kind != "gap" or event in gaps[:_GAPS_SHOWN]:
            say(sentence(event))
    say("\n".join(conclusion(summary)))
    early = next(iter(first.values())).step + _EARLY_SAMPLES
    if any(event.kind == "alarm" and event.step <= early for event in events):
        say(
            "Alarms begin with the log. Either it begins in a fault, or the scenario's parameters "
            "and bounds are off. To tell, diagnose a log that you know to be healthy."
        )
    say(f"Results: {write_report(args.out)}")
    return 0
