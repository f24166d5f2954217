"""The arm in MuJoCo, started as a user starts it."""

import sys

import numpy as np
import pytest

from arm import START
from nodes.runs import Lab

EXAMPLE = (sys.executable, "-m", "pnp_fdc.examples.arm", "--out", "out", "--seconds", 2)


@pytest.mark.parametrize(
    ("fault", "joint", "variable", "size"),
    [
        ("gain", "shoulder", "tau", 0.7),
        pytest.param("bias", "elbow", "q", 0.02, marks=pytest.mark.thorough),
    ],
)
def test_a_fault_is_named_and_accommodated(
    lab: Lab, fault: str, joint: str, variable: str, size: float
) -> None:
    """How long it is probed depends on this machine's speed. Without that, it is tried offline."""
    job = lab.start(*EXAMPLE, "--fault", fault, "--joint", joint, "--size", size)
    results = job.finish()
    assert results.who("alarm") == results.who("accommodate") == [joint]
    assert not results.who("unplug") and not results.who("lost")
    (episode,) = results.summary["episodes"]
    cause = episode["causes"][0]
    assert (cause["fault"], cause["variable"]) == (fault, variable)
    assert cause["range"][0] <= size <= cause["range"][1]
    assert cause["size"] == pytest.approx(size, rel=0.05)
    for guarantee in results.summary["guarantee"].values():
        start, end = guarantee["periods"][-1]
        assert end - start > 1.5 and end > results.summary["end_time"] - 0.1
    truth = np.loadtxt(results.folder / "true_angles.csv", delimiter=",", skiprows=1)
    errors = np.abs(truth[:, 1:] - START)
    assert errors.max() < 0.15 and errors[-25:].max() < 0.01
    assert results.summary["limit_violations"] == 0
    assert "report.html" in job.said


def test_without_mujoco_it_says_what_to_install(lab: Lab) -> None:
    hidden = "import runpy, sys; sys.modules['mujoco'] = None; runpy.run_module"
    job = lab.start(sys.executable, "-c", f"{hidden}('pnp_fdc.examples.arm', None, '__main__')")
    job.finish(1)
    assert "pip install mujoco" in job.said
