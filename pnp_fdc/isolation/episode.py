"""One alarm's story: when its causes are told, and when its fault has gone."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pnp_fdc.diagnosis.trail import Record
from pnp_fdc.isolation.faulty_model import FaultyModels
from pnp_fdc.isolation.hypothesis import Sample
from pnp_fdc.isolation.search import Search, further_back, searched
from pnp_fdc.signals import Cause, Finding

# The causes are first told so many samples after the alarm. That time doubles, up to the longest.
_FIRST_WAIT, _LONGEST_WAIT = 2, 128
# So many samples in service without a misfit are a lull. With no cause left, the fault has gone.
LULL = 50
# The filters go on misfitting for at most so many samples after a fault has gone.
_AFTERMATH = 256
# Earlier samples are looked into only after so many later ones, which rule causes out for less.
_SETTLING = 16
_KEPT_FINDINGS = 16


class Episode:
    """Give it each sample from the alarm's on, with all the `recent` ones up to that."""

    def __init__(self, name: str, alarm: Record) -> None:
        self.search: Search | None = None
        self._first = Finding(name, alarm.step, alarm.step, alarm.misfit, ())
        self._findings: deque[Finding] = deque(maxlen=_KEPT_FINDINGS)
        self._news: Finding | None = None
        self._due, self._step = alarm.step + _FIRST_WAIT, alarm.step
        self._last_misfit, self._calm = alarm.step, 0
        # After the last lull: the misfit that ended it, and what was found before it.
        self._relapse: tuple[Record, Finding] | None = None
        # By cause: the misfits during which it was the likeliest, and the last step that it fitted.
        self._leads: Counter[tuple[str, str]] = Counter()
        self._fitted: dict[tuple[str, str], int] = {}
        self._last_driven = alarm.step

    def advance(
        self, models: FaultyModels, record: Record, is_misfit: bool, recent: Sequence[Sample]
    ) -> Finding | None:
        """Returns a finding when one is due. If that has `ended`, the fault has gone."""
        if is_misfit and self.is_calm:
            self._relapse = (
                record,
                replace(self._finding(), ended=self._last_misfit + 1, is_last=True),
            )
        self._step = record.step
        if self.search is not None:
            self.search = self.search.advanced(recent[-1], models)
            self._note_lead(record.step, is_misfit)
        elif record.step >= self._due and self._is_read(recent):
            self.search = searched(models, recent, self._first.alarm)
        self._last_driven = record.step if record.is_driven else self._last_driven
        if is_misfit:
            self._last_misfit, self._calm = record.step, 0
        elif record.is_driven:
            self._calm += 1
        if self._is_unexplained and self.is_calm:
            return self._told(self._gone())
        if record.step < self._due or self.search is None:
            return None
        if record.step >= self._first.alarm + _SETTLING:
            self.search = further_back(self.search, models, recent, self._first.alarm)
        self._due = record.step + min(record.step - self._first.alarm, _LONGEST_WAIT)
        return self._told(self._finding())

    def closed(self, models: FaultyModels, recent: Sequence[Sample], ended: int) -> Finding:
        """The last finding, on all the samples so far. `ended` is 0 if only the data ends."""
        if self._is_unexplained and self._calm >= _SETTLING:
            return self._told(self._gone())
        if self.search is None and len(recent) > 1:
            self.search = searched(models, recent, self._first.alarm)
        if self.search is not None and recent:
            self.search = further_back(self.search, models, recent, self._first.alarm)
        return self._told(replace(self._finding(), ended=ended, is_last=True))

    def second_fault(self) -> tuple[Record, Finding] | None:
        """If misfits came back after a lull and no cause explains them: their first record, and
        the last finding on the fault before them.
        """
        is_recent = self._relapse and self._step - self._relapse[0].step < _AFTERMATH
        return self._relapse if self._is_unexplained and is_recent else None

    @property
    def is_calm(self) -> bool:
        return self._calm >= LULL

    @property
    def _is_unexplained(self) -> bool:
        return self.search is not None and not self.search.possible

    def _finding(self) -> Finding:
        causes = self.search.causes() if self.search else ()
        if self._is_unexplained and self._is_mended_out_of_service:
            causes = self._gone().causes
        return replace(self._first, step=self._step, causes=causes)

    @property
    def _is_mended_out_of_service(self) -> bool:
        """Whether the likeliest cause went while it was unplugged, and all has fitted since."""
        return self._last_driven < self._turn and self._last_misfit <= self._turn + _FIRST_WAIT

    @property
    def _turn(self) -> int:
        """The step that ruled out the cause which was the likeliest for the longest."""
        leader = max(self._leads, key=lambda key: self._leads[key], default=None)
        return self._fitted.get(leader, 0) + 1 if leader else 0

    def _is_read(self, recent: Sequence[Sample]) -> bool:
        """Whether each sensor has had its say since the alarm. A slow or wild one is waited for."""
        alarm = self._first.alarm
        rows = np.isfinite([sample.sensed.readings for sample in recent]).T
        is_since = np.array([sample.step >= alarm for sample in recent])
        counts = (rows & is_since).sum(axis=1)[rows.any(axis=1)]
        return bool((counts >= _FIRST_WAIT).all()) or self._step >= alarm + _SETTLING

    def _note_lead(self, step: int, is_misfit: bool) -> None:
        assert self.search is not None
        for hypothesis in self.search.possible:
            if candidate := hypothesis.candidate:
                self._fitted[candidate.kind, candidate.variable] = step
        if self._findings and (is_misfit or not self._leads):
            self._leads[_key(self._findings[-1].causes[0])] += 1

    def _gone(self) -> Finding:
        """Data from after the fault's end tell nothing of it. So its causes are those from before
        the long-time likeliest was ruled out, by twice the time that it took to be noticed.
        """
        finding = replace(self._first, step=self._step, ended=self._last_misfit + 1, is_last=True)
        turn = self._turn
        earlier = [x for x in self._findings if x.causes and x.step < turn]
        if not earlier or self._last_misfit - turn > _AFTERMATH:
            return finding
        lag = 2 * (finding.alarm - earlier[-1].causes[0].since)
        sound = [x for x in earlier if x.step <= turn - lag] or earlier[:1]
        return replace(finding, causes=sound[-1].causes, ended=min(turn, finding.ended))

    def _told(self, finding: Finding) -> Finding:
        if finding.causes:
            self._findings.append(finding)
        if self._news is None or _differs(finding.causes, self._news.causes):
            finding = self._news = replace(finding, is_news=True)
        return finding


def _key(cause: Cause) -> tuple[str, str]:
    return cause.fault, cause.variable


def _differs(new: Sequence[Cause], old: Sequence[Cause]) -> bool:
    """Whether there are other causes, another is the likeliest, or its range has halved."""
    if not (new and old):
        return bool(new or old)
    is_halved = 2 * (new[0].high - new[0].low) < old[0].high - old[0].low
    return len(new) != len(old) or _key(new[0]) != _key(old[0]) or is_halved
