"""How far a diagnoser can believe what its parents say of themselves."""

from collections.abc import Mapping

from pnp_fdc.estimation.predictor import Parents
from pnp_fdc.model.network import Wiring
from pnp_fdc.signals import Exchange


class ParentBounds:
    """Turns the parents' messages into values and bounds for the ports of one local model."""

    def __init__(self, wiring: Wiring) -> None:
        self._discrete = wiring.model.discrete
        self._ports = [
            (parent, index, port, (port.low + port.high) / 2, (port.high - port.low) / 2)
            for (parent, index), port in zip(wiring.sources, wiring.model.ports, strict=True)
        ]
        middles = [middle for *_, middle, _ in self._ports]
        self.limits = Parents(middles, middles, [half for *_, half in self._ports])

    def prior(self, latest: Mapping[str, Exchange]) -> Parents:
        """Before anything is heard of this sample: the limits, widened for a parent beyond them."""
        found = self.limits
        for slot, (parent, index, _, middle, half) in enumerate(self._ports):
            if (reach := _reach(latest.get(parent), index, middle)) > half:
                found = Parents(found.before, found.after, list(found.sway))
                found.sway[slot] = reach
        return found

    def contained(self, parents: Parents) -> bool:
        """Whether these motions lie within the limits."""
        for a, b, sway, (_, _, _, middle, half) in zip(
            parents.before, parents.after, parents.sway, self._ports
        ):
            if abs(a - middle) + sway > half or abs(b - middle) + sway > half:
                return False
        return True

    def heard(
        self,
        readings: Mapping[str, Exchange],
        sways: Mapping[str, Exchange],
        latest: Mapping[str, Exchange],
        widen: Mapping[str, float],
    ) -> Parents | None:
        """The ports of parents that are in both mappings; set bounds for the others.

        None if one of the others was last heard near or past its limits: then nothing bounds it.
        `widen` adds to a parent's sway that share of its move.
        """
        before, after, sway = [], [], []
        for parent, index, port, middle, half in self._ports:
            reading, swaying = readings.get(parent), sways.get(parent)
            if reading is None or swaying is None or not (reading.trusted and swaying.trusted):
                if _reach(latest.get(parent), index, middle) > half:
                    return None
                a, b, doubt = middle, middle, half
            else:
                a, b, doubt = reading.before[index], reading.after[index], swaying.sway[index]
                if self._discrete:
                    b, doubt = a, port.noise
                if widen:
                    doubt += widen.get(parent, 0.0) * (abs(b - a) + 2 * port.noise)
            before.append(a)
            after.append(b)
            sway.append(doubt)
        return Parents(before, after, sway)


def _reach(last: Exchange | None, index: int, middle: float) -> float:
    """How far from mid-range a parent may be by now, going by the last that was heard of it."""
    if last is None:
        return 0.0
    now = last.after[index]
    return abs(now - middle) + (2 * abs(now - last.before[index]) if last.before else 0.0)
