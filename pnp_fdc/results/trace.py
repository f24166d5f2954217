"""`trace.csv`, written a row at a time."""

import csv
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from pnp_fdc.scenario.description import Scenario, Subsystem
from pnp_fdc.signals import PlantRecord, Vector, Verdict

_PARTS = ("state", "measured", "shared", "command", "applied", "loads", "plugged")
_OF_VERDICTS = ("residual", "threshold", "estimate", "radius")


class Columns:
    """The trace's header, and how to lay a record and its verdicts out under it."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._widths = {
            name: len(s.observables) + len(s.shares) for name, s in scenario.subsystems.items()
        }
        self._estimated = {
            name: places for name, s in scenario.subsystems.items() if (places := _estimated(s))
        }
        described = list(self._describe())
        self.names = ["time", *(name for name, _ in described)]
        rank = {part: place for place, part in enumerate((*_PARTS, *_OF_VERDICTS))}
        self._order = np.argsort(np.argsort([rank[part] for _, part in described], kind="stable"))

    def _describe(self) -> Iterator[tuple[str, str]]:
        for name, own in self._scenario.subsystems.items():
            sensors = [(f"{name}.{x.name}", "measured") for x in own.observables]
            for label, part in sensors + [(f"{name}.{s.label}", "shared") for s in own.shares]:
                if part == "measured":
                    yield label, "state"
                yield f"{label}.measured", part
                yield f"{label}.residual", "residual"
                yield f"{label}.threshold", "threshold"
            for variable in own.inputs:
                yield f"{name}.{variable.name}", "command"
                yield f"{name}.{variable.name}.applied", "applied"
            for variable in own.loads:
                yield f"{name}.{variable.name}", "loads"
            for place in self._estimated.get(name, ()):
                label = f"{name}.{(*own.states, *own.loads)[place].name}"
                yield f"{label}.estimate", "estimate"
                yield f"{label}.radius", "radius"
            yield f"{name}.plugged", "plugged"

    def row(self, record: PlantRecord, verdicts: Mapping[str, Verdict]) -> Vector:
        residuals: list[float] = []
        thresholds: list[float] = []
        for name, width in self._widths.items():
            verdict = verdicts.get(name)
            residuals += verdict.residual if verdict else [math.nan] * width
            thresholds += verdict.threshold if verdict else [math.nan] * width
        parts = [getattr(record, part) for part in _PARTS]
        parts += [residuals, thresholds]
        for part in ("estimate", "radius"):
            for name, places in self._estimated.items():
                known = getattr(verdicts.get(name), part, ())
                parts.append([known[i] if i < len(known) else math.nan for i in places])
        values = np.concatenate(parts, dtype=float)
        return np.append(self._scenario.time_of(record.step), values[self._order])


def _estimated(own: Subsystem) -> list[int]:
    """The places, in a verdict's estimate, that get columns. None if all is measured."""
    if not own.is_estimated:
        return []
    loads = enumerate(own.loads, len(own.states))
    return [*range(len(own.states)), *(place for place, load in loads if not load.measured)]


class TraceWriter:
    """Numbers are written in full, so that they read back exactly. No value is an empty cell."""

    def __init__(self, path: Path, names: list[str]) -> None:
        self._path, self._names = path, names
        self._file = path.open("w", encoding="utf-8", newline="")
        self._file.write(",".join(names) + "\n")

    def write(self, row: Iterable[float]) -> None:
        line = ",".join(map(repr, row)) + ","
        self._file.write(line.replace("nan", "").replace(".0,", ",")[:-1] + "\n")

    def widen(self, names: list[str]) -> None:
        """Add columns at the end, empty in the rows so far."""
        self._file.close()
        wider, padding = self._path.with_suffix(".part"), [""] * (len(names) - len(self._names))
        with self._path.open(encoding="utf-8") as old, wider.open("w", encoding="utf-8") as new:
            rows, writer = csv.reader(old), csv.writer(new, lineterminator="\n")
            next(rows)
            writer.writerow(names)
            writer.writerows(row + padding for row in rows)
        wider.replace(self._path)
        self._names, self._file = names, self._path.open("a", encoding="utf-8", newline="")

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()
