"""The "something else" that controls an emulated plant which the network only watches."""

from collections.abc import Mapping
from dataclasses import replace

from pnp_fdc.control.certify import require_certified
from pnp_fdc.control.controller import Controller
from pnp_fdc.model.network import Network
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Measurement
from pnp_fdc.synthesis.store import Designs


class ExternalController:
    """The scenario's own controllers, wired straight to the plant. They never unplug anything."""

    def __init__(self, scenario: Scenario) -> None:
        network, designs = Network(replace(scenario, rigs=())), Designs()
        require_certified(network, designs)
        self._scenario = scenario
        self._controllers = {x: Controller(network, x, designs) for x in scenario.subsystems}
        self._step = 0

    def __call__(self, measurements: Mapping[str, Measurement]) -> dict[str, float]:
        """This sample's inputs, by channel label."""
        measurements = {x: replace(m, step=self._step) for x, m in measurements.items()}
        self._step += 1
        inputs = {}
        for name in (name for name, measurement in measurements.items() if measurement.plugged):
            command = self._controllers[name].step(measurements[name], measurements)
            variables = self._scenario.subsystems[name].inputs
            for variable, value in zip(variables, command.inputs, strict=True):
                inputs[f"{name}.{variable.name}"] = value
        return inputs
