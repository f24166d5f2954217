"""The rows of a campaign of single faults in words, for the terminal and the report alike."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from pnp_fdc.results.episodes import FIRST, RULED_OUT
from pnp_fdc.results.wording import counted, listed, seconds, span

Row = Mapping[str, Any]
MAX_ROWS = 300
# What every row has. A key that is added later is missing from stored rows, so it is not listed.
ROW_KEYS = (
    *("run", "folder", "subsystem", "kind", "variable", "size", "promised_size", "start", "repair"),
    *("in_service_at_fault", "caught", "delay", "actuator_error", "idle", "failure"),
    *("accused_before_fault", "accused_during_fault", "accused_after_repair"),
    *("neighbours_outside", "healthy_fallbacks", "service", "back_after"),
)


class Cell(NamedTuple):
    """`remark` says how to read the `text`."""

    text: str
    tone: Literal["plain", "good", "doubtful", "bad"] = "plain"
    remark: str = ""


def _fault(row: Row) -> Cell:
    variable, size = row["variable"], row["size"]
    words = {
        "dead": f"{variable} dead",
        "halved": f"{variable} halved",
        "stuck": f"{variable} stuck at {size:.12g}",
        "bias": f"{variable} reads {size:+g}",
        "term": f"{size:+g} in {variable}'s equation",
    }
    return Cell(words[row["kind"]])


def _result(row: Row) -> Cell:
    failure = f"the run failed: {row['failure'].rstrip('.')}" if row["failure"] else ""
    if row["caught"]:
        return Cell("caught", "bad" if failure else "good", failure)
    if failure:
        return Cell("failed", "bad", failure)
    return Cell("missed", "doubtful" if row["idle"] else "bad", _why_missed(row))


def _why_missed(row: Row) -> str:
    if not row["in_service_at_fault"]:
        return "it was out of service already"
    if row["idle"]:
        stuck = row["kind"] == "stuck"
        return "it sat where it was commanded" if stuck else "it was doing no work"
    if row["actuator_error"] is not None:
        return f"the actuator was off by {row['actuator_error']:.0%} of its range"
    if row["promised_size"] is None:
        return "no size is promised"
    if abs(row["size"]) < row["promised_size"]:
        return f"under the promised size, {row['promised_size']:.3g}"
    return f"though over the promised size, {row['promised_size']:.3g}"


def _delay(row: Row) -> Cell:
    return Cell("-" if row["delay"] is None else span(row["delay"]))


def _cause(row: Row) -> Cell:
    if not (cause := row.get("cause")):
        return Cell("-")
    if cause["injected_was"] == RULED_OUT:
        return Cell("wrong", "bad", "the true fault was ruled out")
    among = f", of {cause['possible']}" if cause["possible"] > 1 else ""
    if cause["injected_was"] == FIRST:
        return Cell(f"first{among}" if among else "right", "good")
    return Cell(f"listed{among}", "doubtful")


def _accused(row: Row) -> Cell:
    early, during = row["accused_before_fault"], row["accused_during_fault"]
    wrong = early or set(during) - {row["subsystem"]}
    remark = f"{listed(early)} before the fault" if early else ""
    return Cell(listed(during) or "nobody", "bad" if wrong else "plain", remark)


def _accused_later(row: Row) -> Cell:
    names = row["accused_after_repair"]
    return Cell(listed(names), "bad") if names else _unless_failed(row, Cell("nobody"))


def _neighbours(row: Row) -> Cell:
    names = row["neighbours_outside"]
    return (
        Cell(f"broken: {listed(names, 3)}", "bad") if names else _unless_failed(row, Cell("kept"))
    )


def _service(row: Row) -> Cell:
    if row["service"] == "back":
        return _unless_failed(row, Cell(f"after {span(row['back_after'])}"))
    cells = {
        "stayed": Cell("never left"),
        "recovering": Cell("not yet", "doubtful", "still recovering at the end"),
        "out": Cell("no", "bad"),
    }
    return _unless_failed(row, cells[row["service"]])


def _unless_failed(row: Row, cell: Cell) -> Cell:
    """A run that broke off says nothing of what would have followed."""
    return Cell("-") if row["failure"] else cell


COLUMNS: dict[str, Callable[[Row], Cell]] = {
    "Run": lambda row: Cell(str(row["run"])),
    "Subsystem": lambda row: Cell(row["subsystem"]),
    "Fault": _fault,
    "Result": _result,
    "After": _delay,
    "Cause": _cause,
    "Accused": _accused,
    "After repair": _accused_later,
    "Others' limits": _neighbours,
    "Back in service": _service,
}


def cells_of(rows: Sequence[Row]) -> list[list[Cell]]:
    """In the campaign's order. Of too many rows, those with the most that is bad are kept."""
    table = [[column(row) for column in COLUMNS.values()] for row in rows]
    worst = sorted(range(len(table)), key=lambda i: -sum(x.tone == "bad" for x in table[i]))
    return [table[index] for index in sorted(worst[:MAX_ROWS])]


def fault_remarks(rows: Sequence[Row]) -> list[str]:
    """What is needed to read the table."""
    first = rows[0]
    lines = [
        f"Each fault begins at {seconds(first['start'])}, "
        f"and is repaired at {seconds(first['repair'])}.",
        f"Run {first['run']} is in the folder {first['folder']}, and so on.",
    ]
    if idle := sum(row["idle"] and not row["caught"] for row in rows):
        lines.append(
            f"In {counted(idle, 'missed fault')}, the actuator did about what it was commanded."
        )
    if len(rows) > MAX_ROWS:
        lines.append(
            f"The table has the worst {MAX_ROWS} of {len(rows):,} runs. "
            "All are under 'faults' in summary.json."
        )
    return lines


def as_text(rows: Sequence[Row]) -> list[str]:
    """Aligned lines, with each row's remarks at its end."""
    lines = [[*COLUMNS, ""]]
    for cells in cells_of(rows):
        remarks = "; ".join(cell.remark for cell in cells if cell.remark)
        lines.append([*(cell.text for cell in cells), remarks])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
