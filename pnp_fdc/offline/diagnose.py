"""The diagnosers, run over a log."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from pnp_fdc.diagnosis.network import DiagnoserNetwork
from pnp_fdc.isolation.network import Investigators
from pnp_fdc.isolation.words import cause_event
from pnp_fdc.logs.additions import with_joined
from pnp_fdc.logs.measurements import Sample, log_origin, read_log
from pnp_fdc.logs.silences import Silences
from pnp_fdc.model.links import sensing
from pnp_fdc.model.network import Network
from pnp_fdc.results.folder import ResultFolder, claim, keep_source
from pnp_fdc.results.summary import Summary
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Event, Finding, Measurement, Numbers, PlantRecord, Verdict

Watch = Callable[[PlantRecord, Mapping[str, Verdict]], None]


@dataclass(frozen=True)
class OpenLog:
    """A log that has been checked as far as its `first_step`. Its `samples` can be read once.

    `scenario` has the subsystems that joined its run, `notes` say what is assumed in reading it,
    and `origin` is the date of its step 0.
    """

    path: Path
    scenario: Scenario
    samples: Iterable[Sample]
    first_step: int
    notes: list[str]
    origin: datetime | None


def open_log(scenario: Scenario, path: Path) -> OpenLog:
    """Raises `InputError` for what would otherwise come up after earlier results were replaced."""
    scenario, notes = with_joined(scenario, path), list[str]()
    network = Network(scenario)
    for name in scenario.subsystems:
        network.wiring(name, network.parents(name))
    samples = read_log(path, scenario, notes)
    first = next(samples)
    step, origin = next(iter(first.values())).step, log_origin(path, scenario)
    return OpenLog(path, scenario, chain([first], samples), step, notes, origin)


class _Story:
    """The events of a log. Nobody answers its alarms, so we do once their faults have gone."""

    def __init__(self, scenario: Scenario, summary: Summary) -> None:
        self.plugged: dict[str, bool] = {}
        self._scenario, self._summary = scenario, summary
        self._acknowledged: dict[str, int] = {}
        self._gone: dict[str, int] = {}
        self._accused: set[str] = set()
        self._problems: dict[str, str] = {}

    def see(self, now: Measurement) -> None:
        """It writes our acknowledgements into the measurement, for the diagnosers."""
        name = now.subsystem
        now.acknowledged = max(now.acknowledged, self._gone.get(name, now.acknowledged))
        if now.plugged != self.plugged.get(name, now.plugged):
            self._note(now.step, "plug" if now.plugged else "unplug", name)
            self._accused.discard(name)
        if now.acknowledged != self._acknowledged.get(name, now.acknowledged):
            self._accused.discard(name)
        self.plugged[name], self._acknowledged[name] = now.plugged, now.acknowledged

    def hear(self, verdict: Verdict) -> None:
        reasons = verdict.reasons or ("",) * len(verdict.accused)
        for name, variable, step, reason in zip(
            verdict.accused, verdict.variables, verdict.since, reasons, strict=True
        ):
            if name not in self._accused:
                self._accused.add(name)
                self._note(step, "alarm", name, variable, reason)

    def doubt(self, now: Measurement, problem: str) -> None:
        """The diagnoser has this `problem` with the measurement. It is told once, if it is news."""
        if problem not in (now.problem, self._problems.get(now.subsystem)):
            self._problems[now.subsystem] = problem
            self._note(now.step, "notice", now.subsystem, reason=problem)

    def learn(self, findings: Sequence[Finding]) -> None:
        """One that follows the end of its subsystem's last episode is of a second fault."""
        gone: dict[str, int] = {}
        for finding in findings:
            name = finding.subsystem
            self._summary.episodes.add(finding)
            if name in gone:
                self._note(finding.alarm, "alarm", name, finding.variable)
            if finding.is_news:
                self._summary.event(cause_event(finding, self._scenario))
            gone.pop(name, None)
            if finding.is_last and 0 < finding.ended <= finding.step:
                gone[name] = finding.step
        for name, step in gone.items():
            self._gone |= dict.fromkeys(sensing(self._scenario, name), step)

    def _note(self, step: int, kind: str, name: str, variable: str = "", reason: str = "") -> None:
        self._summary.event(Event(step, self._scenario.time_of(step), kind, name, variable, reason))


def diagnosed(
    log: OpenLog, summary: Summary
) -> Iterator[tuple[PlantRecord, Mapping[str, Verdict]]]:
    """Each sample's record and verdicts. Events and episodes go into the `summary`."""
    scenario, summary.episodes.origin = log.scenario, log.origin
    summary.extra["log_notes"] = log.notes
    network, investigators = Network(scenario), Investigators()
    diagnosers, silences = DiagnoserNetwork(network), Silences(scenario)
    story = _Story(scenario, summary)
    held: tuple[PlantRecord, Mapping[str, Verdict]] | None = None
    for sample in log.samples:
        for now in sample.values():
            summary.hear(silences.hear(now), ())
            story.see(now)
        # Equations that overflow give no bound, and their samples count as not judged.
        with np.errstate(all="ignore"):
            verdicts = diagnosers.judge(sample)
        for name, verdict in verdicts.items():
            if verdict.skipped:
                story.doubt(sample[name], diagnosers.diagnosers[name].problem)
            verdict.skipped |= silences.is_blind(name)
            story.hear(verdict)
        story.learn(investigators.follow(network, diagnosers.diagnosers))
        if held:
            held[0].command = _commands(scenario, sample, held[0].step + 1)
            yield held
        held = _record(scenario, sample, story.plugged), verdicts
    assert held is not None
    story.learn(investigators.conclude())
    summary.hear(silences.end(held[0].step), ())
    held[0].counters = [f"readings of {sensor}" for sensor in silences.missed]
    held[0].counts = list(silences.missed.values())
    yield held


def diagnose_into(
    folder: Path, log: OpenLog, *, overwrite: bool = False, watch: Watch | None = None
) -> dict[str, Any]:
    """Write the results into this folder, and return the summary."""
    keep_source(log.path, folder, overwrite=overwrite)
    claim(folder, log.scenario, overwrite=overwrite)
    with ResultFolder(folder, log.scenario, scored=False) as results:
        for record, verdicts in diagnosed(log, results.summary):
            results.add(record, verdicts)
            if watch:
                watch(record, verdicts)
    return results.content


def _record(scenario: Scenario, sample: Sample, plugged: Mapping[str, bool]) -> PlantRecord:
    """Without the sample's commands, which only the measurements after it tell."""
    measured, shared, loads = parts = tuple[list[float], ...](([], [], []))
    for name, own in scenario.subsystems.items():
        now = sample.get(name)
        found: list[Numbers] = [now.state, now.shared, now.loads] if now else [()] * 3
        sizes = (own.observables, own.shares, own.loads)
        for part, values, variables in zip(parts, found, sizes, strict=True):
            part += values or [math.nan] * len(variables)
    step, unknown = next(iter(sample.values())).step, _commands(scenario, {}, 0)
    flags = [plugged.get(name, own.plugged) for name, own in scenario.subsystems.items()]
    truth = [math.nan] * len(measured)
    return PlantRecord(step, truth, measured, shared, unknown, unknown, loads, flags)


def _commands(scenario: Scenario, sample: Sample, step: int) -> list[float]:
    """Those in force before `step`, if this sample is of that step."""
    found: list[float] = []
    for name, own in scenario.subsystems.items():
        then = sample.get(name)
        found += then.command if then and then.step == step else [math.nan] * len(own.inputs)
    return found
