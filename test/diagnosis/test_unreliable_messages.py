import numpy as np
import pytest

from plants import power, ring, scenario_of
from pnp_fdc.diagnosis.diagnoser import Diagnoser
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.signals import Measurement, Verdict

FAULT = {"subsystem": "area4", "at": 50, "fault": {"stuck": {"Pref": 0.3}}}


def measurements_of(data, seed):
    loop, samples = Loop(Network(scenario_of(data)), seed, "extreme"), []
    sample = loop.plant.sample
    loop.plant.sample = lambda: samples.append(sample()) or samples[-1]
    for _ in loop:
        pass
    return loop.network, [sample.measurements for sample in samples]


def accusations_over_a_bad_network(network, samples, seed):
    """Each message is lost, or comes once or twice, now or some samples late, in any order."""
    random, flying, accused = np.random.default_rng(seed), [], set()
    diagnosers = {name: Diagnoser(network, name) for name in network.scenario.subsystems}

    def post(message, step):
        if isinstance(message, Verdict):
            accused.update(message.accused)
            return
        sender = message.subsystem
        neighbours = (*network.parents(sender), *network.scenario.children[sender])
        for name in (*dict.fromkeys(neighbours), sender):
            for _ in range(random.choice(3, p=[0.06, 0.84, 0.1])):
                flying.append(
                    (step + (random.random() < 0.06) * random.integers(1, 9), name, message)
                )

    for step, sample in enumerate(samples):
        for measurement in sample.values():
            post(measurement, step)
        for patience in range(4):
            while due := [index for index, (when, *_) in enumerate(flying) if when <= step]:
                _, name, message = flying.pop(random.choice(due))
                diagnoser, said = diagnosers[name], []
                if message.subsystem != name:
                    if (
                        not isinstance(message, Measurement)
                        or message.subsystem in diagnoser.procedure.listens_to
                    ):
                        diagnoser.hear(message)
                elif isinstance(message, Measurement):
                    said = diagnoser.begin(message)
                for answer in said + diagnoser.proceed():
                    post(answer, step)
            for diagnoser in diagnosers.values():
                for answer in diagnoser.proceed(give_up=diagnoser.round <= patience):
                    post(answer, step)
    return accused


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "data",
    [ring(duration=10), ring(duration=10, noise=0), power(noise=1e-6)],
    ids=["ring", "exact", "power"],
)
def test_late_lost_repeated_and_reordered_messages_raise_no_alarm(data, seed):
    assert accusations_over_a_bad_network(*measurements_of(data, seed), seed) == set()


@pytest.mark.parametrize("seed", range(6))
def test_over_a_bad_network_a_fault_is_pinned_on_nobody_else(seed):
    network, samples = measurements_of(power([FAULT], duration=60, noise=1e-6), seed)
    assert accusations_over_a_bad_network(network, samples, seed) <= {"area4"}
