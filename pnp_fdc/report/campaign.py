"""The page of a campaign: totals, detection delays, and the runs that deserve a look."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pnp_fdc.report.fault_table import fault_table
from pnp_fdc.report.markup import Markup, bars, note, section, table, tag, tiles, verdict_section
from pnp_fdc.report.timing import timing
from pnp_fdc.report.verdict import LABELS, caveat_list
from pnp_fdc.results.caveats import campaign_remarks
from pnp_fdc.results.fault_table import fault_remarks
from pnp_fdc.results.folder import read_summary
from pnp_fdc.results.troubles import TROUBLES
from pnp_fdc.results.wording import counted, listed, span

_MAX_ROWS, _MAX_BARS = 200, 16


def campaign(folder: Path, total: Mapping[str, Any]) -> tuple[list[str], list[Markup]]:
    """The facts for the page's header, and its sections."""
    facts = [counted(total["runs"], "run"), f"{total['noise']} noise"]
    facts.append(counted(total["healthy_samples"], "healthy subsystem-sample"))
    body = [_verdict(total)]
    if rows := total.get("faults"):
        remarks = (tag("p", remark) for remark in fault_remarks(rows))
        body.append(section("Faults", *remarks, *fault_table(rows)))
    else:
        body += _seeds(folder, total["sample_time"])
    if total["controller_seconds"]["median"]:
        body.append(section("Timing", *timing(total, total["sample_time"])))
    return facts, body


def _seeds(folder: Path, sample_time: float) -> list[Markup]:
    runs = {path.parent.name: read_summary(path.parent) for path in folder.glob("*/summary.json")}
    sections = []
    if delays := [delay for run in runs.values() for delay in run["detection_delays"]]:
        sections.append(section("Detection delays", _histogram(delays, sample_time)))
    return [*sections, section("Runs", *_runs(runs))]


def _verdict(total: Mapping[str, Any]) -> Markup:
    troubles = [counted(total[key], noun) for key, noun in TROUBLES.items() if total.get(key)]
    if failed := total.get("failed_runs") or len(total.get("seeds_with", {}).get("failures", ())):
        troubles.insert(0, counted(failed, "failed run"))
    found, caveats = listed(troubles, 6), total.get("caveats", [])
    found = found or "no false alarm, missed fault or limit violation"
    if caveats and not troubles:
        found += ", but not all was run or judged"
    lines = []
    if delay := total["detection_delay"]:
        detected = total["detected_faults"]
        lines.append(
            f"Detected {detected:,} of {counted(detected + total['missed_faults'], 'fault')}, "
            f"after {span(delay['median'])} in the median and {span(delay['max'])} at the latest."
        )
    figures = [
        (LABELS[key], f"{total[key]:,}", total[key] > 0 and key in TROUBLES)
        for key in (*TROUBLES, "fallbacks")
        if key in total
    ]
    return verdict_section(
        tag("h1", f"{counted(total['runs'], 'run')}: {found}."),
        *(tag("p", line) for line in (*lines, *campaign_remarks(total))),
        caveat_list(caveats),
        tiles(figures),
        severe=bool(troubles),
        warning=bool(caveats) or 0 in total.get("least_under_guarantee", {}).values(),
    )


def _histogram(delays: list[float], sample_time: float) -> Markup:
    samples = np.rint(np.array(delays) / sample_time).astype(int)
    first, stride = int(samples.min()), int(np.ptp(samples)) // _MAX_BARS + 1
    counts = Counter(((samples - first) // stride).tolist())
    rows = []
    for row in range(max(counts) + 1):
        ends = dict.fromkeys((first + row * stride, first + (row + 1) * stride - 1))
        label = " to ".join(span(end * sample_time) for end in ends)
        rows.append((label, counts[row] / max(counts.values()), counted(counts[row], "fault")))
    return bars(rows)


def _runs(runs: Mapping[str, Mapping[str, Any]]) -> list[Markup]:
    def rank(name: str) -> tuple[int, float, int]:
        run = runs[name]
        slowest = max(run["detection_delays"], default=0.0)
        return (
            -sum(bool(run.get(key)) for key in (*TROUBLES, "failures", "caveats")),
            -slowest,
            run["seed"],
        )

    counts = [key for key in TROUBLES if all(key in run for run in runs.values())]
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
    titles = ("Folder", *(LABELS[key] for key in counts), "Detected after", "Caveats")
    shown = f"{len(rows)} of {len(runs):,} runs, the" if len(rows) < len(runs) else "The"
    hint = f"{shown} worst first. For the report of one run, give its folder to pnp-fdc report."
    return [table(titles, rows), note(hint)]
