"""`pnp-fdc run` takes over two ovens that a Modbus device already heats."""

from contextlib import closing

import numpy as np
import pytest

from nodes.runs import ROOT, Lab
from rigs.plain_device import RunningOvens

OVENS = (ROOT / "test/data/cases/running_ovens.yaml").read_text().replace("duration: 8\n", "")


@pytest.mark.parametrize("has_rate", [True, False])
def test_each_oven_goes_on_from_the_power_that_the_device_holds(lab: Lab, has_rate: bool):
    text = OVENS if has_rate else OVENS.replace(", rate: 2", "").replace("r: 60", "r: 79")
    with closing(RunningOvens()) as device:
        job = lab.run(text.replace("5020", str(device.port)))
        job.until(lambda: job.results.steps >= 3)
        writes, resting = list(device.writes), device.temperatures[0]
        results = job.interrupt()
    powers = {at: [x / 100 for _, start, [x] in writes if start == at] for at in (0, 10)}
    assert not results.who("alarm") + results.who("lost") + results.who("notice")
    assert resting == pytest.approx(80, abs=0.2)
    assert powers[0] == pytest.approx([75] * len(powers[0]), abs=2)
    assert powers[10][0] == pytest.approx(results.trace()["b.Q"][0]), "its first command"
    assert min(powers[10]) > 50
    if has_rate:
        assert np.abs(np.diff([75, *powers[10]])).max() <= 2.01
        assert powers[10][-1] < 73
