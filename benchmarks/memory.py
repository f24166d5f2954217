"""Resident memory of each process of a long run."""

import time
from pathlib import Path

from common import ring, row, table
from running import running

MINUTES = (1, 5, 10, 15)


def megabytes(launcher: int) -> dict[str, float]:
    found = {}
    for pid in Path(f"/proc/{launcher}/task/{launcher}/children").read_text().split():
        words = Path(f"/proc/{pid}/cmdline").read_text().replace("\0", " ").split()
        if "pnp_fdc.cli.host" in words:
            role = words[words.index("pnp_fdc.cli.host") + 1]
            status = Path(f"/proc/{pid}/status").read_text()
            found[role] = max(found.get(role, 0), int(status.split("VmRSS:")[1].split()[0]) / 1024)
    return found


def main() -> None:
    with running(ring(5, 60 * MINUTES[-1] + 10)) as run:
        started, readings = time.monotonic(), []
        for minute in MINUTES:
            time.sleep(max(started + 60 * minute - time.monotonic(), 0))
            readings.append(megabytes(run.process.pid))
        run.finish()
    table("Process", *(f"MB at {minute} min" for minute in MINUTES))
    for role in readings[0]:
        row(role, *(f"{reading[role]:.1f}" for reading in readings))
