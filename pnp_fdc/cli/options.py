"""Arguments that several subcommands share."""

import argparse
import importlib.util
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

from pnp_fdc.errors import PnpFdcError
from pnp_fdc.signals import NOISES

if TYPE_CHECKING:
    from pnp_fdc.ros.client import Operator


def number(kind: type, least: float, *, strictly: bool = False) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value: float = kind(text)
        except ValueError:
            value = math.nan
        if not least <= value < math.inf or (strictly and value == least):
            wanted = "a whole number" if kind is int else "a number"
            bound = "above" if strictly else "of at least"
            raise argparse.ArgumentTypeError(f"{text!r} is not {wanted} {bound} {least}")
        return value

    return parse


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a file, or the name of an example")


def add_out(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", required=required, help="for the results"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")


def add_randomness(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=number(int, 0), default=0, help="for noise and initial states"
    )
    parser.add_argument(
        "--noise",
        choices=NOISES,
        default="uniform",
        help="how noise is drawn within its declared bounds",
    )


def add_discovery(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--discovery",
        type=str.lower,
        choices=("localhost", "subnet"),
        help="how far DDS looks for nodes (default: localhost)",
    )


def add_namespace(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--namespace", default="", metavar="NS", help="the ROS namespace that the network is in"
    )


def add_connection(parser: argparse.ArgumentParser) -> None:
    add_discovery(parser)
    add_namespace(parser)
    parser.add_argument(
        "--timeout",
        type=number(float, 0, strictly=True),
        default=10.0,
        metavar="SECONDS",
        help="how long to look for the network (default: 10)",
    )


def require_ros() -> None:
    for module in ("rclpy", "pnp_fdc.msg"):
        if importlib.util.find_spec(module) is None:
            raise PnpFdcError(
                f"this command needs ROS 2, and {module} is missing. Run 'make setup', or source "
                "the workspace that the package was built in."
            )


def operating(args: argparse.Namespace) -> "AbstractContextManager[Operator]":
    """A client of the network that the arguments of `add_connection` point to."""
    require_ros()
    from pnp_fdc.ros.client import operator

    return operator(args.namespace, args.timeout, args.discovery)


def add_parent(parser: argparse.ArgumentParser) -> None:
    """For the launch files, whose command must not outlive them."""
    parser.add_argument("--parent", type=int, help=argparse.SUPPRESS)
