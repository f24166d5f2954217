"""`pnp-fdc set`."""

import argparse
import json
import math
import re

from pnp_fdc.cli import options
from pnp_fdc.errors import InputError
from pnp_fdc.scenario.text import quoted, suggest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the subsystem")
    parser.add_argument(
        "values",
        nargs="+",
        metavar="REFERENCE=VALUE",
        help="set together; a value is a number, or an expression such as 'r=0.5*sin(t - t0)'",
    )
    options.add_connection(parser)


def main(args: argparse.Namespace) -> int:
    values = dict(map(_assignment, args.values))
    numbers = {f"{args.name}.{name}": x for name, x in values.items() if isinstance(x, float)}
    with options.operating(args) as network:
        known = network.references(args.name)
        for name in values.keys() - known:
            advice = suggest(name, known) if known else "Declare it under the model's 'references'."
            raise InputError(f"{args.name} has no reference {quoted(name)}. {advice}")
        if len(numbers) == len(values):
            reason = network.set(numbers)
        else:
            event = json.dumps({"subsystem": args.name, "set": values}, ensure_ascii=False)
            reason = re.sub(
                r"^event:\d+: set\.", f"{args.name}.", network.submit("inject", event).reason
            )
    if reason:
        raise InputError(reason)
    said = ", ".join(
        f"{args.name}.{name} is {x:g}"
        if isinstance(x, float)
        else f"{args.name}.{name} follows {x}"
        for name, x in values.items()
    )
    print(f"From the next sample, {said}.")
    return 0


def _assignment(word: str) -> tuple[str, float | str]:
    """What is no plain number is left to the plant, which knows the model's tables."""
    name, _, text = (part.strip() for part in word.replace(":=", "=").partition("="))
    try:
        value: float | str = float(text)
    except ValueError:
        value = text
    if not (name and text) or (isinstance(value, float) and not math.isfinite(value)):
        raise InputError(
            f"{quoted(word)} sets no number. Write it like target=0.5, without spaces, "
            "or in quotes like 'target=0.5*sin(t)'."
        )
    return name, value
