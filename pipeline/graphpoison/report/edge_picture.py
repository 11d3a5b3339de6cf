"""The part of a graph around the edges that an attack changed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.sparse.csgraph import dijkstra

from graphpoison.attacks.edges.problem import edges_of
from graphpoison.attacks.edges.threats import changes_of
from graphpoison.audit.assessment import Assessment
from graphpoison.core.arrays import Floats, Ints, Sparse
from graphpoison.data.remarks import counted
from graphpoison.report import style

# More than these are a tangle.
_MOST_CHANGES = 40
_MOST_NODES = 300
_LAYOUT_STEPS = 150  # by then the nodes hardly move


def _around(weights: Sparse, ends: Ints) -> Ints:
    """These nodes, and the fewest hops of others that fill the picture."""
    if not len(ends):
        return np.arange(min(weights.shape[0], _MOST_NODES))
    hops = dijkstra(weights, indices=np.unique(ends), unweighted=True, min_only=True)
    tie_breaks = np.random.default_rng(0).random(len(hops))
    nearest = np.lexsort((tie_breaks, hops))[:_MOST_NODES]
    return np.sort(nearest[np.isfinite(hops[nearest])])


def _layout(pulls: Floats) -> Floats:
    """Edges pull and nodes push apart (Fruchterman and Reingold, 1991). A pull to the centre holds loose pieces."""
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (len(pulls), 2))
    spacing = len(pulls) ** -0.5
    for longest_move in np.linspace(0.1, 0.001, _LAYOUT_STEPS):
        squared_norms = (points**2).sum(axis=1)
        squared_distances = np.maximum(squared_norms[:, None] + squared_norms - 2 * points @ points.T, 1e-6)
        pushes = spacing**2 / squared_distances - pulls * np.sqrt(squared_distances) / spacing
        moves = (pushes.sum(axis=1, keepdims=True) - 1) * points - pushes @ points
        points += (
            moves * longest_move / np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), longest_move)
        )
    return points


def _of_all_nodes(result: Assessment, predictions: Floats) -> Floats:
    """Each node's label or prediction, and NaN if it has neither."""
    values = np.full(len(result.split.rows), np.nan)
    values[result.score.rows] = predictions
    values[result.split.labeled] = result.split.labels
    return values


def _draw_classes(axes: Any, classes: Sequence[str], clean: Floats, points: Floats, size: float) -> None:
    look = {"s": size, "linewidths": 0, "zorder": 3}
    present, counts = np.unique(clean[~np.isnan(clean)], return_counts=True)
    commonest = np.sort(present[np.argsort(-counts, kind="stable")[: style.MOST_CLASSES]])
    for place, index in enumerate(commonest):
        label = f"class {style.shorten(classes[int(index)], 12)}"
        axes.scatter(*points[clean == index].T, label=label, **style.class_style(place), **look)
    is_other = ~np.isin(clean, commonest)
    if is_other.any():
        axes.scatter(*points[is_other].T, color=style.GREY, label="other or none", **look)


def _draw_nodes(axes: Any, result: Assessment, nodes: Ints, points: Floats) -> None:
    clean = _of_all_nodes(result, result.score.clean)[nodes]
    poisoned = _of_all_nodes(result, result.score.poisoned)[nodes]
    shifts = np.nan_to_num(poisoned - clean)
    size = float(np.clip(4000 / len(nodes), 22, 90))
    outline = {"facecolors": "none", "edgecolors": style.BLACK, "zorder": 4}
    if result.split.classes is None:
        end = np.abs(shifts).max() or 1.0
        look = {"cmap": "PRGn", "vmin": -end, "vmax": end, "edgecolors": style.GREY, "linewidths": 0.4}
        dots = axes.scatter(*points.T, c=shifts, s=size, zorder=3, **look)
        axes.figure.colorbar(dots, label="shift of the prediction")
    else:
        _draw_classes(axes, result.split.classes, clean, points, size)
        axes.scatter(*points[shifts != 0].T, s=2 * size, linewidths=0.7, label="prediction turned", **outline)
    labeled = points[np.isin(nodes, result.split.labeled)]
    axes.scatter(*labeled.T, s=2.4 * size, linewidths=1.4, marker="s", label="labelled node", **outline)


@style.styled()
def edges_figure(result: Assessment, title: str) -> Figure:
    weights = result.split.weights
    assert weights is not None
    changes = changes_of(result.poison)
    shown = changes[:_MOST_CHANGES]
    nodes = _around(weights, shown.ends)
    ends = np.searchsorted(nodes, shown.ends)
    pulls = (weights[nodes][:, nodes].toarray() > 0).astype(float)
    # A changed edge pulls weakly, and so stays long enough to see.
    pulls[ends[:, 0], ends[:, 1]] = 0.1
    pulls[ends[:, 1], ends[:, 0]] = 0.1
    points = _layout(pulls)

    figure = style.new_figure(6.4, 6.2)
    axes: Any = figure.subplots()
    surviving = changes.applied(weights).multiply(weights > 0).tocsr()
    kept, _ = edges_of(surviving[nodes][:, nodes])
    for pairs, label, colour, width, dashes in (
        (kept, None, "#CCCCCC", 0.6, "-"),
        (ends[shown.steps > 0], "added edge", style.VERMILION, 1.2, "-"),
        (ends[shown.steps < 0], "removed edge", style.BLACK, 1.2, ":"),
    ):
        axes.add_collection(
            LineCollection(list(points[pairs]), label=label, color=colour, lw=width, ls=dashes)
        )
    _draw_nodes(axes, result, nodes, points)

    subtitle = counted(len(changes), "changed edge")
    if len(shown) < len(changes):
        subtitle = f"the first {len(shown)} of {subtitle}"
    if len(nodes) < weights.shape[0]:
        subtitle += f", with {len(nodes)} of {weights.shape[0]:,} nodes"
    axes.set_title(f"{style.shorten(title, 40)}\n{subtitle}")
    axes.set_axis_off()
    hint = "colours show the class before the attack" if result.split.classes else None
    figure.legend(loc="outside lower center", ncols=4, columnspacing=0.8, title=hint, title_fontsize=9)
    return figure
