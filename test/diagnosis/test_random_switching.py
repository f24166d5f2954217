"""Both directions, on random networks with permanent links that are switched at any time."""

import math
from collections import Counter

import numpy as np

from plants import scenario_of
from pnp_fdc.diagnosis.detectability import detectability
from pnp_fdc.model.network import Network
from switched import switched_network, watch

LONGEST_WAIT = 120


def test_switching_raises_no_alarm_and_every_estimate_holds_its_state():
    counts = Counter()
    for seed in range(24):
        scenario = scenario_of(switched_network(seed))
        found = watch(scenario, seed, switching=0.04)
        assert (found.alarms, found.missed_estimates) == ([], []), seed
        counts.update(verdicts=found.verdicts, judged=found.judged, plugs=found.plugs)
    assert counts["plugs"] > 50 and counts["judged"] > 0.95 * counts["verdicts"]


def tenfold_fault(seed, data):
    """A random subsystem, a fault of ten times a promised size, and its promise in samples."""
    random, network = np.random.default_rng([seed, 4]), Network(scenario_of(data))
    name = str(random.choice(list(data["subsystems"])))
    promised = [
        (kind, state, size, within, promise.after)
        for state, promise in detectability(network, name, network.parents(name)).items()
        for kind, size, within in (
            ("add", promise.fault, promise.within),
            ("bias", promise.bias, 0),
        )
        if math.isfinite(size)
    ]
    if not promised:
        return None
    kind, state, size, *times = promised[random.integers(len(promised))]
    within, after = (round(x / data["sample_time"]) for x in times)
    return name, {kind: {state: float(10 * size * random.choice([-1, 1]))}}, within, after


def test_ten_times_the_promised_fault_is_caught_far_from_the_set_point_and_after_it_nobody():
    """The inputs are held at up to a fifth of their range from the set-point's."""
    tried = caught = 0
    for seed in range(24):
        data = switched_network(seed)
        if (drawn := tenfold_fault(seed, data)) is None:
            continue
        name, fault, within, after = drawn
        onset = 40 + min(after, LONGEST_WAIT)
        repair, seconds = onset + min(within, LONGEST_WAIT) + 1, data["sample_time"]
        data["events"] = [
            {"at": onset * seconds, "subsystem": name, "fault": fault},
            {"at": repair * seconds, "subsystem": name, "repair": True},
        ]
        data["duration"] = (repair + 25) * seconds
        found = watch(scenario_of(data), seed, jumping=0, swing=0.2)
        assert all(x == name and onset <= step < repair for step, x in found.alarms), seed
        if found.steps > repair or found.alarms:  # some run away without a controller
            tried, caught = tried + 1, caught + bool(found.alarms)
            assert found.alarms, (seed, fault)
    assert caught == tried >= 12
