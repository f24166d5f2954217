"""The stages of a plan, and which command acts in each.

The first stages last one sample. Later ones grow, so that few reach as far as the loop takes to
settle. See docs/method.md, "The nonlinear MPC".
"""

import math
from collections.abc import Sequence

import numpy as np

from pnp_fdc.signals import Matrix, Vector

_STAGES = 20
_SINGLE = 6


def stage_lengths(span: float, longest: float) -> Vector:
    """Powers of two that never fall, and add up to about `span` samples.

    None is above `longest`; there are then more of them, up to twice the usual number.
    """
    count = int(np.clip(span / longest, _STAGES, 2 * _STAGES))
    if span <= count:
        return np.ones(max(math.ceil(span), 2))
    later = np.maximum(np.arange(count) - _SINGLE + 1, 0)
    top = max(math.floor(math.log2(longest)), 0)
    for growth in np.geomspace(0.02, 2.0, 60):
        lengths: Vector = 2.0 ** np.minimum(np.round(growth * later), top)
        if lengths.sum() >= span:
            break
    return lengths


class Horizon:
    """A plan's moves are the commands that are still to be sent, input after input.

    `acting[k] @ moves + waiting[k] @ sent` is the mean input in stage `k`, where `sent` has the
    last commands, newest first, input after input. `first` indexes the moves to send now.
    Each input's delay is given as whole samples and a share of one.
    """

    def __init__(self, lengths: Vector, delays: Sequence[tuple[int, float]]) -> None:
        whole = [late for late, _ in delays]
        self.depth = max(whole) + 1
        self.lengths = lengths = np.concatenate([np.ones(max(whole)), lengths])
        self.times = np.concatenate([[0.0], lengths.cumsum()])
        self.doublings = np.searchsorted(lengths, 2.0 ** np.arange(1, math.log2(lengths[-1]) + 1))
        count, m = len(lengths), len(delays)
        self.stage = np.concatenate([np.arange(late, count) for late in whole])
        self.input = np.repeat(np.arange(m), [count - late for late in whole])
        self.first = np.searchsorted(self.input, np.arange(m))
        moves = len(self.stage)
        source = np.zeros((count, m, moves + m * self.depth))
        for i, (late, share) in enumerate(delays):
            past = moves + i * self.depth + np.arange(late, -1, -1)
            order = np.concatenate([past, np.flatnonzero(self.input == i)])
            older = share / lengths
            source[np.arange(count), i, order[:-1]] = older
            source[np.arange(count), i, order[1:]] = 1 - older
        self.acting, self.waiting = source[:, :, :moves], source[:, :, moves:]
        self.shift_states, self.shift_inputs = _shift(self.times), _shift(self.times[:-1])


def condensed(stages: Matrix, x: Matrix, inputs: Matrix) -> Matrix:
    """The states as linear functions of the moves and of `k` knowns, from `x+ = Ad x + Bd u + cd`.

    The shapes are (stages, n, n + m + k), (n, k) and (stages, m, moves + k), and that of the result
    is (stages + 1, n, moves + k). In a plan, the one known is the number 1.
    """
    n, k = x.shape
    states = np.zeros((len(stages) + 1, n, inputs.shape[2]))
    states[0, :, -k:] = x
    states[1:] = stages[:, :, n:-k] @ inputs
    states[1:, :, -k:] += stages[:, :, -k:]
    before = states[0]
    for a, after in zip(np.ascontiguousarray(stages[:, :, :n]), states[1:], strict=True):
        after += a.dot(before)
        before = after
    return states


def _shift(times: Vector) -> Matrix:
    """The matrix that interpolates values at these times one sample later."""
    return np.array([np.interp(times + 1, times, axis) for axis in np.eye(len(times))]).T
