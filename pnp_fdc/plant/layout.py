"""Where each subsystem's numbers lie in the flat arrays of the whole network."""

from collections.abc import Mapping

import numpy as np

from pnp_fdc.model.local import names_of
from pnp_fdc.scenario.description import Scenario, Variable


class Layout:
    """A `kind` is one of `states`, `inputs`, `loads`, `shares` and `observables`.

    Records hold the latter: `observed_count` numbers, with the states at `observed_states`.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._subsystems = scenario.subsystems
        self.states, self.inputs, self.loads, self.shares, self.observables = (
            self._slices({name: len(getattr(s, kind)) for name, s in scenario.subsystems.items()})
            for kind in ("states", "inputs", "loads", "shares", "observables")
        )
        self.observed_count = sum(len(own.observables) for own in scenario.subsystems.values())
        self.observed_states = [
            self.observables[name].start + index
            for name, own in scenario.subsystems.items()
            for index in range(len(own.states))
        ]

    def variables(self, kind: str) -> list[Variable]:
        return [v for own in self._subsystems.values() for v in getattr(own, kind)]

    def labels(self, name: str, kind: str) -> list[str]:
        own = self._subsystems[name]
        return [x.label for x in own.shares] if kind == "shares" else names_of(getattr(own, kind))

    def index(self, name: str, kind: str, label: str) -> int:
        start: int = getattr(self, kind)[name].start
        return start + self.labels(name, kind).index(label)

    @staticmethod
    def _slices(sizes: Mapping[str, int]) -> dict[str, slice]:
        ends = np.cumsum(list(sizes.values())).tolist()
        return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}
