"""What the sensors would have read round an alarm: if healthy, and with its likeliest cause."""

import csv
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pnp_fdc.diagnosis.trail import Acted
from pnp_fdc.estimation.held_signals import HeldSignals, History, samples_waited
from pnp_fdc.estimation.prediction import Parents
from pnp_fdc.isolation.candidates import Candidate, candidates_of
from pnp_fdc.isolation.faulty_model import FaultyModels
from pnp_fdc.model.links import closed_parents
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network
from pnp_fdc.model.tape import evaluate
from pnp_fdc.results.episodes import Episode
from pnp_fdc.signals import Matrix, Measurement, Vector

# Samples before the onset, and after the alarm: at least these, and else by the time between them.
_LEAST_BEFORE, _LEAST_AFTER, _MOST_AFTER = 8, 30, 300
# Unstable equations start again from the readings before an error can have grown so much.
_GROWTH = 8.0

Row = Mapping[str, float]


@dataclass(frozen=True)
class Curves:
    """By sample, and by state and output. `readings` is NaN where there is none."""

    times: Vector
    readings: Matrix
    healthy: Matrix
    faulty: Matrix


def rows_around(trace: Path, episodes: Sequence[Episode], sample_time: float) -> list[list[Row]]:
    """Each episode's rows of the trace, from a little before its onset. It is read once."""
    spans = [_span(episode, sample_time) for episode in episodes]
    found: list[list[Row]] = [[] for _ in spans]
    end = max((last for _, last in spans), default=-math.inf)
    with trace.open(encoding="utf-8-sig", errors="replace") as file:
        titles = next(csv.reader([file.readline()]))
        for line in (line for line in file if line.endswith("\n") and not line.isspace()):
            if (time := float(line.partition(",")[0])) > end:
                break
            for rows, (first, last) in zip(found, spans, strict=True):
                if first <= time <= last:
                    cells = (float(cell or "nan") for cell in line.rstrip().split(","))
                    rows.append(dict(zip(titles, cells, strict=False)))
    return found


def _span(episode: Episode, sample_time: float) -> tuple[float, float]:
    since, alarm = episode["causes"][0]["since"], episode["start"]
    unnoticed = (alarm - since) / sample_time
    first = since - max(_LEAST_BEFORE, unnoticed / 3) * sample_time
    last = alarm + min(max(_LEAST_AFTER, 3 * unnoticed), _MOST_AFTER) * sample_time
    return first, last if episode["end"] is None else min(last, episode["end"] - sample_time / 2)


def curves_of(network: Network, episode: Episode, rows: Sequence[Row]) -> Curves | None:
    """The equations run freely from the first row, on the recorded commands, loads and parents."""
    name, cause = episode["subsystem"], episode["causes"][0]
    own = network.scenario.subsystems[name]
    site = cause["fault"], cause["variable"]
    candidate = next((x for x in candidates_of(own) if (x.kind, x.variable) == site), None)
    if candidate is None or len(rows) < 2:
        return None
    if candidate.site in ("share", "load"):  # the trace lacks what these sensors are set against
        return None
    run = _FreeRun(network, name, rows)
    with np.errstate(all="ignore"):
        healthy = np.array(list(run.readings(None, 0.0, math.inf)))
        size = candidate.converted(cause["size"])
        faulty = np.array(list(run.readings(candidate, size, cause["since"])))
    return Curves(np.array([row["time"] for row in rows]), run.measured, healthy, faulty)


class _FreeRun:
    def __init__(self, network: Network, name: str, rows: Sequence[Row]) -> None:
        self._network, self._name, self._rows = network, name, rows
        self._models, self._own = FaultyModels(network, name), network.scenario.subsystems[name]
        labels = [f"{name}.{x.name}.measured" for x in self._own.observables]
        self.measured = np.array([[row.get(x, math.nan) for x in labels] for row in rows])
        for column, sensor in zip(self.measured.T, self._own.observables, strict=True):
            if sensor.wrap:
                is_read = np.isfinite(column)
                column[is_read] = np.unwrap(column[is_read], period=sensor.wrap)

    def readings(self, candidate: Candidate | None, size: float, since: float) -> Iterator[Vector]:
        scenario, name, count = self._network.scenario, self._name, len(self._own.states)
        equations = self._models.of(None, (), True).equations
        held, history = HeldSignals(equations.model), History()
        known = [self._value(self._rows[0], name, x.name) for x in equations.states]
        state, growth = np.where(np.isfinite(known), known, equations.point[: len(known)]), 1.0
        for place, (before, after) in enumerate(
            zip(self._rows, [*self._rows[1:], None], strict=True)
        ):
            bias = np.zeros(len(self._own.observables))
            if candidate is not None and candidate.site == "sensor" and before["time"] >= since:
                bias[candidate.index] = size
            if growth > _GROWTH or not np.isfinite(state).all():
                read = (self.measured[place] - bias)[:count]
                state[:count], growth = np.where(np.isfinite(read), read, state[:count]), 1.0
            faulty = candidate if before["time"] >= since else None
            outputs = self._outputs(state[:count], place, faulty, size)
            yield np.append(state[:count], outputs) + bias
            if after is None:
                return
            plugged = {x: bool(before.get(f"{x}.plugged", 1)) for x in scenario.subsystems}
            links = closed_parents(scenario, name, plugged.get)
            model = self._models.of(
                candidate, links, plugged[name] or scenario.moves_unplugged(name)
            )
            history = held.recorded(history or self._first_history(), self._told(before, place + 1))
            loads = [before.get(f"{name}.{x.name}", math.nan) for x in self._own.loads]
            start = held.start(equations.model, history, place + 1, loads, [], [])
            acted = Acted(start, self._parents(links, before, after), [])
            slope, offset = model.shift(acted)
            shift = slope * size + offset if before["time"] >= since else 0.0
            found = model.sample(acted, state.tolist(), [0.0] * len(state), (shift, shift), 1.0)
            if found is None:
                state = state * math.nan
            else:
                transition = found.prediction.predictor.transition
                state = transition @ state + found.drift + found.effect * shift
                growth *= max(float(np.abs(np.linalg.eigvals(transition)).max()), 1.0)

    def _outputs(
        self, state: Vector, place: int, candidate: Candidate | None, size: float
    ) -> list[float]:
        """At this row, under the fault if one is given. An input's delay is rounded up."""
        own, model = self._own, self._network.wiring(self._name, ()).model
        point = {**own.parameters, **dict(zip(names_of(own.states), state.tolist(), strict=True))}
        point |= {x.name: self._value(self._rows[place], self._name, x.name) for x in own.loads}
        for x in own.inputs:
            acting = self._rows[max(place - 1 - samples_waited(x, model), 0)]
            point[x.name] = self._value(acting, self._name, x.name)
        if candidate is not None and candidate.site in ("input", "parameter"):
            slope, offset = candidate.shift(point[candidate.variable])
            point[candidate.variable] += slope * size + offset
        return evaluate(list(own.model.values.values()), point)

    def _first_history(self) -> History:
        """Commands that are still on their way are taken to have been like the first."""
        seconds = max((x.delay for x in self._own.inputs), default=0.0)
        earliest = -self._network.scenario.step_at(seconds) - 1
        return [self._told(self._rows[0], step) for step in range(earliest, 1)]

    def _told(self, before: Row, step: int) -> Measurement:
        command = [before.get(f"{self._name}.{x.name}", math.nan) for x in self._own.inputs]
        return Measurement(self._name, step, True, (), (), (), (), command)

    def _parents(self, links: tuple[str, ...], before: Row, after: Row) -> Parents:
        wiring, subsystems = (
            self._network.wiring(self._name, links),
            self._network.scenario.subsystems,
        )
        ends: tuple[list[float], list[float]] = [], []
        for port, (parent, index) in zip(wiring.model.ports, wiring.sources, strict=True):
            variable = (*subsystems[parent].states, *subsystems[parent].inputs)[index].name
            for row, values in zip((before, before if port.is_input else after), ends, strict=True):
                value = self._value(row, parent, variable)
                values.append(value if math.isfinite(value) else port.rest)
        return Parents(*ends, [0.0] * len(wiring.sources))

    @staticmethod
    def _value(row: Row, name: str, variable: str) -> float:
        """A reading, or else an estimate, or else a command."""
        values = (
            row.get(f"{name}.{variable}{x}", math.nan) for x in (".measured", ".estimate", "")
        )
        return next((value for value in values if math.isfinite(value)), math.nan)
