"""The rows in two dimensions, with the poisoned rows and the predictions that they turn."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

from graphpoison.audit.assessment import Assessment
from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse, dense, sample_rows
from graphpoison.core.csr import one_hot
from graphpoison.data.scaling import stacked
from graphpoison.report import style

_MOST_POINTS = 3000  # more only hide one another
_MOST_MARKED = 30  # more stars would cover the rows
# A marker and a colour for each of the commonest classes. Vermilion is kept for the poison.
_CLASS_LOOKS = list(product("o^", (style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.SKY)))


def _principal_plane(rows: Matrix) -> Floats:
    """The first two principal components, by subspace iteration, which never densifies or centres the rows."""
    if sparse.issparse(rows):  # hashed features can have a billion columns, nearly all unused
        used, columns = np.unique(rows.indices, return_inverse=True)
        rows = sparse.csr_array((rows.data, columns, rows.indptr), shape=(rows.shape[0], max(2, len(used))))
    mean = np.asarray(rows.mean(axis=0)).ravel()
    basis = np.random.default_rng(0).standard_normal((rows.shape[1], min(6, rows.shape[1])))
    for _ in range(12):
        basis = np.linalg.qr(rows.T @ (rows @ basis - mean @ basis)).Q
    left, singular_values, _ = np.linalg.svd(rows @ basis - mean @ basis, full_matrices=False)
    return np.pad(left * singular_values, ((0, 0), (0, 1)))[:, :2]  # there may be only one component


def _graph_plane(result: Assessment, nodes: Ints) -> Floats:
    """Nodes of a ready graph lie close if short random walks from them end in the same places."""
    weights = result.split.weights
    assert weights is not None
    walk = sparse.diags_array(1 / np.maximum(weights.sum(axis=1), 1e-300)) @ weights
    signal = np.random.default_rng(0).standard_normal((weights.shape[0], 32))
    for _ in range(30):
        signal = (signal + walk @ signal) / 2
    return _principal_plane(signal[nodes] / np.linalg.norm(signal[nodes], axis=1, keepdims=True))


def _rows_of_influence(result: Assessment, nodes: Ints) -> Sparse:
    """Features for data of which only K is known: its rows, and unit rows for the labels, which must come last."""
    influence = result.influence
    labeled = result.split.labeled
    is_label = np.isin(nodes, labeled)
    scored = influence.matrix[np.searchsorted(influence.rows, nodes[~is_label])]
    unit_rows = one_hot(np.searchsorted(labeled, nodes[is_label]), len(labeled))
    return sparse.vstack([sparse.csr_array(scored.expanded()), unit_rows], format="csr")


def _plane(result: Assessment, nodes: Ints, extra: Matrix | None) -> tuple[Floats, tuple[str, str]]:
    """Points for the nodes and then for the `extra` rows of features, and the names of the two axes."""
    features = result.split.features
    if features is None and result.split.weights is None:
        plane = _principal_plane(_rows_of_influence(result, nodes))
        return plane, ("rows of K, first axis", "rows of K, second axis")
    if features is None:
        return _graph_plane(result, nodes), ("graph layout, first axis", "graph layout, second axis")
    rows = stacked(features[nodes], extra)
    if features.shape[1] == 1:
        jitter = np.random.default_rng(0).uniform(size=rows.shape[0])
        return np.column_stack([dense(rows), jitter]), ("the feature", "(spread at random)")
    if features.shape[1] == 2:
        return dense(rows), ("first feature", "second feature")
    return _principal_plane(rows), ("first principal component", "second principal component")


def _draw_moves(axes: Any, starts: Floats, ends: Floats) -> None:
    look = {"arrowstyle": "->", "color": style.BLACK, "linewidth": 1.2, "shrinkA": 3, "shrinkB": 5}
    for start, end in zip(starts, ends, strict=True):
        axes.annotate("", tuple(end), tuple(start), arrowprops=look)
    squares = {"s": 50, "marker": "s", "color": "white", "edgecolors": style.VERMILION}
    axes.scatter(*starts.T, label="its place before", **squares)


def draw_predictions(
    axes: Any, points: Floats, clean: Floats, poisoned: Floats, classes: Sequence[str] | None, size: float
) -> None:
    """Colour the points by their clean class, and ring those that the attack turns. NaN is no prediction.

    In regression, colour them by their shift.
    """
    shifts = np.nan_to_num(poisoned - clean)
    if classes is None:
        # A few outliers must not leave the rest white.
        end = max(np.quantile(np.abs(shifts), 0.99), np.abs(shifts).max() / 5) or 1.0
        look = {"cmap": "PRGn", "vmin": -end, "vmax": end, "edgecolors": "#BBBBBB", "linewidths": 0.2}
        dots = axes.scatter(*points.T, c=shifts, s=1.4 * size, **look)
        axes.figure.colorbar(dots, label="shift of the prediction", extend="both")
        return
    is_predicted = ~np.isnan(clean)
    counts = np.bincount(clean[is_predicted].astype(int), minlength=len(classes))
    commonest = np.sort(np.argsort(-counts, kind="stable")[: len(_CLASS_LOOKS)])
    for index, (marker, colour) in zip(commonest, _CLASS_LOOKS, strict=False):
        look = {"color": colour, "marker": marker, "alpha": 0.7, "linewidths": 0}
        axes.scatter(*points[clean == index].T, s=size, label=style.shorten(classes[index], 16), **look)
    is_other = ~np.isin(clean, commonest)
    if is_other.any():
        label = "other classes" if is_predicted.all() else "other or none"
        axes.scatter(*points[is_other].T, s=size, color=style.GREY, linewidths=0, label=label)
    ring = {"facecolors": "none", "edgecolors": style.BLACK, "linewidths": 0.5, "alpha": 0.8}
    axes.scatter(*points[shifts != 0].T, s=1.8 * size, label="prediction turned", **ring)


def _frame(axes: Any, points: Floats, must_show: Floats) -> None:
    """A few far outliers must not squeeze the rest into a corner."""
    if len(points) < 500:
        return
    corners = np.vstack([np.quantile(points, [0.003, 0.997], axis=0), must_show])
    extent = np.ptp(corners, axis=0)
    if (extent > 0).all():
        low = corners.min(axis=0) - 0.07 * extent
        high = corners.max(axis=0) + 0.07 * extent
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


class _Stars(NamedTuple):
    """The poisoned rows that the picture marks."""

    positions: Ints  # among the labels, the most changed first
    new_features: Matrix | None  # where they moved to, or else the inserted rows
    label: str


def _stars(result: Assessment) -> _Stars:
    changes = result.plan.threat.sizes(result.split, result.poison)
    n_changed = np.count_nonzero(changes)
    most = _MOST_MARKED if result.split.classes else 5  # in regression, nearly every label moves a little
    positions = np.argsort(-changes, kind="stable")[: min(n_changed, most)]
    label = "poisoned row" if n_changed <= most else "most poisoned rows"
    if result.poison.moved_features is not None:
        return _Stars(positions, result.poison.moved_features[positions], label)
    inserted = result.poison.inserted_features
    if inserted is not None:
        label = "inserted row" if inserted.shape[0] <= _MOST_MARKED else "first inserted rows"
        return _Stars(positions, inserted[:_MOST_MARKED], label)
    return _Stars(positions, None, label)


@style.styled()
def picture_figure(result: Assessment, title: str) -> Figure:
    split = result.split
    score = result.score
    shown = sample_rows(len(score.rows), _MOST_POINTS)
    stars = _stars(result)
    other_labels = np.setdiff1d(np.arange(len(split.labeled)), stars.positions)[:200]
    groups = [score.rows[shown], split.labeled[stars.positions], split.labeled[other_labels]]
    points, (x_name, y_name) = _plane(result, np.concatenate(groups), stars.new_features)
    unlabeled, changed, unchanged, new = np.split(points, np.cumsum([len(nodes) for nodes in groups]))

    figure = style.new_figure(6.4, 5.4)
    axes: Any = figure.subplots()
    size = float(np.clip(6000 / len(shown), 9, 45))
    draw_predictions(axes, unlabeled, score.clean[shown], score.poisoned[shown], split.classes, size)
    squares = {"s": max(14, size), "marker": "s", "color": style.BLACK, "linewidths": 0}
    axes.scatter(*unchanged.T, label="labelled row", **squares)
    if result.poison.moved_features is not None:
        _draw_moves(axes, changed, new)
    starred = changed if stars.new_features is None else new
    axes.scatter(*starred.T, s=240, marker="*", color=style.VERMILION, edgecolors="white", label=stars.label)

    title = style.shorten(title, 40)
    if len(shown) < len(score.rows):
        title += f", {len(shown):,} of {len(score.rows):,} rows"
    axes.set(title=title, xlabel=x_name, ylabel=y_name, xticks=[], yticks=[])
    _frame(axes, points, must_show=np.vstack([changed, new]))
    hint = "predicted class" if split.classes else None
    placement: dict[str, Any] = {"loc": "outside lower center", "ncols": 3, "columnspacing": 0.8}
    legend: Any = figure.legend(title=hint, title_fontsize=9, **placement)
    for handle in legend.legend_handles[:-1]:  # all but the star
        handle.set(sizes=[30])
    return figure
