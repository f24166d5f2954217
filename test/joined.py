"""The results of a run in which `c` joins at 2 s, acts on `a`, and breaks at the end."""

from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.results.folder import ResultFolder, claim
from pnp_fdc.scenario import parse_action, parse_scenario

JOINED = """
sample_time: 0.1
duration: 10
models:
  tank:
    parameters: {drain: {value: 1, fit: true}}
    states: {level: {limits: [-1, 1], noise: 1e-3}}
    inputs: {pump: {limits: [-3, 3]}}
    dynamics: {level: pump - drain*level}
    coupling: {level: 0.3*parent.level}
subsystems: {a: {model: tank, initial: {level: 0.8}, probe: {pump: 0.3}}}
"""
ADDITION = """
subsystems: {c: {model: tank, parameters: {drain: 0.5}, initial: {level: 0.8}}}
links: [{between: [a, c]}]
"""


def joined_run(folder):
    """Returns the measurements that the plant sent."""
    loop, sent = Loop(Network(parse_scenario(JOINED))), []
    sample = loop.plant.sample
    loop.plant.sample = lambda: sent.append(sample()) or sent[-1]
    claim(folder, loop.scenario)
    with ResultFolder(folder, loop.scenario) as results:
        for number in range(100):
            if number == 20:
                loop.join(ADDITION)
                results.extend(loop.scenario)
            if number == 98:
                fault = "{subsystem: c, fault: {add: {level: 0.5}}}"
                loop.plant.inject(parse_action(loop.scenario, fault))
            step = loop.step()
            results.summary.hear(step.events, step.commands)
            results.add(step.record, step.verdicts)
    return [measurement for x in sent for measurement in x.measurements.values()]
