"""Linear manifold regularisation (Belkin, Niyogi and Sindhwani, 2006).

    min over w, b of  sum_labelled (f_i - y_i)^2 + ridge |w|^2 + beta sum_ij W_ij (f_i - f_j)^2,  f = X w + b

The intercept drops out once the labelled rows are centred. With J that centring and `B = J + 2 beta L`,
`(ridge I + X' B X) w = X' J y`. Wide data is solved through the n x n Gram matrix instead of the d x d one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, dense, row_blocks
from graphpoison.core.checks import NonNegative, Positive
from graphpoison.graph.base import Graph
from graphpoison.victims.influence import Influence, InfluenceMatrix
from graphpoison.victims.model import Fit, Model
from graphpoison.victims.parts.cost import Cost, Shape, dense_cost
from graphpoison.victims.parts.ridge import leave_one_out_of_hat


def _gram(left: Matrix, right: Matrix) -> Floats:
    """`left @ right.T`, in blocks: the sparse product of tf-idf rows is nearly full."""
    transposed = right.T.tocsr() if sparse.issparse(right) else right.T
    gram = np.empty((left.shape[0], right.shape[0]))
    for block in row_blocks(*gram.shape):
        gram[block] = dense(left[block] @ transposed)
    return gram


class ManifoldSystem:
    """The factorised normal equations for one labelled set. The gradient attack on this victim uses them too."""

    def __init__(self, graph: Graph, labeled: Ints, ridge: float, beta: float) -> None:
        features = graph.features
        assert features is not None
        n_rows, n_columns = features.shape
        self.labeled = labeled
        self.ridge = ridge
        self.edge_factor = 2 * beta / graph.scale
        self._multiply = graph.multiplier()
        self._degrees = self._multiply(np.ones((n_rows, 1)))
        self._is_wide = n_columns > n_rows

        # The model does not depend on the origin, but its rounding does. Wide sparse features must stay sparse.
        stays_sparse = self._is_wide and sparse.issparse(features)
        self._origin = None if stays_sparse else dense(features[labeled]).mean(axis=0)
        self.features = self.shifted(features)

        # Scores are `basis @ weights`: the weights are w itself, or for wide data one for each row.
        if self._is_wide:
            self._basis = _gram(self.features, self.features)
            system = self.penalty(self._basis)
        else:
            self._basis = self.features
            system = self.features.T @ self.penalty(self._basis)
        system[np.diag_indices_from(system)] += ridge
        self._factor = linalg.lu_factor(system.T, overwrite_a=True)  # the transpose needs no copy

    def shifted(self, features: Matrix) -> Matrix:
        """Any rows, in the coordinates of `self.features`."""
        return features if self._origin is None else dense(features) - self._origin

    def penalty(self, values: Floats) -> Floats:
        """`B @ values`."""
        product = self._multiply(values)
        for block in row_blocks(*values.shape):
            product[block] = self.edge_factor * (self._degrees[block] * values[block] - product[block])
        product[self.labeled] += values[self.labeled] - values[self.labeled].mean(axis=0)
        return product

    def _solve(self, right_side: Floats) -> Floats:
        return np.asarray(linalg.lu_solve(self._factor, right_side, trans=1))

    def solve(self, right_side: Floats) -> Floats:
        """Solve `(ridge I + X' B X) w = right_side`, of shape (d, columns)."""
        if not self._is_wide:
            return self._solve(right_side)
        dual = self._solve(self.penalty(self.features @ right_side))
        return np.asarray(right_side - self.features.T @ dual) / self.ridge

    def _basis_weights(self, labels: Floats) -> Floats:
        centred = labels - labels.mean(axis=0)
        if not self._is_wide:
            return self._solve(self.features[self.labeled].T @ centred)
        padded = np.zeros((len(self._basis), labels.shape[1]))
        padded[self.labeled] = centred
        return self._solve(padded)

    def coefficients(self, labels: Floats) -> tuple[Floats, Floats]:
        """(w, b) for (labels, columns) targets, in the caller's coordinates."""
        weights = self._basis_weights(labels)
        slope = self.features.T @ weights if self._is_wide else weights
        intercept = labels.mean(axis=0) - (self.features[self.labeled] @ slope).mean(axis=0)
        if self._origin is not None:
            intercept -= self._origin @ slope
        return slope, intercept

    def fit(self) -> Fit:
        n_labeled = len(self.labeled)
        weights = self._basis_weights(np.eye(n_labeled))
        matrix = self._basis @ weights
        offset = 1 / n_labeled - matrix[self.labeled].mean(axis=0)
        matrix += offset
        rows = np.setdiff1d(np.arange(len(matrix)), self.labeled)
        leave_one_out = leave_one_out_of_hat(matrix[self.labeled])
        influence = Influence(InfluenceMatrix(matrix[rows]), rows, InfluenceMatrix(leave_one_out))
        dual_rows = self.features if self._is_wide else None
        return Fit(influence, ManifoldRows(self._origin, dual_rows, weights, offset))


@dataclass(frozen=True)
class ManifoldRows:
    """The rule for new rows. The model is linear in the features, so it needs no graph."""

    origin: Floats | None
    dual_rows: Matrix | None  # for wide data, the training rows, with one row of `weights` for each
    weights: Floats
    offset: Floats

    def __call__(self, new: Matrix) -> InfluenceMatrix:
        if self.origin is not None:
            new = dense(new) - self.origin
        basis = new if self.dual_rows is None else _gram(new, self.dual_rows)
        return InfluenceMatrix(np.asarray(basis @ self.weights + self.offset))


@dataclass(frozen=True)
class ManifoldRegularization(Model):
    """A linear model that is smooth over the graph (Belkin, Niyogi and Sindhwani, 2006)."""

    name = "manifold_regularization"
    sketched_as = "ridge"
    needs_features = True
    has_feature_attack = True
    places_by_graph = False
    ridge: Positive = 1.0
    beta: NonNegative = 1e-4

    def cost(self, shape: Shape) -> Cost:
        system_bytes = 8 * shape.n_rows * (4 * min(shape.n_rows, shape.n_columns) + shape.n_labeled)
        return dense_cost(shape, memory=system_bytes, solves=False)

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        return [ManifoldSystem(graph, labeled, self.ridge, self.beta).fit() for labeled in labeled_sets]


STORED = (ManifoldRows,)
