"""`pnp-fdc watch`."""

import argparse
import contextlib
import functools
import os
import signal

from pnp_fdc.cli import options

_PORT, _HIGHEST_PORT = 8750, 65535
_NICENESS = 5  # as the recorder's


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port",
        type=_port,
        default=_PORT,
        metavar="N",
        help=f"on 127.0.0.1 (default: {_PORT}); 0 takes any that is free",
    )
    options.add_discovery(parser)
    options.add_namespace(parser)


def _port(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) <= _HIGHEST_PORT):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to {_HIGHEST_PORT}")
    return int(text)


def main(args: argparse.Namespace) -> int:
    options.require_ros()
    from pnp_fdc.nodes.watcher import listening
    from pnp_fdc.watch.page import POLICY, draw
    from pnp_fdc.watch.server import serving

    os.nice(_NICENESS)  # before any thread starts, so that each gives way to the control loop
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        listening(args.namespace, args.discovery) as listener,
        serving(args.port, functools.partial(draw, listener.look), POLICY) as address,
        contextlib.suppress(KeyboardInterrupt),
    ):
        print(f"The live page is at {address} (Ctrl-C ends it).", flush=True)
        listener.listen()
    return 0
