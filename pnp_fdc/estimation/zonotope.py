"""Keeping a zonotope, `{G @ s : |s| <= 1}`, to a bounded number of generators."""

import numpy as np

from pnp_fdc.signals import Matrix

# Merging stops once no generator is further than this from a kept one, as a share of the set.
_NEGLIGIBLE = 1e-5


def reduced(generators: Matrix, count: int) -> tuple[Matrix, Matrix]:
    """At most `count` generators and a box, whose sum holds the zonotope.

    `generators` has the shape (zonotopes, rows, generators). Each joins the kept one that is most
    nearly parallel. With `m = sum_j g_j` over such a group, and shares `a_j >= 0` that sum to 1,

        sum_j s_j g_j = (sum_j s_j a_j) m + sum_j s_j (g_j - a_j m),

    so `m` and the box `sum_j |g_j - a_j m|` hold the group.
    """
    zonotopes, rows, total = generators.shape
    scaled = generators / np.maximum(np.abs(generators).sum(axis=2, keepdims=True), 1e-300)
    kept = _furthest_apart(scaled, count)
    projections = (scaled.transpose(0, 2, 1) @ kept.transpose(0, 2, 1)).reshape(-1, kept.shape[1])
    nearest = np.abs(projections).argmax(axis=1)
    each = np.arange(zonotopes * total)
    members, groups = projections[each, nearest], nearest + each // total * kept.shape[1]
    shares = members / np.maximum(np.bincount(groups, np.abs(members)), 1e-300)[groups]
    signs = projections
    signs[:] = 0.0
    signs[each, nearest] = np.sign(members)
    merged = generators @ signs.reshape(zonotopes, total, -1)
    explained = merged.transpose(0, 2, 1).reshape(-1, rows).take(groups, axis=0) * shares[:, None]
    left_over = generators - explained.reshape(zonotopes, total, rows).transpose(0, 2, 1)
    return merged, np.abs(left_over).sum(axis=2)


def _furthest_apart(generators: Matrix, count: int) -> Matrix:
    """Unit directions, of the shape (zonotopes, at most `count`, rows).

    Each is that of the generator which lies furthest from the lines of those before it.
    """
    zonotopes, _, total = generators.shape
    lengths = np.einsum("zrg,zrg->zg", generators, generators)[:, None]
    directions = (generators / np.sqrt(np.maximum(lengths, 1e-200))).transpose(0, 2, 1)
    directions = directions.reshape(zonotopes * total, -1)
    firsts, distances = total * np.arange(zonotopes)[:, None], lengths.copy()
    kept: list[Matrix] = []
    while len(kept) < count:
        furthest = distances.argmax(axis=2) + firsts
        if len(kept) % 4 == 1 and max(distances.take(furthest).flat) < _NEGLIGIBLE**2:
            break
        kept.append(directions.take(furthest, axis=0))
        along = kept[-1] @ generators
        np.minimum(distances, lengths - along * along, out=distances)
    return np.concatenate(kept, axis=1)
