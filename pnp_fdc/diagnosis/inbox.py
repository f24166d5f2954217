"""The neighbours' messages that a diagnoser has heard, by step and round."""

from typing import Final

from pnp_fdc.diagnosis.exchange import CONSENSUS, READINGS, Exchange
from pnp_fdc.signals import Measurement

_KEPT_STEPS: Final = 4


class Inbox:
    """It keeps the last few steps, in whatever order they come."""

    def __init__(self) -> None:
        self._exchanges: dict[int, dict[str, Exchange]] = {}
        self._measurements: dict[str, dict[int, Measurement]] = {}

    def add(self, message: Exchange) -> None:
        turn = _turn(message.step, message.round)
        if (heard := self._exchanges.get(turn)) is not None:
            heard[message.subsystem] = message
        else:
            self._exchanges[turn] = {message.subsystem: message}
            if len(self._exchanges) > _turn(_KEPT_STEPS, 0):
                del self._exchanges[next(iter(self._exchanges))]

    def add_measurement(self, message: Measurement) -> None:
        kept = self._measurements.setdefault(message.subsystem, {})
        kept[message.step] = message
        if len(kept) > _KEPT_STEPS:
            del kept[next(iter(kept))]

    def heard(self, step: int, stage: int, senders: tuple[str, ...]) -> dict[str, Exchange]:
        """Those of the senders' messages of one round that have come."""
        if (come := self._exchanges.get(_turn(step, stage))) is None:
            return {}
        return {name: come[name] for name in senders if name in come}

    def history(self, name: str, step: int) -> list[Measurement]:
        """Its measurements up to this step, without a gap. It is empty if that one has not come."""
        kept, first = self._measurements.get(name, {}), step + 1
        while first - 1 in kept:
            first -= 1
        return [kept[index] for index in range(first, step + 1)]

    def stand_in(self, name: str, step: int) -> Exchange | None:
        """For a parent whose diagnoser is silent: its bare readings, which nothing backs."""
        if not (history := self.history(name, step)[-2:]):
            return None
        before, after = list(history[0].state), list(history[-1].state)
        return Exchange(name, step, READINGS, False, before, after, [0.0] * len(after))


def _turn(step: int, stage: int) -> int:
    return (CONSENSUS + 1) * step + stage
