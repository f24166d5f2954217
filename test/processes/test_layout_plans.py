"""How the default layout groups subsystems."""

import pytest

from nodes.runs import ring
from pnp_fdc.processes.layout import plan
from pnp_fdc.scenario import parse_scenario


@pytest.mark.parametrize(
    ("cores", "count", "sample_time", "sizes"),
    [
        (2, 2, 0.1, [1, 1]),
        (2, 2, 0.004, [2]),
        (1, 2, 0.004, [2]),
        (4, 6, 0.004, [2, 2, 2]),
        (2, 120, 0.1, [40, 40, 40]),
    ],
)
def test_fast_samples_leave_the_plant_a_core(monkeypatch, cores, count, sample_time, sizes):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(cores))
    text = ring(count).replace("sample_time: 0.1", f"sample_time: {sample_time}")
    assert [len(x.subsystems) for x in plan(parse_scenario(text))] == [0, 0, 0, *sizes]


def test_direct_process_of_one_machine_holds_only_its_own_nodes():
    text = ring(2, more="hosts: {bench: [plant, osc1], rack: [supervisor, osc2]}")
    direct, _ = plan(parse_scenario(text), "direct", "bench")
    nodes = "plant", "supervisor", "recorder", "osc1/diagnoser", "osc2/diagnoser"
    assert [x for x in nodes if direct.holds(x)] == ["plant", "osc1/diagnoser"]
