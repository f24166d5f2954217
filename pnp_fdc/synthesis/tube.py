"""The robust control invariant tube, its law kappa, and what it takes off each limit.

A disturbance `w` is answered `s` samples later by the input `K z + response[s] @ w`, where `z` is
what is left of it. After the horizon the gain `K` acts alone. The tube is the sum of these
leftovers over all past disturbances, and kappa is the sum of the answers.

Noise is no disturbance of its own. The controller sees it come at one sample and go at the next,
and the two answers largely cancel. See docs/method.md, "The tube".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.flow import powers
from pnp_fdc.signals import Matrix
from pnp_fdc.synthesis.disturbance import Disturbance

_FADED = 1e-6
# The most numbers in the list of powers: half a million samples for up to four states.
_LONGEST = 2**23


@dataclass(frozen=True, eq=False)
class Tube:
    """In the scaled units of the nominal system. `gain` is `K`, of shape (m, n).

    `response` has `M_s` for each stage, and the shape (horizon, m, n).
    """

    a: Matrix
    b: Matrix
    gain: Matrix
    response: Matrix

    @cached_property
    def decay(self) -> Matrix:
        """The powers of `A + BK`, until they have faded."""
        closed, count = self.a + self.b @ self.gain, 8
        with np.errstate(all="ignore"):
            while not np.abs(np.linalg.matrix_power(closed, count)).sum(axis=1).max() < _FADED:
                count += count // 2
                if count > (longest := _LONGEST // max(closed.size, 16)):
                    raise DesignRefusedError(
                        f"it takes more than {longest} samples to settle. Lengthen sample_time."
                    )
        return powers(closed, count + 1)

    @cached_property
    def leftovers(self) -> Matrix:
        """`L_s = [Phi_s; K Phi_s + M_s]`, with `Phi_0 = I` and `Phi_(s+1) = [A B] L_s`.

        These are the states above the inputs, `s` samples after a unit disturbance. The shape is
        (stages, n + m, n), and the stages run on past the horizon until they have faded.
        """
        state, head = np.eye(len(self.a)), []
        for answer in self.response:
            move = self.gain @ state + answer
            head.append(np.vstack([state, move]))
            state = self.a @ state + self.b @ move
        tail = np.vstack([np.eye(len(self.a)), self.gain]) @ self.decay @ state
        return np.concatenate([head, tail])

    def tightening(self, rows: Matrix, disturbance: Disturbance) -> tuple[Matrix, Matrix]:
        """How far below and above its nominal value each row can lie, stage by stage.

        With `c`, `G`, `R` and `f` from `disturbance`, a row `a` can at stage `j` lie above it by

            sum_{s<j} (a L_s c + |a L_s G| 1 + |(a L_s - a L_(s-1) A) R| 1)
                + |a L_(j-1) A R| 1 + max a_x f,

        where `a L_(-1) A` stands for `a_x`, the row's state part. `rows` has the shape (rows,
        n + m), and both results (stages, rows), in the rows' units. The last stage holds for all
        that follow.
        """
        n, seen = len(self.a), rows @ self.leftovers
        carried = (seen.reshape(-1, n) @ self.a).reshape(seen.shape)
        echo = seen - np.concatenate([rows[None, :, :n], carried[:-1]])

        def size(maps: Matrix, generators: Matrix) -> Matrix:
            flat = np.abs(maps.reshape(-1, n) @ generators)  # far quicker than a stack of products
            return np.asarray(flat @ np.ones(generators.shape[1])).reshape(maps.shape[:2])

        noise, now = disturbance.noise, rows[None, :, :n]
        spread = (size(seen, disturbance.generators) + size(echo, noise)).cumsum(axis=0)
        spread = np.concatenate([size(now, noise), spread + size(carried, noise)])
        spread += size(now, disturbance.unseen)
        shift = np.concatenate([0 * spread[:1], (seen @ disturbance.centre).cumsum(axis=0)])
        shift += now @ disturbance.unseen_centre
        # What follows the listed stages repeats the tail, smaller by _FADED each time.
        w = 2 * disturbance.innovation_bound(self.a)
        start = (np.abs(self.leftovers[len(self.response), :n]) @ w).max()
        reach = np.abs((rows[:, :n] + rows[:, n:] @ self.gain) @ self.decay).sum(axis=(0, 2))
        spread[-1] += reach * start * _FADED / (1 - _FADED)
        return spread - shift, spread + shift
