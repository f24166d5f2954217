"""Waiting for parents that may have a fault which they could not yet have seen.

A parent tells a state that it has not read by its healthy equations. If a fault moves that state,
a child can feel it first. So the child holds its alarm until the parent has had its chance, and
drops it if the parent's own test fails. See docs/method.md, "Parents that see late".
"""

from typing import Final

from pnp_fdc.diagnosis.accusations import Accusation
from pnp_fdc.diagnosis.parent_bounds import Messages
from pnp_fdc.model.equations import read_by
from pnp_fdc.model.floats import is_finite
from pnp_fdc.model.network import Network

# No alarm is held for longer, however long a parent's sensor is silent.
_LONGEST_HOLD: Final = 50
# The share of a peak of severity that is remembered a sample later.
_FADING: Final = 0.8
_LONG_AGO: Final = -1000


class _Parent:
    """What is remembered of one: when it last told an unread state, and when it last `fell`.

    A held alarm waits for so many more of its `readings`.
    """

    def __init__(self, unread: int, fell: int, peak: float, readings: int) -> None:
        self.unread, self.fell, self.peak, self.readings = unread, fell, peak, readings


class Hold:
    """The `alarm` that waits, if one does, and the recent `peak` of our own severity.

    In this sample one may have been `released`, or have been dropped: then it `is_excused`.
    """

    def __init__(self, parents: dict[str, _Parent], peak: float, alarm: Accusation | None) -> None:
        self.parents, self.peak, self.alarm = parents, peak, alarm
        self.released: Accusation | None = None
        self.is_excused = False


NO_HOLD = Hold({}, 0.0, None)
_UNKNOWN = _Parent(_LONG_AGO, _LONG_AGO, 0.0, 0)


def samples_to_show(network: Network, name: str, parent: str) -> int:
    """How long a fault in a parent's unmeasured state, which this child feels, may stay unseen.

    It is 0 if the child feels none. A fault passes through at most all states to reach a sensor.
    """
    scenario = network.scenario
    owner, shares = scenario.subsystems[parent], scenario.subsystems[name].shares
    felt = {variable for _, variable in read_by(scenario, scenario.incoming[name][parent])}
    felt |= {share.state for share in shares if share.owner == parent}
    if all(state.measured for state in owner.states if state.name in felt):
        return 0
    return len(owner.states) + owner.diagnoser.spikes + 1


class Patience:
    """For one subsystem. It keeps nothing between calls."""

    def __init__(self, network: Network, name: str) -> None:
        incoming = network.scenario.incoming
        self._waits = {x: samples_to_show(network, name, x) for x in incoming[name]}
        self._feels_us = {x for x in incoming[name] if name in incoming[x]}
        self._always = any(self._waits.values())

    def after(
        self,
        hold: Hold,
        step: int,
        told: Messages,
        last: Messages,
        severity: float,
        alarm: Accusation | None,
    ) -> Hold | None:
        """The hold a sample on. It is None while every parent reads all that we feel.

        `told` and `last` are the parents' messages of this sample and from before. `alarm` is ours
        of this sample.
        """
        is_needed = self._always or hold.alarm is not None or len(hold.parents) > 0
        for message in told.values():
            is_needed = is_needed or message.unread
        if not is_needed:
            return None
        held = alarm if hold.alarm is None else hold.alarm
        after = Hold({}, _faded(hold.peak, severity), held)
        waits = False
        for name, message in told.items():
            old, wait = hold.parents.get(name, _UNKNOWN), max(self._waits.get(name, 0), 1)
            unread = step if message.unread or self._waits.get(name, 0) else old.unread
            if step - unread > 2 * wait + 1 and not old.readings:
                continue
            earlier = last.get(name)
            has_fallen = earlier is not None and earlier.trusted and not message.trusted
            readings = wait if step - unread <= 1 else 0
            if hold.alarm is not None:
                readings = max(old.readings - int(earlier is None or not earlier.unread), 0)
            parent = after.parents[name] = _Parent(
                unread,
                step if has_fallen else old.fell,
                _faded(old.peak, message.severity),
                0 if held is None else readings,
            )
            # Of two that feel each other, the one whose innovations are the larger is at fault.
            is_worse = name not in self._feels_us or parent.peak > after.peak
            after.is_excused |= held is not None and is_worse and step - parent.fell <= wait
            waits = waits or parent.readings > 0
        if held is not None and (after.is_excused or not waits or step - held[1] >= _LONGEST_HOLD):
            after.alarm = None
            after.released = None if after.is_excused else (held[0], step, held[2])
        return after


def _faded(peak: float, severity: float) -> float:
    return max(_FADING * peak, severity if is_finite(severity) else 0.0)
