"""`pnp-fdc design`."""

import argparse
import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pnp_fdc.cli import options
from pnp_fdc.control.certify import ADVICE
from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.offline.design_page import PAGE, drawn_report
from pnp_fdc.offline.design_report import design_report
from pnp_fdc.results.wording import listed, share_of
from pnp_fdc.scenario import load_scenario

_CANCELS = {
    "nothing": "nothing",
    "nonlinearity": "the matched nonlinear terms",
    "coupling": "the matched nonlinear terms and the measured coupling",
}
_CAUGHT = {
    "fault": "{fault:.3g} within {within:g} s",
    "at_once": "{at_once:.3g} at once",
    "bias": "bias {bias:.3g}",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    parser.add_argument("--json", action="store_true", help="print the certificates as JSON")
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"also draw them in DIR/{PAGE}")


def main(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario)
    found = design_report(scenario) if args.out is None else drawn_report(scenario, args.out)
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
    if args.out is not None and not args.json:
        print(f"Drawn in {args.out / PAGE}")
    return DesignRefusedError.exit_code if refused else 0


def _describe(entry: dict[str, Any]) -> str:
    if not entry["certified"]:
        caught = {name: _caught(sizes) for name, sizes in entry["detectable"].items()}
        promises = (f"  catches in {name}: {text}" for name, text in caught.items() if text)
        lines = [entry["reason"], *_stability(entry), *_settling(entry["settling"]), *promises]
        return "\n".join([*lines, *_faults(entry)])
    lines = [f"certified against {', '.join(entry['covers'])}"]
    if lost := entry["unsafe_without"]:
        lines[0] += f"; but it may not keep its limits if {' or '.join(lost)} is lost"
    lines += [f"  not against {name}: {why}" for name, why in entry["not_covered"].items()]
    lines.append(f"  horizon {entry['horizon']}; cancels {_CANCELS[entry['cancels']]}")
    lines += _settling(entry["settling"])
    return "\n".join(
        [*lines, *_table(entry), *_faults(entry), *(f"  {note}" for note in _notes(entry))]
    )


def _stability(entry: dict[str, Any]) -> Iterator[str]:
    why = entry["stability_obstacle"]
    if entry["stable"]:
        detuned = f", once it is detuned: it {', and '.join(entry['detuning'])}"
        yield f"  its linearized closed loop is stable{detuned * bool(entry['detuning'])}"
    elif entry["stable"] is not None:
        yield (
            f"  warning: its linearized closed loop is unstable, and no detuning helps: {why}. "
            "Shorten sample_time, change the weights, or join coupled subsystems into one"
        )
    elif why:
        yield f"  warning: the stability of its closed loop is not checked: {why}"


def _settling(found: dict[str, Any]) -> Iterator[str]:
    asked, limit = found["asked"], found["limit"]
    if math.isfinite(found["reached"]):
        steps = [
            f"{size:.2g} in {name} (the limit of {found['bounded_by'][name]})"
            for name, size in found["steps"].items()
            if math.isfinite(size)
        ]
        small = f"; small is up to about {listed(steps, 4)}" if steps else ""
        yield f"  a small step settles in {found['reached']:.3g} s{small}"
    if limit:
        yield f"  warning: its settling_time of {asked:g} s is not reached. What limits it: {limit}"


def _faults(entry: dict[str, Any]) -> Iterator[str]:
    if entry["safe_warning"]:
        yield f"  warning: {entry['safe_warning']}"
    for name, lost in entry["lost_power"].items():
        if lost["warning"]:
            yield f"  warning: {lost['warning']}"
        else:
            yield (
                f"  {name} is certain to be caught within {lost['within']:g} s if it loses "
                f"{share_of(lost['share'])} of its power at the set-point"
            )
    yield from _causes(entry["causes"])


def _causes(causes: dict[str, Any]) -> Iterator[str]:
    """Faults go by the kind and the variable that a `fault` event is given."""
    if causes["faults"]:
        others = "the other" if causes["alike"] or causes["unseen_at_rest"] else "all its"
        for confusion in causes["alike"]:
            when = "even in motion" if confusion["in_motion"] else "at rest"
            yield f"  {listed(confusion['faults'], 8)} look alike {when}; {_remedy(confusion)}"
        if unseen := causes["unseen_at_rest"]:
            yield f"  at rest, {listed(unseen, 8)} cannot be seen at all"
        yield f"  {others} single faults can be told apart"


def _remedy(confusion: dict[str, Any]) -> str:
    if confusion["probe"]:
        return f"motion separates them, and so would a probe on {confusion['probe']}"
    sensors = " or ".join(confusion["sensors"])
    remedy = f"a further sensor on {sensors} would help" if sensors else "no sensor would help"
    return remedy if confusion["in_motion"] else f"motion separates them, and at rest {remedy}"


def _table(entry: dict[str, Any]) -> Iterator[str]:
    width = max(map(len, [*entry["shares"], *entry["detectable"], "variable"]))
    yield (
        f"  {'variable':<{width}}  {'tube':>9}  {'of limit':>8}  {'can start in':<24}"
        "  smallest fault certain to be caught"
    )
    for name, share in entry["shares"].items():
        tube = f"±{entry['tube'][name]:.3g}" if name in entry["tube"] else ""
        reach = "{:.4g} to {:.4g}".format(*entry["reach"][name]) if name in entry["reach"] else ""
        caught = _caught(entry["detectable"][name]) if name in entry["detectable"] else ""
        yield f"  {name:<{width}}  {tube:>9}  {share:>8.0%}  {reach:<24}  {caught}".rstrip()
    for name in (x for x in entry["detectable"] if x not in entry["shares"]):
        yield f"  {name:<{width + 47}}  {_caught(entry['detectable'][name])}".rstrip()


def _caught(sizes: dict[str, float]) -> str:
    parts = [text.format(**sizes) for key, text in _CAUGHT.items() if math.isfinite(sizes[key])]
    return "; ".join(parts) + f" (from {sizes['after']:g} s on)" * bool(parts and sizes["after"])


def _notes(entry: dict[str, Any]) -> Iterator[str]:
    for name, (low, high) in entry["working_limits"].items():
        yield f"{name} lacks a limit, and is kept within {low:.3g} to {high:.3g}"
    if entry["region"]:
        ranges = (f"{name} in {a:.4g} to {b:.4g}" for name, (a, b) in entry["region"].items())
        yield f"in the region {', '.join(ranges)}"
    if entry["reason"]:
        yield f"it starts without a guarantee, since {entry['reason']}"
    if entry["narrowing"]:
        yield f"the guarantee starts when its estimate is narrow, within {entry['narrowing']:g} s"
    if entry["converges"]:
        gain = f", with a loop gain of {entry['loop_gain']:.2g}" * bool(entry["loop_gain"])
        yield f"convergence is guaranteed near the set-point{gain}"
    else:
        yield f"convergence is not guaranteed: {entry['convergence_obstacle']}"
    if raised := entry["raised_weights"]:
        weights = ", ".join(f"{name} to {weight:.3g}" for name, weight in raised.items())
        yield f"its weights could destabilize the network, so they give way: it raises {weights}"
    if entry["offset_free"]:
        yield "a disturbance observer holds the set-point without offset"
    if entry["offset_obstacle"]:
        yield f"it has a disturbance observer, but an offset may remain: {entry['offset_obstacle']}"
    if not entry["load_steps"]:
        yield "a load that jumps across its whole range may leave the feasible region"
    if entry["probe_cost"]:
        yield f"probing adds {entry['probe_cost']:.3g} to the mean stage cost"
    yield from (f"without {parent}: {why}" for parent, why in entry["weakened_without"].items())


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
