"""The rows in two dimensions, with the poisoned rows and the predictions that they turn."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

from graphpoison.audit.assessment import Assessment
from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse, dense
from graphpoison.data.scaling import stacked
from graphpoison.report import style

_MOST_POINTS = 3000  # more only hide one another
_MOST_MARKED = 30  # more stars would cover the rows
_CLASS_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.SKY)


def _principal_plane(rows: Matrix) -> Floats:
    """The first two principal components, by subspace iteration, which never densifies or centres the rows."""
    if sparse.issparse(rows):  # hashed features can have a billion columns, nearly all unused
        used, columns = np.unique(rows.indices, return_inverse=True)
        rows = sparse.csr_array((rows.data, columns, rows.indptr), shape=(rows.shape[0], max(2, len(used))))
    mean = np.asarray(rows.mean(axis=0)).ravel()
    basis = np.random.default_rng(0).standard_normal((rows.shape[1], min(6, rows.shape[1])))
    for _ in range(12):
        basis = np.linalg.qr(rows.T @ (rows @ basis - mean @ basis))[0]
    left, sizes, _ = np.linalg.svd(rows @ basis - mean @ basis, full_matrices=False)
    return np.pad(left * sizes, ((0, 0), (0, 1)))[:, :2]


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
    """Where only K is known. A label is its own row of it. The labelled `nodes` come last."""
    influence, labeled = result.influence, result.split.labeled
    is_label = np.isin(nodes, labeled)
    scored = influence.matrix[np.searchsorted(influence.rows, nodes[~is_label])]
    own = sparse.eye_array(len(labeled), format="csr")[np.searchsorted(labeled, nodes[is_label])]
    rows = sparse.csr_array(scored.expanded())
    return sparse.vstack([rows, own], format="csr")


def _plane(result: Assessment, nodes: Ints, extra: Matrix | None) -> tuple[Floats, tuple[str, str]]:
    """The nodes, and then the `extra` rows of features."""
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
    axes.scatter(
        *starts.T, s=50, marker="s", color="white", edgecolors=style.VERMILION, label="its place before"
    )


def _draw_classes(axes: Any, result: Assessment, points: Floats, shown: Ints, size: float) -> None:
    classes, clean = result.split.classes or (), result.score.clean[shown]
    turned = clean != result.score.poisoned[shown]
    common = np.sort(np.argsort(-np.bincount(clean, minlength=len(classes)), kind="stable")[:10])
    for place, index in enumerate(common):
        look = {
            "color": _CLASS_COLOURS[place % len(_CLASS_COLOURS)],
            "marker": "o^"[place // len(_CLASS_COLOURS)],
        }
        label = style.shorten(classes[index], 16)
        axes.scatter(*points[clean == index].T, s=size, alpha=0.7, linewidths=0, label=label, **look)
    if (others := ~np.isin(clean, common)).any():
        axes.scatter(*points[others].T, s=size, color=style.GREY, linewidths=0, label="other classes")
    ring = {"facecolors": "none", "edgecolors": style.BLACK, "linewidths": 0.5, "alpha": 0.8}
    axes.scatter(*points[turned].T, s=1.8 * size, label="prediction turned", **ring)


@style.styled()
def picture_figure(result: Assessment, title: str) -> Figure:
    split, poison = result.split, result.poison
    shown = np.sort(np.random.default_rng(0).permutation(len(result.score.rows))[:_MOST_POINTS])
    changes = result.plan.threat.sizes(split, poison)
    marked = np.argsort(-changes, kind="stable")[: np.count_nonzero(changes)]
    marked = marked[: _MOST_MARKED if split.classes else 5]
    others = np.setdiff1d(np.arange(len(split.labeled)), marked)[:200]
    moved, inserted = poison.moved_features, poison.inserted_features
    extra = moved[marked] if moved is not None else None if inserted is None else inserted[:_MOST_MARKED]
    nodes = np.concatenate([result.score.rows[shown], split.labeled[marked], split.labeled[others]])
    points, names = _plane(result, nodes, extra)
    unlabeled, changed, unchanged, new = np.split(points, [len(shown), len(shown) + len(marked), len(nodes)])

    figure = style.new_figure(6.4, 5.4)
    axes: Any = figure.subplots()
    size = float(np.clip(6000 / len(shown), 9, 45))
    if split.classes is None:
        shifts = (result.score.poisoned - result.score.clean)[shown]
        limit = max(np.quantile(np.abs(shifts), 0.99), np.abs(shifts).max() / 5) or 1.0
        look: Any = {
            "cmap": "PRGn",
            "vmin": -limit,
            "vmax": limit,
            "edgecolors": "#BBBBBB",
            "linewidths": 0.2,
        }
        figure.colorbar(
            axes.scatter(*unlabeled.T, c=shifts, s=1.4 * size, **look),
            label="shift of the prediction",
            extend="both",
        )
    else:
        _draw_classes(axes, result, unlabeled, shown, size)
    axes.scatter(
        *unchanged.T, s=max(14, size), marker="s", color=style.BLACK, linewidths=0, label="labelled row"
    )
    label = "poisoned row" if len(marked) == np.count_nonzero(changes) else "most poisoned rows"
    if inserted is not None and moved is None:
        label = "inserted row" if len(new) == inserted.shape[0] else "first inserted rows"
    if moved is not None:
        _draw_moves(axes, changed, new)
    stars = changed if extra is None else new
    axes.scatter(*stars.T, s=240, marker="*", color=style.VERMILION, edgecolors="white", label=label)
    sample = (
        f", {len(shown):,} of {len(result.score.rows):,} rows" if len(shown) < len(result.score.rows) else ""
    )
    axes.set(title=style.shorten(title, 40) + sample, xlabel=names[0], ylabel=names[1], xticks=[], yticks=[])
    _frame(axes, points, np.vstack([changed, new]))
    legend = figure.legend(
        loc="outside lower center",
        ncols=3,
        title="predicted class" if split.classes else None,
        title_fontsize=9,
        columnspacing=0.8,
    )
    for handle in legend.legend_handles[:-1]:
        handle.set(sizes=[30])  # type: ignore[union-attr]
    return figure


def _frame(axes: Any, points: Floats, must_show: Floats) -> None:
    """A few far outliers must not squeeze the rest into a corner."""
    if len(points) < 500:
        return
    corners = np.vstack([np.quantile(points, [0.003, 0.997], axis=0), must_show])
    low, high = corners.min(axis=0), corners.max(axis=0)
    if (high > low).all():
        low, high = low - 0.07 * (high - low), high + 0.07 * (high - low)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
