"""`pnp-fdc schema`."""

import argparse
import json

from pnp_fdc.scenario import schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Save it beside your scenario: pnp-fdc schema > scenario.schema.json"


def main(args: argparse.Namespace) -> int:
    print(json.dumps(schema(), indent=1))
    return 0
