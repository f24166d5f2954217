"""`pnp-fdc report`."""

import argparse
from pathlib import Path

from pnp_fdc.report import write_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a folder of results")


def main(args: argparse.Namespace) -> int:
    print(write_report(args.folder))
    return 0
