"""The neighbours' messages that a diagnoser has heard, by step and round."""

from typing import Final

from pnp_fdc.diagnosis.exchange import CONSENSUS, READINGS, Exchange
from pnp_fdc.signals import Measurement

_KEPT_STEPS: Final = 4
_KEPT_TURNS: Final = 3 * _KEPT_STEPS


class Inbox:
    """It keeps the last few steps, in whatever order they come."""

    def __init__(self) -> None:
        # A ring: each place has the messages of one turn, and is reused by a later one.
        self._turns = [-1] * _KEPT_TURNS
        self._exchanges: list[dict[str, Exchange]] = [{} for _ in self._turns]
        self._measurements: dict[str, dict[int, Measurement]] = {}

    def add(self, message: Exchange) -> None:
        turn = _turn(message.step, message.round)
        place = turn % _KEPT_TURNS
        if turn > self._turns[place]:
            self._turns[place], self._exchanges[place] = turn, {}
        if turn == self._turns[place]:
            self._exchanges[place][message.subsystem] = message

    def add_measurement(self, message: Measurement) -> None:
        kept = self._measurements.setdefault(message.subsystem, {})
        kept[message.step] = message
        if len(kept) > _KEPT_STEPS:
            del kept[next(iter(kept))]

    def heard(self, step: int, stage: int, senders: tuple[str, ...]) -> dict[str, Exchange]:
        """Those of the senders' messages of one round that have come."""
        turn = _turn(step, stage)
        if turn != self._turns[turn % _KEPT_TURNS]:
            return {}
        come = self._exchanges[turn % _KEPT_TURNS]
        return {name: come[name] for name in senders if name in come}

    def history(self, name: str, step: int) -> list[Measurement]:
        """Its measurements up to this step, without a gap. It is empty if that one has not come."""
        kept, first = self._measurements.get(name, {}), step + 1
        while first - 1 in kept:
            first -= 1
        return [kept[index] for index in range(first, step + 1)]

    def with_stand_ins(
        self, heard: dict[str, Exchange], parents: tuple[str, ...], step: int
    ) -> dict[str, Exchange]:
        """The messages of these parents. For a silent one, its bare readings stand in."""
        found = {}
        for name in parents:
            if name in heard:
                found[name] = heard[name]
            elif history := self.history(name, step)[-2:]:
                before, after = list(history[0].state), list(history[-1].state)
                found[name] = Exchange(
                    name, step, READINGS, False, before, after, [0.0] * len(after)
                )
        return found


def _turn(step: int, stage: int) -> int:
    return (CONSENSUS + 1) * step + stage
