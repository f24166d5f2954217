"""One simulated run into a folder, and campaigns of many."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from statistics import median
from typing import Any

from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop, Step
from pnp_fdc.results.folder import ResultFolder, claim
from pnp_fdc.scenario import parse_scenario
from pnp_fdc.signals import Noise
from pnp_fdc.synthesis.store import Designs

_TOTALLED = (
    "steps",
    "healthy_samples",
    "missed_deadlines",
    "false_alarms",
    "wrong_accusations",
    "missed_faults",
    "limit_violations",
    "fallbacks",
)


def run_into(
    folder: Path, loop: Loop, extra: dict[str, Any], watch: Callable[[Step], None] | None = None
) -> dict[str, Any]:
    """Run the loop to its end, into a claimed folder. What was done is kept if it stops early."""
    with ResultFolder(folder, loop.scenario) as results:
        results.summary.extra = extra
        for step in loop:
            results.summary.hear(step.events, step.commands)
            results.add(step.record, step.verdicts)
            if watch:
                watch(step)
    return results.content


@lru_cache(maxsize=1)
def _prepared(text: str) -> tuple[Network, Designs]:
    return Network(parse_scenario(text)), Designs()


def _one_seed(text: str, folder: Path, seed: int, noise: Noise) -> dict[str, Any]:
    network, designs = _prepared(text)
    claim(folder, network.scenario)
    return run_into(folder, Loop(network, seed, noise, designs), {"seed": seed, "noise": noise})


def campaign(text: str, folder: Path, seeds: range, noise: Noise) -> Iterator[dict[str, Any]]:
    """Run each seed into a folder of its own, on all cores, and yield the summaries."""
    from joblib import Parallel, delayed  # slow to import

    jobs = (delayed(_one_seed)(text, folder / f"seed-{seed}", seed, noise) for seed in seeds)
    yield from Parallel(n_jobs=-1, return_as="generator")(jobs)


def total(summaries: list[dict[str, Any]]) -> dict[str, Any]:
    delays = [delay for summary in summaries for delay in summary["detection_delays"]]
    seconds = [summary["controller_seconds"] for summary in summaries]
    costs = [summary["eta"] for summary in summaries if summary["eta"] is not None]
    troubles = ("false_alarms", "wrong_accusations", "missed_faults", "limit_violations")
    return {
        **{key: summaries[0][key] for key in ("format", "name", "sample_time", "noise")},
        "runs": len(summaries),
        **{key: sum(summary[key] for summary in summaries) for key in _TOTALLED},
        "detected_faults": len(delays),
        "detection_delay": (
            {"min": min(delays), "median": median(delays), "max": max(delays)} if delays else None
        ),
        "eta": sum(costs) / len(costs) if costs else None,
        "controller_seconds": {key: median(s[key] for s in seconds) for key in ("median", "p99")},
        "seeds_to_look_at": [s["seed"] for s in summaries if any(s[key] for key in troubles)],
        "events": [],
    }
