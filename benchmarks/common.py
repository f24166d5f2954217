"""Scenarios and statistics that the benchmarks share."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML

from pnp_fdc.scenario import Scenario, parse_scenario

CONFIG = Path(__file__).resolve().parents[1] / "config"
Data = dict[str, Any]


def example(name: str) -> Data:
    data: Data = YAML(typ="safe").load(CONFIG / f"{name}.yaml")
    return data


def ring(count: int, duration: float, *events: Data, sample_time: float = 0.1) -> Data:
    data = example("vdp_ring")
    data["subsystems"]["osc"]["count"] = count
    return data | {"duration": duration, "sample_time": sample_time, "events": list(events)}


def text_of(data: Data) -> str:
    yaml, stream = YAML(typ="safe"), io.StringIO()
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump(data, stream)
    return stream.getvalue()


def scenario_of(data: Data) -> Scenario:
    return parse_scenario(text_of(data))


def micros(seconds: list[float], *, worst: bool = False) -> str:
    """The median, the 99th percentile and perhaps the worst, each as a cell."""
    found = np.percentile(seconds, [50, 99, 100] if worst else [50, 99]) * 1e6
    return " | ".join(f"{value:,.0f}" for value in found)


def table(*header: str) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
