"""The two promises, counted over many seeds."""

import tempfile
from collections import Counter
from pathlib import Path

from common import Data, example, ring, row, scenario_of, table, text_of
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.offline.simulation import campaign, seed_runs, total

COUNTED = (
    "healthy_samples",
    "false_alarms",
    "wrong_accusations",
    "missed_faults",
    "limit_violations",
)


def count(label: str, data: Data, runs: int) -> None:
    """Half the seeds have extreme noise. A story is who was accused, unplugged and plugged in."""
    Loop(Network(scenario_of(data)))  # the designs, once
    summaries = []
    for noise, seeds in (("uniform", range(runs // 2)), ("extreme", range(runs // 2, runs))):
        with tempfile.TemporaryDirectory() as folder:
            summaries += campaign(seed_runs(text_of(data), seeds), Path(folder), noise)
    totals = total(summaries)
    stories = Counter(tuple((e["kind"], e["subsystem"]) for e in s["events"]) for s in summaries)
    delay = f"{totals['detection_delay']['max']:g}" if totals["detection_delay"] else ""
    row(label, runs, *(f"{totals[key]:,}" for key in COUNTED), delay, len(stories))


def plugged_in_turns(data: Data, names: list[str], samples: int, finer: int) -> Data:
    """No fault. Every ten samples one subsystem leaves or returns."""
    seconds = data["sample_time"]
    switches = [
        {
            "at": step * seconds,
            "subsystem": names[turn // 2 % len(names)],
            ("unplug", "plug")[turn % 2]: True,
        }
        for turn, step in enumerate(range(10, samples, 10))
    ]
    for model in data["models"].values():
        for state in model["states"].values():
            state["noise"] /= finer
    loads = [event for event in data["events"] if "set" in event]
    return data | {"duration": samples * seconds, "events": loads + switches}


def main() -> None:
    titles = (key.replace("_", " ").capitalize() for key in COUNTED)
    table("Campaign", "Runs", *titles, "Longest delay, s", "Different stories")
    count("`vdp_ring`", example("vdp_ring"), 200)
    count("`power_network_fault`", example("power_network_fault"), 200)
    push = {"at": 2.5, "subsystem": "osc11", "fault": {"add": {"velocity": 0.5}}}
    count("Ring, `add: {velocity: 0.5}`", ring(20, 7.6, push), 100)
    for finer in (1, 1000):
        sensors = ", sensors 1,000 times finer" * (finer > 1)
        oscillators = plugged_in_turns(ring(20, 1), ["osc1", "osc2", "osc9"], 500, finer)
        count(f"Healthy ring, plugging{sensors}", oscillators, 30)
        areas = plugged_in_turns(
            example("power_network_fault"), ["area4", "area2", "area5"], 1000, finer
        )
        count(f"Healthy power network, plugging{sensors}", areas, 56)
