"""The instants of samples, on a clock that the test moves."""

import numpy as np
import pytest

from pnp_fdc.ros.sample_timer import SampleTimer


class Schedule:
    """A clock, and a loop that goes straight to each planned call."""

    jumps, time, planned = 0, 0.0, None

    def __init__(self):
        self.clock = self

    def now(self):
        return self.time

    def on_clock(self, when, callback):
        self.planned = when, callback


def instants(work, stall, *, on_rig=False, answered=True, direct=False):
    """Of 100 samples of 4 ms, each of which takes `work`. The tenth begins `stall` late."""
    schedule, began = Schedule(), []
    timer = SampleTimer(schedule, 0.004, on_rig=on_rig, direct=direct)

    def sample():
        began.append(schedule.time)
        schedule.time += work
        timer.at_next_sample(sample, lambda: answered)

    timer.start()
    sample()
    while len(began) < 100:
        when, callback = schedule.planned
        schedule.time = max(schedule.time, when) + (stall if len(began) == 10 else 0)
        stall *= len(began) != 10
        callback()
    return np.array(began)


@pytest.mark.parametrize("work", [0.0, 0.0012, 0.0016])
def test_simulated_plant_makes_up_for_a_stall_without_rushing_the_nodes(work):
    began = instants(work, stall=0.02)
    assert began[-1] == pytest.approx(99 * 0.004, abs=1e-5)
    assert np.diff(began).min() > max(0.85 * 0.004, work + 0.002) - 1e-5


def test_with_direct_messages_it_makes_up_for_a_longer_stall():
    assert instants(0.0012, stall=0.1)[-1] > 99 * 0.004 + 0.03
    assert instants(0.0012, stall=0.1, direct=True)[-1] == pytest.approx(99 * 0.004, abs=1e-5)


@pytest.mark.parametrize(("stall", "on_rig"), [(0.6, False), (0.02, True)])
def test_long_stall_moves_the_samples(stall, on_rig):
    assert np.diff(instants(0.0, stall, on_rig=on_rig)).min() == pytest.approx(0.004, abs=1e-5)


def test_no_sample_is_cut_short_while_a_command_is_missing():
    began = instants(0.001, stall=0.02, answered=False)
    assert np.sort(np.diff(began))[:-1] == pytest.approx(0.004, abs=1e-5)
