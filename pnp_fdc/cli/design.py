"""`pnp-fdc design`."""

import argparse
import json
import math
import sys
from typing import Any

from pnp_fdc.cli import options
from pnp_fdc.control.certify import ADVICE
from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.offline.design_report import design_report
from pnp_fdc.scenario import load_scenario

_CANCELS = {
    "nothing": "nothing",
    "nonlinearity": "the matched nonlinear terms",
    "coupling": "the matched nonlinear terms and the measured coupling",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    parser.add_argument("--json", action="store_true", help="print the certificates as JSON")


def main(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario)
    found = design_report(scenario)
    alike: dict[str, list[str]] = {}
    for name, entry in found.items():
        alike.setdefault(_describe(entry), []).append(name)
    if args.json:
        print(
            json.dumps({"format": 1, "name": scenario.name, "subsystems": _finite(found)}, indent=1)
        )
    refused = False
    for text, names in alike.items():
        title = ", ".join(names) if len(names) <= 4 else f"{names[0]} and {len(names) - 1} like it"
        if not found[names[0]]["certified"] and scenario.certificate == "optional":
            if not args.json:
                print(f"{title}: no certificate, so no guarantee: {text}\n")
        elif not found[names[0]]["certified"]:
            print(f"error: {title}: {text}", file=sys.stderr)
            refused = True
        elif not args.json:
            print(f"{title}: {text}\n")
    if refused:
        print(ADVICE, file=sys.stderr)
    return DesignRefusedError.exit_code if refused else 0


def _describe(entry: dict[str, Any]) -> str:
    if not entry["certified"]:
        return str(entry["reason"])
    lines = [f"certified against {', '.join(entry['covers'])}"]
    lines += [f"  not against {name}: {why}" for name, why in entry["not_covered"].items()]
    lines.append(f"  horizon {entry['horizon']}; cancels {_CANCELS[entry['cancels']]}")
    width = max(map(len, [*entry["shares"], "variable"]))
    lines.append(
        f"  {'variable':<{width}}  {'tube':>9}  {'of limit':>8}  {'can start in':<24}"
        "  smallest fault certain to be caught"
    )
    for name, share in entry["shares"].items():
        tube = f"±{entry['tube'][name]:.3g}" if name in entry["tube"] else ""
        reach = "{:.4g} to {:.4g}".format(*entry["reach"][name]) if name in entry["reach"] else ""
        caught = "{fault:.3g} within {within:g} s; {at_once:.3g} at once; bias {bias:.3g}"
        caught = caught.format(**entry["detectable"][name]) if name in entry["detectable"] else ""
        lines.append(f"  {name:<{width}}  {tube:>9}  {share:>8.0%}  {reach:<24}  {caught}".rstrip())
    for name, (low, high) in entry["working_limits"].items():
        lines.append(f"  {name} lacks a limit, and is kept within {low:.3g} to {high:.3g}")
    if entry["region"]:
        ranges = (f"{name} in {a:.4g} to {b:.4g}" for name, (a, b) in entry["region"].items())
        lines.append(f"  in the region {', '.join(ranges)}")
    if entry["reason"]:
        lines.append(f"  it starts without a guarantee, since {entry['reason']}")
    if not entry["load_steps"]:
        lines.append("  a load that jumps across its whole range can leave the feasible region")
    if entry["probe_cost"]:
        lines.append(f"  probing adds {entry['probe_cost']:.3g} to the mean stage cost")
    lines += [f"  without {parent}: {why}" for parent, why in entry["weakened_without"].items()]
    return "\n".join(lines)


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
