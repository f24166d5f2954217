"""One controller's step beside do-mpc's and hand-written ones, and one diagnoser's step."""

from collections.abc import Callable
from functools import partial
from time import perf_counter

import numpy as np

from common import Data, example, micros, row, scenario_of, table
from handwritten import condensed_daqp, sparse_osqp
from peers import do_mpc_controller
from pnp_fdc.control.controller import Controller
from pnp_fdc.diagnosis.network import DiagnoserNetwork
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.signals import Measurement, Verdict
from pnp_fdc.synthesis.store import Designs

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


def far_states(network: Network, name: str) -> list[Measurement]:
    """Positions near ±2.5, each drawn by itself, so that no answer helps with the next."""
    random, loop = np.random.default_rng(0), Loop(network)
    found: list[Measurement] = []
    while len(found) < STATES:
        position = random.uniform(2.3, 2.7) * random.choice([-1, 1])
        loop.plant.state[loop.plant.layout.states[name]] = position, random.uniform(-0.5, 0.5)
        measurement = loop.plant.sample().measurements[name]
        if loop.controllers[name].step(measurement, {}).status == "optimal":
            found.append(measurement)
    return found


def stiff_ring() -> Data:
    """With these weights, most stages of a plan from afar lie on a limit."""
    data = example("vdp_ring")
    weights = {"position": 10, "velocity": 0.1, "force": 0.01}
    data["models"]["oscillator"]["controller"] = {"horizon": 30, "weights": weights}
    return data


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

    def __getattr__(self, name: str) -> object:
        return getattr(self._diagnosers, name)

    def judge(self, measurements: dict[str, Measurement]) -> dict[str, Verdict]:
        started = perf_counter()
        verdicts = self._diagnosers.judge(measurements)
        self.seconds.append((perf_counter() - started) / len(measurements))
        return verdicts


def diagnoser_seconds(network: Network) -> list[float]:
    loop = Loop(network)
    loop.diagnoser_network = timed = TimedDiagnosers(network)
    for _ in range(STATES):
        loop.step()
    return timed.seconds[2:]


def main() -> None:
    table("Plant", "Step", "Median, µs", "99th, µs", "Worst, µs", "Over the hand-written", "Failed")
    for file, written_data, name, draw in (
        ("vdp_ring", example("vdp_ring"), "osc1", hard_states),
        ("vdp_ring, stiff", stiff_ring(), "osc1", far_states),
        ("power_network_fault", example("power_network_fault"), "area4", hard_states),
    ):
        data = written_data | {"events": []}
        network = Network(scenario_of(data))
        states, local = draw(network, name), network.wiring(name, network.parents(name)).model
        horizon = Designs().get(local).certificate.horizon
        peer = do_mpc_controller(network, [name], horizon)
        theirs = timed(lambda measurement, peer=peer: peer(measurement.state), states)
        row(file, f"do-mpc, horizon {horizon}", micros(theirs, worst=True), "", "")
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
            row(file, f"hand-written, {solver}", micros(theirs, worst=True), "", "")
            row(
                file,
                f"controller, {solver}",
                micros(ours, worst=True),
                ratio,
                f"{failed} of {len(states)}",
            )
        row(file, "diagnoser", micros(diagnoser_seconds(network), worst=True), "", "")
