"""One subsystem's controller: it follows the links that the plant reports."""

from collections.abc import Mapping
from time import perf_counter

from pnp_fdc.control.regulator import Regulator
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Assessment, Command, Measurement
from pnp_fdc.synthesis.store import Designs


class Controller:
    def __init__(self, network: Network, name: str, designs: Designs) -> None:
        self.name, self._network, self._designs = name, network, designs
        self._solver = network.scenario.subsystems[name].controller.solver
        self._parents = network.foreseen(name)[0]
        wiring = network.wiring(name, self._parents)
        self._current = Regulator(wiring, designs.get(wiring.model), self._solver)
        self._regulators = {self._parents: self._current}
        self._first_certificate = self._current.certificate

    def extend(self, network: Network) -> None:
        """A neighbour has joined the scenario. The present law runs until the next is ready."""
        self._network = network
        self._regulators.clear()

    def listens_to(self, parents: tuple[str, ...]) -> tuple[str, ...]:
        """The parents whose readings `step` needs while these links are closed."""
        return (self._regulator(parents) or self._current).listens_to

    def step(self, measurement: Measurement, parents: Mapping[str, Measurement]) -> Command:
        started = perf_counter()
        regulator = self._regulator(measurement.parents)
        if regulator is not None:
            self._current, self._parents = regulator, measurement.parents
        inputs, status = self._current.step(measurement, parents)
        if self._parents != measurement.parents:
            status = "fallback"
        return Command(self.name, measurement.step, inputs, status, perf_counter() - started)

    def assess(self, measurement: Measurement, parents: tuple[str, ...]) -> Assessment:
        """What could be guaranteed from this state with these links. Nothing changes."""
        regulator = self._regulator(parents)
        if regulator is None:
            return Assessment(ready=False)
        if obstacle := regulator.obstacle(measurement.state, measurement.loads):
            return Assessment(ready=True, admissible=False, reason=obstacle)
        lost = regulator.certificate.weaker_than(self._first_certificate)
        return Assessment(ready=True, admissible=True, reason=lost)

    def _regulator(self, parents: tuple[str, ...]) -> Regulator | None:
        regulator = self._regulators.get(parents)
        if regulator is None and set(parents) <= self._network.scenario.incoming[self.name].keys():
            wiring = self._network.wiring(self.name, parents)
            if (design := self._designs.find(wiring.model)) is not None:
                regulator = self._regulators[parents] = Regulator(wiring, design, self._solver)
        return regulator
