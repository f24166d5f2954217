"""Numbers and lists in sentences, for the terminal and the report."""

import math
from collections.abc import Sequence

_MAX_LINES = 5


def seconds(value: float) -> str:
    """A time of the run, with the digits that tell samples apart."""
    return f"{value:.12g} s"


def span(value: float) -> str:
    """A duration, in a unit that suits it."""
    for limit, scale, unit in ((1e-3, 1e6, "µs"), (0.1, 1e3, "ms")):
        if 0 < value < limit:
            return f"{float(f'{value * scale:.3g}'):g} {unit}"
    return f"{value:.6g} s"


def percent(share: float) -> str:
    """Rounded away from 100%, which then means exactly at the bound."""
    if share >= 10:
        return f"{share:.3g}×"
    if 0.99 < share < 1:
        return f"{math.floor(1000 * share) / 10:g}%"
    hundredths = round(100 * share, 9)  # or else 0.29 would be 28%
    return f"{max(math.ceil(hundredths), 101) if share > 1 else math.floor(hundredths)}%"


def share_of(share: float) -> str:
    """A share that is promised, so rounded up: to two digits."""
    unit = 10.0 ** (math.floor(math.log10(100 * share)) - 1)
    return f"{math.ceil(100 * share / unit - 1e-9) * unit:.3g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 4) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} others"]
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def capped(lines: list[str], key: str, file: str = "summary.json") -> list[str]:
    """The first few, and where in the summary to find the rest."""
    if len(lines) <= _MAX_LINES + 1:
        return lines
    return [*lines[:_MAX_LINES], f"The others are under '{key}' in {file}."]


def shortened(name: str, most: int) -> str:
    return name if len(name) <= most else f"{name[: most - 5]}…{name[-4:]}"
