"""The part of a graph around the edges that an attack changed."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.sparse.csgraph import dijkstra

from graphpoison.attacks.edges.changes import edges_of
from graphpoison.attacks.edges.threats import changes_of
from graphpoison.audit.assessment import Assessment
from graphpoison.core.arrays import Floats, Ints, Sparse
from graphpoison.data.remarks import counted
from graphpoison.report import style

_MOST_CHANGES, _MOST_NODES = 40, 300  # more are a tangle
_LAYOUT_STEPS = 150  # by then the nodes hardly move
_CLASS_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.SKY)


def _around(weights: Sparse, ends: Ints) -> Ints:
    """These nodes, and the fewest hops of others that fill the picture."""
    hops = dijkstra(weights, indices=np.unique(ends), unweighted=True, min_only=True) if len(ends) else None
    if hops is None:
        return np.arange(min(weights.shape[0], _MOST_NODES))
    order = np.lexsort((np.random.default_rng(0).random(len(hops)), hops))[:_MOST_NODES]
    return np.sort(order[np.isfinite(hops[order])])


def _layout(links: Floats) -> Floats:
    """Edges pull and nodes push apart (Fruchterman and Reingold, 1991). A pull to the centre holds loose pieces."""
    points, spacing = np.random.default_rng(0).uniform(-0.5, 0.5, (len(links), 2)), len(links) ** -0.5
    for heat in np.linspace(0.1, 0.001, _LAYOUT_STEPS):
        squares = (points**2).sum(axis=1)
        squared = np.maximum(squares[:, None] + squares - 2 * points @ points.T, 1e-6)
        pushes = spacing**2 / squared - links * np.sqrt(squared) / spacing
        moves = (pushes.sum(axis=1, keepdims=True) - 1) * points - pushes @ points
        points += moves * heat / np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), heat)
    return points


def _draw_nodes(figure: Figure, axes: Any, result: Assessment, nodes: Ints, points: Floats) -> None:
    split, score = result.split, result.score
    clean, poisoned = np.full((2, len(split.rows)), np.nan)
    clean[score.rows], poisoned[score.rows] = score.clean, score.poisoned
    clean[split.labeled] = poisoned[split.labeled] = split.labels
    clean, poisoned, is_label = clean[nodes], poisoned[nodes], np.isin(nodes, split.labeled)
    size = float(np.clip(4000 / len(nodes), 22, 90))
    look: dict[str, Any] = {"s": size, "linewidths": 0, "zorder": 3}
    if split.classes is None:
        shifts = np.nan_to_num(poisoned - clean)
        limit, look["linewidths"] = np.abs(shifts).max() or 1.0, 0.4
        dots = axes.scatter(
            *points.T, c=shifts, cmap="PRGn", vmin=-limit, vmax=limit, edgecolors=style.GREY, **look
        )
        figure.colorbar(dots, label="shift of the prediction")
    else:
        present, counts = np.unique(clean[~np.isnan(clean)], return_counts=True)
        common = np.sort(present[np.argsort(-counts, kind="stable")[: 2 * len(_CLASS_COLOURS)]])
        for place, own in enumerate(common):
            marker, colour = divmod(place, len(_CLASS_COLOURS))
            name = f"class {style.shorten(split.classes[int(own)], 12)}"
            axes.scatter(
                *points[clean == own].T, color=_CLASS_COLOURS[colour], marker="o^"[marker], label=name, **look
            )
        if (others := ~np.isin(clean, common)).any():
            axes.scatter(*points[others].T, color=style.GREY, label="other or none", **look)
        turned = points[np.abs(poisoned - clean) > 0]
        ring = {"facecolors": "none", "edgecolors": style.BLACK, "linewidths": 0.7, "zorder": 4}
        axes.scatter(*turned.T, s=2 * size, label="prediction turned", **ring)
    frame = {"facecolors": "none", "edgecolors": style.BLACK, "linewidths": 1.4, "zorder": 4}
    axes.scatter(*points[is_label].T, s=2.4 * size, marker="s", label="labelled node", **frame)


@style.styled()
def edges_figure(result: Assessment, title: str) -> Figure:
    weights, changes = result.split.weights, changes_of(result.poison)
    assert weights is not None
    shown = changes[:_MOST_CHANGES]
    nodes = _around(weights, shown.ends)
    links, ends = weights[nodes][:, nodes], np.searchsorted(nodes, shown.ends)
    pulls = (links.toarray() > 0).astype(float)
    kept = edges_of(changes.applied(weights).multiply(weights > 0).tocsr()[nodes][:, nodes])[0]
    pulls[ends[:, 0], ends[:, 1]] = pulls[ends[:, 1], ends[:, 0]] = (
        0.1  # a changed edge stays long enough to see
    )
    points = _layout(pulls)

    figure = style.new_figure(6.4, 6.2)
    axes: Any = figure.subplots()
    added, removed = ends[shown.steps > 0], ends[shown.steps < 0]
    for pairs, label, colour, width, dashes in (
        (kept, None, "#CCCCCC", 0.6, "-"),
        (added, "added edge", style.VERMILION, 1.2, "-"),
        (removed, "removed edge", style.BLACK, 1.2, ":"),
    ):
        axes.add_collection(
            LineCollection(list(points[pairs]), label=label, color=colour, lw=width, ls=dashes)
        )
    _draw_nodes(figure, axes, result, nodes, points)
    some = f"the first {len(shown)} of " if len(shown) < len(changes) else ""
    part = f", with {len(nodes)} of {weights.shape[0]:,} nodes" if len(nodes) < weights.shape[0] else ""
    axes.set_title(f"{style.shorten(title, 40)}\n{some}{counted(len(changes), 'changed edge')}{part}")
    axes.set_axis_off()
    hint = "colours show the class before the attack" if result.split.classes else None
    figure.legend(loc="outside lower center", ncols=4, columnspacing=0.8, title=hint, title_fontsize=9)
    return figure
