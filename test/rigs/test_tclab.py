"""The loop closes on ROS round a plant that we did not write. A benchmark runs the whole hour."""

import pytest

from rigs.tclab_rig import BIAS, GAIN, calibrate, close_the_loop


@pytest.mark.live
@pytest.mark.thorough
def test_calibrated_tclab_model_is_held_with_a_weak_heater_and_then_a_bias_is_caught(tmp_path):
    calibrate(tmp_path, seed=1)
    outcome = close_the_loop(tmp_path, seed=2, seconds=650)
    summary, biased = outcome.summary, len(outcome.errors)
    assert outcome.errors[0].max() < -18
    assert outcome.settled(outcome.weakened) < 600
    assert [who for who, _ in outcome.alarms] == ["h1", "h1"]
    assert 0 < outcome.alarms[0][1] <= 120 and 0 <= outcome.alarms[1][1] <= 10
    for episode, (fault, size) in zip(
        summary["episodes"], [("gain", GAIN), ("bias", BIAS)], strict=True
    ):
        (cause,) = (x for x in episode["causes"] if x["fault"] == fault)
        assert cause["range"][0] <= size <= cause["range"][1]
    assert outcome.settled(biased) < biased - 100
    for guarantee in summary["guarantee"].values():
        assert any(start < biased - 100 and end >= biased for start, end in guarantee["periods"])
    assert summary["limit_violations"] == 0
