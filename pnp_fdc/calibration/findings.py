"""What a calibration found, in sentences and tables, for the terminal and the page alike."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pnp_fdc.calibration.bound_search import unmeasured
from pnp_fdc.calibration.identifiability import UNDETERMINED
from pnp_fdc.calibration.procedure import Calibration
from pnp_fdc.calibration.unknowns import Unknown
from pnp_fdc.control.certify import ADVICE, certify
from pnp_fdc.diagnosis.detectability import detectability
from pnp_fdc.diagnosis.lost_power import LostPower, lost_power
from pnp_fdc.errors import PnpFdcError
from pnp_fdc.logs.pace import REPEATS
from pnp_fdc.model.network import Network
from pnp_fdc.results.wording import listed, percent, seconds, share_of
from pnp_fdc.synthesis.store import Designs

EVIDENCE = (
    "Fitted bounds are evidence, not proof. They cover what these logs show, with a margin; "
    "the guarantees hold only while the plant stays within them."
)
_WELL_JUDGED = 0.9
_FAR_BELOW = 0.3
# An actuator does no work while its command is within this share of its range of zero.
_IDLE = 1e-3


@dataclass(frozen=True)
class Table:
    title: str
    heads: tuple[str, ...]
    rows: list[tuple[str, ...]]

    def lines(self) -> list[str]:
        widths = [max(map(len, column)) for column in zip(self.heads, *self.rows, strict=True)]
        rows = ("  ".join(map(str.ljust, row, widths)) for row in (self.heads, *self.rows))
        return [self.title, *(f"  {row}".rstrip() for row in rows)]


@dataclass(frozen=True)
class Findings:
    """The `headline` tells what most limits the result's use. Such a one `is_poor`."""

    headline: str
    is_poor: bool
    validation: str
    certificates: list[str]
    warnings: list[str]
    notes: list[str]
    parameters: Table
    bounds: Table
    faults: Table
    actuators: Table


def findings_of(found: Calibration, warnings: Sequence[str] = ()) -> Findings:
    """`warnings` are those that came up in reading the logs."""
    network = Network(found.scenario)
    losses = {x: lost_power(network, x, network.foreseen(x)[0]) for x in found.scenario.subsystems}
    doubts = list(_doubts(found, losses))
    return Findings(
        f"Calibrated, but {', and '.join(doubts)}." if doubts else "Calibrated.",
        bool(doubts),
        _validation(found),
        _certificates(network),
        [
            *warnings,
            *_about_logs(found),
            *_warnings(found),
            *_blind_sensors(found),
            *_dead_actuators(losses),
        ],
        list(_notes(found)),
        _parameters(found),
        _bounds(found),
        _faults(network),
        _actuators(losses),
    )


def _doubts(found: Calibration, losses: Mapping[str, Mapping[str, LostPower]]) -> Iterator[str]:
    if found.validation.alarms:
        yield "the validation failed"
    never, at_rest = [], []
    for name, own in found.scenario.subsystems.items():
        for variable in own.inputs:
            lost = losses[name][variable.name]
            if not lost.error < max(-variable.low, variable.high):
                never.append(f"{name}.{variable.name}")
            elif lost.warning and abs(lost.command) > _IDLE * (variable.high - variable.low):
                at_rest.append(f"{name}.{variable.name}")
    for labels, where in ((never, ""), (at_rest, " at the set-point")):
        if labels:
            yield f"even a dead actuator ({listed(labels)}) is not certain to be caught{where}"


def _about_logs(found: Calibration) -> Iterator[str]:
    repeats = {
        x.partition(" ")[0]: x for log in found.recordings for x in log.notes if REPEATS in x
    }
    yield from repeats.values()
    for unknown, delay in found.shown_delays.items() if not repeats else ():
        model, name, _ = unknown.label.split(".")
        yield (
            f"The logs show a delay of about {seconds(delay)} on {name} of the model {model}, "
            f"where the scenario has {seconds(unknown.given)}. That bends the parameters and "
            f"widens the bounds. Give that input `delay: {{value: {delay:g}, fit: true}}`."
        )


def _with_sensors(found: Calibration) -> list[str]:
    subsystems = found.scenario.subsystems
    return [name for name, own in subsystems.items() if own.sensors]


def _validation(found: Calibration) -> str:
    trial, start = found.validation, f"Validation on {found.held_out}, which was not fitted"
    if trial.alarms:
        log, name, time = trial.alarms[0]
        by = f"{name}.{trial.variables[0]}"
        return f"{start}: FAILED. {name} was accused at {seconds(time)} of {log}, by {by}."
    if unjudged := [name for name in _with_sensors(found) if not trial.judged(name)]:
        return f"{start}: no alarm, but it has no data to judge {listed(unjudged)} by."
    return f"{start}: no alarm. The largest residual was {percent(trial.peak)} of its threshold."


def _certificates(network: Network) -> list[str]:
    try:
        certificates = certify(network, Designs())
    except PnpFdcError as error:
        return [f"Not certified: {error}"]
    alike = defaultdict(list)
    for name, certificate in certificates.items():
        story = f"certified against {', '.join(certificate.covers)}"
        if certificate.not_covered:
            story += f", but not against {', '.join(certificate.not_covered)}"
        reason = certificate.reason
        alike[story if certificate.certified else f"not certified: {reason}"].append(name)
    lines = [f"{listed(names)}: {story.rstrip('.')}." for story, names in alike.items()]
    if (
        not all(x.certified for x in certificates.values())
        and network.scenario.certificate == "required"
    ):
        lines.append(f"`diagnose` needs no certificate. {ADVICE}")
    return lines


def _warnings(found: Calibration) -> Iterator[str]:
    if found.validation.alarms:
        yield (
            "The held-out data differs from the rest. The bounds now cover it too, but the next "
            "run may differ again. Check that it is healthy, and add logs or raise --margin."
        )
    for unknown, estimate in found.estimates.items():
        if estimate.reason:
            yield (
                f"{unknown.label} cannot be determined: {estimate.reason}. "
                f"It stays {unknown.given:g}."
            )
        elif estimate.error > UNDETERMINED * max(abs(estimate.value), abs(unknown.given)):
            yield (
                f"{unknown.label} is poorly determined, but its guess does not fit the logs. "
                f"It is now {estimate.value:g}."
            )
    for unknown, values in found.disagreements.items():
        each = listed([f"{value:.3g} for {name}" for name, value in values.items()], 6)
        yield (
            f"The subsystems disagree on {unknown.label}: {each}. One value for all costs "
            "sensitivity. Give each its own entry in `subsystems`, with that parameter in it."
        )
    for label, (low, high) in found.outside.items():
        yield (
            f"By these logs, {label} ranges from {low:.4g} to {high:.4g}, beyond its limits. "
            "Thresholds rely on limits: widen them, or check the units."
        )
    for name in _with_sensors(found):
        if (share := found.trial.judged_share(name)) < _WELL_JUDGED:
            yield f"Only {percent(share)} of the samples of {name} could be judged."


def _blind_sensors(found: Calibration) -> Iterator[str]:
    """Silence proves nothing where a threshold is wider than all that its sensor showed."""
    for (name, state), curve in found.curves.items():
        variable = next(x for x in found.scenario.subsystems[name].sensors if x.name == state)
        span = variable.high - variable.low
        moves = max(
            np.nanmax(curve.measured) - np.nanmin(curve.measured),
            span / 4 if span < math.inf else 0,
        )
        if (usual := found.trial.tightest(name).get(state, 0.0)) > moves / 2:
            hidden = unmeasured(found.scenario, name)
            narrow = f", or narrow the limits of {listed(hidden)}" if hidden else ""
            yield (
                f"The thresholds of {name}.{state} are about {usual:.2g}, so few faults would be "
                f"caught. Check the rows that set its bounds, or improve its equation{narrow}."
            )


def _notes(found: Calibration) -> Iterator[str]:
    for unknown, count in found.spikes.items():
        names = {name for name, _, _ in unknown.uses}
        wild = [f"{n} of {x}" for x, n in found.outliers.items() if x.split(".")[0] in names]
        yield (
            f"Some readings are outliers ({listed(wild, 6)}). So "
            f"{unknown.label} now has `spikes: {count}`: that many wild readings in a row are set "
            "aside, and an alarm comes that many samples later."
        )
    if found.by_simulation:
        yield (
            "The equations seem to lack something. The parameters are those that simulate the "
            "logs best, and are less certain than their standard errors say."
        )
    if idle := list(_idle_inputs(found)):
        yield f"The logs never move {listed(idle)}, so they say little of what that does."
    if found.trial.peak < _FAR_BELOW:
        yield (
            "The declared bounds are far wider than these logs need. None is ever lowered: "
            "remove one to have it fitted."
        )


def _idle_inputs(found: Calibration) -> Iterator[str]:
    for name, own in found.scenario.subsystems.items():
        seen = [sample[name] for x in found.recordings for sample in x.samples if name in sample]
        commands = [x.command for x in seen if x.steady and x.delay < found.scenario.sample_time]
        for index, variable in enumerate(own.inputs):
            if len({command[index] for command in commands}) == 1 and len(commands) > len(seen) / 2:
                yield f"{name}.{variable.name}"


def _parameters(found: Calibration) -> Table:
    rows = [
        (x.label, f"{x.given:g}", "undetermined", "")
        if estimate.reason
        else (x.label, f"{x.given:g}", f"{estimate.value:.9g}", f"{estimate.error:.2g}")
        for x, estimate in found.estimates.items()
    ]
    return Table("Parameters", ("parameter", "guess", "fitted", "standard error"), list(rows))


def _bounds(found: Calibration) -> Table:
    def source(bound: Unknown) -> str:
        if (row := found.deciding.get(bound)) is None:
            return ""
        return (
            f"{row.sensor} at {seconds(row.time)} of {Path(found.recordings[row.number].name).name}"
        )

    rows = [
        (x.label, x.kind, f"{x.given:g}", f"{value:g}", source(x))
        for x, value in found.bounds.items()
        if value
    ]
    return Table("Bounds", ("variable", "kind", "declared", "calibrated", "set by"), list(rows))


def _faults(network: Network) -> Table:
    alike: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for name in network.scenario.subsystems:
        for state, fault in detectability(network, name, network.foreseen(name)[0]).items():
            within = f"{fault.within:.4g} s" if math.isfinite(fault.fault) else ""
            alike[state, _size(fault.fault), within, _size(fault.bias)].append(name)
    return Table(
        "Smallest faults certain to be caught",
        ("subsystem", "state", "added to its equation", "within", "sensor bias"),
        [(listed(names), *row) for row, names in alike.items()],
    )


def _actuators(losses: Mapping[str, Mapping[str, LostPower]]) -> Table:
    alike: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for name, actuators in losses.items():
        for actuator, lost in actuators.items():
            share = share_of(lost.share) if math.isfinite(lost.share) else "-"
            within = f"{lost.within:.4g} s" if math.isfinite(lost.error) else ""
            alike[actuator, _size(lost.error), within, _size(lost.command), share].append(name)
    return Table(
        "Smallest loss of power certain to be caught",
        ("subsystem", "input", "loss", "within", "command at the set-point", "share of it"),
        [(listed(names), *row) for row, names in alike.items()],
    )


def _dead_actuators(losses: Mapping[str, Mapping[str, LostPower]]) -> list[str]:
    alike = defaultdict(list)
    for name, actuators in losses.items():
        for lost in actuators.values():
            alike[lost.warning].append(name)
    return [f"In {listed(names)}, {warning}." for warning, names in alike.items() if warning]


def _size(value: float) -> str:
    return f"{value:.3g}" if math.isfinite(value) else "-"
