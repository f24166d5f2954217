"""`pnp-fdc simulate`."""

import argparse
import contextlib
import gc
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from pnp_fdc.cli import options
from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.model.network import Network
from pnp_fdc.offline.each_fault import fault_runs
from pnp_fdc.offline.fault_schedule import Schedule, schedule
from pnp_fdc.offline.loop import Loop, Step
from pnp_fdc.offline.simulation import (
    Run,
    campaign,
    dask_client,
    name_of,
    run_into,
    seed_runs,
    total,
)
from pnp_fdc.report import write_report
from pnp_fdc.results.caveats import campaign_remarks
from pnp_fdc.results.fault_table import as_text, fault_remarks
from pnp_fdc.results.folder import claim, read_summary, write_summary
from pnp_fdc.results.terminal import RunDisplay, say
from pnp_fdc.results.wording import counted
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
        "--each-fault",
        action="store_true",
        help="a campaign: each single fault of each subsystem, and its repair",
    )
    parser.add_argument(
        "--dask", metavar="ADDRESS", help="run the campaign on the cluster of this Dask scheduler"
    )


def main(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario)
    if scenario.duration is None and not args.each_fault:
        raise InputError(f"{args.scenario}: a simulation needs an end. Add 'duration', in seconds.")
    if args.dask and not (args.runs or args.each_fault):
        raise InputError("--dask: only a campaign runs on a cluster. Add --runs N or --each-fault.")
    loop = Loop(Network(scenario), args.seed, args.noise)
    with dask_client(args.dask) if args.dask else contextlib.nullcontext() as cluster:
        plan = schedule(loop.network) if args.each_fault else None
        runs = _planned(loop.network, plan, args)
        claim(args.out, scenario, overwrite=args.overwrite)
        return _campaign(scenario, runs, plan, args, cluster) if runs else _single(loop, args)


def _planned(network: Network, plan: Schedule | None, args: argparse.Namespace) -> list[Run]:
    """The runs of the campaign, if one is asked for."""
    seeds = range(args.seed, args.seed + (args.runs or 1))
    if plan:
        runs = fault_runs(network, plan, seeds, args.noise)
        say(f"Trying each fault: {counted(len(runs), 'run')} of {counted(plan.end, 'sample')}.")
        return runs
    return seed_runs(network.scenario.text, seeds) if args.runs else []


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


def _campaign(
    scenario: Scenario,
    runs: Sequence[Run],
    plan: Schedule | None,
    args: argparse.Namespace,
    cluster: object,
) -> int:
    summaries = []
    made = campaign(runs, args.out, args.noise, cluster, scenario.name)
    try:
        for summary in tqdm(made, total=len(runs), unit=" runs", mininterval=0.5):
            summaries.append(summary)
    finally:
        if summaries:
            totals = total(summaries, len(runs), plan.outside if plan else ())
            write_summary(args.out, totals)
            _conclude(totals, write_report(args.out))
    if failed := [name_of(summary) for summary in summaries if summary["failures"]]:
        raise PnpFdcError(f"{len(failed)} of {len(runs)} runs failed. The first: {failed[0]}.")
    return 0


def _conclude(totals: Mapping[str, Any], report: Path) -> None:
    if rows := totals.get("faults"):
        say("\n".join((*as_text(rows), *fault_remarks(rows), "")))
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
        "Failed runs": totals["failed_runs"],
    }
    table = [f"{label + ':':<27}{value}" for label, value in lines.items()]
    warnings = [f"Warning: {caveat}" for caveat in totals["caveats"]]
    say("\n".join((*table, *campaign_remarks(totals), *warnings, f"{'Results:':<27}{report}")))
