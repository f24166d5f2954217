"""The network as a picture, with what happened to each subsystem."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from pnp_fdc.report.markup import Markup, legend, note, svg, tag
from pnp_fdc.results.wording import shortened
from pnp_fdc.scenario import Scenario
from pnp_fdc.signals import Matrix

ROLES = {
    "accused": "accused",
    "missed": "faulty, no alarm",
    "lost": "lost",
    "unplugged": "unplugged",
    "retuned": "retuned",
    "healthy": "not affected",
}
_WIDTH = 440
_LABELLED = 40  # up to this many subsystems, each has its name beside it
_PIVOTS = 60


@dataclass(frozen=True)
class Key:
    """What the roles in a picture mean, the most severe first. `healthy` is the default role.

    The links of a subsystem whose role is in `cut_off` are drawn open. With an `address`, each
    subsystem is a link to the address of its name.
    """

    meanings: Mapping[str, str]
    cut_off: Collection[str]
    address: Callable[[str], str] | None = None


_OF_A_RUN = Key(ROLES, {"accused", "lost", "unplugged"})


def network(scenario: Scenario, roles: Mapping[str, str], key: Key = _OF_A_RUN) -> list[Markup]:
    """The whole network and, if that is too large to name each subsystem, a close view."""
    names, meanings = list(scenario.subsystems), key.meanings
    parts = [_draw(scenario, names, roles, key)]
    centre = min(roles, key=lambda name: list(meanings).index(roles[name]), default=None)
    if len(names) > _LABELLED and centre is not None:
        near = _surroundings(scenario, centre)
        parts += [note(f"Around {centre}:"), _draw(scenario, near, roles, key)]
    present = {roles.get(name, "healthy") for name in names}
    keys = [(f"node {role}", meanings[role]) for role in meanings if role in present]
    if 'class="link open"' in parts[0]:
        keys.append(("link open", "link that unplugging opens"))
    return [*parts, legend(keys)]


def place(count: int, edges: Sequence[tuple[int, int]]) -> Matrix:
    """Points whose distances are near those along the links, with the widest spread along x."""
    if count < 3 or not edges:
        side = int(np.ceil(np.sqrt(2 * count)))
        return np.array([(n % side, n // side) for n in range(count)], float)
    links = coo_array((np.ones(len(edges)), tuple(np.array(edges, np.int32).T)), (count, count))
    small = count <= 200
    pivots = np.arange(count) if small else np.linspace(0, count, _PIVOTS, False).astype(int)
    hops = shortest_path(links.tocsr(), directed=False, unweighted=True, indices=pivots)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops**2 - (hops**2).mean(axis=0)
    _, strengths, axes = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), False)
    points: Matrix = axes[:2].T * np.sqrt(strengths[:2])
    if small:
        points = _relax(points + np.random.default_rng(0).normal(0, 1e-3, points.shape), hops)
    points = points - points.mean(axis=0)
    _, spreads, axes = np.linalg.svd(points, False)
    if spreads[1] > 0.95 * spreads[0]:  # round, so turn the first subsystem to the left
        x, y = points[0] / (np.hypot(*points[0]) or 1)
        axes = np.array([[x, y], [-y, x]]) if x or y else axes
    points = points @ axes.T
    return points * [-1 if points[0, 0] > 0 else 1, -1 if points[1, 1] > 0 else 1]


# A live page draws the same network again and again.
_placed = lru_cache(maxsize=8)(place)


def _relax(points: Matrix, hops: Matrix) -> Matrix:
    """Stress majorization."""
    weights = 1 / np.where(hops > 0, hops, np.inf) ** 2
    solve = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(150):
        attraction = weights * hops / (np.linalg.norm(points[:, None] - points, axis=2) + 1e-12)
        points = solve @ (np.diag(attraction.sum(axis=1)) - attraction) @ points
    return points


def _surroundings(scenario: Scenario, centre: str) -> list[str]:
    near = {centre: None}
    for _ in range(2):
        for name in list(near):
            near.update(dict.fromkeys((*scenario.incoming[name], *scenario.children[name])))
    return list(near)[:16]


def _draw(scenario: Scenario, names: list[str], roles: Mapping[str, str], key: Key) -> Markup:
    index = {name: number for number, name in enumerate(names)}
    links = [link for link in scenario.links if link.parent in index and link.child in index]
    edges = [(index[link.parent], index[link.child]) for link in links]
    points = _placed(len(names), tuple(edges))
    size = np.ptp(points, axis=0)
    scale = min((_WIDTH - 120) / max(size[0], 1e-9), 270 / max(size[1], 1e-9))
    scale = min(scale, 110) if len(names) <= _LABELLED else scale
    height = round(size[1] * scale + 76)
    middle = np.array([_WIDTH / 2, height / 2])
    points = (points - points.min(axis=0) - size / 2) * scale + middle
    radius = float(np.clip(60 / len(names) ** 0.62, 1.6, 12))

    cut = {index[name] for name in index.keys() & roles if roles[name] in key.cut_off}
    strokes = {"link": "", "link open": ""}
    both = set(edges)
    permanent = {frozenset(edge) for edge, link in zip(edges, links, strict=True) if link.permanent}
    for start, end in edges:
        if start < end or (end, start) not in both:
            opened = cut & {start, end} and {start, end} not in permanent
            style = "link open" if opened else "link"
            arrow = (end, start) not in both and len(names) <= _LABELLED
            strokes[style] += _stroke(points[start], points[end], radius if arrow else 0)
    parts = [tag("path", d=path, class_=style) for style, path in strokes.items() if path]

    order = list(key.meanings)
    ranked = sorted(names, key=lambda name: order.index(roles.get(name, "healthy")))
    named = ranked
    if len(names) > _LABELLED:
        named = [name for name in ranked[:6] if roles.get(name, "retuned") != "retuned"]
    for name in reversed(ranked):
        role, (x, y) = roles.get(name, "healthy"), points[index[name]]
        own = max(radius, {"healthy": 0, "retuned": 3}.get(role, 6))
        about = tag("title", f"{name}: {key.meanings[role]}")
        circle = tag("circle", about, cx=x, cy=y, r=own, class_=f"node {role}")
        parts.append(tag("a", circle, href=key.address(name)) if key.address else circle)
    for name in named:
        parts.append(_label(name, roles.get(name, ""), index[name], points, edges, radius))
    return svg("The network", _WIDTH, height, *parts)


def _stroke(start: Matrix, end: Matrix, arrow_before: float) -> str:
    line = f"M{start[0]:.1f} {start[1]:.1f}L{end[0]:.1f} {end[1]:.1f}"
    if not arrow_before:
        return line
    along = (end - start) / (np.hypot(*(end - start)) or 1)
    tip, across = end - along * (arrow_before + 2), np.array([-along[1], along[0]])
    corners = (tip - 7 * along + 4 * across, tip, tip - 7 * along - 4 * across)
    return line + "M" + " ".join(f"{x:.1f} {y:.1f}" for x, y in corners)


def _label(
    name: str, role: str, node: int, points: Matrix, edges: list[tuple[int, int]], radius: float
) -> Markup:
    """A name, in the widest opening between the node's links."""
    others = [b if a == node else a for a, b in edges if node in (a, b)]
    angles = np.sort(np.arctan2(*(points[others] - points[node]).T[::-1]))
    angle = np.pi / 2
    if len(angles) and np.ptp(points[:, 1]) > 20:
        openings = np.diff(angles, append=angles[0] + 2 * np.pi)
        angle = angles[openings.argmax()] + openings.max() / 2
        outward = np.arctan2(*(points[node] - points.mean(axis=0))[::-1])
        angle = outward if len(points) > _LABELLED else angle
    direction = np.array([np.cos(angle), np.sin(angle)])
    x, y = points[node] + direction * (max(radius, 6) + np.array([4, 10]))
    side = "" if direction[0] > 0.35 else "end" if direction[0] < -0.35 else "middle"
    room = {"": _WIDTH - x, "end": x, "middle": 2 * min(x, _WIDTH - x)}[side]
    text = shortened(name, int(np.clip(room / 6.2, 7, 16)))
    return tag("text", text, x=x, y=y + 4, class_=f"name {side} {role}")
