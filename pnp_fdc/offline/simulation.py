"""One simulated run into a folder, and campaigns of many."""

import contextlib
import json
import tempfile
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from statistics import median
from typing import Any

from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop, Step
from pnp_fdc.results.caveats import TROUBLES, campaign_caveats
from pnp_fdc.results.folder import ResultFolder, claim, read_summary
from pnp_fdc.scenario import parse_scenario
from pnp_fdc.signals import Noise
from pnp_fdc.synthesis.store import Designs

_CONNECT_SECONDS = 10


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


def campaign(
    text: str, folder: Path, seeds: range, noise: Noise, cluster: Any = None, name: str = "scenario"
) -> Iterator[dict[str, Any]]:
    """Run each seed into a folder of its own, and yield the summaries. A failed run has one too.

    It uses all cores, or else the workers of a client from `dask_client`.
    """
    from joblib import Parallel, delayed, parallel_config  # slow to import

    if cluster is None:
        jobs = (
            delayed(_one_seed)(text, name, folder / f"seed-{seed}", seed, noise) for seed in seeds
        )
        yield from Parallel(n_jobs=-1, return_as="generator")(jobs)
        return
    with parallel_config(backend="dask", client=cluster, wait_for_workers_timeout=60):
        jobs = (delayed(_files_of_seed)(text, name, seed, noise) for seed in seeds)
        runs = Parallel(n_jobs=-1, return_as="generator", batch_size=1)(jobs)
        for seed, files in zip(seeds, runs, strict=True):
            (folder / f"seed-{seed}").mkdir(parents=True)
            for file, content in files.items():
                (folder / f"seed-{seed}" / Path(file).name).write_bytes(content)
            yield json.loads(files["summary.json"])


def dask_client(address: str) -> Any:
    """A connection to a scheduler, to be used as a context."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--dask: Dask is missing. Install the extra: pnp_fdc[dask].") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call, unused-ignore]
    except (OSError, ValueError) as error:
        raise InputError(
            f"--dask: no scheduler answers at {address} ({error}). "
            "Give the address that 'dask scheduler' prints."
        ) from None


def total(summaries: list[dict[str, Any]], planned: int | None = None) -> dict[str, Any]:
    """The summary of a campaign that was to have `planned` runs."""
    delays = [delay for summary in summaries for delay in summary["detection_delays"]]
    seconds = [summary["controller_seconds"] for summary in summaries]
    costs = [summary["eta"] for summary in summaries if summary["eta"] is not None]
    counts = ("steps", "healthy_samples", "missed_deadlines", "fallbacks", *TROUBLES)
    shares = [{x: entry["share"] for x, entry in s["guarantee"].items()} for s in summaries]
    content = {
        **{key: summaries[0][key] for key in ("format", "name", "sample_time", "noise")},
        "runs": len(summaries),
        "planned_runs": planned or len(summaries),
        **{key: sum(summary[key] for summary in summaries) for key in counts},
        "detected_faults": len(delays),
        "detection_delay": (
            {"min": min(delays), "median": median(delays), "max": max(delays)} if delays else None
        ),
        "eta": sum(costs) / len(costs) if costs else None,
        "controller_seconds": {key: median(s[key] for s in seconds) for key in ("median", "p99")},
        "least_judged": _least([summary["judged"] for summary in summaries]),
        "least_under_guarantee": _least(shares),
        "seeds_with": {
            key: [s["seed"] for s in summaries if s[key]]
            for key in (*TROUBLES, "fallbacks", "failures", "caveats")
        },
        "seeds_to_look_at": [
            s["seed"] for s in summaries if any(s[key] for key in (*TROUBLES, "caveats"))
        ],
        "events": [],
    }
    return content | {"caveats": campaign_caveats(content, summaries)}


def _least(runs: list[dict[str, float | None]]) -> dict[str, float]:
    found: dict[str, float] = {}
    for shares in runs:
        for name, share in shares.items():
            if share is not None:
                found[name] = min(share, found.get(name, share))
    return found


@lru_cache(maxsize=16)
def _prepared(text: str, name: str, thread: int) -> tuple[Network, Designs]:
    """One for each thread of a worker."""
    return Network(replace(parse_scenario(text), name=name)), Designs()


def _one_seed(text: str, name: str, folder: Path, seed: int, noise: Noise) -> dict[str, Any]:
    network, designs = _prepared(text, name, threading.get_ident())
    claim(folder, network.scenario)
    loop = Loop(network, seed, noise, designs)
    with contextlib.suppress(PnpFdcError):  # its summary tells, and the other seeds go on
        run_into(folder, loop, {"seed": seed, "noise": noise})
    return read_summary(folder)


def _files_of_seed(text: str, name: str, seed: int, noise: Noise) -> dict[str, bytes]:
    """A worker on another machine shares no folder with us."""
    with tempfile.TemporaryDirectory(prefix="pnp_fdc-") as scratch:
        _one_seed(text, name, Path(scratch), seed, noise)
        return {path.name: path.read_bytes() for path in Path(scratch).iterdir()}
