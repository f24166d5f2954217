"""`pnp-fdc replay`."""

import argparse
import functools
import os
from pathlib import Path

from pnp_fdc.cli import options
from pnp_fdc.processes.launcher import launch
from pnp_fdc.processes.session import prepare_replay, replay_scenario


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


def main(args: argparse.Namespace) -> int:
    scenario = replay_scenario(args.bag, args.scenario)
    options.keep_source(args.bag, args.out, overwrite=args.overwrite)
    options.require_ros()
    from pnp_fdc.nodes.player import play

    session = prepare_replay(scenario, args.out, overwrite=args.overwrite)
    os.environ.update(session.environment)
    pace = {"rate": args.rate, "start": args.start_offset, "loop": args.loop}
    return launch(session, functools.partial(play, args.bag, scenario, **pace))
