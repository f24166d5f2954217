"""What a diagnoser keeps of its last samples, so that an alarm's cause can be sought in them."""

import struct
from collections import deque
from collections.abc import Callable
from functools import cache
from typing import Final

import numpy as np

from pnp_fdc.estimation.prediction import Parents, Start
from pnp_fdc.estimation.state_set import Motion

# A fault's onset is sought so many samples back.
KEPT_SAMPLES: Final = 512
_NOTHING: list[float] = []


class Sensed:
    """What the sensors say at a sample's end: `readings`, up to `age` seconds old.

    Whichever fault there is, the states are within `radius` of `centre`, unless that fault has
    not been noticed. Each shared sensor is `offsets` from its owner's, and `offset_bounds` is how
    far a sound one can be.
    """

    def __init__(
        self,
        readings: list[float],
        age: float,
        centre: list[float],
        radius: list[float],
        offsets: list[float],
        offset_bounds: list[float],
    ) -> None:
        self.readings, self.age, self.centre, self.radius = readings, age, centre, radius
        self.offsets, self.offset_bounds = offsets, offset_bounds


class Acted:
    """What acted during a sample. `start` has the held signals, and no box."""

    def __init__(self, start: Start, parents: Parents, allowance: list[float]) -> None:
        self.start, self.parents, self.allowance = start, parents, allowance


class Record:
    """The sample that ended at `step`, with its numbers packed: thousands of these are kept.

    `links` are the parents that acted, and the subsystem `moved` unless it stood still. `misfit`
    names the variable whose test failed, if one did, and that is an alarm while it `is_driven`.
    The record `is_cleared` if from this step on an earlier fault no longer counts: the operator
    has answered its alarm, or the model has taken it in. Its model has the `accommodations`.
    """

    def __init__(
        self, step: int, links: tuple[str, ...], moved: bool, sensed: Sensed, motion: Motion | None
    ) -> None:
        self.step, self.links, self.moved = step, links, moved
        self.misfit, self.is_driven, self.is_cleared = "", False, False
        self.accommodations: tuple[str, ...] = ()
        parts = [sensed.readings, [sensed.age], sensed.centre, sensed.radius]
        parts += [sensed.offsets, sensed.offset_bounds]
        if motion is not None:
            start, parents = motion.start, motion.parents
            parts += [start.held, start.held_radius, start.spread or _NOTHING]
            parts += [
                [start.settled, start.jitter, float(start.stretch)],
                parents.before,
                parents.after,
            ]
            parts += [parents.intersample, motion.allowance, start.mean_error or _NOTHING]
            if start.final and start.final_radius:
                parts += [start.final, start.final_radius]
        flat: list[float] = []
        for part in parts:
            flat.append(float(len(part)))
            flat.extend(part)
        self.numbers = _packer(len(flat))(*flat)

    @property
    def is_alarm(self) -> bool:
        return self.is_driven and self.misfit != ""

    def unpacked(self) -> tuple[Sensed, Acted | None]:
        """Nothing is known to have acted if the state may have jumped."""
        flat, place = np.frombuffer(self.numbers).tolist(), 0
        parts: list[list[float]] = []
        while place < len(flat):
            end = place + 1 + int(flat[place])
            parts.append(flat[place + 1 : end])
            place = end
        sensed = Sensed(parts[0], parts[1][0], parts[2], parts[3], parts[4], parts[5])
        if len(parts) == 6:
            return sensed, None
        start = Start([], [], parts[6], parts[7])
        start.spread, start.settled, start.jitter = parts[8] or None, parts[9][0], parts[9][1]
        start.mean_error, start.stretch = parts[14] or None, int(parts[9][2])
        if len(parts) > 15:
            start.final, start.final_radius = parts[15], parts[16]
        return sensed, Acted(start, Parents(parts[10], parts[11], parts[12]), parts[13])

    def __reduce__(self) -> tuple[object, ...]:
        """For the process that seeks the cause: a compiled class cannot be copied without it."""
        marks = self.misfit, self.is_driven, self.is_cleared, self.accommodations
        return _restored, (self.step, self.links, self.moved, self.numbers, marks)


@cache
def _packer(count: int) -> Callable[..., bytes]:
    """For so many floats. It is several times as fast as `array`."""
    return struct.Struct(f"{count}d").pack


def _restored(
    step: int,
    links: tuple[str, ...],
    moved: bool,
    numbers: bytes,
    marks: tuple[str, bool, bool, tuple[str, ...]],
) -> Record:
    record = Record(step, links, moved, Sensed([], 0.0, [], [], [], []), None)
    record.numbers = numbers
    record.misfit, record.is_driven, record.is_cleared, record.accommodations = marks
    return record


class Trail:
    """The last records. From an alarm until it is cleared, all of them are `due` for a search."""

    def __init__(self) -> None:
        self.due: list[Record] = []
        self._kept: deque[Record] = deque(maxlen=KEPT_SAMPLES)
        self._is_followed = False

    def add(self, record: Record) -> None:
        if self._is_followed:
            self.due.append(record)
        if record.is_cleared:
            self._kept.clear()
            self._is_followed = False
        self._kept.append(record)
        if record.is_alarm:
            self._follow()

    def accuse(self, step: int, variable: str) -> None:
        """For an alarm that another diagnoser has raised, by a shared sensor."""
        if not self._is_followed:
            for record in self._kept:
                if record.step >= step and not record.is_cleared:
                    record.misfit, record.is_driven = variable, True
                    self._follow()
                    return

    def take(self) -> list[Record]:
        due, self.due = self.due, []
        return due

    def _follow(self) -> None:
        if not self._is_followed:
            self.due.extend(self._kept)
            self._is_followed = True
