"""The stand-in for a victim that learns from smoothed features, as a GCN does: ridge regression on `F = S S X`.

With `S = D^-1/2 (W + I) D^-1/2`, the scores are `F C`, where `C = (F_l' F_l + ridge I)^-1 F_l' Y`. An edge changes
both the features and what is learnt from them. Zügner and Günnemann (2019) differentiate through the steps of
training for that, and here the fit has a closed form. For an objective whose slope by the scores is G, let
`V = (F_l' F_l + ridge I)^-1 F' G`. Its derivative by F is

    G C'  on all nodes,  plus  (Y - F_l C) V' - F_l V C'  on the labelled ones.

So the derivative by S has a rank of four for each class. Weights are in units of a new edge's, and so is the loop I.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from graphpoison.attacks.edges.problem import Changes, EdgeProblem, edges_of
from graphpoison.attacks.edges.stand_in import Gains, conjugate_gradients, products_at
from graphpoison.core.arrays import Bools, Floats, Ints, Matrix, Sparse
from graphpoison.core.csr import normalized_with_loops


@dataclass(frozen=True)
class Convolution:
    weights: Sparse
    features: Matrix
    labeled: Ints
    targets: Floats  # Y, with a row for each label
    ridge: float
    offsets: Floats | float = 0.0  # added to the scores
    start: Floats | None = None  # a guess at C

    @classmethod
    def at(
        cls, problem: EdgeProblem, weights: Sparse, scores: Floats, ridge: float, follows_victim: bool
    ) -> "Convolution":
        """`ridge` is in units of a label's squared length in F. Nodes without features get one column each.

        If it `follows_victim`, as it always does in regression, it starts from the victim's `scores` on `weights`.
        """
        features = problem.features
        if features is None:
            features = sparse.eye_array(len(scores), format="csr")
        features = features / (abs(features).max() or 1.0)
        smoother = normalized_with_loops(problem.weights)
        smoothed = smoother[problem.labeled] @ smoother @ features
        ridge *= (smoothed * smoothed).sum() / len(problem.labels) or 1.0
        if problem.n_classes is None:
            centred = problem.labels[:, None] - problem.labels.mean()
            plain = cls(weights, features, problem.labeled, centred, ridge)
            return replace(plain, offsets=scores - plain.scores)
        plain = cls(weights, features, problem.labeled, np.eye(problem.n_classes)[problem.labels], ridge)
        if not follows_victim:
            return plain
        rows = problem.influence.rows
        unit = plain.scores[rows].std(axis=1).mean() / (scores[rows].std(axis=1).mean() or 1.0)
        return replace(plain, offsets=unit * scores - plain.scores)

    @property
    def is_fixed(self) -> Bools:
        return np.zeros(self.weights.shape[0], bool)

    @cached_property
    def _smoother(self) -> Sparse:
        return normalized_with_loops(self.weights)

    @cached_property
    def _labeled_features(self) -> Matrix:
        return self._smoother[self.labeled] @ self._smoother @ self.features

    def _solve(self, right_sides: Floats, start: Floats | None = None) -> Floats:
        smoothed = self._labeled_features
        transposed = smoothed.T

        def multiply(values: Floats) -> Floats:
            return np.asarray(transposed @ (smoothed @ values) + self.ridge * values)

        return conjugate_gradients(multiply, right_sides, start)

    @cached_property
    def _coefficients(self) -> Floats:
        return self._solve(self._labeled_features.T @ self.targets, self.start)

    @cached_property
    def scores(self) -> Floats:
        return np.asarray(
            self._smoother @ (self._smoother @ (self.features @ self._coefficients)) + self.offsets
        )

    def _by_smoother(self, slope: Floats) -> tuple[Floats, Floats]:
        """Factors whose product is the derivative by S, added to its transpose."""
        smoother = self._smoother
        adjoint = self._solve(self.features.T @ (smoother @ (smoother @ slope)))
        residuals = self.targets - self._labeled_features @ self._coefficients
        by_features = np.hstack([slope, np.zeros(slope.shape)])
        np.add.at(by_features, self.labeled, np.hstack([-self._labeled_features @ adjoint, residuals]))
        projected = self.features @ np.hstack([self._coefficients, adjoint])
        outer = [by_features, smoother @ by_features]
        inner = [smoother @ projected, projected]
        return np.hstack(outer + inner), np.hstack(inner + outer)

    def gains(self, slope: Floats) -> Gains:
        """To first order in S, whose own change is exact: at a node of low degree, one edge is no slight change."""
        left, right = self._by_smoother(slope)
        degrees = 1 + self.weights.sum(axis=1)
        by_scale = np.einsum("ij,ij->i", left, self._smoother @ right)  # of a node's row and column of S

        edges = edges_of(self.weights)
        reduced = np.maximum(degrees[edges.ends] - edges.weights[:, None], 1)
        removals = (by_scale[edges.ends] * (np.sqrt(degrees[edges.ends] / reduced) - 1)).sum(axis=1)
        removals -= products_at(left, right, edges.ends) * edges.weights / np.sqrt(reduced.prod(axis=1))

        roots = np.sqrt(degrees + 1)[:, None]
        dilution = by_scale * (np.sqrt(degrees / (degrees + 1)) - 1)
        ones = np.ones(len(degrees))
        left = np.column_stack([left / roots, dilution, ones])
        right = np.column_stack([right / roots, ones, dilution])
        return Gains(left, right, edges, removals)

    def after(self, changes: Changes) -> "Convolution":
        return replace(self, weights=changes.applied(self.weights), start=self._coefficients)
