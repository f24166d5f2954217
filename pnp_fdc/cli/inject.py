"""`pnp-fdc inject`."""

import argparse
import json

from pnp_fdc.cli import options
from pnp_fdc.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the subsystem")
    parser.add_argument(
        "event",
        metavar="EVENT",
        help="as under 'events': 'fault: {stuck: {force: 8}}', 'set: {PL: 0.1}' or 'repair'",
    )
    options.add_connection(parser)


def main(args: argparse.Namespace) -> int:
    event = args.event.strip()
    if event.startswith("{") and event.endswith("}"):
        event = event[1:-1]
    text = f"{{subsystem: {json.dumps(args.name)}, {event}{'' if ':' in event else ': {}'}}}"
    with options.operating(args) as network:
        reply = network.submit("inject", text)
    if not reply.accepted:
        raise InputError(reply.reason)
    print("It takes effect at the next sample.")
    return 0
