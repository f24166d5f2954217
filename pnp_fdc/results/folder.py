"""A folder of results: claimed before a run, and filled as it goes."""

import json
import math
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pnp_fdc.errors import InputError
from pnp_fdc.logs.additions import addition_path, saved_additions
from pnp_fdc.results.fault_table import ROW_KEYS
from pnp_fdc.results.summary import Summary
from pnp_fdc.results.trace import Columns, TraceWriter
from pnp_fdc.results.troubles import STRANDED, TROUBLES
from pnp_fdc.scenario import parse_with_additions, read_text
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import PlantRecord, Verdict

_OURS = re.compile(
    r"trace\.csv|summary\.json|report\.html|bag|addition-\d+\.yaml|seed-\d+"
    r"|fault-\d{3,}-\w+-\w+-(dead|stuck|halved|bias|term)(-seed-\d+)?"
)
_KINDS: dict[str, type] = {
    **dict.fromkeys(("sample_time", "steps", "end_time", "missed_deadlines", *TROUBLES), float),
    **dict.fromkeys(("events", "mistakes", "faults", "episodes"), list),
    **dict.fromkeys(("controller_seconds", "violation_times", STRANDED), dict),
}
_ENTRY_KEYS = {
    "mistakes": ("kind", "subsystem", "time"),
    "faults": ROW_KEYS,
    "episodes": ("subsystem", "start", "end", "causes"),
}


def claim(folder: Path, scenario: Scenario, *, overwrite: bool = False) -> None:
    """Make the folder ready for results. Earlier ones go only if asked; other files never do."""
    copy = folder / "scenario.yaml"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        earlier = sorted(path for path in folder.iterdir() if _OURS.fullmatch(path.name))
        if earlier and not overwrite:
            raise InputError(
                f"{folder} already holds results ({earlier[0].name}). "
                "Choose another folder, or add --overwrite."
            )
        same = copy.exists() and read_text(copy) == scenario.text
        if copy.exists() and not same and not (folder / "summary.json").exists():
            raise InputError(
                f"{copy} is another scenario, and would be lost. Choose another folder."
            )
        for path in earlier:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()
        if not same:
            copy.write_text(scenario.text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write results to {folder}: {error.strerror}.") from error


def keep_source(source: Path, out: Path | None, *, overwrite: bool) -> None:
    """Results must not replace the recording that they are made from."""
    if overwrite and out and would_replace(out, source):
        raise InputError(f"--out: writing to {out} would destroy {source}. Choose another folder.")


def would_replace(folder: Path, path: Path) -> bool:
    """Whether overwriting the results in `folder` would remove `path`, or what it holds."""
    folder, path = folder.resolve(), path.resolve()
    if not path.is_relative_to(folder):
        return False
    return path == folder or bool(_OURS.fullmatch(path.relative_to(folder).parts[0]))


def load_folder_scenario(folder: Path) -> Scenario:
    """The scenario that made these results, with the subsystems that joined it."""
    path = folder / "scenario.yaml"
    return parse_with_additions(read_text(path), saved_additions(folder), str(path))


def save_additions(folder: Path, scenario: Scenario) -> None:
    for number, text in enumerate(scenario.additions, 1):
        addition_path(folder, number).write_text(text, encoding="utf-8")


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Give the folder that simulate, run or diagnose wrote."
        ) from None
    except ValueError as error:
        raise InputError(f"{path}: not JSON ({error}). Give it as it was written.") from None
    if not isinstance(summary, dict) or summary.get("format") != 1:
        raise InputError(f"{path}: not a summary of format 1. Give it as it was written.")
    for key, kind in _KINDS.items():
        if key in summary and not _is_sound(summary[key], kind, _ENTRY_KEYS.get(key, ())):
            raise InputError(f"{path}: '{key}' is damaged. Give the file as it was written.")
    return summary


def _is_sound(value: object, kind: type, entry_keys: tuple[str, ...]) -> bool:
    if kind is float:
        return isinstance(value, int | float) and 0 <= value < math.inf
    if entry_keys and isinstance(value, list):
        return all(isinstance(entry, dict) and entry.keys() >= {*entry_keys} for entry in value)
    return isinstance(value, kind)


def write_summary(folder: Path, content: Mapping[str, Any]) -> None:
    """A reader, or a kill, never meets half a file."""
    part = folder / "summary.part"
    part.write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
    part.replace(folder / "summary.json")


class ResultFolder:
    """Writes into a claimed folder. With `scored`, the run's faults are known, as in simulation.

    As a context it closes itself, and notes an error that ends the run. `content` is the summary
    as last written. Until `close`, that says "running", and so does that of a run that was killed.
    """

    def __init__(self, folder: Path, scenario: Scenario, *, scored: bool = True) -> None:
        self.folder, self.summary = folder, Summary(scenario, scored=scored)
        self.content: dict[str, Any] = {}
        self._columns = Columns(scenario)
        self._trace = TraceWriter(folder / "trace.csv", self._columns.names)
        save_additions(self.folder, scenario)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, Exception):
            self.summary.fail(str(error) or type(error).__name__)
        elif error is not None:
            self.summary.interrupt()
        self.close()

    def extend(self, scenario: Scenario) -> None:
        self.summary.extend(scenario)
        self._columns = Columns(scenario)
        self._trace.widen(self._columns.names)
        save_additions(self.folder, scenario)

    def add(self, record: PlantRecord, verdicts: Mapping[str, Verdict]) -> None:
        self.summary.record(record, verdicts)
        self._trace.write(self._columns.row(record, verdicts).tolist())

    def flush(self, *, running: bool = True) -> dict[str, Any]:
        self._trace.flush()
        self.content = self.summary.as_json(running=running)
        write_summary(self.folder, self.content)
        return self.content

    def close(self) -> dict[str, Any]:
        try:
            return self.flush(running=False)
        finally:
            self._trace.close()
