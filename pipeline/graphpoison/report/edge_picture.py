"""The part of a graph around the edges that an attack changed."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from graphpoison.attacks.edges.problem import edges_of
from graphpoison.attacks.edges.threats import changes_of
from graphpoison.audit.assessment import Assessment
from graphpoison.core.arrays import Floats, Ints, Sparse
from graphpoison.data.remarks import counted
from graphpoison.report import style
from graphpoison.report.picture import draw_predictions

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
        squared_distances = np.maximum(cdist(points, points, "sqeuclidean"), 1e-6)
        pushes = spacing**2 / squared_distances - pulls * np.sqrt(squared_distances) / spacing
        moves = (pushes.sum(axis=1, keepdims=True) - 1) * points - pushes @ points
        lengths = np.linalg.norm(moves, axis=1, keepdims=True)
        points += moves * longest_move / np.maximum(lengths, longest_move)
    return points


def _of_all_nodes(result: Assessment, predictions: Floats) -> Floats:
    """Each node's label or prediction, and NaN if it has neither."""
    values = np.full(len(result.split.rows), np.nan)
    values[result.score.rows] = predictions
    values[result.split.labeled] = result.split.labels
    return values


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
        lines = LineCollection(list(points[pairs]), label=label, color=colour, lw=width, ls=dashes, zorder=0)
        axes.add_collection(lines)

    clean = _of_all_nodes(result, result.score.clean)[nodes]
    poisoned = _of_all_nodes(result, result.score.poisoned)[nodes]
    size = float(np.clip(4000 / len(nodes), 22, 90))
    draw_predictions(axes, points, clean, poisoned, result.split.classes, size)
    squares = {"marker": "s", "facecolors": "none", "edgecolors": style.BLACK, "linewidths": 1.4}
    labeled = points[np.isin(nodes, result.split.labeled)]
    axes.scatter(*labeled.T, s=2.4 * size, label="labelled node", **squares)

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
