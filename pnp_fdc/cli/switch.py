"""`pnp-fdc plug`, `pnp-fdc unplug` and `pnp-fdc acknowledge`."""

import argparse

from pnp_fdc.cli import options
from pnp_fdc.errors import DesignRefusedError

_DONE = {
    "plug": "{} is plugged in.",
    "unplug": "{} is unplugged.",
    "acknowledge": "The alarm on {} is cleared.",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the subsystem")
    options.add_connection(parser)


def main(args: argparse.Namespace) -> int:
    with options.operating(args) as network:
        network.require(args.name)
        reply = network.switch(args.command, args.name)
        if args.command == "plug" and not reply.accepted:
            status = network.status()
            if (args.name, "recovering") in zip(status.subsystems, status.states, strict=True):
                print(f"Not plugged in yet: {reply.reason} See 'pnp-fdc status --watch'.")
                return 0
    if not reply.accepted:
        raise DesignRefusedError(f"refused: {reply.reason}")
    print(_DONE[args.command].format(args.name))
    return 0
