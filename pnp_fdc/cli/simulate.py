"""`pnp-fdc simulate`."""

import argparse
import gc

from tqdm import tqdm

from pnp_fdc.cli import options
from pnp_fdc.errors import InputError
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop, Step
from pnp_fdc.offline.simulation import campaign, run_into, total
from pnp_fdc.report import write_report
from pnp_fdc.results.folder import claim, write_summary
from pnp_fdc.results.narration import Narrator
from pnp_fdc.scenario import Scenario, load_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    options.add_out(parser)
    options.add_randomness(parser)
    parser.add_argument(
        "--runs",
        type=options.number(int, 1),
        metavar="N",
        help="a campaign: N seeds from --seed on",
    )


def main(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario)
    if scenario.duration is None:
        raise InputError(f"{args.scenario}: a simulation needs an end. Add 'duration', in seconds.")
    loop = Loop(Network(scenario), args.seed, args.noise)
    claim(args.out, scenario, overwrite=args.overwrite)
    if args.runs:
        _campaign(scenario, args)
        return 0
    narrator = Narrator(scenario)
    # A sample's messages all live until it ends. Collecting sooner would only cost more a
    # subsystem, the larger the network.
    gc.set_threshold(max(100 * len(scenario.subsystems), gc.get_threshold()[0]))

    def watch(step: Step) -> None:
        narrator.progress(step.record.step + 1)
        for event in step.events:
            narrator.tell(event)

    try:
        summary = run_into(args.out, loop, {"seed": args.seed, "noise": args.noise}, watch)
    finally:
        narrator.close()
    narrator.conclude(summary, write_report(args.out))
    return 0


def _campaign(scenario: Scenario, args: argparse.Namespace) -> None:
    summaries = []
    runs = campaign(scenario.text, args.out, range(args.seed, args.seed + args.runs), args.noise)
    try:
        for summary in tqdm(runs, total=args.runs, unit=" runs", mininterval=0.5):
            summaries.append(summary)
    finally:
        if summaries:
            write_summary(args.out, totals := total(summaries))
    delay = totals["detection_delay"]
    lines = {
        "Runs": totals["runs"],
        "Healthy subsystem-samples": totals["healthy_samples"],
        "False alarms": totals["false_alarms"],
        "Wrong accusations": totals["wrong_accusations"],
        "Detected faults": totals["detected_faults"],
        "Missed faults": totals["missed_faults"],
        "Detection delay": "median {median:g} s, at most {max:g} s".format(**delay)
        if delay
        else "-",
        "Limit violations": totals["limit_violations"],
        "Results": write_report(args.out),
    }
    print("\n".join(f"{label + ':':<27}{value}" for label, value in lines.items()))
