"""The neighbours' messages that a diagnoser has heard, by step and round."""

from typing import Final

from pnp_fdc.diagnosis.exchange import CONSENSUS, ROUNDS, Exchange
from pnp_fdc.model.floats import as_list
from pnp_fdc.signals import Measurement

_KEPT_STEPS: Final = 4


class Inbox:
    """`measured` are the neighbours whose measurements are heard, and `permanent` some of those.

    An unplugged parent on a permanent link stays coupled, but its diagnoser is silent. Its
    measurement then stands in for its messages, as those of a parent that is not believed.
    """

    def __init__(self) -> None:
        self.measured: tuple[str, ...] = ()
        self.permanent: set[str] = set()
        self._exchanges: dict[int, dict[str, Exchange]] = {}
        self.measurements: dict[tuple[str, int], Measurement] = {}

    def clear(self) -> None:
        self._exchanges.clear()
        self.measurements.clear()

    def add_measurement(self, message: Measurement) -> None:
        name, step = message.subsystem, message.step
        self.measurements[name, step] = message
        if len(self.measurements) > _KEPT_STEPS * len(self.measured):
            del self.measurements[next(iter(self.measurements))]
        if name in self.permanent and not (message.plugged or message.recovering):
            before = as_list(self.measurements.get((name, step - 1), message).state)
            for stage in ROUNDS:
                self.add(Exchange(name, step, stage, False, before, as_list(message.state)))

    def add(self, message: Exchange) -> None:
        turn = _turn(message.step, message.round)
        if (heard := self._exchanges.get(turn)) is not None:
            heard[message.subsystem] = message
        else:
            self._exchanges[turn] = {message.subsystem: message}
            if len(self._exchanges) > _turn(_KEPT_STEPS, 0):
                del self._exchanges[next(iter(self._exchanges))]

    def heard(self, step: int, stage: int, senders: tuple[str, ...]) -> dict[str, Exchange]:
        """Those of the senders' messages of one round that have come."""
        if (come := self._exchanges.get(_turn(step, stage))) is None:
            return {}
        return {name: come[name] for name in senders if name in come}


def _turn(step: int, stage: int) -> int:
    return (CONSENSUS + 1) * step + stage
