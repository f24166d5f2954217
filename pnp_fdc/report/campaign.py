"""The page of a campaign: totals, detection delays, and the runs that deserve a look."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pnp_fdc.report.markup import Markup, note, section, svg, table, tag, tiles
from pnp_fdc.report.timing import timing
from pnp_fdc.report.verdict import caveat_list
from pnp_fdc.results.caveats import TROUBLES, campaign_remarks
from pnp_fdc.results.folder import read_summary
from pnp_fdc.results.wording import counted, listed, span

_MAX_ROWS, _MAX_BARS = 200, 16


def campaign(folder: Path, total: Mapping[str, Any]) -> tuple[list[str], list[Markup]]:
    """The facts for the page's header, and its sections."""
    runs = {path.parent.name: read_summary(path.parent) for path in folder.glob("*/summary.json")}
    facts = [counted(total["runs"], "run"), f"{total['noise']} noise"]
    facts.append(counted(total["healthy_samples"], "healthy subsystem-sample"))
    body = [_verdict(total)]
    if delays := [delay for run in runs.values() for delay in run["detection_delays"]]:
        body.append(section("Detection delays", _histogram(delays, total["sample_time"])))
    body.append(section("Runs", *_runs(runs)))
    if total["controller_seconds"]["median"]:
        body.append(section("Timing", *timing(total, total["sample_time"])))
    return facts, body


def _verdict(total: Mapping[str, Any]) -> Markup:
    troubles = [counted(total[key], noun) for key, noun in TROUBLES.items() if total.get(key)]
    if failed := len(total.get("seeds_with", {}).get("failures", ())):
        troubles.insert(0, counted(failed, "failed run"))
    found, caveats = listed(troubles, 6), total.get("caveats", [])
    found = found or "no false alarm, missed fault or limit violation"
    found += ", but not all was run or judged" * bool(caveats and not troubles)
    lines = []
    if delay := total["detection_delay"]:
        detected = total["detected_faults"]
        lines.append(
            f"Detected {detected:,} of {counted(detected + total['missed_faults'], 'fault')}, "
            f"after {span(delay['median'])} in the median and {span(delay['max'])} at the latest."
        )
    figures = [
        (f"{noun.capitalize()}s", f"{total[key]:,}", total[key] > 0 and key in TROUBLES)
        for key, noun in (TROUBLES | {"fallbacks": "all fallback"}).items()
        if key in total
    ]
    return tag(
        "section",
        tag("h1", f"{counted(total['runs'], 'run')}: {found}."),
        *(tag("p", line) for line in (*lines, *campaign_remarks(total))),
        caveat_list(caveats),
        tiles(figures),
        id="verdict",
        class_="alarmed" if troubles else "wary" if caveats else "calm",
    )


def _histogram(delays: list[float], sample_time: float) -> Markup:
    samples = np.rint(np.array(delays) / sample_time).astype(int)
    first, stride = int(samples.min()), int(np.ptp(samples)) // _MAX_BARS + 1
    counts = Counter(((samples - first) // stride).tolist())
    parts = []
    for row in range(max(counts) + 1):
        ends = dict.fromkeys((first + row * stride, first + (row + 1) * stride - 1))
        label = " to ".join(span(end * sample_time) for end in ends)
        y, width = 22 * row, 820 * counts[row] / max(counts.values())
        parts += [
            tag("text", label, x=110, y=y + 12, class_="name end"),
            tag("rect", x=120, y=y, width=width, height=16, class_="bar step"),
            tag("text", counted(counts[row], "fault"), x=126 + width, y=y + 12, class_="name"),
        ]
    return svg("Detection delays", 1080, 22 * (max(counts) + 1), *parts)


def _runs(runs: Mapping[str, Mapping[str, Any]]) -> list[Markup]:
    def rank(name: str) -> tuple[int, float, int]:
        run = runs[name]
        slowest = max(run["detection_delays"], default=0.0)
        return (
            -sum(bool(run.get(key)) for key in (*TROUBLES, "failures", "caveats")),
            -slowest,
            run["seed"],
        )

    counts = {key: noun for key, noun in TROUBLES.items() if all(key in x for x in runs.values())}
    rows = [
        (
            name,
            *(
                tag("span", f"{runs[name][key]:,}", class_="kind alarm" if runs[name][key] else "")
                for key in counts
            ),
            listed([span(delay) for delay in runs[name]["detection_delays"]]),
            " ".join(runs[name].get("caveats", ())),
        )
        for name in sorted(runs, key=rank)[:_MAX_ROWS]
    ]
    titles = (
        "Folder",
        *(f"{noun.capitalize()}s" for noun in counts.values()),
        "Detected after",
        "Caveats",
    )
    shown = f"{len(rows)} of {len(runs):,} runs, the" if len(rows) < len(runs) else "The"
    hint = f"{shown} worst first. For the page of one, give its folder to pnp-fdc report."
    return [table(titles, rows), note(hint)]
