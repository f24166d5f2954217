"""The neighbours' messages that a diagnoser has heard, by step and round."""

from collections.abc import Collection

from pnp_fdc.signals import Exchange, Measurement

READINGS, OPINION, CONSENSUS = ROUNDS = range(3)

_KEPT_STEPS = 4


class Inbox:
    """`measured` are the neighbours whose measurements are heard, and `permanent` some of those.

    An unplugged parent on a permanent link stays coupled, but its diagnoser is silent. Its
    measurement then stands in for its messages, as those of a parent that is not believed.
    """

    def __init__(self) -> None:
        self.measured: Collection[str] = ()
        self.permanent: Collection[str] = ()
        self.exchanges: dict[tuple[int, int], dict[str, Exchange]] = {}
        self.measurements: dict[tuple[str, int], Measurement] = {}

    def clear(self) -> None:
        self.exchanges.clear()
        self.measurements.clear()

    def add_measurement(self, message: Measurement) -> None:
        name, step = message.subsystem, message.step
        self.measurements[name, step] = message
        if len(self.measurements) > _KEPT_STEPS * len(self.measured):
            del self.measurements[next(iter(self.measurements))]
        if name in self.permanent and not (message.plugged or message.recovering):
            earlier = self.measurements.get((name, step - 1), message)
            for stage in ROUNDS:
                self.add(Exchange(name, step, stage, False, earlier.state, message.state))

    def add(self, message: Exchange) -> None:
        if (heard := self.exchanges.get((message.step, message.round))) is not None:
            heard[message.subsystem] = message
        else:
            self.exchanges[message.step, message.round] = {message.subsystem: message}
            if len(self.exchanges) > len(ROUNDS) * _KEPT_STEPS:
                del self.exchanges[next(iter(self.exchanges))]
