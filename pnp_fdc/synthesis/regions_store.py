"""Searches for regions, made once and kept beside the designs."""

import hashlib
import json
from pathlib import Path
from threading import Thread

from pnp_fdc.model.graph import reachable
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.network import Boxes, Network
from pnp_fdc.model.safe import safe_inputs
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.synthesis.store import cache_folder, keep, locked
from pnp_fdc.synthesis.workers import start_worker

Found = dict[str, dict[str, Interval]]

_workers: dict[Path, Thread] = {}


def searched(
    network: Network, boxes: Boxes, free: list[str], refused: list[str], *, wait: bool
) -> Found | None:
    """The result of `regions_search.search`. Without `wait`, None while another process works."""
    narrowed, choosing = network.within(boxes), set(free)
    question = [
        (
            name,
            narrowed.wiring(name, network.parents(name)).model.key,
            network.parents(name),
            dict(boxes[name]),
            name in choosing,
        )
        for name in reachable(network.scenario.incoming, refused)
    ]
    scenario = network.scenario
    starts = [
        (safe_inputs(scenario, own), [own.initial.get(variable.name) for variable in own.inputs])
        for own in (scenario.subsystems[name] for name, *_ in question)
    ]
    key = hashlib.sha256(
        repr((refused, question, starts, scenario.certificate)).encode()
    ).hexdigest()[:32]
    path = cache_folder() / f"{key}.json"
    ended = path in _workers and not _workers[path].is_alive()
    if (found := _load(path)) is not None:
        return found
    if wait or ended:
        return _make(path, network, boxes, free, refused)
    if path not in _workers:
        _workers[path] = start_worker(_make_from, path, scenario, boxes, free, refused)
    return None


def _make(path: Path, network: Network, boxes: Boxes, free: list[str], refused: list[str]) -> Found:
    from pnp_fdc.synthesis.regions_search import search  # a node rarely needs the LP solver

    with locked(path):
        if (found := _load(path)) is None:
            found = search(network, boxes, free, refused)
            keep(path, json.dumps(found).encode())
    return found


def _make_from(
    path: Path, scenario: Scenario, boxes: Boxes, free: list[str], refused: list[str]
) -> None:
    _make(path, Network(scenario), boxes, free, refused)


def _load(path: Path) -> Found | None:
    try:
        stored = json.loads(path.read_text())
        return {x: {key: (a, b) for key, (a, b) in box.items()} for x, box in stored.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return None
