"""The closed loop of several subsystems under the nonlinear MPC, linearized at their set-points.

See docs/method.md, "Stability without a certificate".
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from pnp_fdc.control.mpc_tuning import MpcTuning
from pnp_fdc.control.tracking_problem import TrackingProblem, tracking_problem
from pnp_fdc.estimation.held_signals import delay_in_samples
from pnp_fdc.model.local import LocalModel
from pnp_fdc.model.network import Wiring
from pnp_fdc.signals import Matrix, Vector


@dataclass(frozen=True, eq=False)
class _Member:
    """Its signals, scaled as in its `problem`. Each is a map of the whole loop's state.

    `sent` has the shape (inputs, samples, size), with the newest command first.
    """

    wiring: Wiring
    tuning: MpcTuning
    problem: TrackingProblem
    x: Matrix
    sent: Matrix
    memory: Matrix


def loop_size(model: LocalModel) -> int:
    """How many states the subsystem adds to the loop: its own, its observer's, and its commands."""
    return 2 * len(model.states) + len(model.inputs) * _remembered(model)


def decay(wirings: Mapping[str, Wiring], tunings: Mapping[str, MpcTuning]) -> float:
    """`-log` of the loop's spectral radius: negative if some motion grows, NaN if undefined.

    Parents that are not among these subsystems stay at rest.
    """
    with np.errstate(all="ignore"):
        loop = transition(wirings, tunings)
    if not np.isfinite(loop).all():
        return math.nan
    return -math.log(max(np.abs(np.linalg.eigvals(loop)).max(), 1e-9))


def transition(wirings: Mapping[str, Wiring], tunings: Mapping[str, MpcTuning]) -> Matrix:
    """The map from one sample's `(x, sent, memory)` of each subsystem in turn to the next's."""
    sizes = [loop_size(wiring.model) for wiring in wirings.values()]
    axes, members = np.eye(sum(sizes)), {}
    for (name, wiring), own in zip(
        wirings.items(), np.split(axes, np.cumsum(sizes)[:-1]), strict=True
    ):
        model, n = wiring.model, len(wiring.model.states)
        sent = own[n:-n].reshape(len(model.inputs), _remembered(model), len(axes))
        problem = tracking_problem(model, tunings[name])
        members[name] = _Member(wiring, tunings[name], problem, own[:n], sent, own[-n:])
    answers = {name: _controlled(member, members) for name, member in members.items()}
    states = _moved(members, {name: commands for name, (commands, _) in answers.items()})
    rows = []
    for name, (commands, memory) in answers.items():
        rows += [states[name], commands[:, :-1].reshape(-1, len(axes)), memory]
    return np.vstack(rows)


def _waits(model: LocalModel) -> Vector:
    """Samples from a reading until each input's answer acts, with the time that a rig takes."""
    rig = 0.0 if model.discrete else model.delay / model.sample_time
    return np.array([sum(delay_in_samples(variable, model)) + rig for variable in model.inputs])


def _remembered(model: LocalModel) -> int:
    return int(_waits(model).max(initial=0.0)) + 1


def _controlled(member: _Member, members: Mapping[str, _Member]) -> tuple[Matrix, Matrix]:
    """The commands with the new one first, and the observer's next memory `d - L x_predicted`."""
    problem, (m, _, size) = member.problem, member.sent.shape
    if not m:
        return np.zeros((0, 2, size)), 0 * member.memory
    horizon, pull = problem.horizon, np.zeros_like(member.x)
    for port, slopes, (parent, index) in zip(
        member.wiring.model.ports, problem.by_ports.T, member.wiring.sources, strict=True
    ):
        if member.tuning.follows_parents and port.measured and parent in members:
            other = members[parent]
            reading = np.vstack([other.x, other.sent[:, 0]])[index]
            pull += np.outer(slopes * other.problem.scale[index], reading)
    drift = member.memory + problem.observer_gain @ member.x
    lasting, fading = (drift + pull, 0 * pull) if problem.is_offset_free else (0 * drift, pull)
    sent = member.sent[:, : horizon.depth].reshape(-1, size)
    move = problem.linear_law @ np.vstack([member.x, sent, lasting, fading])
    acting = horizon.acting[0][:, horizon.first] @ move + horizon.waiting[0] @ sent
    predicted = problem.one_sample @ np.vstack([member.x, acting]) + problem.hold @ lasting
    memory = (drift - problem.observer_gain @ predicted) * problem.is_offset_free
    return np.concatenate([move[:, None], member.sent], axis=1), memory


def _moved(members: Mapping[str, _Member], commands: Mapping[str, Matrix]) -> dict[str, Matrix]:
    """The next states. The coupled equations are solved exactly, with each input at its mean."""
    counts = [len(member.problem.scale) for member in members.values()]
    first = dict(zip(members, np.cumsum([0, *counts]).tolist(), strict=False))
    flowing, stepping = np.zeros((2, sum(counts), sum(counts)))
    present = []
    for name, member in members.items():
        problem, model, start = member.problem, member.wiring.model, first[name]
        rows = (stepping if model.discrete else flowing)[start : start + len(member.x)]
        rows[:, start : start + len(problem.scale)] = problem.at_rest[0, :, :-1]
        for slopes, (parent, index) in zip(problem.by_ports.T, member.wiring.sources, strict=True):
            if parent in members:
                rows[:, first[parent] + index] += slopes * members[parent].problem.scale[index]
        present.append(member.x)
        for history, wait in zip(commands[name], _waits(model), strict=True):
            whole, share = int(wait), wait % 1
            present.append((1 - share) * history[whole] + share * history[whole + 1])
    following = (expm(flowing) + stepping) @ np.vstack(present)
    return {name: following[first[name] :][: len(member.x)] for name, member in members.items()}
