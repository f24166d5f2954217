"""`pnp-fdc set`."""

import argparse
import math

from pnp_fdc.cli import options
from pnp_fdc.errors import InputError
from pnp_fdc.scenario.text import quoted, suggest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the subsystem")
    parser.add_argument("values", nargs="+", metavar="REFERENCE=VALUE", help="set together")
    options.add_connection(parser)


def main(args: argparse.Namespace) -> int:
    values = dict(map(_assignment, args.values))
    with options.operating(args) as network:
        known = network.references(args.name)
        for name in values.keys() - known:
            advice = suggest(name, known) if known else "Declare it under the model's 'references'."
            raise InputError(f"{args.name} has no reference {quoted(name)}. {advice}")
        if reason := network.set({f"{args.name}.{name}": x for name, x in values.items()}):
            raise InputError(reason)
    said = ", ".join(f"{args.name}.{name} is {value:g}" for name, value in values.items())
    print(f"From the next sample, {said}.")
    return 0


def _assignment(word: str) -> tuple[str, float]:
    name, _, text = word.replace(":=", "=").partition("=")
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not name or not math.isfinite(value):
        raise InputError(
            f"{quoted(word)} sets no number. Write it like target=0.5, without spaces."
        )
    return name.strip(), value
