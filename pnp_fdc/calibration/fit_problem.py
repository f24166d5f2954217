"""The problem of fitting parameters to logs, and where its search starts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pnp_fdc.calibration.block import Block, partition
from pnp_fdc.calibration.likelihood import Likelihood
from pnp_fdc.calibration.optimizer import Point, Problem, point_at
from pnp_fdc.calibration.records import Recording, track_of
from pnp_fdc.calibration.unknowns import Unknown
from pnp_fdc.errors import InputError
from pnp_fdc.scenario import Scenario
from pnp_fdc.signals import Matrix, Vector

FEWEST_READINGS = 10
# For a fit by simulation, in units of a signal's scale: the first sigma of a sensor, and the fixed
# ones of a measured and of an unmeasured state. Readings correct the states over some 300 samples.
_LOOSE_SENSOR, _STIFF_MEASURED, _STIFF_UNMEASURED = 0.3, 1e-3, 3e-5
# An output follows from the states. It may be off by this share of its sensor's first sigma.
_ALGEBRAIC = 0.03


def first_problem(
    scenario: Scenario, parameters: Sequence[Unknown], recordings: Sequence[Recording]
) -> tuple[Problem, Point]:
    if not any(own.sensors for own in scenario.subsystems.values()):
        raise InputError(
            "no state has a sensor, nor is there an output, so the logs show nothing to calibrate."
        )
    tracks = {name: track_of(scenario, name, recordings) for name in scenario.subsystems}
    present = [name for name, track in tracks.items() if track.joined.sum() >= FEWEST_READINGS]
    blocks = [Block(scenario, parameters, names, tracks) for names in partition(scenario, present)]
    lacking = [
        f" of {name}.{state.name}"
        for block in blocks
        for (name, state), readings in zip(block.signals, block.readings.T, strict=True)
        if state.measured and np.isfinite(readings[block.joined]).sum() < FEWEST_READINGS
    ]
    if lacking or not blocks:
        raise InputError(
            f"too few readings{''.join(lacking[:1])} to calibrate on. The logs need at least "
            f"{2 * FEWEST_READINGS} of each sensor, taken while its subsystem is in service."
        )
    likelihoods = [Likelihood(block) for block in blocks]
    guesses = np.array([unknown.given for unknown in parameters])
    ranges = [_sigma_range(x, guesses, scenario.sample_time) for x in likelihoods]
    least, sigmas, most = ([part[i] for part in ranges] for i in range(3))
    is_delay = np.array([unknown.kind == "delay" for unknown in parameters], dtype=bool)
    sizes = np.where(is_delay, scenario.sample_time, np.where(guesses, np.abs(guesses), 1.0))
    free, signed = np.ones(len(guesses), bool), is_delay | (guesses == 0)
    problem = Problem(likelihoods, guesses, least, most, free, signed, sizes)
    point = point_at(problem, guesses, sigmas, [x.first_states() for x in likelihoods])
    if point is None:
        raise InputError(
            "with the parameters as guessed, the equations give no numbers at some readings. "
            "Check the guesses, the logs' units, and the equations' divisors and logarithms."
        )
    return problem, point


def simulation_problem(problem: Problem, fitted: Point) -> tuple[Problem, Point | None]:
    """The same with next to no process noise, from the guesses with the signs that were fitted."""
    least, most, sigmas = [x.copy() for x in problem.least], [x.copy() for x in problem.most], []
    for likelihood, low, high in zip(problem.likelihoods, least, most, strict=True):
        block = likelihood.block
        stiff = [_STIFF_MEASURED if x.measured else _STIFF_UNMEASURED for _, x in block.signals]
        low[1, ~block.is_load] = high[1, ~block.is_load] = np.array(stiff)[~block.is_load]
        sigmas.append(np.clip(_LOOSE_SENSOR, low, high))
    stiffened = replace(problem, least=least, most=most)
    start = np.where(problem.signed, fitted.parameters, problem.guesses)
    states = [likelihood.first_states() for likelihood in problem.likelihoods]
    return stiffened, point_at(stiffened, start, sigmas, states)


def _sigma_range(likelihood: Likelihood, guesses: Vector, sample_time: float) -> list[Matrix]:
    """The least, the first and the most sigma. The first process noise is so large that even bad
    guesses follow the readings. The least keeps `J'J` well enough conditioned."""
    block, states = likelihood.block, likelihood.first_states()
    variables = [variable for _, variable in block.signals]
    measured = np.array([variable.measured for variable in variables])
    bends = np.sqrt(np.mean(np.diff(states, 2, axis=0) ** 2, axis=0) / 6) if len(states) > 2 else 0
    declared = np.array([variable.noise for variable in variables]) / block.scale
    sensor = np.where(declared > 0, declared / 2, bends).clip(1e-6, 1.0)
    level = float(sensor[measured].min()) if measured.any() else 1e-3
    errors = np.roll(states, -1, axis=0) - block.advance(states, guesses)[0]
    errors = np.nan_to_num(errors[block.joined]).clip(-1, 1)
    process = np.sqrt(np.mean(errors**2, axis=0)).clip(level, 1.0)
    first = np.array([sensor, process])
    least = np.array(
        [np.where(measured, 0.05 * sensor, sensor), np.full(len(sensor), 1e-3 * level)]
    )
    most = np.array([np.where(measured, 3.0, sensor), np.full(len(sensor), 3.0)])
    least[1, block.is_output] = most[1, block.is_output] = _ALGEBRAIC * sensor[block.is_output]
    for column in np.flatnonzero(block.is_load):  # a random walk, about as fast as its rate allows
        step = 3 * variables[column].rate * sample_time / block.scale[column]
        most[1, column] = np.clip(step, least[1, column], 3.0)
    return [least, first.clip(least, most), most]
