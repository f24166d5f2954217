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
    lengths = (scaled**2).sum(axis=1)
    along = (scaled.transpose(0, 2, 1) @ scaled) / np.sqrt(np.maximum(lengths, 1e-200))[:, :, None]
    each, distances = np.arange(len(generators)), lengths
    kept: list[Matrix] = []
    while len(kept) < count and not (kept and distances.max() < _NEGLIGIBLE**2):
        kept.append(along[each, distances.argmax(axis=1)])
        distances = np.minimum(distances, lengths - kept[-1] ** 2)
    projections = np.stack(kept, axis=1)
    nearest = np.abs(projections).argmax(axis=1)[:, None]
    members = projections * (nearest == np.arange(len(kept))[:, None])
    shares = members / np.maximum(np.abs(members).sum(axis=2, keepdims=True), 1e-300)
    merged = generators @ np.sign(members).transpose(0, 2, 1)
    return merged, np.abs(generators - merged @ shares).sum(axis=2)
