"""From the planned `nu = g u + h` to the real inputs."""

from collections.abc import Mapping

from pnp_fdc.model.floats import all_finite
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Wiring
from pnp_fdc.model.split import Split
from pnp_fdc.model.tape import Tape
from pnp_fdc.signals import Measurement, Numbers


class Cancellation:
    """`listens_to` names the parents whose readings of the same sample it needs."""

    def __init__(self, wiring: Wiring, parts: Split) -> None:
        model, names = wiring.model, parts.cancelled_names
        wired = zip(model.ports, wiring.sources, strict=True)
        ports = [pair for pair in wired if pair[0].name in names]
        self._sources = [source for _, source in ports]
        self.listens_to = tuple(dict.fromkeys(parent for parent, _ in self._sources))
        self._read = (*model.states, *model.loads, *(port for port, _ in ports))
        self._terms = Tape([*parts.gain, *parts.matched], names_of(self._read))
        self._count = len(model.inputs)

    def terms(
        self, step: int, state: Numbers, loads: Numbers, parents: Mapping[str, Measurement]
    ) -> list[float] | None:
        """`g`, then `h`. None if a parent is not heard.

        Where they fail, for a reading beyond the limits, the nearest point within is used.
        """
        values = [*state, *loads]
        for parent, index in self._sources:
            heard = parents.get(parent)
            if heard is None or heard.step != step:
                return None
            values.append(heard.state[index])
        if terms := self._sound(values):
            return terms
        read = zip(values, self._read, strict=True)
        return self._sound([min(max(value, v.low), v.high) for value, v in read])

    def _sound(self, values: list[float]) -> list[float] | None:
        terms = self._terms(values)
        return terms if all_finite(terms) and min(terms[: self._count]) > 0.0 else None


def real_inputs(virtual: Numbers, terms: list[float]) -> list[float]:
    """`u = (nu - h) / g`."""
    m = len(virtual)
    return [(virtual[i] - terms[m + i]) / terms[i] for i in range(m)]


def virtual_inputs(real: Numbers, terms: list[float]) -> list[float]:
    """`nu = g u + h`."""
    m = len(real)
    return [terms[i] * real[i] + terms[m + i] for i in range(m)]
