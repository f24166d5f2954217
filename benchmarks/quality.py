"""How well the examples are controlled, and how small a fault is caught."""

import numpy as np
from joblib import Parallel, delayed

import pnp_fdc
from common import example, ring, row, scenario_of, table

CENTRALIZED = {"hycon2_1": (0.024878, 0.002955), "hycon2_2": (0.034607, 0.006298)}
SEEDS, WINDOW = 20, 5.0
PUBLISHED = {"threshold": "published", "filters": [0.1]}


def hycon2() -> None:
    table("Scenario", "η", "Centralized η", "Ratio", "Φ", "Centralized Φ")
    for name, (eta, phi) in CENTRALIZED.items():
        result = pnp_fdc.simulate(name, noise="none")
        flows = sum(
            link["parameters"]["P"]
            * np.abs(np.subtract(*(result[f"{x}.theta"] for x in link["between"])))
            for link in example(name)["links"]
        )
        ours = result.summary["eta"]
        row(name, f"{ours:.6f}", eta, f"{ours / eta:.4f}", f"{flows.mean():.6f}", phi)


def always_caught(settings: dict, kind: str, state: str, size: float) -> bool:
    fault = {"at": 5, "subsystem": "osc2", "fault": {kind: {state: size}}}
    data = ring(3, 5.1 + WINDOW, fault)
    data["models"]["oscillator"]["diagnoser"] = settings
    scenario = scenario_of(data)
    summaries = (pnp_fdc.simulate(scenario, seed=seed).summary for seed in range(SEEDS))
    return all(summary["detection_delays"] for summary in summaries)


def smallest(settings: dict, kind: str, state: str) -> float:
    """By bisection, to about one per cent."""
    low, high = 0.05, 5.0
    for _ in range(9):
        middle = (low * high) ** 0.5
        low, high = (
            (low, middle) if always_caught(settings, kind, state, middle) else (middle, high)
        )
    return high


def main() -> None:
    hycon2()
    table("Fault on the ring", "Paper's threshold, λ = 0.1", "Default", "Ratio")
    for kind, state in (("add", "velocity"), ("add", "position"), ("bias", "position")):
        theirs, ours = Parallel(n_jobs=2)(
            delayed(smallest)(x, kind, state) for x in (PUBLISHED, {})
        )
        row(f"`{kind}: {{{state}: …}}`", f"{theirs:.2f}", f"{ours:.2f}", f"{theirs / ours:.1f}")
