"""One subsystem's investigator: from its diagnoser's records to findings.

What it finds depends on the records alone, and not on when they are handed to it.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pnp_fdc.diagnosis.trail import KEPT_SAMPLES, Record
from pnp_fdc.isolation.episode import LULL, Episode
from pnp_fdc.isolation.faulty_model import FaultyModels
from pnp_fdc.isolation.hypothesis import Sample
from pnp_fdc.isolation.misfits import Misfits
from pnp_fdc.isolation.screening import Screen, Screened
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Finding


class Investigator:
    """Call `take` with what a `Trail` has due, and `conclude` if the data ends."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._models: FaultyModels | None = None
        self._screen: Screen | None = None
        self._recent: deque[Sample] = deque(maxlen=KEPT_SAMPLES)
        self._misfits, self._has_alarmed = Misfits(), False
        self._episode: Episode | None = None
        # The last finding on a fault that a relapse has ended, until the relapse has a cause.
        self._before_relapse: Finding | None = None

    def take(self, network: Network, records: Iterable[Record]) -> list[Finding]:
        findings = []
        for record in records:
            if record.is_cleared and self._screen is not None:  # it comes again at the next alarm
                findings += self.conclude(ended=record.step)
                continue
            variant = network.accommodating(record.accommodations)
            if self._models is None or self._models.network is not variant:
                self._models = FaultyModels(variant, self._name)
            self._screen = self._screen or Screen(self._models.own)
            findings += self._taken(self._models, self._screen.add(record))
        return findings

    def conclude(self, ended: int = 0) -> list[Finding]:
        """No record follows on. `ended` is the step at which the alarm was cleared, if it was."""
        models, screen, self._screen = self._models, self._screen, None
        if models is None or screen is None:
            return []
        findings = self._taken(models, screen.drain())
        if self._episode is not None:
            with np.errstate(all="ignore"):
                findings += self._told(self._episode.closed(models, self._recent, ended))
        self._episode, self._misfits, self._has_alarmed = None, Misfits(), False
        self._recent.clear()
        return findings

    def _taken(self, models: FaultyModels, screened: list[Screened]) -> list[Finding]:
        findings: list[Finding] = []
        for record, sample in screened:
            self._recent.append(sample)
            is_misfit = self._is_misfit(models, record, sample)
            if self._episode is None and is_misfit and record.is_alarm:
                self._episode, self._has_alarmed = Episode(self._name, record), True
            if self._episode is not None:
                with np.errstate(all="ignore"):
                    finding = self._episode.advance(models, record, is_misfit, self._recent)
                if second := self._episode.second_fault():
                    self._episode, self._before_relapse = Episode(self._name, second[0]), second[1]
                    self._forget_before(second[0].step - LULL)
                elif finding is not None:
                    findings += self._told(finding)
        return findings

    def _is_misfit(self, models: FaultyModels, record: Record, sample: Sample) -> bool:
        """The first alarm is the diagnoser's own, whatever went before it."""
        if not (self._has_alarmed or record.is_alarm):
            return False
        with np.errstate(all="ignore"):
            return self._misfits.is_new(models, record, sample)

    def _told(self, finding: Finding) -> list[Finding]:
        """A bias that shows only as it comes and goes makes one episode, not two.

        It has gone if the relapse is the opposite bias, and the tests have passed again since.
        """
        findings, before, episode = [finding], self._before_relapse, self._episode
        assert episode is not None
        if before is not None and _undoes(finding, before):
            if not (finding.is_last or episode.is_calm):
                return []
            findings = [replace(before, step=finding.step, ended=finding.causes[0].since)]
        elif before is not None:
            findings = [replace(before, step=finding.step), replace(finding, is_news=True)]
        self._before_relapse = None
        if findings[-1].is_last:
            self._episode = None
            self._forget_before(finding.step - LULL)
        return findings

    def _forget_before(self, step: int) -> None:
        """The next cause is not to be sought among the samples of the last."""
        while self._recent and self._recent[0].step <= step:
            self._recent.popleft()


def _undoes(new: Finding, old: Finding) -> bool:
    if not (new.causes and old.causes):
        return False
    a, b = new.causes[0], old.causes[0]
    is_same_sensor = a.fault == b.fault == "bias" and a.variable == b.variable
    return is_same_sensor and a.low <= -b.low and -b.high <= a.high
