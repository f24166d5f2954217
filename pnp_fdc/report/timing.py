"""The chart of how long the controllers took."""

from collections.abc import Mapping
from typing import Any

from pnp_fdc.report.markup import Markup, bars, tag
from pnp_fdc.results.wording import counted, span


def timing(summary: Mapping[str, Any], sample_time: float) -> list[Markup]:
    """One controller's step beside the sample time."""
    steps = summary["controller_seconds"]
    rows = {
        "Controller step, median": steps["median"],
        "Controller step, 99th percentile": steps["p99"],
        "Sample time": sample_time,
    }
    missed = summary.get("missed_deadlines") or 0
    late = f"{counted(missed, 'command')} came too late." if missed else "No command came too late."
    share = f"{100 * steps['p99'] / sample_time:.2g}"
    text = f"99 of 100 steps took at most {float(share):g}% of the sample time. {late}"
    longest = max(rows.values())
    return [tag("p", text), bars((label, x / longest, span(x)) for label, x in rows.items())]
