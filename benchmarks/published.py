"""The published plants of test/data/plants, as in docs/plants.md."""

import json
import os
import subprocess
import sys
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from ruamel.yaml import YAML

import pnp_fdc
from common import micros, row, table
from ipopt_mpc import IpoptMpc
from pnp_fdc.control.nonlinear_mpc import NonlinearMpc, Situation
from pnp_fdc.model.network import Network
from pnp_fdc.plant.layout import Layout
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.results.performance import Performance
from pnp_fdc.scenario import Scenario, load_scenario
from pnp_fdc.signals import Command

FOLDER = Path(__file__).resolve().parents[1] / "test" / "data" / "plants"
REFERENCES = YAML(typ="safe").load(FOLDER.parent / "reference_costs.yaml")
_HORIZON = 30


def under_ipopt(
    scenario: Scenario, horizon: int, *, soft: bool = True
) -> tuple[float, list[float]]:
    """The cost without noise and with every state known, and the seconds of each step."""
    network, plant, layout = Network(scenario), Plant(scenario, 0, "none"), Layout(scenario)
    driven = [name for name, own in scenario.subsystems.items() if own.inputs]
    controllers = {name: IpoptMpc(network, name, horizon, soft=soft) for name in driven}
    performance, seconds, steps = Performance(), [], scenario.steps or 0
    performance.extend(scenario)
    for step in range(steps):
        heard = plant.sample().measurements
        states = {name: plant.state[layout.states[name]].tolist() for name in heard}
        for name, controller in controllers.items():
            ports = [[*states[x], *heard[x].command][i] for x, i in controller.wiring.sources]
            controller.prepare(states[name], heard[name].loads, ports)
            started = perf_counter()
            inputs = controller.step(states[name])
            seconds.append(perf_counter() - started)
            plant.command(Command(name, step, inputs, "uncertified"))
        performance.add(plant.advance(), set())
    return performance.as_json(steps)["eta"], seconds


def under_our_mpc(scenario: Scenario) -> tuple[float, list[float]]:
    """Likewise for one subsystem that is never handed over to its certified law."""
    [name], plant = scenario.subsystems, Plant(scenario, 0, "none")
    mpc = NonlinearMpc(Network(scenario).wiring(name, ()).model)
    performance, seconds, steps = Performance(), [], scenario.steps or 0
    performance.extend(scenario)
    for step in range(steps):
        read = plant.sample().measurements[name]
        exact = [0.0] * len(read.state)
        started = perf_counter()
        inputs = mpc.step(Situation(step, read.state, exact, read.loads, [], [], [read.command]))
        seconds.append(perf_counter() - started)
        plant.command(Command(name, step, inputs, "uncertified"))
        performance.add(plant.advance(), set())
    return performance.as_json(steps)["eta"], seconds


def steps() -> None:
    reactor = load_scenario(FOLDER / "reactor.yaml")
    table("reactor, 20 samples ahead", "median, µs", "p99, µs", "mean, µs", "cost")
    runs = {
        "nonlinear MPC": [under_our_mpc(reactor) for _ in range(3)],
        "do-mpc": [under_ipopt(reactor, 20, soft=False) for _ in range(3)],
    }
    for label, found in runs.items():
        seconds = [x for _, each in found for x in each]
        row(label, micros(seconds), f"{np.mean(seconds) * 1e6:,.0f}", f"{found[0][0]:.4g}")


def design(name: str) -> tuple[float, list[dict[str, Any]]]:
    """The processor seconds of `design`, and its certificates. No other part caches these."""
    command = [sys.executable, "-m", "pnp_fdc", "design", "--json", str(FOLDER / f"{name}.yaml")]
    started = os.times().children_user
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    seconds = os.times().children_user - started
    return seconds, list(json.loads(printed)["subsystems"].values())


def costs() -> None:
    table(
        "plant", "certified", "design, s", "reference", "cost, no noise", "extreme noise", "share"
    )
    for name in REFERENCES["given"] | REFERENCES["measured"]:
        scenario = load_scenario(FOLDER / f"{name}.yaml")
        designed, certificates = design(name)
        quiet, noisy = (pnp_fdc.simulate(scenario, noise=x).summary for x in ("none", "extreme"))
        for summary in (quiet, noisy):
            if summary["events"] or summary["limit_violations"]:
                print(f"{name}: {summary['limit_violations']} violations, {summary['events']}")
        cost = REFERENCES["given"].get(name) or under_ipopt(scenario, _HORIZON)[0]
        row(
            name,
            f"{sum(entry['certified'] for entry in certificates)} of {len(certificates)}",
            f"{designed:.1f}",
            f"{cost:.4g}",
            *(f"{summary['eta'] / cost:.3f}" for summary in (quiet, noisy)),
            f"{np.mean([entry['share'] for entry in noisy['guarantee'].values()]):.0%}",
        )


def main() -> None:
    steps()
    costs()
