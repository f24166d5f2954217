"""The loop closes on ROS round a plant that we did not write. A benchmark runs the whole hour."""

import pytest

from rigs.tclab_rig import calibrate, close_the_loop


@pytest.mark.live
def test_calibrated_tclab_model_is_held_from_cold_and_its_weak_heater_alone_is_accused(tmp_path):
    calibrate(tmp_path, seed=1)
    outcome = close_the_loop(tmp_path, seed=2, seconds=900)
    assert outcome.errors[0].max() < -18
    assert outcome.settled < 600
    [(accused, seconds)] = outcome.alarms
    assert accused == "h1" and 0 < seconds <= 120
    assert outcome.summary["limit_violations"] == 0
