"""The diagnosers, run over a log."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pnp_fdc.diagnosis.network import DiagnoserNetwork
from pnp_fdc.logs.measurements import Sample
from pnp_fdc.logs.silences import Silences
from pnp_fdc.model.network import Network
from pnp_fdc.results.folder import ResultFolder
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Event, Numbers, PlantRecord, Verdict


def diagnose_into(
    folder: Path, scenario: Scenario, log: Iterable[Sample], notes: Iterable[str] = ()
) -> dict[str, Any]:
    """A subsystem is accused once, and again only once plugged in anew or acknowledged.

    `notes` say what was assumed in reading the log.
    """
    diagnosers, silences = DiagnoserNetwork(Network(scenario)), Silences(scenario)
    plugged: dict[str, bool] = {}
    acknowledged: dict[str, int] = {}
    accused: set[str] = set()
    held: tuple[PlantRecord, Mapping[str, Verdict]] | None = None

    def note(step: int, kind: str, name: str, variable: str = "", reason: str = "") -> None:
        results.summary.event(Event(step, scenario.time_of(step), kind, name, variable, reason))

    # Equations that overflow give no bound, and the summary counts their samples as not judged.
    with np.errstate(all="ignore"), ResultFolder(folder, scenario, scored=False) as results:
        results.summary.extra["log_notes"] = list(notes)
        for sample in log:
            for name, now in sample.items():
                results.summary.hear(silences.hear(now), ())
                if now.plugged != plugged.get(name, now.plugged):
                    note(now.step, "plug" if now.plugged else "unplug", name)
                    accused.discard(name)
                if now.acknowledged != acknowledged.get(name, now.acknowledged):
                    accused.discard(name)
                plugged[name], acknowledged[name] = now.plugged, now.acknowledged
            verdicts = diagnosers.judge(sample)
            for verdict in verdicts.values():
                verdict.skipped |= silences.is_blind(verdict.subsystem)
                reasons = verdict.reasons or ("",) * len(verdict.accused)
                for name, variable, step, reason in zip(
                    verdict.accused, verdict.variables, verdict.since, reasons, strict=True
                ):
                    if name not in accused:
                        accused.add(name)
                        note(step, "alarm", name, variable, reason)
            if held:
                held[0].command = _commands(scenario, sample, held[0].step + 1)
                results.add(*held)
            held = _record(scenario, sample, plugged), verdicts
        assert held is not None
        results.summary.hear(silences.end(held[0].step), ())
        held[0].counters = [f"readings of {sensor}" for sensor in silences.missed]
        held[0].counts = list(silences.missed.values())
        results.add(*held)
    return results.content


def _record(scenario: Scenario, sample: Sample, plugged: Mapping[str, bool]) -> PlantRecord:
    """Without the sample's commands, which only the measurements after it tell."""
    measured, shared, loads = parts = tuple[list[float], ...](([], [], []))
    for name, own in scenario.subsystems.items():
        now = sample.get(name)
        found: list[Numbers] = [now.state, now.shared, now.loads] if now else [()] * 3
        sizes = (own.states, own.shares, own.loads)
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
