"""The chart of how long the controllers took."""

import math
from collections.abc import Mapping
from typing import Any

from pnp_fdc.report.markup import Markup, svg, tag
from pnp_fdc.results.wording import counted, span


def timing(summary: Mapping[str, Any], sample_time: float) -> list[Markup]:
    """One controller's step beside the sample time, on a scale of decades."""
    steps = summary["controller_seconds"]
    rows = {
        "Controller step, median": steps["median"],
        "Controller step, 99th percentile": steps["p99"],
        "Sample time": sample_time,
    }
    low = math.ceil(math.log10(min(rows.values()))) - 2
    high = math.floor(math.log10(max(rows.values()))) + 1

    def x(value: float) -> float:
        return 200 + 820 * (math.log10(value) - low) / (high - low)

    parts = []
    for decade in (10.0**power for power in range(low, high + 1)):
        parts.append(tag("path", d=f"M{x(decade):.1f} 0V78", class_="grid"))
        parts.append(tag("text", span(decade), x=x(decade), y=93, class_="middle"))
    for row, (label, value) in enumerate(rows.items()):
        y, style = 6 + 24 * row, "bar plugged" if label == "Sample time" else "bar step"
        parts += [
            tag("text", label, x=190, y=y + 12, class_="name end"),
            tag("rect", x=200, y=y, width=x(value) - 200, height=16, class_=style),
            tag("text", span(value), x=x(value) + 6, y=y + 12, class_="name"),
        ]
    missed = summary.get("missed_deadlines") or 0
    late = f"{counted(missed, 'command')} came too late." if missed else "No command came too late."
    share = f"{100 * steps['p99'] / sample_time:.2g}"
    text = f"99 of 100 steps took at most {float(share):g}% of the sample time. {late}"
    return [tag("p", text), svg("Timing", 1080, 100, *parts)]
