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


def _gram(left: Matrix, right: Matrix) -> Floats:
    """`left @ right.T`, in blocks: the sparse product of tf-idf rows is nearly full."""
    transposed = right.T.tocsr() if sparse.issparse(right) else right.T
    gram = np.empty((left.shape[0], right.shape[0]))
    for block in row_blocks(*gram.shape):
        gram[block] = dense(left[block] @ transposed)
    return gram


class ManifoldSystem:
    """The factorised normal equations for one labelled set."""

    def __init__(self, graph: Graph, labeled: Ints, ridge: float, beta: float) -> None:
        features = graph.features
        assert features is not None
        n_rows, n_columns = features.shape
        self.labeled, self.ridge = labeled, ridge
        self.wide = n_columns > n_rows
        size = min(n_rows, n_columns)
        # The model does not depend on the origin, but its rounding does.
        self.origin = (
            None if sparse.issparse(features) and self.wide else dense(features[labeled]).mean(axis=0)
        )
        self.features = self.shifted(features)
        self.basis = _gram(self.features, self.features) if self.wide else self.features
        self._multiply, self.edge_factor = graph.multiplier(), 2 * beta / graph.scale
        self._degrees = self._multiply(np.ones((n_rows, 1)))
        penalised = self.penalty(self.basis)
        system = penalised if self.wide else self.features.T @ penalised
        system[np.diag_indices(size)] += ridge
        self._factor = linalg.lu_factor(system.T, overwrite_a=True)  # the transpose needs no copy

    def shifted(self, features: Matrix) -> Matrix:
        return features if self.origin is None else dense(features) - self.origin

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
        if not self.wide:
            return self._solve(right_side)
        dual = self._solve(self.penalty(self.features @ right_side))
        return np.asarray(right_side - self.features.T @ dual) / self.ridge

    def _basis_weights(self, labels: Floats) -> Floats:
        centred = labels - labels.mean(axis=0)
        if not self.wide:
            return self._solve(self.features[self.labeled].T @ centred)
        padded = np.zeros((len(self.basis), labels.shape[1]))
        padded[self.labeled] = centred
        return self._solve(padded)

    def coefficients(self, labels: Floats) -> tuple[Floats, Floats]:
        """(w, b) for (labels, columns) targets, in the caller's own coordinates."""
        weights = self._basis_weights(labels)
        slope = self.features.T @ weights if self.wide else weights
        intercept = labels.mean(axis=0) - (self.features[self.labeled] @ slope).mean(axis=0)
        return slope, intercept - (0 if self.origin is None else self.origin @ slope)

    def fit(self) -> Fit:
        n_labeled = len(self.labeled)
        weights = self._basis_weights(np.eye(n_labeled))
        scores = self.basis @ weights
        offset = 1 / n_labeled - scores[self.labeled].mean(axis=0)
        scores += offset
        rows = np.setdiff1d(np.arange(len(scores)), self.labeled)
        # The leave-one-out identity of penalised least squares.
        leave_one_out = scores[self.labeled] / np.maximum(1 - np.diag(scores[self.labeled]), 1e-12)[:, None]
        np.fill_diagonal(leave_one_out, 0.0)
        extend = ManifoldRows(self.origin, self.features if self.wide else None, weights, offset)
        return Fit(Influence(InfluenceMatrix(scores[rows]), rows, InfluenceMatrix(leave_one_out)), extend)


@dataclass(frozen=True)
class ManifoldRows:
    origin: Floats | None
    dual_rows: Matrix | None
    weights: Floats
    offset: Floats

    def __call__(self, new: Matrix) -> InfluenceMatrix:
        new = new if self.origin is None else dense(new) - self.origin
        return InfluenceMatrix(
            (new if self.dual_rows is None else _gram(new, self.dual_rows)) @ self.weights + self.offset
        )


@dataclass(frozen=True)
class ManifoldRegularization(Model):
    """A linear model that is smooth over the graph (Belkin, Niyogi and Sindhwani, 2006)."""

    name = "manifold_regularization"
    sketched_as = "ridge"
    needs_features = has_feature_attack = True
    places_by_graph = False
    ridge: Positive = 1.0
    beta: NonNegative = 1e-4

    def cost(self, shape: Shape) -> Cost:
        system = 8 * shape.n_rows * (4 * min(shape.n_rows, shape.n_columns) + shape.n_labeled)
        return dense_cost(shape, memory=system, solves=False)

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        return [ManifoldSystem(graph, labeled, self.ridge, self.beta).fit() for labeled in labeled_sets]


STORED = (ManifoldRows,)
