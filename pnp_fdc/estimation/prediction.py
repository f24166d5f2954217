"""What a prediction over one sample starts from, and what it finds."""

from pnp_fdc.estimation.nonlinear_terms import Enclosure
from pnp_fdc.model.floats import all_finite


class Start:
    """The box that holds the state as a sample starts, and the signals held during it.

    Until `settled` seconds have passed, the inputs may be off by `spread`, which `held_radius`
    includes. `jitter` is how much longer or shorter than a sample the time to predict may be.
    """

    def __init__(
        self, state: list[float], radius: list[float], held: list[float], held_radius: list[float]
    ) -> None:
        self.state, self.radius, self.held, self.held_radius = state, radius, held, held_radius
        self.spread: list[float] | None = None
        self.settled = self.jitter = 0.0

    def in_box(self, state: list[float], radius: list[float]) -> "Start":
        """The same signals, from another box."""
        other = Start(state, radius, self.held, self.held_radius)
        other.spread, other.settled, other.jitter = self.spread, self.settled, self.jitter
        return other


class Parents:
    """Each port's value at the two ends of the sample, and how far it strayed from their line."""

    def __init__(self, before: list[float], after: list[float], intersample: list[float]) -> None:
        self.before, self.after, self.intersample = before, after, intersample


class Prediction:
    """`|x(T) - state - transition @ (x(0) - start.state)| <= error`.

    `intersample` bounds the state's distance from a line whose ends are off by `start.radius`.
    """

    def __init__(
        self,
        state: list[float],
        error: list[float],
        intersample: list[float],
        enclosure: Enclosure | None,
        magnitudes: list[float],
    ) -> None:
        self.state, self.error, self.intersample = state, error, intersample
        self.enclosure, self.magnitudes = enclosure, magnitudes
        self.relinearized = False


def point_of(start: Start, parents: Parents) -> list[float] | None:
    """Where to linearize for this sample: `v` as it starts. None if the sample has no bounds."""
    point = [*start.state, *start.held, *parents.before]
    return point if all_finite(point + parents.intersample) else None
