"""The pictures of a subsystem's sets: in planes of its states, and along each variable."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pnp_fdc.geometry.halfspaces import Halfspaces
from pnp_fdc.geometry.shapes import Shapes
from pnp_fdc.geometry.tube import Room
from pnp_fdc.model.algebra import jacobian
from pnp_fdc.model.local import names_of
from pnp_fdc.report.chart import Range, padded
from pnp_fdc.report.design_rows import Row, capped
from pnp_fdc.report.markup import Markup, legend, tag
from pnp_fdc.report.plane import Plane
from pnp_fdc.results.wording import percent
from pnp_fdc.scenario.description import Subsystem
from pnp_fdc.signals import Matrix

# A range for each state.
Box = Sequence[Range]

_PLANES = 6
# The limits are left out of view if the rest would fill less than the first share of it, and a
# tube that fills less than the second gets a close-up.
_FLATTENED, _TINY = 0.2, 0.15
# In units of a set's own scale, this is as good as unbounded.
_FAR = 1e7
_KEYS = {
    "area limits": "limits",
    "area region": "region",
    "area feasible": "feasible region",
    "area tube": "tube",
    "area excess": "does not fit",
    "mark setpoint": "set-point",
    "mark astray": "set-point outside",
    "mark start": "start",
    "mark outside": "start outside",
}


@dataclass(frozen=True)
class Drawing:
    """For subsystems like `own`, which start in the boxes `starts`, or in `refused` ones."""

    own: Subsystem
    shapes: Shapes
    has_region: bool
    starts: list[Box]
    refused: list[Box]

    def legend(self, pictures: Iterable[str]) -> Markup:
        """Of what these pictures show."""
        drawn = "".join(pictures)
        return legend(x for x in _KEYS.items() if f' {x[0].split()[1]}"' in drawn)

    def planes(self) -> list[Markup]:
        """None for a single state. Close-ups follow, until each state with a tiny tube has one."""
        whole, near, seen = [], [], set[int]()
        for axes in self._chosen_planes():
            tube, feasible = _outline(self.shapes.tube, axes), _section(self.shapes.feasible, axes)
            views = [self._view(x, tube[:, i], feasible[:, i]) for i, x in enumerate(axes)]
            window = [view for view, _ in views]
            is_cut = any(is_cut for _, is_cut in views)
            whole.append(self._plane(axes, window).draw("the limits reach further" * is_cut))
            if not seen >= set(axes) and (close := self._close_up(axes, tube, window)):
                near.append(self._plane(axes, close, starts=False).draw("the tube, close up"))
                seen |= set(axes)
        return whole + near

    def intervals(self) -> Markup:
        """A row for each state, input, rate limit and constraint."""
        shapes, rooms = self.shapes, dict(self.shapes.rooms)
        rows = [self._state_row(i, rooms.pop(x.name, None)) for i, x in enumerate(self.own.states)]
        for given, certified in zip(self.own.inputs, shapes.model.inputs, strict=True):
            row, room = Row(given.name, (given.low, given.high)), rooms.pop(given.name, None)
            if room and shapes.cancels:
                row = Row(f"{given.name}, net of cancelling", room.usable)
            elif (certified.low, certified.high) != row.limits:
                row = replace(row, region=(certified.low, certified.high))
            rows.append(replace(row, room=room, setpoint=shapes.point[given.name]))
        rows += [Row(label, room.usable, room=room) for label, room in rooms.items()]
        return tag("div", *(row.draw() for row in rows), class_="spans")

    def way_to_start(self) -> Markup:
        """How far the feasible region reaches towards the worst start, which no plane may show."""
        found, farthest = self.shapes.feasible, 0.0
        for low, high in (np.transpose(box) for box in self.refused):
            ends = found.rows[:, None] * (np.array([low, high]) - found.centre) / found.scale
            farthest = max(farthest, (ends.max(axis=1).sum(axis=1) / found.bounds).max())
        if farthest <= 1 or len(self.own.states) <= 2:
            return Markup()
        row = Row("set-point to start", feasible=(0, 1 / farthest), setpoint=0, refused=[(1, 1)])
        words = f"feasible for {percent(1 / farthest)} of the way"
        return tag("div", row.draw(words), class_="spans")

    def _chosen_planes(self) -> list[tuple[int, int]]:
        """The pairs of states that act on each other the most, so that each state is in one."""
        model, scale = self.shapes.model, self.shapes.feasible.scale
        slopes = jacobian(model.equations, names_of(model.states), model.point)
        slopes = np.abs(np.nan_to_num(slopes, posinf=0, neginf=0)) * scale / scale[:, None]
        pairs = itertools.combinations(range(len(scale)), 2)
        ranked = sorted(pairs, key=lambda pair: -slopes[pair] - slopes[pair[::-1]])
        chosen: list[tuple[int, int]] = []
        for known in (0, 1):
            for pair in ranked:
                if len({*pair} & {x for other in chosen for x in other}) <= known:
                    chosen.append(pair)
        others = [pair for pair in ranked if pair not in chosen]
        return sorted(chosen + others[: max(_PLANES - len(chosen), 0)])

    def _view(
        self, axis: int, tube: Iterable[float], feasible: Iterable[float]
    ) -> tuple[Range, bool]:
        """The range of a state to show, and whether it leaves its limits out."""
        given, certified = self.own.states[axis], self.shapes.model.states[axis]
        inner = [*feasible] or [certified.low, certified.high]
        inner += [*capped(tube, (given.low, given.high)), self.shapes.limits.centre[axis]]
        inner += [end for box in (*self.starts, *self.refused) for end in box[axis]]
        near, whole = padded(inner), padded(inner, [given.low, given.high])
        is_cut = near[1] - near[0] < _FLATTENED * (whole[1] - whole[0])
        return near if is_cut else whole, is_cut

    def _close_up(self, axes: tuple[int, int], tube: Matrix, window: Box) -> Box:
        """None for a tube that is plain to see, flat, or too thin for the labels' digits."""
        rooms = [self.shapes.rooms.get(self.own.states[x].name) for x in axes]
        if not all(room and room.below + room.above > 0 for room in rooms):
            return []
        sizes, low, high = np.ptp(tube, axis=0), tube.min(axis=0), tube.max(axis=0)
        if (sizes >= _TINY * np.ptp(window, axis=1)).all() or (sizes < 1e-10 * np.abs(low)).any():
            return []
        return list(zip(low - sizes / 4, high + sizes / 4, strict=True))

    def _plane(self, axes: tuple[int, int], window: Box, *, starts: bool = True) -> Plane:
        shapes, plane = self.shapes, Plane([self.own.states[x].name for x in axes], window)
        is_astray = bool((shapes.limits.bounds < 0).any())  # then a cut may miss the limits
        limits = (
            shapes.limits.outline
            if is_astray and len(self.own.states) > 2
            else shapes.limits.section
        )
        plane.area(limits(axes, window), "limits")
        if self.has_region:
            plane.area(shapes.region.section(axes, window), "region")
        plane.area(shapes.feasible.section(axes, window), "feasible")
        fitting = tube = shapes.tube.outline(axes, window)
        if len(tube) and not shapes.certified:
            ends = np.array([(x.low, x.high) for x in shapes.model.states])[list(axes)]
            if ((tube < ends[:, 0]) | (tube > ends[:, 1])).any():
                plane.area(tube, "excess")
                inside = [
                    (np.clip(a, *x), np.clip(b, *x)) for (a, b), x in zip(ends, window, strict=True)
                ]
                fitting = shapes.tube.outline(axes, inside)
        plane.area(fitting, "tube", edged=fitting is tube)
        for boxes, style in ((self.starts, "start"), (self.refused, "outside")) if starts else ():
            plane.marks(([box[x] for x in axes] for box in boxes), style)
        setpoint = [(x, x) for x in shapes.limits.centre[list(axes)]]
        plane.marks([setpoint], "astray" if is_astray else "setpoint")
        return plane

    def _state_row(self, axis: int, room: Room | None) -> Row:
        given, certified = self.own.states[axis], self.shapes.model.states[axis]
        ends = _section(self.shapes.feasible, [axis])
        is_narrowed = self.has_region and (certified.low, certified.high) != (given.low, given.high)
        return Row(
            given.name,
            (given.low, given.high),
            (certified.low, certified.high) if is_narrowed else None,
            (ends.min(), ends.max()) if len(ends) else None,
            room,
            self.shapes.limits.centre[axis],
            [box[axis] for box in self.starts],
            [box[axis] for box in self.refused],
        )


def _everywhere(found: Halfspaces, axes: Sequence[int]) -> Box:
    return [
        (found.centre[x] - _FAR * found.scale[x], found.centre[x] + _FAR * found.scale[x])
        for x in axes
    ]


def _section(found: Halfspaces, axes: Sequence[int]) -> Matrix:
    return found.section(axes, _everywhere(found, axes))


def _outline(found: Halfspaces, axes: Sequence[int]) -> Matrix:
    return found.outline(axes, _everywhere(found, axes))
