"""`pnp-fdc plug` and `pnp-fdc unplug`."""

import argparse

from pnp_fdc.cli import options
from pnp_fdc.errors import DesignRefusedError, InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the subsystem")
    options.add_patience(parser)


def main(args: argparse.Namespace) -> int:
    options.require_ros()
    from pnp_fdc.ros.client import operator

    with operator(args.timeout, args.discovery) as network:
        if args.name not in (known := network.status().subsystems):
            listed = ", ".join(known[:8]) + ", ..." * (len(known) > 8)
            raise InputError(
                f"the running network has no subsystem {args.name!r}. It has {listed}."
            )
        reply = network.switch(args.name, plugged=args.command == "plug")
    if not reply.accepted:
        raise DesignRefusedError(f"refused: {reply.reason}")
    print(f"{args.name} is {'plugged in' if args.command == 'plug' else 'unplugged'}.")
    return 0
