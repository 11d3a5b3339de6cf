"""Plain ridge regression on the features (Hoerl and Kennard, 1970). With classes, each class is regressed as 0 or 1.

With fewer columns than labels, the centred labelled rows are factored as `U S V'`, and

    K = X V diag(s / (s^2 + ridge)) U' + 1 / labels.

That never squares the features, so columns of very different sizes lose nothing. Wider data takes the dual form.

So does scikit-learn's `KernelRidge`, with its kernels and no intercept, for users who hand in that estimator.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
from scipy import linalg, sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, dense, row_blocks
from graphpoison.core.checks import Positive
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import allocate
from graphpoison.graph.base import Graph
from graphpoison.graph.distances import total_variance
from graphpoison.victims.influence import Extension, Influence, InfluenceMatrix
from graphpoison.victims.model import LARGEST_FEATURE, Fit, Model
from graphpoison.victims.parts.cost import FLOP, Cost, Shape, dense_cost
from graphpoison.victims.parts.ridge import Ridge, leave_one_out_of_hat

_PENALTY = 0.3  # of the features' total variance, where the ridge is "auto"
_FLAT = 1e-15  # a singular value below this share of the largest, times the number of labels, is rounding
_ASYMMETRY = 1e-6  # of the largest value; a kernel in single precision is symmetric to about this


@dataclass(frozen=True)
class RidgeRows:
    """K for any rows, as an affine function of their features."""

    origin: Floats | None  # taken off the rows first, so that a large mean costs no digits
    axes: Matrix  # (components, columns): the labelled rows' main axes, or those rows themselves
    ridge: Ridge

    def __call__(self, rows: Matrix) -> InfluenceMatrix:
        if self.origin is not None:
            rows = dense(rows) - self.origin
        return InfluenceMatrix(self.ridge.influence(dense(rows @ self.axes.T)))


def _fit_by_rule(rule: Extension, leave_one_out: Floats, features: Matrix, labeled: Ints) -> Fit:
    """The fit of a model that treats unlabelled rows just as it does new ones."""
    rows = np.setdiff1d(np.arange(features.shape[0]), labeled)
    matrix = allocate(len(rows), len(labeled))
    row_size = 0 if sparse.issparse(features) else features.shape[1]
    for block in row_blocks(len(rows), max(len(labeled), row_size)):
        matrix[block] = rule(features[rows[block]]).toarray()
    return Fit(Influence(InfluenceMatrix(matrix), rows, InfluenceMatrix(leave_one_out)), rule)


def fit_ridge(features: Matrix, labeled: Ints, ridge: float, intercept: bool = True) -> Fit:
    """Fit on the `labeled` rows of `features`, and give K for all the others."""
    n_labeled = len(labeled)
    is_wide = features.shape[1] >= n_labeled
    points = features[labeled] if is_wide else dense(features[labeled])
    origin = None
    if intercept and not sparse.issparse(points):
        origin = points.mean(axis=0)
        points = points - origin
    if is_wide:
        dual = Ridge.fit(dense(points @ points.T), ridge, intercept)
        return _fit_by_rule(RidgeRows(origin, points, dual), dual.leave_one_out(), features, labeled)

    left, singular, axes = linalg.svd(points, full_matrices=False)
    is_kept = singular > _FLAT * n_labeled * singular[0]
    left = left[:, is_kept]
    singular = singular[is_kept]
    weights = (left * (singular / (singular**2 + ridge))).T
    primal = Ridge(weights, offset=np.full(n_labeled, 1 / n_labeled if intercept else 0.0))
    leave_one_out = leave_one_out_of_hat(primal.influence(left * singular))
    return _fit_by_rule(RidgeRows(origin, axes[is_kept], primal), leave_one_out, features, labeled)


def _usual_ridge(features: Matrix, n_labeled: int) -> float:
    """A share of the features' variance, so that their unit does not matter. It falls as labels outnumber columns."""
    variance = total_variance(features)
    if variance > 0:
        return float(_PENALTY * variance * min(1, features.shape[1] / n_labeled))
    return 1.0


@dataclass(frozen=True)
class RidgeRegression(Model):
    """Ridge regression on the features, with an intercept. It uses no graph."""

    name = "ridge"
    sketched_as: ClassVar[str | None] = None
    needs_features = True
    uses_graph = False
    ridge: Positive | Literal["auto"] = "auto"

    def cost(self, shape: Shape) -> Cost:
        # The fit is cheap, but K and the leave-one-out weights are as dense as any victim's.
        cost = dense_cost(shape, squares=2 if shape.n_columns < shape.n_labeled else 5, solves=False)
        products = 2 * FLOP * shape.n_rows * shape.n_labeled * shape.row_size
        return replace(cost, work=cost.work + products)

    def _fit_one(self, features: Matrix, labeled: Ints) -> Fit:
        ridge = _usual_ridge(features, len(labeled)) if self.ridge == "auto" else self.ridge
        return fit_ridge(features, labeled, ridge)

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        assert graph.features is not None
        if max(graph.features.max(), -graph.features.min()) > LARGEST_FEATURE:
            raise GraphPoisonError("Features are so large that their products overflow. Scale them down.")
        return [self._fit_one(graph.features, labeled) for labeled in labeled_sets]


@dataclass(frozen=True)
class KernelValues:
    """The kernel between any rows and the labelled ones."""

    kernel: str | Callable[..., float]
    settings: dict[str, Any]  # such as gamma
    points: Matrix  # the labelled rows; or with a precomputed kernel, their places among its columns

    def __call__(self, rows: Matrix) -> Floats:
        from sklearn.metrics.pairwise import pairwise_kernels

        if self.kernel == "precomputed":
            return dense(rows[:, self.points])
        rows = sparse.csr_array(rows) if sparse.issparse(self.points) else dense(rows)
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                values = pairwise_kernels(rows, self.points, self.kernel, filter_params=True, **self.settings)
        except (ValueError, TypeError) as error:
            reason = str(error).partition("\n")[0]
            raise GraphPoisonError(f"KernelRidge's kernel fails on these rows: {reason}") from None
        if not np.isfinite(values).all():
            raise GraphPoisonError("KernelRidge's kernel is not finite on these rows. Scale the features.")
        return np.asarray(values)


@dataclass(frozen=True)
class KernelRows:
    """K for any rows."""

    values: KernelValues
    ridge: Ridge

    def __call__(self, rows: Matrix) -> InfluenceMatrix:
        return InfluenceMatrix(self.ridge.influence(self.values(rows)))


def fit_kernel_ridge(
    features: Matrix,
    labeled: Ints,
    ridge: float,
    kernel: str | Callable[..., float],
    settings: dict[str, Any],
) -> Fit:
    """`kernel` and `settings` are for `pairwise_kernels`. If it is "precomputed", `features` hold its values."""
    points = labeled if kernel == "precomputed" else features[labeled]
    values = KernelValues(kernel, settings, points)
    gram = values(features[labeled])
    if np.abs(gram - gram.T).max() > _ASYMMETRY * np.abs(gram).max():
        raise GraphPoisonError("KernelRidge's kernel is not symmetric. Give one with k(a, b) = k(b, a).")
    dual = Ridge.fit(gram, ridge, intercept=False)
    return _fit_by_rule(KernelRows(values, dual), dual.leave_one_out(), features, labeled)


STORED = (RidgeRows, KernelRows, KernelValues)
