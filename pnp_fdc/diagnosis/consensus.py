"""Shared variables: who else measures them, and whose estimate to take.

The paper's weights put 1 on the member with the smallest bound, afresh for each filter at each
sample. The members that speak are the owner and those of its children that are plugged in.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from pnp_fdc.diagnosis.bank import Bank, noise_carried
from pnp_fdc.diagnosis.hearsay import Hearsay
from pnp_fdc.diagnosis.predictor import predictor_for
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network
from pnp_fdc.scenario.description import Share
from pnp_fdc.signals import Exchange, Matrix, Measurement

CONSENSUS = 2


class Consensus:
    """One diagnoser's part. `columns` maps each shared variable to its column in the bank."""

    def __init__(self, network: Network, name: str) -> None:
        self._network, self._name = network, name
        subsystems = network.scenario.subsystems
        own = self._own = subsystems[name]
        states = names_of(own.states)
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
        self._labels, self._places = tuple(self.columns), np.array([*self.columns.values()], int)
        self._views: dict[tuple[Share, tuple[str, ...]], _View] = {}

    def predict(
        self,
        share: Share,
        own_reading: float,
        owner: tuple[Measurement, Measurement],
        known: Mapping[str, Exchange],
    ) -> tuple[float, Matrix] | None:
        """A parent's variable from our own sensor. What we cannot hear of it is bounded."""
        before, after = owner
        view = self._views.get((share, before.parents))
        if view is None:
            view = self._views[share, before.parents] = _View(
                self._network, self._name, share, before.parents
            )
        state = list(before.state)
        state[view.index] = own_reading
        ours = Measurement("", 0, True, (), state, (), before.loads, (), skew=before.skew)
        parents = view.hearsay.heard(known, known, {}, {})
        found = parents and view.predictor.predict(ours, after, parents)
        return (found.state[view.index], view.carried + found.error[view.index]) if found else None

    def offer(self, step: int, bank: Bank, estimate: Matrix, bound: Matrix) -> Exchange:
        shift, widening = bank.own_part()
        return Exchange(
            self._name,
            step,
            CONSENSUS,
            variables=self._labels,
            terms=(estimate - shift).T[self._places].ravel().tolist(),
            bounds=(bound - widening).T[self._places].ravel().tolist(),
        )

    def agree(
        self, offers: Iterable[Exchange], bank: Bank, estimate: Matrix, bound: Matrix
    ) -> None:
        """Replace estimates and bounds, in place, by those of the best member."""
        count, (shift, widening) = len(estimate), bank.own_part()
        for offer in (offer for offer in offers if offer.subsystem in self._alike):
            for place, label in enumerate(offer.variables):
                if (column := self.columns.get(label)) is None:
                    continue
                for row in range(count):
                    offered = offer.bounds[place * count + row] + widening[row, column]
                    if offered < np.inf and not bound[row, column] <= offered:
                        estimate[row, column] = (
                            offer.terms[place * count + row] + shift[row, column]
                        )
                        bound[row, column] = offered


class _View:
    """A parent's model, with our sensor in the place of one of its own."""

    def __init__(self, network: Network, name: str, share: Share, parents: tuple[str, ...]) -> None:
        wiring = network.wiring(share.owner, parents)
        states = wiring.model.states
        self.index = names_of(states).index(share.state)
        noise = tuple(share.noise if state.name == share.state else state.noise for state in states)
        self.predictor, self.hearsay = predictor_for(wiring.model, noise), Hearsay(wiring)
        settings = network.scenario.subsystems[name].diagnoser
        carried = noise_carried(settings, self.predictor.transition, self.predictor.noise)
        self.carried = carried[:, self.index]
