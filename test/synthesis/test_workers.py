import os
import time
from functools import partial

import joblib
import pytest

from pnp_fdc.synthesis.workers import on_other_cores


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="there is no other core")
def test_other_cores_go_on_past_a_task_that_fails(tmp_path):
    paths = [tmp_path / str(number) for number in range(4)]
    with on_other_cores([*(path.touch for path in paths), partial(os.rmdir, tmp_path / "none")]):
        while not all(path.exists() for path in paths):
            time.sleep(0.01)
    assert sorted(tmp_path.iterdir()) == paths
