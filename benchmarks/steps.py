"""One controller's step beside do-mpc's and hand-written ones, and one diagnoser's step."""

from collections.abc import Callable
from functools import partial
from time import perf_counter

import numpy as np

from common import example, micros, row, scenario_of, table
from handwritten import condensed_daqp, sparse_osqp
from peers import do_mpc_controller
from pnp_fdc.control.controller import Controller
from pnp_fdc.diagnosis.network import DiagnoserNetwork
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.signals import Measurement, Verdict
from pnp_fdc.synthesis.store import Designs

SUBJECTS = (("vdp_ring", "osc1"), ("power_network_fault", "area4"))
STATES, ROUNDS = 600, 5


def hard_states(network: Network, name: str) -> list[Measurement]:
    """The closed loop from random feasible states outside the tube, while it is outside.

    Only the steps that need the solver are kept, so that the shortcut never counts.
    """
    random, parents = np.random.default_rng(0), network.parents(name)
    loop = Loop(network)
    controller, plant = loop.controllers[name], loop.plant
    certificate = Designs().get(network.wiring(name, parents).model).certificate
    low, high = np.array(list(certificate.reach.values())).T
    tube = np.array([certificate.tube[state] for state in certificate.reach])
    found: list[Measurement] = []
    while len(found) < STATES:
        plant.state[:], plant.loads[:] = 0.0, 0.0
        plant.state[plant.layout.states[name]] = random.uniform(low, high) * random.uniform(0.5, 1)
        while True:
            measurement = plant.sample().measurements[name]
            command = controller.step(measurement, {})
            if command.status != "optimal" or (np.abs(measurement.state) <= tube).all():
                break
            found.append(measurement)
            plant.command(command)
            plant.advance()
    return found


def timed(step: Callable[[Measurement], object], states: list[Measurement]) -> list[float]:
    seconds = []
    for measurement in states:
        started = perf_counter()
        step(measurement)
        seconds.append(perf_counter() - started)
    return seconds


class TimedDiagnosers:
    """Everything that a diagnoser does in a sample, as the mean over the network."""

    def __init__(self, network: Network) -> None:
        self._diagnosers = DiagnoserNetwork(network)
        self.seconds: list[float] = []

    def judge(self, measurements: dict[str, Measurement]) -> dict[str, Verdict]:
        started = perf_counter()
        verdicts = self._diagnosers.judge(measurements)
        self.seconds.append((perf_counter() - started) / len(measurements))
        self.readings = self._diagnosers.readings
        return verdicts


def diagnoser_seconds(network: Network) -> list[float]:
    loop = Loop(network)
    loop.diagnoser_network = timed = TimedDiagnosers(network)
    for _ in range(STATES):
        loop.step()
    return timed.seconds[2:]


def main() -> None:
    table("Plant", "Step", "Median, µs", "99th, µs", "Over the hand-written", "Failed")
    for file, name in SUBJECTS:
        data = example(file) | {"events": []}
        network = Network(scenario_of(data))
        states, local = (
            hard_states(network, name),
            network.wiring(name, network.parents(name)).model,
        )
        horizon = Designs().get(local).certificate.horizon
        peer = do_mpc_controller(network, [name], horizon)
        theirs = timed(lambda measurement, peer=peer: peer(measurement.state), states)
        row(file, f"do-mpc, horizon {horizon}", micros(theirs), "", "")
        for solver, written in (("daqp", condensed_daqp), ("osqp", sparse_osqp)):
            for model in data["models"].values():
                model["controller"] = model.get("controller", {}) | {"solver": solver}
            controller = Controller(Network(scenario_of(data)), name, Designs())
            failed = sum(controller.step(x, {}).status != "optimal" for x in states)
            peer, ours, theirs = written(local, horizon), [], []
            for _ in range(ROUNDS):  # in turn, so that a busy machine slows both alike
                theirs += timed(lambda measurement, peer=peer: peer(measurement.state), states)
                ours += timed(partial(controller.step, parents={}), states)
            ratio = f"{np.median(ours) / np.median(theirs):.1f}"
            row(file, f"hand-written, {solver}", micros(theirs), "", "")
            row(file, f"controller, {solver}", micros(ours), ratio, f"{failed} of {len(states)}")
        row(file, "diagnoser", micros(diagnoser_seconds(network)), "", "")
