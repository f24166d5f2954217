"""`pnp-fdc run`."""

import argparse
import functools
import os
import sys

from tqdm import tqdm

from pnp_fdc import kernel
from pnp_fdc.cli import options
from pnp_fdc.processes import discovery, rosbag
from pnp_fdc.processes.launcher import end_with, launch
from pnp_fdc.processes.layout import LAYOUTS, RECORDER
from pnp_fdc.processes.session import RunOptions, prepare_run
from pnp_fdc.scenario import load_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    options.add_out(parser, required=False)
    options.add_randomness(parser)
    parser.add_argument(
        "--lockstep", action="store_true", help="wait for every node, not the clock"
    )
    parser.add_argument("--use-sim-time", action="store_true", help="follow the topic /clock")
    options.add_namespace(parser)
    parser.add_argument(
        "--layout",
        choices=LAYOUTS,
        default="auto",
        help="a process for each core, subsystem or node; or direct: one for all",
    )
    parser.add_argument("--host", metavar="NAME", help="start only this machine's share of 'hosts'")
    options.add_discovery(parser)
    parser.add_argument(
        "--recorder", choices=("builtin", "rosbag2"), default="builtin", help="who writes the bag"
    )
    options.add_parent(parser)


def main(args: argparse.Namespace) -> int:
    if args.parent:
        end_with(args.parent)
    scenario = load_scenario(args.scenario)
    options.require_ros()
    if args.recorder == "rosbag2":
        rosbag.require_rosbag("use the builtin recorder")
    tqdm.monitor_interval = 0  # a thread that outlived the designs would keep us from forking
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
            args.recorder == "builtin",
            args.use_sim_time,
            args.ros,
        ),
    )
    reach = session.environment[discovery.RANGE].lower()
    print(f"Starting {len(session.processes)} processes (discovery: {reach}).", flush=True)
    print(f"For a live page, run in another terminal: {_watching(args, reach)}", flush=True)
    if not kernel.in_use():
        slow = "The kernel is not compiled, so the nodes are slow. See docs/install.md."
        print(slow, file=sys.stderr)
    if args.host and reach == "localhost" and not os.environ.get(discovery.STATIC_PEERS):
        print("Other machines will be found only with --discovery subnet.", file=sys.stderr)
    if args.recorder == "builtin" or RECORDER not in session.processes:
        return launch(session)
    from pnp_fdc.ros.startup import tool_variables

    command = rosbag.record_command(args.out / "bag", args.namespace)
    with tool_variables(reach.upper()) as variables:
        return launch(session, functools.partial(rosbag.record, command, variables))


def _watching(args: argparse.Namespace, reach: str) -> str:
    """The command that finds this run from a terminal with another environment."""
    words = ["pnp-fdc watch"]
    if domain := discovery.domain():
        words.insert(0, f"ROS_DOMAIN_ID={domain}")
    if args.namespace:
        words.append(f"--namespace {args.namespace}")
    if reach == "subnet":
        words.append("--discovery subnet")
    return " ".join(words)
