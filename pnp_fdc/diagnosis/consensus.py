"""Shared variables: who else measures them, and whose estimate to take.

The paper's weights put 1 on the member with the smallest bound, afresh for each filter at each
sample. The members that speak are the owner and those of its children that are plugged in.
"""

import numpy as np

from pnp_fdc.diagnosis.bank import Bank, noise_carried
from pnp_fdc.diagnosis.exchange import CONSENSUS, Exchange
from pnp_fdc.diagnosis.parent_bounds import ParentBounds
from pnp_fdc.estimation.held_signals import HeldSignals
from pnp_fdc.estimation.prediction import Start
from pnp_fdc.estimation.predictor import predictor_for
from pnp_fdc.model.floats import all_finite, is_finite
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network
from pnp_fdc.scenario.description import Share
from pnp_fdc.signals import Measurement


class Consensus:
    """One diagnoser's part. `columns` maps each shared variable to its place among the banks."""

    def __init__(self, network: Network, name: str) -> None:
        self._network, self._name = network, name
        subsystems = network.scenario.subsystems
        own = subsystems[name]
        states, self._filters = names_of(own.states), len(own.diagnoser.filters)
        self.owners = tuple(dict.fromkeys(share.owner for share in own.shares))
        self.columns = {share.label: len(states) + i for i, share in enumerate(own.shares)}
        sharers = []
        for child in network.scenario.children[name]:
            for share in (share for share in subsystems[child].shares if share.owner == name):
                self.columns[share.label] = states.index(share.state)
                sharers.append(child)
        self.members = tuple(dict.fromkeys((*self.owners, *sharers)))
        # Estimates can be swapped only between like filters.
        self._alike = {m for m in self.members if subsystems[m].diagnoser == own.diagnoser}
        self._labels = tuple(self.columns)
        self._views: dict[tuple[str, tuple[str, ...]], _View] = {}

    def advance(
        self,
        bank: Bank,
        share: Share,
        own_reading: float,
        owner: tuple[Measurement, Measurement],
        known: dict[str, Exchange],
    ) -> None:
        """Predict a parent's variable from our own sensor. What we cannot hear of it is bounded."""
        before, after = owner
        key = share.label, before.parents
        if (view := self._views.get(key)) is None:
            view = self._views[key] = _View(self._network, self._name, share, before.parents)
        start = view.start(before, after, own_reading)
        parents = view.parent_bounds.heard(known, known, {}, {})
        found = view.predictor.predict(start, parents) if start and parents else None
        if found and is_finite(found.state[view.index] + found.error[view.index]):
            bank.advance(found.state[view.index], found.error[view.index], view.carried)
        else:
            bank.abstain()

    def offer(self, step: int, banks: list[Bank]) -> Exchange:
        terms: list[float] = []
        bounds: list[float] = []
        for column in self.columns.values():
            banks[column].offer(terms, bounds)
        return Exchange(
            self._name, step, CONSENSUS, variables=self._labels, terms=terms, bounds=bounds
        )

    def agree(self, offer: Exchange, banks: list[Bank]) -> None:
        if offer.subsystem in self._alike:
            for place, label in enumerate(offer.variables):
                if label in self.columns:
                    first, end = place * self._filters, (place + 1) * self._filters
                    banks[self.columns[label]].adopt(
                        offer.terms[first:end], offer.bounds[first:end]
                    )


class _View:
    """A parent's model, with our sensor in the place of one of its own."""

    def __init__(self, network: Network, name: str, share: Share, parents: tuple[str, ...]) -> None:
        wiring = network.wiring(share.owner, parents)
        states = wiring.model.states
        self.index = names_of(states).index(share.state)
        self._noise = [share.noise if x.name == share.state else x.noise for x in states]
        self.predictor, self.parent_bounds = predictor_for(wiring.model), ParentBounds(wiring)
        self._held, n = HeldSignals(wiring.model), len(states)
        self._plain = not self.predictor.equations.needs_observers
        settings = network.scenario.subsystems[name].diagnoser
        carried = noise_carried(settings, self.predictor.transition[:n, :n], np.array(self._noise))
        self.carried: list[float] = carried[:, self.index].tolist()

    def start(self, before: Measurement, after: Measurement, own_reading: float) -> Start | None:
        """None if the owner's state takes its own observers to know."""
        state = list(before.state)
        state[self.index] = own_reading
        self._held.record(after)
        if not (self._plain and all_finite(state)):
            return None
        start = self._held.start(self.predictor.model, after.step, before.loads, state, self._noise)
        start.jitter = before.skew + after.skew
        return start
