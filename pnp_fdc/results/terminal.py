"""Progress, events and conclusions on the terminal."""

import contextlib
import itertools
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from tqdm import tqdm

from pnp_fdc.results.caveats import outside_limits, under_guarantee
from pnp_fdc.results.episodes import episode_lines
from pnp_fdc.results.wording import counted
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Event

_RUN_LINE_SECONDS, _STAGE_LINE_SECONDS = 2.0, 5.0


def sentence(event: Event, when: str = "") -> str:
    """`when` is its date, if it has one."""
    details = (event.reason,) if event.kind == "cause" else (event.variable, event.reason)
    detail = "".join(f"  ({text})" for text in details if text)
    return f"{when or f'{event.time:9.10g} s'}  {event.kind:<7} {event.subsystem}{detail}"


def say(text: str) -> None:
    """A reader that has gone, as after `| head`, is no reason to stop a run."""
    with contextlib.suppress(OSError):
        tqdm.write(text)
        sys.stdout.flush()


class _Counter:
    """A bar on a terminal. Anywhere else, a line is due every so many `seconds`."""

    def __init__(self, seconds: float, **style: Any) -> None:
        self._bar = tqdm(leave=False, disable=None, **style)
        self._seconds, self._last_line = seconds, time.monotonic()

    def show(self, count: int) -> bool:
        """Returns whether a line is due."""
        if not self._bar.disable:
            self._bar.update(count - self._bar.n)
        elif (now := time.monotonic()) - self._last_line >= self._seconds:
            self._last_line = now
            return True
        return False

    def close(self) -> None:
        self._bar.close()


class StageDisplay:
    """A line for each stage of a long computation, and signs of life within it."""

    def __init__(self) -> None:
        self._counter: _Counter | None = None
        self._start = time.monotonic()

    def stage(self, words: str) -> Callable[[], None]:
        """Returns what to call at each step of it."""
        self.close()
        say(f"{words} ...")
        counter = _Counter(_STAGE_LINE_SECONDS, bar_format="  {n} steps in {elapsed}")
        self._counter, steps = counter, itertools.count(1)

        def tick() -> None:
            if counter.show(next(steps)):
                say(f"  still working after {time.monotonic() - self._start:.0f} s")

        return tick

    def close(self) -> None:
        if self._counter:
            self._counter.close()


class RunDisplay:
    """A run's events as they happen, its progress, and its conclusion."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._counter: _Counter | None = None

    def tell(self, event: Event) -> None:
        say(sentence(event))

    def progress(self, steps: int) -> None:
        scenario = self._scenario
        if self._counter is None:
            say(f"Running {scenario.name}: {counted(len(scenario.subsystems), 'subsystem')}.")
            self._counter = _Counter(_RUN_LINE_SECONDS, total=scenario.steps, unit=" samples")
        if self._counter.show(steps):
            end = f" of {scenario.duration:g} s" if scenario.duration else ""
            say(f"{scenario.time_of(steps):9g} s{end}")

    def close(self) -> None:
        if self._counter:
            self._counter.close()

    def conclude(self, summary: Mapping[str, Any], where: Path) -> None:
        say("\n".join((*conclusion(summary), f"Results: {where}")))


def conclusion(summary: Mapping[str, Any]) -> list[str]:
    """The totals, the episodes, the time under guarantee, and a warning for each caveat."""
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
    return [
        totals,
        *episode_lines(summary),
        *under_guarantee(summary),
        *outside_limits(summary),
        *warnings,
    ]
