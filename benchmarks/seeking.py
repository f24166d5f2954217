"""The ring's deadlines in real time, while the causes of one oscillator's alarm are sought."""

from common import ring, row, table
from running import running, timed_to_end

SECONDS = 20
FAULT = {"at": 1, "subsystem": "osc11", "fault": {"bias": {"position": 0.3}}}
CASES = {
    "no fault": ring(20, SECONDS),
    "a fault, and it is unplugged": ring(20, SECONDS, FAULT),
    "a fault, and it stays in service": ring(20, SECONDS, FAULT) | {"on_alarm": "continue"},
}


def main() -> None:
    table("Ring of 20", "Causes told", "Time, %", "Missed, %", "Lost", "Stolen, %")
    for label, data in CASES.items():
        with running(data) as run:
            summary, timing = timed_to_end(run, data)
        row(label, sum(event["kind"] == "cause" for event in summary["events"]), *timing.cells())
