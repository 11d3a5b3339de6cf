"""Plain ridge regression on the features (Hoerl and Kennard, 1970). With classes, each class is regressed as 0 or 1.

With fewer columns than labels, the centred labelled rows are factored as `U S V'`, and

    K = X V diag(s / (s^2 + ridge)) U' + 1 / labels.

That never squares the features, so columns of very different sizes lose nothing. Wider data takes the dual form.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import linalg, sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, dense, row_blocks
from graphpoison.core.checks import Positive
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import allocate
from graphpoison.graph.base import Graph
from graphpoison.graph.distances import squared_norms
from graphpoison.victims.influence import Extension, Influence, InfluenceMatrix
from graphpoison.victims.model import Fit, Model
from graphpoison.victims.parts.cost import FLOP, Cost, Shape, dense_cost
from graphpoison.victims.parts.ridge import Ridge

_PENALTY = 0.3  # on twenty data sets, three times as much was a little worse, and so was a fixed ridge of 1
_LARGEST_FEATURE = 1e150  # squares are summed
_FLAT = 1e-15  # of the largest singular value, for each row; a smaller one is rounding
_LEAST_SLACK = (
    1e-10  # a label whose leverage is this near 1 is fitted exactly, and the others cannot predict it
)


@dataclass(frozen=True)
class RidgeRows:
    """K for any rows, as an affine function of their features."""

    origin: Floats | None  # taken off the rows first, so that a large mean costs no digits
    axes: Matrix  # (components, columns): the labelled rows' main axes, or those rows themselves
    ridge: Ridge

    def __call__(self, rows: Matrix) -> InfluenceMatrix:
        rows = rows if self.origin is None else dense(rows) - self.origin
        return InfluenceMatrix(self.ridge.influence(dense(rows @ self.axes.T)))


def _fit_linear(points: Matrix, ridge: float, intercept: bool) -> tuple[RidgeRows, Floats]:
    """The rule for any rows, and the labels' leave-one-out weights."""
    n_labeled, n_columns = points.shape
    is_wide = n_columns >= n_labeled
    points = points if is_wide else dense(points)
    origin = points.mean(axis=0) if intercept and not sparse.issparse(points) else None
    points = points if origin is None else points - origin
    if is_wide:
        dual = Ridge.fit(dense(points @ points.T), ridge, intercept)
        return RidgeRows(origin, points, dual), dual.leave_one_out()
    left, sizes, axes = linalg.svd(points, full_matrices=False)
    kept = sizes > _FLAT * n_labeled * sizes[0]
    left, sizes, axes = left[:, kept], sizes[kept], axes[kept]
    primal = Ridge((left * (sizes / (sizes**2 + ridge))).T, np.full(n_labeled, intercept / n_labeled))
    # The leave-one-out identity of penalised least squares.
    leave_one_out = primal.influence(left * sizes)
    slack = 1 - np.diag(leave_one_out)
    leave_one_out *= np.divide(1, slack, out=np.zeros(n_labeled), where=slack > _LEAST_SLACK)[:, None]
    np.fill_diagonal(leave_one_out, 0.0)
    return RidgeRows(origin, axes, primal), leave_one_out


def fit_by_rule(rule: Extension, leave_one_out: Floats, features: Matrix, labeled: Ints) -> Fit:
    """The fit of a model that treats unlabelled rows just as it does new ones."""
    rows = np.setdiff1d(np.arange(features.shape[0]), labeled)
    matrix = allocate(len(rows), len(labeled))
    row_size = 0 if sparse.issparse(features) else features.shape[1]
    for block in row_blocks(len(rows), max(len(labeled), row_size)):
        matrix[block] = rule(features[rows[block]]).toarray()
    return Fit(Influence(InfluenceMatrix(matrix), rows, InfluenceMatrix(leave_one_out)), rule)


def fit_ridge(features: Matrix, labeled: Ints, ridge: float, intercept: bool = True) -> Fit:
    return fit_by_rule(*_fit_linear(features[labeled], ridge, intercept), features, labeled)


def _total_variance(features: Matrix) -> float:
    if not sparse.issparse(features):
        return float(features.var(axis=0).sum())
    return float(squared_norms(features).mean() - np.square(features.mean(axis=0)).sum())


def _usual_ridge(features: Matrix, n_labeled: int) -> float:
    """A share of the features' variance, so that their unit has no say. It falls as labels outnumber columns."""
    variance = _total_variance(features)
    return _PENALTY * variance * min(1, features.shape[1] / n_labeled) if variance > 0 else 1.0


@dataclass(frozen=True)
class RidgeRegression(Model):
    """Ridge regression on the features, with an intercept. It uses no graph."""

    name = "ridge"
    sketched_as = None
    needs_features = True
    uses_graph = False
    ridge: Positive | Literal["auto"] = "auto"

    def cost(self, shape: Shape) -> Cost:
        # The fit is cheap, but K and the labels' weights on one another are as dense as any victim's.
        cost = dense_cost(shape, squares=2 if shape.n_columns < shape.n_labeled else 5, solves=False)
        products = 2 * FLOP * shape.n_rows * shape.n_labeled * shape.row_size
        return replace(cost, work=cost.work + products)

    def _fit_one(self, features: Matrix, labeled: Ints) -> Fit:
        ridge = _usual_ridge(features, len(labeled)) if self.ridge == "auto" else self.ridge
        return fit_ridge(features, labeled, ridge)

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        assert graph.features is not None
        if max(graph.features.max(), -graph.features.min()) > _LARGEST_FEATURE:
            raise GraphPoisonError("Features are so large that their products overflow. Scale them down.")
        return [self._fit_one(graph.features, labeled) for labeled in labeled_sets]


STORED = (RidgeRows,)
