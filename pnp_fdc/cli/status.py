"""`pnp-fdc status`."""

import argparse
import contextlib
import json
import math
import shutil
import sys
import time
from collections import Counter
from typing import Any

from pnp_fdc.cli import options
from pnp_fdc.results.terminal import sentence

_REFRESH_SECONDS = 0.5
_CLEAR = "\x1b[H\x1b[2J"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--watch", action="store_true", help="a live view, until Ctrl-C")
    parser.add_argument("--json", action="store_true", help="print it as JSON")
    options.add_connection(parser)


def main(args: argparse.Namespace) -> int:
    live = args.watch and sys.stdout.isatty() and not args.json
    with options.operating(args) as network, contextlib.suppress(KeyboardInterrupt):
        while True:
            status = network.status()
            rows = shutil.get_terminal_size().lines - len(status.events) - 6 if live else None
            print(
                _CLEAR * live + (_as_json(status) if args.json else _table(status, rows)),
                flush=True,
            )
            if not args.watch:
                break
            print(end="" if live or args.json else "\n")
            time.sleep(_REFRESH_SECONDS)
    return 0


def _rows(status: Any) -> dict[str, dict[str, Any]]:
    columns = (status.subsystems, status.states, status.margins, status.statuses, status.problems)
    return {
        name: {
            "state": state,
            "margin": None if math.isnan(margin) else margin,
            "control": control or None,
            "problem": problem or None,
            "cause": cause or None,
        }
        for name, state, margin, control, problem, cause in zip(
            *columns, status.causes, strict=True
        )
    }


def _as_json(status: Any) -> str:
    return json.dumps({"name": status.name, "time": status.time, "subsystems": _rows(status)})


def _table(status: Any, most: int | None) -> str:
    """Where there is no room for all, those in trouble or nearest to an alarm come first."""
    rows = list(_rows(status).items())
    if most is not None and len(rows) > most:
        rows.sort(key=lambda row: (_is_well(row[1]), -(row[1]["margin"] or 0)))
        del rows[max(most, 1) :]
    counts = ", ".join(f"{count} {state}" for state, count in Counter(status.states).items())
    width = max(map(len, [*status.subsystems, "subsystem"]))
    lines = [f"{status.name}{f' at {status.time:g} s' * (status.time >= 0)}: {counts}", ""]
    lines.append(f"{'subsystem':<{width}}  {'state':<10}  {'guarantee':<15}  residual / threshold")
    for name, row in rows:
        margin, control = row["margin"], row["control"]
        bar = "" if margin is None else f"{margin:4.2f} {'#' * round(15 * min(margin, 1))}"
        guarantee = {None: "", "certified": "yes"}.get(control, f"no: {control}")
        cells = f"{name:<{width}}", f"{row['state']:<10}", f"{guarantee:<15}", bar, row["problem"]
        lines.append("  ".join(filter(None, (*cells, row["cause"]))).rstrip())
    return "\n".join([*lines, "", *map(sentence, status.events)]).rstrip()


def _is_well(row: dict[str, Any]) -> bool:
    certified = row["control"] in (None, "certified")
    return row["state"] == "plugged" and certified and not row["problem"]
