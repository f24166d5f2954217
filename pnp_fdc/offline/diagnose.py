"""The diagnosers, run over a log."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pnp_fdc.diagnosis.network import DiagnoserNetwork
from pnp_fdc.errors import InputError
from pnp_fdc.model.network import Network
from pnp_fdc.results.folder import ResultFolder
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Event, Measurement, Numbers, PlantRecord, Verdict

Sample = Mapping[str, Measurement]


def diagnose_into(folder: Path, scenario: Scenario, log: Iterable[Sample]) -> dict[str, Any]:
    """A subsystem is accused once, and again only after the log shows it plugged in anew."""
    diagnoser_network, results = (
        DiagnoserNetwork(Network(scenario)),
        ResultFolder(folder, scenario, scored=False),
    )
    last: dict[str, Measurement] = {}
    accused: set[str] = set()
    held: tuple[Sample, Mapping[str, Verdict]] | None = None

    def note(step: int, kind: str, name: str, variable: str = "", reason: str = "") -> None:
        results.summary.event(Event(step, scenario.time_of(step), kind, name, variable, reason))

    try:
        for sample in log:
            for name, now in sample.items():
                before, last[name] = last.get(name, now), now
                if now.step - before.step > 1:
                    gap = (
                        f"no data since {scenario.time_of(before.step):g} s; the estimator restarts"
                    )
                    note(now.step, "gap", name, reason=gap)
                if now.plugged != before.plugged:
                    note(now.step, "plug" if now.plugged else "unplug", name)
                    accused.discard(name)
            verdicts = diagnoser_network.judge(sample)
            for verdict in verdicts.values():
                for name, variable, step in zip(
                    verdict.accused, verdict.variables, verdict.since, strict=False
                ):
                    if name not in accused:
                        accused.add(name)
                        note(step, "alarm", name, variable)
            if held:
                results.add(_record(scenario, held[0], sample), held[1])
            held = sample, verdicts
        if held is None:
            raise InputError("the log holds no measurements of this scenario's subsystems.")
        results.add(_record(scenario, held[0], {}), held[1])
    finally:
        summary = results.close()
    return summary


def _record(scenario: Scenario, sample: Sample, following: Sample) -> PlantRecord:
    """A sample's command is told by the measurement after it."""
    step = next(iter(sample.values())).step
    parts: tuple[list[float], ...] = ([], [], [], [])
    plugged = []
    for name, own in scenario.subsystems.items():
        now, then = sample.get(name), following.get(name)
        found: list[Numbers] = [now.state, now.shared, (), now.loads] if now else [()] * 4
        if then and then.step == step + 1:
            found[2] = then.command
        sizes = (own.states, own.shares, own.inputs, own.loads)
        for part, values, variables in zip(parts, found, sizes, strict=True):
            part += values or [math.nan] * len(variables)
        plugged.append(now.plugged if now else own.plugged)
    measured, shared, command, loads = parts
    unknown = [math.nan] * len(measured), [math.nan] * len(command)
    return PlantRecord(step, unknown[0], measured, shared, command, unknown[1], loads, plugged)
