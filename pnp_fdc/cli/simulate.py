"""`pnp-fdc simulate`."""

import argparse
import contextlib
import gc
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tqdm import tqdm

from pnp_fdc.cli import options
from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop, Step
from pnp_fdc.offline.simulation import campaign, dask_client, run_into, total
from pnp_fdc.report import write_report
from pnp_fdc.results.caveats import campaign_remarks
from pnp_fdc.results.folder import claim, read_summary, write_summary
from pnp_fdc.results.terminal import RunDisplay, say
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
    parser.add_argument(
        "--dask", metavar="ADDRESS", help="run the campaign on the cluster of this Dask scheduler"
    )


def main(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario)
    if scenario.duration is None:
        raise InputError(f"{args.scenario}: a simulation needs an end. Add 'duration', in seconds.")
    if args.dask and not args.runs:
        raise InputError("--dask: only a campaign runs on a cluster. Add --runs N.")
    loop = Loop(Network(scenario), args.seed, args.noise)
    with dask_client(args.dask) if args.dask else contextlib.nullcontext() as cluster:
        claim(args.out, scenario, overwrite=args.overwrite)
        return _campaign(scenario, args, cluster) if args.runs else _single(loop, args)


def _single(loop: Loop, args: argparse.Namespace) -> int:
    scenario = loop.scenario
    display = RunDisplay(scenario)
    # A sample's messages all live until it ends. Collecting sooner would only cost more a
    # subsystem, the larger the network.
    gc.set_threshold(max(100 * len(scenario.subsystems), gc.get_threshold()[0]))

    def watch(step: Step) -> None:
        display.progress(step.record.step + 1)
        for event in step.events:
            display.tell(event)

    try:
        run_into(args.out, loop, {"seed": args.seed, "noise": args.noise}, watch)
    finally:
        display.close()
        if (args.out / "summary.json").exists():
            display.conclude(read_summary(args.out), write_report(args.out))
    return 0


def _campaign(scenario: Scenario, args: argparse.Namespace, cluster: object) -> int:
    summaries, seeds = [], range(args.seed, args.seed + args.runs)
    runs = campaign(scenario.text, args.out, seeds, args.noise, cluster, scenario.name)
    try:
        for summary in tqdm(runs, total=args.runs, unit=" runs", mininterval=0.5):
            summaries.append(summary)
    finally:
        if summaries:
            write_summary(args.out, totals := total(summaries, args.runs))
            _conclude(totals, write_report(args.out))
    if failed := totals["seeds_with"]["failures"]:
        raise PnpFdcError(
            f"{len(failed)} of {args.runs} runs failed, the first with seed {failed[0]}."
        )
    return 0


def _conclude(totals: Mapping[str, Any], report: Path) -> None:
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
        "Fallback commands": totals["fallbacks"],
        "  of healthy subsystems": totals["healthy_fallbacks"],
        "Failed runs": len(totals["seeds_with"]["failures"]),
    }
    table = [f"{label + ':':<27}{value}" for label, value in lines.items()]
    warnings = [f"Warning: {caveat}" for caveat in totals["caveats"]]
    say("\n".join((*table, *campaign_remarks(totals), *warnings, f"{'Results:':<27}{report}")))
