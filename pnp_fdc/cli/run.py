"""`pnp-fdc run`."""

import argparse
import sys

from pnp_fdc.cli import options
from pnp_fdc.processes import discovery
from pnp_fdc.processes.launcher import launch
from pnp_fdc.processes.layout import LAYOUTS
from pnp_fdc.processes.session import RunOptions, prepare_run
from pnp_fdc.scenario import load_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    options.add_out(parser, required=False)
    options.add_randomness(parser)
    parser.add_argument(
        "--lockstep", action="store_true", help="wait for every node, not the clock"
    )
    parser.add_argument(
        "--layout",
        choices=LAYOUTS,
        default="auto",
        help="one process for each core, each subsystem or each node",
    )
    parser.add_argument("--host", metavar="NAME", help="start only this machine's share of 'hosts'")
    options.add_discovery(parser)


def main(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario)
    options.require_ros()
    session = prepare_run(
        scenario,
        RunOptions(
            args.out,
            args.seed,
            args.noise,
            args.lockstep,
            args.layout,
            args.host,
            args.overwrite,
            args.discovery,
        ),
    )
    reach = session.environment[discovery.RANGE].lower()
    print(f"Starting {len(session.processes)} processes (discovery: {reach}).", flush=True)
    if args.host and reach == "localhost":
        print("Other machines will be found only with --discovery subnet.", file=sys.stderr)
    return launch(session)
