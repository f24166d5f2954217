"""Shared variables: who else measures them, and whose estimate to take.

The paper's weights put 1 on the member with the smallest bound, afresh for each filter at each
sample. The members that speak are the owner and those of its children that are plugged in.
"""

import math
from typing import Final

import numpy as np

from pnp_fdc.diagnosis.accusations import Accusations
from pnp_fdc.diagnosis.exchange import CONSENSUS, Exchange
from pnp_fdc.diagnosis.inbox import Inbox
from pnp_fdc.diagnosis.parent_bounds import Messages, ParentBounds, lags_of
from pnp_fdc.estimation.bank import Bank, Sensor, noise_carried
from pnp_fdc.estimation.estimator import Span
from pnp_fdc.estimation.held_signals import HeldSignals, History
from pnp_fdc.estimation.linearizations import linearizations_of
from pnp_fdc.model.angles import nearest
from pnp_fdc.model.floats import added
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network
from pnp_fdc.scenario.description import Share
from pnp_fdc.signals import Measurement

_ROUNDING: Final = 1e-12


class Shared:
    """By share: its filters, and whether its sensor has agreed with an owner that is sound since.

    Those that `have_left` are now further off than the owner can have missed of a fault of its own.
    """

    def __init__(self, banks: list[Bank], have_agreed: list[bool], have_left: list[bool]) -> None:
        self.banks, self.have_agreed, self.have_left = banks, have_agreed, have_left


class Consensus:
    """One diagnoser's part. Its banks are those of its own states, then those of its shares.

    `spans` has the range of each state that it shares.
    """

    def __init__(self, network: Network, name: str) -> None:
        self._network, self._name = network, name
        subsystems = network.scenario.subsystems
        own = subsystems[name]
        states, self._filters = names_of(own.states), len(own.diagnoser.filters)
        self.owners = tuple(dict.fromkeys(share.owner for share in own.shares))
        self._columns = {share.label: len(states) + i for i, share in enumerate(own.shares)}
        sharers = []
        for child in network.scenario.children[name]:
            for share in (share for share in subsystems[child].shares if share.owner == name):
                self._columns[share.label] = states.index(share.state)
                sharers.append(child)
        self.members = tuple(dict.fromkeys((*self.owners, *sharers)))
        # Estimates can be swapped only between like filters.
        self._alike = {m for m in self.members if subsystems[m].diagnoser == own.diagnoser}
        self._labels = tuple(self._columns)
        self._views: dict[tuple[str, tuple[str, ...]], _View] = {}
        self._shares = own.shares
        self._sensors = [Sensor(own.diagnoser, share.noise) for share in own.shares]
        self._owned = [names_of(subsystems[x.owner].states).index(x.state) for x in own.shares]
        owned = [subsystems[x.owner].states[i] for x, i in zip(own.shares, self._owned)]
        self.spans = [state.high - state.low for state in owned]
        self._wraps = [state.wrap for state in owned]

    def linked(self, measurement: Measurement) -> tuple[str, ...]:
        """The members whose links with it are closed."""
        return tuple([x for x in self.members if x in measurement.parents + measurement.children])

    def unpredicted(self, measurement: Measurement) -> Shared:
        """Starting from these readings."""
        banks = [
            sensor.unpredicted(value if share.owner in measurement.parents else math.nan, math.nan)
            for sensor, share, value in zip(self._sensors, self._shares, measurement.shared)
        ]
        return Shared(banks, [False] * len(banks), [False] * len(banks))

    def advanced(
        self, shared: Shared, span: Span, own: Exchange, reports: Messages, inbox: Inbox
    ) -> Shared:
        """Its shares' banks a sample on, each by its owner's equations from our own sensor.

        `own` is our report. The owner's other parents count as anywhere within their limits.
        """
        found, have_agreed, have_left, after = [], [], [], span.after
        offsets, bounds = self.offsets(span, reports)
        for place, (bank, share, reading) in enumerate(
            zip(shared.banks, self._shares, after.shared)
        ):
            report, history = reports.get(share.owner), inbox.history(share.owner, after.step)
            if wrap := self._wraps[place]:  # in the turn that its owner has counted
                near = bank.reading if report is None else report.after[self._owned[place]]
                reading = nearest(reading, near, wrap)
            if report is not None:
                agrees = shared.have_agreed[place] or abs(offsets[place]) <= bounds[place]
                have_agreed.append(agrees and report.trusted)
            else:  # an owner in service would have been accused of a fault
                have_agreed.append(shared.have_agreed[place] and _was_plugged(history))
            missed = (
                report.blind_spot[self._owned[place]] if report and report.blind_spot else math.inf
            )
            have_left.append(have_agreed[-1] and abs(offsets[place]) > bounds[place] + missed)
            if not _is_in_service(share.owner, after, history):
                found.append(bank.sensor.unpredicted(math.nan, bank.reading))
            elif have_left[-1]:  # the owner must not adopt its estimate
                found.append(bank.sensor.unpredicted(reading, bank.reading))
            elif report and report.trusted and report.contained and _was_plugged(history):
                key = share.label, history[-2].parents
                if (view := self._views.get(key)) is None:
                    view = self._views[key] = _View(self._network, self._name, share, key[1])
                found.append(view.advanced(bank, reading, history, (own, report), span.is_excused))
            else:
                found.append(bank.sensor.unpredicted(reading, bank.reading))
        return Shared(found, have_agreed, have_left)

    def offer(self, step: int, banks: list[Bank]) -> Exchange:
        """Without `banks` it offers nothing."""
        terms: list[float] = []
        bounds: list[float] = []
        for column in self._columns.values() if banks else ():
            offered = banks[column].offer()
            terms += offered[0]
            bounds += offered[1]
        labels = self._labels if banks else ()
        return Exchange(self._name, step, CONSENSUS, variables=labels, terms=terms, bounds=bounds)

    def agreed(self, banks: list[Bank], offers: Messages) -> list[Bank]:
        banks = banks.copy()
        for member, offer in offers.items():
            for place, label in enumerate(offer.variables if member in self._alike else ()):
                if (column := self._columns.get(label)) is not None:
                    first, end = place * self._filters, (place + 1) * self._filters
                    terms, bounds = offer.terms[first:end], offer.bounds[first:end]
                    banks[column] = banks[column].adopting(terms, bounds)
        return banks

    def blamed(self, shared: Shared, is_accused: bool) -> list[tuple[str, str]]:
        """By share, the subsystem and the variable that an alarm of its sensor names.

        That is the owner, unless we stand accused, or our sensor has left the owner's path.
        """
        return [
            (self._name, share.label) if is_accused or has_left else (share.owner, share.state)
            for share, has_left in zip(self._shares, shared.have_left)
        ]

    def offsets(self, span: Span, reports: Messages) -> tuple[list[float], list[float]]:
        """By share, its reading less the owner's, or NaN, and how far a sound one can be off."""
        offsets, bounds = [], []
        readings = span.after.shared
        for share, index, wrap, reading in zip(self._shares, self._owned, self._wraps, readings):
            report = reports.get(share.owner)
            if report is None or share.owner not in span.after.parents:
                offsets.append(math.nan)
                bounds.append(math.inf)
            else:
                moved = abs(report.after[index] - report.before[index]) if span.after.skew else 0.0
                offsets.append(nearest(reading - report.after[index], 0.0, wrap))
                bound = share.noise + report.sway[index] + moved
                bounds.append(bound + _ROUNDING * (bound + abs(report.after[index])))
        return offsets, bounds

    def still_accused(self, standing: Accusations, now: Measurement, inbox: Inbox) -> Accusations:
        """An owner stands accused until it is unplugged."""
        return {
            name: why
            for name, why in standing.items()
            if name == self._name or _is_in_service(name, now, inbox.history(name, now.step))
        }


def _is_in_service(owner: str, now: Measurement, history: History) -> bool:
    """A permanent link stays closed, and then only the owner's measurement tells."""
    return now.plugged and owner in now.parents and (not history or history[-1].plugged)


def _was_plugged(history: History) -> bool:
    return len(history) > 1 and history[-2].plugged


class _View:
    """A parent's model, with our sensor in the place of one of its own."""

    def __init__(self, network: Network, name: str, share: Share, parents: tuple[str, ...]) -> None:
        wiring = network.wiring(share.owner, parents)
        states, lags = wiring.model.states, lags_of(network, share.owner, wiring)
        self._index = names_of(states).index(share.state)
        self._noise = [share.noise if x.name == share.state else x.noise for x in states]
        self._predictor, n = linearizations_of(wiring.model).usual, len(states)
        self._bounds = ParentBounds(wiring, [math.inf] * len(lags), lags)
        self._held = HeldSignals(wiring.model)
        settings = network.scenario.subsystems[name].diagnoser
        carried = noise_carried(settings, self._predictor.transition[:n, :n], np.array(self._noise))
        self._carried: list[float] = carried[:, self._index].tolist()

    def advanced(
        self,
        bank: Bank,
        reading: float,
        history: History,
        reports: tuple[Exchange, Exchange],
        after_gap: bool,
    ) -> Bank:
        """There is no prediction if the owner's state takes its own observers to know.

        `reports` are ours and the owner's.
        """
        predictor, index, before, after = self._predictor, self._index, history[-2], history[-1]
        if after_gap or predictor.equations.needs_observers:
            return bank.sensor.unpredicted(reading, bank.reading)
        state, believed, own = list(before.state), {}, reports[0]
        state[index] = bank.reading
        for place, variable in enumerate(predictor.model.states):
            if variable.wrap:
                state[place] = nearest(state[place], reports[1].before[place], variable.wrap)
        start = self._held.start(
            predictor.model, history, after.step, before.loads, state, self._noise
        )
        start.jitter = before.skew + after.skew
        if own.trusted and own.severity <= 1:  # our own sensors may be off, as a parent's may
            sway = added(own.sway, own.blind_spot) if own.blind_spot else own.sway
            told = Exchange(own.subsystem, own.step, own.round, True, own.before, own.after, sway)
            told.bounds, believed[own.subsystem] = own.bounds, told
        found = predictor.predict(start, self._bounds.heard(believed, self._bounds.limits, 0.0))
        if found is None:
            return bank.sensor.unpredicted(reading, bank.reading)
        return bank.advanced(found.state[index], found.error[index], self._carried, reading)
