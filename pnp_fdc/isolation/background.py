"""Investigators in a process of their own, beside nodes that must not wait for them."""

import multiprocessing
from collections import deque
from dataclasses import dataclass
from functools import lru_cache
from multiprocessing.connection import Connection
from queue import SimpleQueue
from threading import Event, Thread

from pnp_fdc.diagnosis.trail import KEPT_SAMPLES, Record
from pnp_fdc.isolation.network import Investigators
from pnp_fdc.model.network import Network
from pnp_fdc.scenario import parse_with_additions
from pnp_fdc.signals import Finding
from pnp_fdc.synthesis.workers import start_worker

# While so many records wait, further ones are dropped. The search then goes on after the gap.
_LONGEST_BACKLOG = 16 * KEPT_SAMPLES
_POLL_SECONDS = 0.5


@dataclass(frozen=True)
class _Job:
    """Records of one subsystem of a scenario, which is given by its texts."""

    texts: tuple[str, ...]
    name: str
    records: list[Record]


class BackgroundInvestigators:
    """`submit` returns at once. The findings gather in `found`, for the caller to take out.

    It has `failed` if its process has died, and `dropped` so many records for want of time.
    """

    def __init__(self) -> None:
        self.found: deque[Finding] = deque()
        self.failed, self.dropped = False, 0
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._submitted = self._done = 0
        self._ended = Event()
        Thread(target=self._relay, name="causes", daemon=True).start()

    @property
    def is_busy(self) -> bool:
        return self._done < self._submitted and not self.failed

    def submit(self, network: Network, name: str, records: list[Record]) -> None:
        if self.failed or self._submitted - self._done > _LONGEST_BACKLOG:
            needed = [record for record in records if record.is_cleared and not self.failed]
            self.dropped, records = self.dropped + len(records) - len(needed), needed
        if records:
            self._submitted += len(records)
            texts = network.scenario.text, *network.scenario.additions
            self._jobs.put(_Job(texts, name, records))

    def conclude(self, seconds: float) -> None:
        """The data has ended. It waits at most so long for the last findings."""
        if self._submitted:
            self._jobs.put(None)
            self._ended.wait(seconds)

    def _relay(self) -> None:
        ours, theirs = multiprocessing.Pipe()
        worker = start_worker(_serve, theirs)
        try:
            while worker.is_alive() and not ours.poll(_POLL_SECONDS):
                pass
            theirs.close()
            ours.recv()
            while True:
                ours.send(job := self._jobs.get())
                self.found.extend(ours.recv())
                if job is None:
                    return
                self._done += len(job.records)
        except (EOFError, OSError):
            self.failed = True
        finally:
            self._ended.set()


def _serve(line: Connection) -> None:
    """It says that it is there, and then answers each job with its findings."""
    investigators = Investigators()
    try:
        line.send(None)
        while (job := line.recv()) is not None:
            line.send(investigators.take(_network(job.texts), job.name, job.records))
        line.send(investigators.conclude())
    except (EOFError, ConnectionError):
        pass  # the nodes' process has ended


@lru_cache(maxsize=1)
def _network(texts: tuple[str, ...]) -> Network:
    return Network(parse_with_additions(texts[0], texts[1:]))
