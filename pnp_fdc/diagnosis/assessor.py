"""The judging of one subsystem's own states, for one set of closed links."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pnp_fdc.diagnosis.bank import TINY, Bank, noise_carried
from pnp_fdc.diagnosis.parent_bounds import ParentBounds
from pnp_fdc.diagnosis.undetected_bias import Evidence, UndetectedBias
from pnp_fdc.estimation.predictor import Parents, Prediction, predictor_for
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Exchange, Measurement, Numbers

READINGS, OPINION = 0, 1


class Assessor:
    """A sample is `open`, `weigh` and `conclude`, each with more of what the parents have said."""

    def __init__(self, network: Network, name: str, parents: tuple[str, ...]) -> None:
        scenario, wiring = network.scenario, network.wiring(name, parents)
        settings = scenario.subsystems[name].diagnoser
        self.predictor, self.parent_bounds = predictor_for(wiring.model), ParentBounds(wiring)
        noise, transition = self.predictor.noise, self.predictor.transition
        carried = noise_carried(settings, transition, noise)
        explained = (noise + np.abs(transition) @ noise).tolist()
        self.blind_spot = UndetectedBias(self.predictor, settings, carried, explained)
        self._surprises = list(zip(explained, self.predictor.doubt_by_surprise.T.tolist()))
        self._name = name
        self._effects: dict[str, list[tuple[int, list[float]]]] = {parent: [] for parent in parents}
        for (parent, index), effects in zip(wiring.sources, self.predictor.coupling.T.tolist()):
            self._effects[parent].append((index, effects))
        self._plain: list[list[float]] = carried.T.tolist()
        self._tight = settings.threshold == "tight"
        self._allowance: tuple[list[Numbers], list[list[float]]] = [], self._plain
        # Across the border of a rig, each side sees the other's last reading, held.
        rig = scenario.rig_of.get(name)
        self._across = {parent: 2.0 for parent in parents if scenario.rig_of.get(parent) is not rig}

    def open(
        self,
        before: Measurement,
        after: Measurement,
        latest: Mapping[str, Exchange],
        *,
        innocent: bool,
    ) -> Exchange:
        """Our readings, with the sway for parents that are anywhere within their limits."""
        self._before, self._after, self._latest, self._innocent = before, after, latest, innocent
        self._widen = self._across
        if jitter := (before.skew + after.skew) / self.predictor.model.sample_time:
            self._widen = {
                parent: self._across.get(parent, 0) + jitter for parent in before.parents
            }
        found = self._widest = self.predictor.predict(
            before, after, self.parent_bounds.prior(latest)
        )
        sway = found.sway if found else [math.nan]
        trusted = innocent and math.isfinite(sum(sway))
        return Exchange(self._name, after.step, READINGS, trusted, before.state, after.state, sway)

    def weigh(self, readings: Mapping[str, Exchange], evidence: Evidence) -> Exchange:
        """Our opinion, taking the parents at their word."""
        self._readings = readings
        heard = self._heard = self.parent_bounds.heard(
            readings, readings, self._latest, self._widen
        )
        inside = heard is not None and self.parent_bounds.contained(heard)
        found = self._found = heard and self._predict(heard, inside=inside)
        self._severity, sway = self._surprise(found, self._after.state) if found else (math.nan, [])
        spots = self.blind_spot.onset
        if found:
            spots = self.blind_spot.update(evidence, self._after.state, found)
        return Exchange(
            self._name,
            self._after.step,
            OPINION,
            self._innocent and math.isfinite(self._severity),
            sway=sway,
            severity=self._severity,
            blind_spot=spots,
            contained=inside and len(readings) == len(self._before.parents),
        )

    def conclude(self, opinions: Mapping[str, Exchange], banks: Sequence[Bank]) -> None:
        """Of two neighbours that are both surprised, the more surprised is not believed."""
        severity, found = self._severity, self._found
        believed = {p: o for p, o in opinions.items() if o.severity <= 1 or o.severity < severity}
        heard = self.parent_bounds.heard(self._readings, believed, self._latest, self._widen)
        if not (
            found and heard and self._heard and self.predictor.narrow(found, self._heard, heard)
        ):
            found = heard and self._predict(heard, inside=self.parent_bounds.contained(heard))
        if found:
            carried = self.carried(opinions)
            for bank, state, error, noise in zip(banks, found.state, found.error, carried):
                bank.advance(state, error, noise)
        else:
            for bank in banks[: len(self._after.state)]:
                bank.abstain()

    def _predict(self, heard: Parents, *, inside: bool) -> Prediction | None:
        widest, predictor = self._widest, self.predictor
        reused = widest.curved if widest and inside and not predictor.curved_in_parents else None
        return predictor.predict(self._before, self._after, heard, reused)

    def _surprise(self, prediction: Prediction, reading: Numbers) -> tuple[float, list[float]]:
        """How surprising the reading is, and the sway, widened by what noise does not explain."""
        severity, sway = 0.0, prediction.sway
        for value, expected, error, (explained, doubts) in zip(
            reading, prediction.state, prediction.error, self._surprises
        ):
            surprise = abs(value - expected)
            if not surprise <= severity * (explained + error):
                severity = surprise / (explained + error + TINY)
            if not surprise <= explained:
                sway = [old + doubt * (surprise - explained) for old, doubt in zip(sway, doubts)]
        return severity if math.isfinite(sum(sway)) else math.nan, sway

    def carried(self, opinions: Mapping[str, Exchange]) -> list[list[float]]:
        """What noise adds to each state's bounds, and a bias that one parent may have missed."""
        spots = [opinion.blind_spot for opinion in opinions.values()]
        if self._tight and spots != self._allowance[0]:
            hidden = [0.0] * len(self._plain)
            for parent, opinion in opinions.items():
                felt = [0.0] * len(hidden)
                for index, effects in self._effects[parent] if opinion.blind_spot else ():
                    felt = [
                        x + opinion.blind_spot[index] * effect for x, effect in zip(felt, effects)
                    ]
                hidden = list(map(max, hidden, felt))
            self._allowance = (
                spots,
                [[x + more for x in row] for row, more in zip(self._plain, hidden)],
            )
        return self._allowance[1]
