"""Label propagation with moved labelled rows: `(M + diag(change)) F = W_ul Y`, M being the anchor's matrix."""

import numpy as np

from graphpoison.attacks.rows.gradient.response import AnchorTooFarError, Gradient, Response
from graphpoison.core.arrays import Floats, Matrix
from graphpoison.graph.direct.elimination import Elimination
from graphpoison.graph.gaussian import GaussianGraph

_MOST_LOSS = 1e-3  # below this share of the anchor's weight to the labels, a small residual proves little


class PropagationResponse(Response):
    _factor: Elimination

    def _fit_flops(self, n_rows: int, n_columns: int) -> float:
        return n_rows**2 * n_columns + n_rows**3 / 3

    def _factorise(self, features: Matrix) -> None:
        problem, n_nodes = self.problem, features.shape[0]
        self._unlabeled = np.setdiff1d(np.arange(n_nodes), problem.labeled)
        self._scored = np.searchsorted(self._unlabeled, problem.rows)
        order = np.concatenate([self._unlabeled, problem.labeled])
        vars(self).pop("_factor", None)  # free the old triangle first
        source = GaussianGraph(features, problem.gamma).source(order)
        self._factor = Elimination(source, n_nodes, len(self._unlabeled))
        influence = self._factor.extend(np.eye(len(problem.labeled)))[: len(self._unlabeled)]
        self._reached = influence.any(axis=1, keepdims=True)
        self._scores = influence @ problem.label_columns
        self._weights = self.moving.weights(features)[self._unlabeled] * self._reached

    def _respond(self, features: Matrix, shift: Floats) -> tuple[Floats, Gradient]:
        labels, solve = self.problem.label_columns, self._factor.solve
        weights = self.moving.weights(features)[self._unlabeled] * self._reached
        if weights.sum() < _MOST_LOSS * self._weights.sum():
            raise AnchorTooFarError
        added = weights - self._weights
        change = added.sum(axis=1, keepdims=True)
        first_order = solve(added @ labels - change * self._scores)
        scores = self._scores + self._iterate(lambda x: x + solve(change * x), first_order)
        if added.any() and np.abs(scores).max() > 1.001 * np.abs(labels).max():  # scores are means of labels
            raise AnchorTooFarError

        def gradient(slope: Floats) -> Floats:
            right_side = np.zeros(scores.shape)
            right_side[self._scored] = slope
            right_side *= self._reached
            adjoint = solve(self._iterate(lambda x: x + change * solve(x), right_side))
            edge_slopes = np.zeros((features.shape[0], len(labels)))
            by_weight = adjoint @ labels.T - (adjoint * scores).sum(axis=1, keepdims=True)
            edge_slopes[self._unlabeled] = weights * by_weight
            return self.moving.pull(features, shift, edge_slopes)

        return scores[self._scored], gradient
