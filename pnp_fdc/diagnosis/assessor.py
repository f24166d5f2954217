"""The judging of one subsystem's own states, for one set of closed links."""

from collections.abc import Mapping

import numpy as np

from pnp_fdc.diagnosis.bank import blind_spot, noise_carried
from pnp_fdc.diagnosis.hearsay import Hearsay
from pnp_fdc.diagnosis.predictor import Prediction, predictor_for
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Exchange, Matrix, Numbers, Vector


class Assessor:
    def __init__(self, network: Network, name: str, parents: tuple[str, ...]) -> None:
        scenario, wiring = network.scenario, network.wiring(name, parents)
        settings = scenario.subsystems[name].diagnoser
        self.predictor, self.hearsay = predictor_for(wiring.model), Hearsay(wiring)
        noise, transition = self.predictor.noise, self.predictor.transition
        self._carried = noise_carried(settings, transition, noise)
        self.blind_spot: list[float] = blind_spot(settings, self._carried, noise).tolist()
        self._explained = noise + np.abs(transition) @ noise
        self._sources = wiring.sources
        self._tight = settings.threshold == "tight"
        self._allowance: tuple[list[Numbers], Matrix] = ([], self._carried)
        # Across the border of a rig, each side sees the other's last reading, held.
        rig = scenario.rig_of.get(name)
        self.across = {parent: 2.0 for parent in parents if scenario.rig_of.get(parent) is not rig}

    def opinion(self, prediction: Prediction, reading: Vector) -> tuple[float, list[float]]:
        """How surprising the reading is, and the sway, widened by what noise does not explain."""
        surprise = np.abs(reading - prediction.state)
        ratios = (surprise / (self._explained + prediction.error + 1e-300)).tolist()
        unexplained = np.maximum(surprise - self._explained, 0.0)
        sway = prediction.sway + self.predictor.doubt_by_surprise.dot(unexplained)
        return max(ratios), sway.tolist()

    def carried(self, opinions: Mapping[str, Exchange]) -> Matrix:
        """What noise adds to the bounds, and with it a bias that one parent may have missed."""
        spots = [opinion.blind_spot for opinion in opinions.values()]
        if self._tight and spots != self._allowance[0]:
            by_parent = [
                self.predictor.coupling
                @ [opinion.blind_spot[index] if p == name else 0.0 for p, index in self._sources]
                for name, opinion in opinions.items()
                if opinion.blind_spot
            ]
            self._allowance = (
                spots,
                self._carried + np.max([0 * self._explained, *by_parent], axis=0),
            )
        return self._allowance[1]
