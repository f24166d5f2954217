"""A run's progress and events on the terminal, as they happen."""

import contextlib
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tqdm import tqdm

from pnp_fdc.results.caveats import outside_limits, under_guarantee
from pnp_fdc.results.wording import counted
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Event

_LINE_SECONDS = 2.0


def sentence(event: Event) -> str:
    detail = "".join(f"  ({text})" for text in (event.variable, event.reason) if text)
    return f"{event.time:9g} s  {event.kind:<7} {event.subsystem}{detail}"


def say(text: str) -> None:
    """A reader that has gone, as after `| head`, is no reason to stop a run."""
    with contextlib.suppress(OSError):
        tqdm.write(text)
        sys.stdout.flush()


class Narrator:
    """A bar on a terminal; a line now and then anywhere else."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._bar: Any = None
        self._last_line = 0.0

    def tell(self, event: Event) -> None:
        say(sentence(event))

    def progress(self, steps: int) -> None:
        scenario = self._scenario
        if self._bar is None:
            self._last_line = time.monotonic()
            say(f"Running {scenario.name}: {counted(len(scenario.subsystems), 'subsystem')}.")
            self._bar = tqdm(total=scenario.steps, unit=" samples", leave=False, disable=None)
        if not self._bar.disable:
            self._bar.update(steps - self._bar.n)
        elif time.monotonic() - self._last_line >= _LINE_SECONDS:
            self._last_line = time.monotonic()
            end = f" of {scenario.duration:g} s" if scenario.duration else ""
            say(f"{scenario.time_of(steps):9g} s{end}")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def conclude(self, summary: Mapping[str, Any], where: Path) -> None:
        say("\n".join((*conclusion(summary), f"Results: {where}")))


def conclusion(summary: Mapping[str, Any]) -> list[str]:
    """The totals, the time under guarantee, and a warning for each caveat."""
    accused = [event["subsystem"] for event in summary["events"] if event["kind"] == "alarm"]
    totals = (
        f"{summary['steps']} samples. Accused: {', '.join(dict.fromkeys(accused)) or 'nobody'}."
    )
    if summary["guarantee"]:
        totals += (
            f" Limit violations: {summary['limit_violations']}."
            f" Fallback commands: {summary['fallbacks']}."
            f" Missed deadlines: {summary['missed_deadlines']}."
        )
    else:
        totals += f" Gaps: {summary['gap_count']}. Limit violations: {summary['limit_violations']}."
    if rate := summary["rate"]:
        totals += f" Rate: {rate['held']:.4g} of {rate['planned']:.4g} Hz."
    warnings = [f"Warning: {caveat}" for caveat in summary["caveats"]]
    return [totals, *under_guarantee(summary), *outside_limits(summary), *warnings]
