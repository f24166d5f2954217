"""`pnp-fdc replay`."""

import argparse
import functools
from dataclasses import replace
from pathlib import Path

from pnp_fdc.cli import options
from pnp_fdc.logs.bag_reader import storage_files
from pnp_fdc.processes import discovery, rosbag
from pnp_fdc.processes.launcher import end_with, launch
from pnp_fdc.processes.playback import Playback
from pnp_fdc.processes.session import prepare_replay, recorded_namespace, replay_scenario
from pnp_fdc.results.folder import keep_source


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", type=Path, metavar="BAG")
    parser.add_argument(
        "--rate", type=options.number(float, 0, strictly=True), default=1.0, help="times real time"
    )
    parser.add_argument(
        "--start-offset",
        "--start",
        type=options.number(float, 0),
        default=0.0,
        metavar="SECONDS",
        help="skip this much of the run",
    )
    parser.add_argument("--loop", action="store_true", help="start again at the end, until Ctrl-C")
    parser.add_argument("--scenario", metavar="FILE", help="other settings than the recorded ones")
    options.add_out(parser, required=False)
    options.add_namespace(parser)
    parser.add_argument(
        "--player", choices=("builtin", "rosbag2"), default="builtin", help="who plays the bag"
    )
    options.add_parent(parser)


def main(args: argparse.Namespace) -> int:
    if args.parent:
        end_with(args.parent)
    scenario = replay_scenario(args.bag, args.scenario)
    keep_source(args.bag, args.out, overwrite=args.overwrite)
    options.require_ros()
    if args.player == "rosbag2":
        rosbag.require_rosbag("use the builtin player")
    namespaces = recorded_namespace(args.bag), args.namespace
    playback = Playback(args.bag, scenario, *namespaces, args.rate, args.start_offset, args.loop)
    session = prepare_replay(scenario, args.out, args.ros, overwrite=args.overwrite)
    if args.player == "builtin":
        from pnp_fdc.nodes.player import play

        return launch(session, functools.partial(play, playback))
    from pnp_fdc.ros.startup import tool_variables

    first = storage_files(args.bag)[0].resolve()
    bag = first.parent if first.with_name("metadata.yaml").exists() else first
    command = rosbag.play_command(replace(playback, bag=bag))
    with tool_variables(discovery.reach()) as variables:
        return launch(session, functools.partial(rosbag.play, command, variables, session))
