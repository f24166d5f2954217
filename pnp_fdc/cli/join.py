"""`pnp-fdc join`."""

import argparse
import time
from pathlib import Path

from pnp_fdc.cli import options
from pnp_fdc.errors import DesignRefusedError, InputError, PnpFdcError
from pnp_fdc.scenario import read_text

_START_SECONDS = 120.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="new 'subsystems' and their 'links'"
    )
    options.add_connection(parser)


def main(args: argparse.Namespace) -> int:
    text = read_text(args.file)
    with options.operating(args) as network:
        reply = network.submit("join", text)
        if not reply.accepted:
            raise InputError(f"{args.file}: {reply.reason}")
        deadline = time.monotonic() + _START_SECONDS
        for name in reply.reason.split():
            print(f"Starting the nodes of {name}.", flush=True)
            while True:
                status = network.status()
                if (name, "unplugged") in zip(status.subsystems, status.states, strict=True):
                    break
                if time.monotonic() > deadline:
                    raise PnpFdcError(f"the nodes of {name} did not come up.")
                time.sleep(0.2)
            if not (answer := network.switch("plug", name)).accepted:
                raise DesignRefusedError(f"{name} stays unplugged: {answer.reason}")
            print(f"{name} is plugged in.")
    return 0
