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
    sizes = np.abs(generators).sum(axis=2, keepdims=True)
    scaled = generators / np.maximum(sizes, 1e-300)
    lengths = np.einsum("zrg,zrg->zg", scaled, scaled)
    directions = (scaled / np.sqrt(np.maximum(lengths, 1e-200))[:, None]).transpose(0, 2, 1)
    zonotopes, _, total = generators.shape
    directions = directions.reshape(zonotopes * total, 1, -1)
    firsts, distances = total * np.arange(zonotopes), lengths.copy()
    kept: list[Matrix] = []
    while len(kept) < count:
        furthest = distances.argmax(axis=1) + firsts
        if len(kept) % 4 == 1 and distances.take(furthest).max() < _NEGLIGIBLE**2:
            break
        kept.append(along := directions.take(furthest, axis=0) @ scaled)
        np.minimum(distances, lengths - np.square(along[:, 0]), out=distances)
    projections = np.concatenate(kept, axis=1).transpose(0, 2, 1).reshape(-1, len(kept))
    each, nearest = np.arange(zonotopes * total), np.abs(projections).argmax(axis=1)
    members, groups = projections[each, nearest], nearest + each // total * len(kept)
    shares = members / np.maximum(np.bincount(groups, np.abs(members)), 1e-300)[groups]
    signs = np.zeros_like(projections)
    signs[each, nearest] = np.sign(members)
    merged = generators @ signs.reshape(zonotopes, total, -1)
    signs[each, nearest] = shares
    explained = merged @ signs.reshape(zonotopes, total, -1).transpose(0, 2, 1)
    return merged, np.abs(generators - explained).sum(axis=2)
