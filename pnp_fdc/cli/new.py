"""`pnp-fdc new`."""

import argparse
import shlex
from pathlib import Path

from pnp_fdc.errors import InputError
from pnp_fdc.scenario import template


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", type=Path, default=Path("plant.yaml"), metavar="FILE")


def main(args: argparse.Namespace) -> int:
    try:
        args.file.parent.mkdir(parents=True, exist_ok=True)
        with args.file.open("x", encoding="utf-8") as file:
            file.write(template())
    except OSError as error:
        raise InputError(f"{args.file}: {error.strerror}. Choose another name.") from error
    print(f"Wrote {args.file}. Try: pnp-fdc design {shlex.quote(str(args.file))}")
    return 0
