"""Recorded measurements for the diagnosers, from a bag or a CSV log."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path

from pnp_fdc.errors import InputError
from pnp_fdc.logs import bag_reader
from pnp_fdc.logs.bag_series import bag_series
from pnp_fdc.logs.bag_types import MEASUREMENT, SETUP
from pnp_fdc.logs.csv_series import csv_series
from pnp_fdc.logs.sampling import Sampled, sampled
from pnp_fdc.scenario import Scenario, Subsystem, parse_scenario, parse_with_additions
from pnp_fdc.scenario.description import Variable
from pnp_fdc.signals import Measurement, Numbers

# A bag holds messages as they arrived. One may be this many steps behind the newest.
REORDER_STEPS = 200
_RECORD_THEM = "Record the topics /<subsystem>/measurement."
_UNCLOSED = "was never closed, or is cut short. It is read as far as it goes."
Sample = Mapping[str, Measurement]
Log = Iterator[dict[str, Measurement]]


def read_log(path: str | Path, scenario: Scenario, notes: list[str] | None = None) -> Log:
    """Each step's measurements by subsystem, in order. A step without any is skipped.

    What had to be assumed about the log is added to `notes`, in sentences for the user. There
    is at least one step, and the log has been checked as far as that. Memory does not grow with
    the log's length.
    """
    path = _meant(Path(path))
    log = _opened(path, scenario, [] if notes is None else notes).samples
    return _not_empty(path, log, "Check its `plugged` columns, and that it has readings.")


def log_origin(path: str | Path, scenario: Scenario) -> datetime | None:
    """The date and time of step 0, if the log has dates or Unix times.

    It has a time zone if the log tells one. That of Unix times is UTC.
    """
    return _opened(_meant(Path(path)), scenario, []).origin


def read_recorded(path: Path, scenario: Scenario) -> Log:
    """As `read_log`, for a bag that must hold a network's own measurements."""
    return _not_empty(path, _by_step(_bag_measurements(path, scenario)), _RECORD_THEM)


def _meant(path: Path) -> Path:
    """A results folder without a bag stands for its trace."""
    has_only_trace = (path / "trace.csv").is_file() and not (path / "bag").is_dir()
    return path / "trace.csv" if has_only_trace else path


def _opened(path: Path, scenario: Scenario, notes: list[str]) -> Sampled:
    if not bag_reader.is_bag(path):
        return sampled(csv_series(path, scenario, notes), scenario, notes)
    notes += (f"The file {file.name} {_UNCLOSED}" for file in bag_reader.unclosed_files(path))
    notes += (
        f"Its metadata.yaml lists {x}, which is missing." for x in bag_reader.absent_files(path)
    )
    topics = {}
    for topic in bag_reader.read_topics(path):
        if topic.type == MEASUREMENT:
            return Sampled(None, read_recorded(path, scenario))
        topics[topic.name] = topic
    if not topics:
        raise InputError(f"{path}: it holds no measurement, nor any topic. Record it again.")
    return sampled(bag_series(path, topics, scenario, notes), scenario, notes)


def _not_empty(path: Path, log: Log, advice: str) -> Log:
    if (first := next(log, None)) is None:
        raise InputError(f"{path}: it holds no measurement of this scenario's subsystems. {advice}")
    return itertools.chain([first], log)


def _by_step(measurements: Iterator[Measurement]) -> Log:
    waiting: dict[int, dict[str, Measurement]] = {}
    steps: list[int] = []
    done = -1
    for measurement in measurements:
        if measurement.step <= done:
            continue
        if measurement.step not in waiting:
            waiting[measurement.step] = {}
            heapq.heappush(steps, measurement.step)
        waiting[measurement.step].setdefault(measurement.subsystem, measurement)
        if len(steps) > REORDER_STEPS:
            done = heapq.heappop(steps)
            yield waiting.pop(done)
    for step in sorted(steps):
        yield waiting.pop(step)


def _bag_measurements(path: Path, scenario: Scenario) -> Iterator[Measurement]:
    stored = bag_reader.stored_scenario_text(path)
    if stored is not None and stored != scenario.text:
        _check_recorded(path, parse_scenario(stored, str(path)), scenario)
    namespaces: set[str] = set()
    for raw in bag_reader.read_raw(path):
        if raw[1] == SETUP:
            setup = bag_reader.decode_from(path, raw)
            if setup.additions or setup.text not in (stored, scenario.text):
                recorded = parse_with_additions(setup.text, setup.additions, str(path))
                _check_recorded(path, recorded, scenario)
        elif raw[1] == MEASUREMENT:
            measurement = bag_reader.as_signal(Measurement, bag_reader.decode_from(path, raw))
            namespace = raw[0].removesuffix(f"/{measurement.subsystem}/measurement")
            if namespace != raw[0]:
                namespaces.add(namespace.removesuffix("/replay"))
            if len(namespaces) > 1:
                both = " and ".join(sorted(name or "/" for name in namespaces))
                raise InputError(
                    f"{path}: it holds two networks, in the namespaces {both}. "
                    "Record one, or filter the other out with `ros2 bag convert`."
                )
            _check_measurement(path, measurement, scenario)
            own = scenario.subsystems[measurement.subsystem]
            measurement.state = _believed(measurement.state, own.observables)
            measurement.loads = _believed(measurement.loads, own.loads)
            measurement.steady &= all(map(math.isfinite, measurement.command))
            yield measurement


def _believed(values: Numbers, variables: tuple[Variable, ...]) -> list[float]:
    """What this scenario calls unmeasured stays so, even if the recorded one had a sensor on it."""
    return [
        value if variable.measured and math.isfinite(value) else math.nan
        for value, variable in zip(values, variables, strict=True)
    ]


def _shape(subsystem: Subsystem) -> dict[str, list[str]]:
    return {
        "states": [variable.name for variable in subsystem.states],
        "outputs": [variable.name for variable in subsystem.outputs],
        "inputs": [variable.name for variable in subsystem.inputs],
        "loads": [variable.name for variable in subsystem.loads],
        "shares": [share.label for share in subsystem.shares],
    }


def _mismatch(path: Path, difference: str) -> InputError:
    return InputError(
        f"{path}: recorded with another scenario: {difference}. "
        "Start from the recorded one, and change only its parameters and settings."
    )


def _check_recorded(path: Path, recorded: Scenario, scenario: Scenario) -> None:
    if not math.isclose(recorded.sample_time, scenario.sample_time, rel_tol=1e-9):
        raise _mismatch(
            path,
            f"its sample time is {recorded.sample_time:g} s, "
            f"and this one's is {scenario.sample_time:g} s",
        )
    for name, subsystem in recorded.subsystems.items():
        if name not in scenario.subsystems:
            raise _mismatch(path, f"it has a subsystem {name}, and this one does not")
        wanted = _shape(scenario.subsystems[name])
        for kind, names in _shape(subsystem).items():
            if names != wanted[kind]:
                raise _mismatch(
                    path,
                    f"the {kind} of {name} are [{', '.join(names)}] there, "
                    f"and [{', '.join(wanted[kind])}] here",
                )


def _check_measurement(path: Path, measurement: Measurement, scenario: Scenario) -> None:
    """What can be told from a message alone, since a bag need not hold its scenario."""
    name = measurement.subsystem
    subsystem = scenario.subsystems.get(name)
    if subsystem is None:
        raise _mismatch(path, f"it has a subsystem {name}, and this one does not")
    read = "states and outputs" if subsystem.outputs else "states"
    for kind, found, wanted in (
        (read, measurement.state, subsystem.observables),
        ("inputs", measurement.command, subsystem.inputs),
        ("loads", measurement.loads, subsystem.loads),
        ("shares", measurement.shared, subsystem.shares),
    ):
        if len(found) != len(wanted):
            raise _mismatch(path, f"{name} has {len(found)} {kind} there, and {len(wanted)} here")
    for parent in measurement.parents:
        if parent not in scenario.incoming[name]:
            raise _mismatch(path, f"it has a link from {parent} to {name}, and this one does not")
