"""One simulated run into a folder, and campaigns of many."""

import contextlib
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from statistics import median
from typing import Any

from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.model.network import Network
from pnp_fdc.offline.fault_rows import fault_row
from pnp_fdc.offline.loop import Loop, Step
from pnp_fdc.offline.single_faults import SingleFault
from pnp_fdc.results.caveats import campaign_caveats
from pnp_fdc.results.folder import ResultFolder, claim, read_summary
from pnp_fdc.results.troubles import TROUBLES
from pnp_fdc.scenario import parse_scenario
from pnp_fdc.signals import Noise
from pnp_fdc.synthesis.store import Designs

_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Run:
    """One run of a campaign: its folder's name and its scenario.

    One that tries a single `fault` has a `number` in the campaign's table.
    """

    folder: str
    text: str
    seed: int
    fault: SingleFault | None = None
    number: int = 0


def seed_runs(text: str, seeds: range) -> list[Run]:
    return [Run(f"seed-{seed}", text, seed) for seed in seeds]


def run_into(
    folder: Path, loop: Loop, extra: dict[str, Any], watch: Callable[[Step], None] | None = None
) -> dict[str, Any]:
    """Run the loop to its end, into a claimed folder. What was done is kept if it stops early."""
    with ResultFolder(folder, loop.scenario) as results:
        results.summary.extra = extra
        for step in loop:
            results.summary.hear(step.events, step.commands, step.findings)
            results.add(step.record, step.verdicts)
            if watch:
                watch(step)
    return results.content


def campaign(
    runs: Sequence[Run], folder: Path, noise: Noise, cluster: Any = None, name: str = "scenario"
) -> Iterator[dict[str, Any]]:
    """Make each run in a folder of its own, and yield the summaries in order, also of a failed one.

    That of a single fault also has its row, as `fault`. It uses all cores, or else the workers of
    a client from `dask_client`.
    """
    from joblib import Parallel, delayed, parallel_config  # slow to import

    if cluster is None:
        jobs = (delayed(_one_run)(run, name, folder, noise) for run in runs)
        yield from Parallel(n_jobs=-1, return_as="generator")(jobs)
        return
    with parallel_config(backend="dask", client=cluster, wait_for_workers_timeout=60):
        jobs = (delayed(_run_with_files)(run, name, noise) for run in runs)
        made = Parallel(n_jobs=-1, return_as="generator", batch_size=1)(jobs)
        for run, (summary, files) in zip(runs, made, strict=True):
            (folder / run.folder).mkdir(parents=True)
            for file, content in files.items():
                (folder / run.folder / Path(file).name).write_bytes(content)
            yield summary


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


def total(
    summaries: list[dict[str, Any]], planned: int | None = None, never_plugged: Sequence[str] = ()
) -> dict[str, Any]:
    """The summary of a campaign that was to have `planned` runs.

    One of single faults has their rows, and names the subsystems that got none.
    """
    delays = [delay for summary in summaries for delay in summary["detection_delays"]]
    seconds = [summary["controller_seconds"] for summary in summaries]
    costs = [summary["eta"] for summary in summaries if summary["eta"] is not None]
    counts = ("steps", "healthy_samples", "missed_deadlines", "fallbacks", *TROUBLES)
    shares = [{x: entry["share"] for x, entry in s["guarantee"].items()} for s in summaries]
    content = {
        **{key: summaries[0][key] for key in ("format", "name", "sample_time", "noise")},
        "runs": len(summaries),
        "planned_runs": planned or len(summaries),
        "failed_runs": sum(bool(summary["failures"]) for summary in summaries),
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
            key: _seeds_with(summaries, key)
            for key in (*TROUBLES, "fallbacks", "failures", "caveats")
        },
        "seeds_to_look_at": _seeds_with(summaries, *TROUBLES, "caveats"),
        "events": [],
    }
    if rows := [summary["fault"] for summary in summaries if "fault" in summary]:
        content |= {"faults": rows, "never_plugged": list(never_plugged)}
    named = {name_of(summary): summary for summary in summaries}
    return content | {"caveats": campaign_caveats(content, named)}


def name_of(summary: dict[str, Any]) -> str:
    """What sentences call a run of a campaign."""
    return f"Run {summary['fault']['run']}" if "fault" in summary else f"Seed {summary['seed']}"


def _seeds_with(summaries: list[dict[str, Any]], *keys: str) -> list[int]:
    return sorted({summary["seed"] for summary in summaries if any(summary[x] for x in keys)})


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


def _one_run(run: Run, name: str, campaign_folder: Path, noise: Noise) -> dict[str, Any]:
    network, designs = _prepared(run.text, name, threading.get_ident())
    folder = campaign_folder / run.folder
    claim(folder, network.scenario)
    loop = Loop(network, run.seed, noise, designs)
    with contextlib.suppress(PnpFdcError):  # its summary tells, and the other runs go on
        run_into(folder, loop, {"seed": run.seed, "noise": noise})
    summary = read_summary(folder)
    if run.fault is None:
        return summary
    return summary | {"fault": {"run": run.number, **fault_row(run.fault, folder, summary)}}


def _run_with_files(run: Run, name: str, noise: Noise) -> tuple[dict[str, Any], dict[str, bytes]]:
    """A worker on another machine shares no folder with us."""
    with tempfile.TemporaryDirectory(prefix="pnp_fdc-") as scratch:
        summary = _one_run(run, name, Path(scratch), noise)
        return summary, {x.name: x.read_bytes() for x in Path(scratch, run.folder).iterdir()}
