"""`pnp-fdc diagnose`."""

import argparse
import itertools
import shlex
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
# An alarm this early, in samples or as a share of the log, points to the model, not to a fault.
_EARLY_SAMPLES, _EARLY_SHARE = 20, 0.15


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
    early = next(iter(first.values())).step + max(_EARLY_SAMPLES, _EARLY_SHARE * summary["steps"])
    if any(event.kind == "alarm" and event.step <= early for event in events):
        command = shlex.join(["pnp-fdc", "calibrate", args.scenario, str(args.log)])
        say(
            "Alarms begin with the log. If the plant was healthy, its parameters or bounds are "
            f"off. Fit them with:\n  {command} --out calibrated.yaml"
        )
    say(f"Results: {write_report(args.out)}")
    return 0
