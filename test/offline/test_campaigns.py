import json
import sys

import pytest

from plants import ring
from pnp_fdc.cli.main import main
from pnp_fdc.offline.simulation import total


def simulate(tmp_path, data, out, *flags):
    (tmp_path / "s.yaml").write_text(json.dumps(data))
    return main(["simulate", str(tmp_path / "s.yaml"), "--out", str(tmp_path / out), *flags])


def summary_of(folder):
    summary = json.loads((folder / "summary.json").read_text())
    del summary["controller_seconds"]
    return summary


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert cluster.scheduler_address.startswith("tcp://127.0.0.1:")
        yield cluster.scheduler_address


def test_a_dask_cluster_gives_the_same_results(scheduler, tmp_path):
    data = ring(3, [{"at": 1, "subsystem": "osc2", "fault": {"stuck": {"force": 8}}}], duration=2)
    flags = "--runs", "5", "--seed", "3", "--noise", "extreme"
    assert simulate(tmp_path, data, "here", *flags) == 0
    assert simulate(tmp_path, data, "there", *flags, "--dask", scheduler) == 0
    assert summary_of(tmp_path / "there")["detected_faults"] == 5
    assert summary_of(tmp_path / "there") == summary_of(tmp_path / "here")
    for seed in range(3, 8):
        here, there = (tmp_path / place / f"seed-{seed}" for place in ("here", "there"))
        assert summary_of(there) == summary_of(here)
        assert (there / "trace.csv").read_bytes() == (here / "trace.csv").read_bytes()


def test_a_dask_cluster_gives_the_same_rows_for_each_fault(scheduler, tmp_path):
    model = {"states": {"x": {"limits": [-1, 1], "noise": 0.01}}, "dynamics": {"x": "-x"}}
    data = {"sample_time": 0.1, "models": {"m": model}, "subsystems": {"s": {"model": "m"}}}
    assert simulate(tmp_path, data, "here", "--each-fault") == 0
    assert simulate(tmp_path, data, "there", "--each-fault", "--dask", scheduler) == 0
    assert summary_of(tmp_path / "there") == summary_of(tmp_path / "here")
    [bias, term] = summary_of(tmp_path / "there")["faults"]
    assert bias["caught"] and (tmp_path / "there" / term["folder"] / "trace.csv").exists()


def test_without_dask_the_extra_is_named_and_nothing_is_written(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert simulate(tmp_path, ring(3), "out", "--runs", "2", "--dask", "tcp://127.0.0.1:1") == 2
    assert "pnp_fdc[dask]" in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_failed_run_is_named_and_the_others_go_on(tmp_path, capsys):
    data = {
        "sample_time": 0.1,
        "duration": 1,
        "models": {
            "m": {
                "discretization": "none",
                "states": {"x": {"limits": [-1, 1]}},
                "inputs": {"u": {"limits": [-1, 1]}},
                "loads": {"d": {"limits": [-1, 1]}},
                "dynamics": {"x": "0.5*x + u"},
            }
        },
        "subsystems": {"s": {"model": "m", "initial": {"d": {"uniform": [-1, 1]}}}},
        "events": [{"at": 0.5, "subsystem": "s", "fault": {"add": {"x": "1e-20*log(d)"}}}],
    }
    assert simulate(tmp_path, data, "out", "--runs", "6") == 1
    runs = [json.loads((tmp_path / f"out/seed-{n}/summary.json").read_text()) for n in range(6)]
    failed = [run["seed"] for run in runs if run["outcome"] == "failed"]
    assert 0 < len(failed) < 6 and summary_of(tmp_path / "out")["seeds_with"]["failures"] == failed
    words = f"Seed {failed[0]}: The run failed: the simulated plant failed at 0.5 s, in s"
    assert words in capsys.readouterr().out
    assert words in (tmp_path / "out" / "report.html").read_text()

    whole = [run | {"missed_faults": 0, "caveats": []} for run in runs if run["seed"] not in failed]
    whole[0] |= {"fallbacks": 27, "healthy_fallbacks": 27}
    totals = total(whole, planned=6)
    assert totals["seeds_to_look_at"] == totals["seeds_with"]["fallbacks"] == [whole[0]["seed"]]
    assert totals["caveats"] == [f"Only {len(whole)} of 6 runs were made."]
