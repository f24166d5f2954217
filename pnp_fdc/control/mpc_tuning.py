"""What the nonlinear MPC takes from a design, so that near the set-point the two are one law."""

from dataclasses import dataclass

from pnp_fdc.model.local import LocalModel
from pnp_fdc.synthesis.certificate import Design


@dataclass(frozen=True)
class MpcTuning:
    """All in the user's units. The defaults are those of a subsystem without a certificate.

    `weights` are of the model's `entries`; without them the model's are used. `feedback`
    has the rows of the certified law's `Law.feedback`, if there is one to match.

    The disturbance observer's gain lies within `observer_gains`. If it `follows_parents`, the MPC
    predicts with their latest readings. On a cycle of links that is a further feedback loop.
    """

    weights: tuple[float, ...] = ()
    feedback: tuple[tuple[float, ...], ...] = ()
    observer_gains: tuple[float, float] = (0.0, 1.0)
    follows_parents: bool = True


UNTUNED = MpcTuning()


def certified_tuning(model: LocalModel, design: Design) -> MpcTuning:
    """The design's own law. Only where no cycle of links is at stake may the MPC do more.

    There it uses its parents' readings, and its observer is not slowed for the sake of noise.
    """
    if (law := design.law) is None:
        return UNTUNED
    is_on_cycle, gain = bool(model.fed_back), float(law.observer_gain)
    return MpcTuning(
        tuple(law.weights.tolist()),
        tuple(map(tuple, law.feedback.tolist())),
        (gain, gain if is_on_cycle and gain else 1.0),
        follows_parents=not is_on_cycle or design.certificate.cancels == "coupling",
    )
