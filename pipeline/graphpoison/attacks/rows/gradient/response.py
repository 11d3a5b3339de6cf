"""A victim's scores as a differentiable function of the labelled rows' features.

The gradient comes from one solve of the adjoint system. A move changes only the edges at labelled rows, so the
factorisation at an earlier point, the *anchor*, preconditions GMRES for the moved system and for its adjoint.
The anchor moves only when GMRES would cost more than a new factorisation.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from graphpoison.attacks.rows.gradient.moving_rows import MovingRows
from graphpoison.attacks.rows.problem import MoveProblem
from graphpoison.core.arrays import Floats, Matrix
from graphpoison.graph.direct.elimination import Elimination
from graphpoison.graph.gaussian import GaussianGraph
from graphpoison.victims.manifold_regularization import ManifoldSystem

_TOLERANCE = 1e-5  # of GMRES's relative residual
_QUICK_FIT = 4e11  # flops; a cheaper fit is counted as this, since a few seconds are not worth rationing
# If the labels keep less than this share of the weight that they had at the anchor, a small residual proves little.
_LEAST_WEIGHT_KEPT = 1e-3


class Evaluation(NamedTuple):
    scores: Floats  # of `problem.rows`
    gradient: Callable[[Floats], Floats]  # from the derivative by the scores to the derivative by the shift


class _AnchorTooFarError(Exception):
    """The anchor's factorisation no longer gives an accurate solve in a few iterations."""


class Response(ABC):
    def __init__(self, problem: MoveProblem, moving: MovingRows) -> None:
        self.problem = problem
        self.moving = moving
        self.n_factorisations = 0
        self.n_solves = 0
        self.n_evaluations = 0
        # So many iterations of GMRES cost about as much as a factorisation.
        self._most_iterations = int(np.clip(problem.features.shape[0] // 200, 15, 80))
        self._anchor_at(problem.features)

    @abstractmethod
    def _fit_flops(self, n_rows: int, n_columns: int) -> float: ...

    @abstractmethod
    def _factorise(self, features: Matrix) -> None: ...

    @abstractmethod
    def _evaluate(self, features: Matrix, shift: Floats) -> Evaluation: ...

    def at(self, shift: Floats) -> Evaluation:
        """The scores after this shift. Call the result's `gradient` before the next `at`, which may move the anchor."""
        self.n_evaluations += 1
        features = self.moving.all_features(shift)

        def from_new_anchor() -> Evaluation:
            self._anchor_at(features)
            return self._evaluate(features, shift)

        try:
            from_old_anchor = self._evaluate(features, shift)
        except _AnchorTooFarError:
            return from_new_anchor()

        def gradient(slope: Floats) -> Floats:
            try:
                return from_old_anchor.gradient(slope)
            except _AnchorTooFarError:
                return from_new_anchor().gradient(slope)

        return Evaluation(from_old_anchor.scores, gradient)

    def fits_spent(self) -> float:
        """The work so far, in clean fits. It is counted and not timed, so a seed fixes the result."""
        n_rows, n_columns = self.problem.features.shape
        n_columns = min(n_columns, n_rows // 8)  # wide data is sparse, so most columns cost nothing
        # Solves and evaluations wait on memory. They count as the flops that a matrix product does in that time.
        passes = 80 * n_rows**2 * self.n_solves + 5000 * n_rows * n_columns * self.n_evaluations
        fit = self._fit_flops(n_rows, n_columns)
        return (self.n_factorisations * fit + passes) / max(fit, _QUICK_FIT)

    def _anchor_at(self, features: Matrix) -> None:
        self.n_factorisations += 1
        self._factorise(features)

    def _iterate(self, apply: Callable[[Floats], Floats], right_side: Floats) -> Floats:
        """Solve `apply(x) = right_side` by GMRES, where `apply` is the identity at the anchor."""
        size = np.abs(right_side).max()
        if size == 0:
            return right_side
        if not np.isfinite(size):
            raise _AnchorTooFarError

        def apply_flat(vector: Floats) -> Floats:
            self.n_solves += 1
            return apply(vector.reshape(right_side.shape)).ravel()

        operator = LinearOperator((right_side.size, right_side.size), apply_flat, dtype=np.float64)
        with np.errstate(all="ignore"):
            solution, failure = gmres(
                operator, right_side.ravel() / size, rtol=_TOLERANCE, restart=self._most_iterations, maxiter=1
            )
        if failure or not np.isfinite(solution).all():
            raise _AnchorTooFarError
        return np.asarray(size * solution.reshape(right_side.shape))


class _PropagationResponse(Response):
    """Label propagation: `(M + diag(change)) F = W_ul Y`, where M is the anchor's matrix."""

    _factor: Elimination

    def _fit_flops(self, n_rows: int, n_columns: int) -> float:
        return n_rows**2 * n_columns + n_rows**3 / 3

    def _factorise(self, features: Matrix) -> None:
        problem = self.problem
        n_nodes = features.shape[0]
        self._unlabeled = np.setdiff1d(np.arange(n_nodes), problem.labeled)
        self._scored = np.searchsorted(self._unlabeled, problem.rows)
        order = np.concatenate([self._unlabeled, problem.labeled])
        vars(self).pop("_factor", None)  # free the old triangle first
        source = GaussianGraph(features, problem.gamma).source(order)
        self._factor = Elimination(source, n_nodes, len(self._unlabeled))
        influence = self._factor.extend(np.eye(len(problem.labeled)))[: len(self._unlabeled)]
        self._reached = influence.any(axis=1, keepdims=True)
        self._scores = influence @ problem.label_columns
        self._weights = self._weights_to_labels(features)

    def _weights_to_labels(self, features: Matrix) -> Floats:
        return np.asarray(self.moving.weights(features)[self._unlabeled] * self._reached)

    def _evaluate(self, features: Matrix, shift: Floats) -> Evaluation:
        labels = self.problem.label_columns
        solve = self._factor.solve
        weights = self._weights_to_labels(features)
        if weights.sum() < _LEAST_WEIGHT_KEPT * self._weights.sum():
            raise _AnchorTooFarError
        added = weights - self._weights
        change = added.sum(axis=1, keepdims=True)
        first_order = solve(added @ labels - change * self._scores)
        scores = self._scores + self._iterate(lambda x: x + solve(change * x), first_order)
        # True scores are means of labels, so a larger one shows that the solve went wrong.
        if added.any() and np.abs(scores).max() > 1.001 * np.abs(labels).max():
            raise _AnchorTooFarError

        def gradient(slope: Floats) -> Floats:
            right_side = np.zeros(scores.shape)
            right_side[self._scored] = slope
            right_side *= self._reached
            adjoint = solve(self._iterate(lambda x: x + change * solve(x), right_side))
            by_weight = adjoint @ labels.T - (adjoint * scores).sum(axis=1, keepdims=True)
            edge_slopes = np.zeros((features.shape[0], len(labels)))
            edge_slopes[self._unlabeled] = weights * by_weight
            return self.moving.through_kernel(features, shift, edge_slopes)

        return Evaluation(scores[self._scored], gradient)


class _ManifoldResponse(Response):
    """Manifold regularisation, where a labelled row's features enter both the loss and the graph."""

    def _fit_flops(self, n_rows: int, n_columns: int) -> float:
        is_wide = self.problem.features.shape[1] > n_rows
        return 3.0 * n_rows**2 * (n_rows if is_wide else n_columns)

    def _factorise(self, features: Matrix) -> None:
        problem = self.problem
        vars(self).pop("_system", None)  # free the old matrices first
        graph = GaussianGraph(features, problem.gamma)
        self._system = ManifoldSystem(graph, problem.labeled, problem.model.ridge, problem.model.beta)
        self._weights = self.moving.weights(features)

    def _evaluate(self, features: Matrix, shift: Floats) -> Evaluation:
        system = self._system
        labeled = self.problem.labeled
        labels = self.problem.label_columns
        design = system.shifted(features)
        weights = self.moving.weights(features)
        added = system.edge_factor * (weights - self._weights)
        added[labeled] /= 2  # an edge between two labels stands twice
        added_degrees = added.sum(axis=1, keepdims=True)
        added_degrees[labeled, 0] += added.sum(axis=0)
        is_at_anchor = not added.any() and abs(design[labeled] - system.features[labeled]).max() == 0

        def penalty(values: Floats) -> Floats:
            product = system.penalty(values) + added_degrees * values - added @ values[labeled]
            product[labeled] -= added.T @ values
            return product

        def preconditioned(x: Floats) -> Floats:
            return system.solve(system.ridge * x + design.T @ penalty(design @ x))

        def solve(node_values: Floats) -> Floats:
            right_side = system.solve(design.T @ node_values)
            return right_side if is_at_anchor else self._iterate(preconditioned, right_side)

        targets = np.zeros((features.shape[0], labels.shape[1]))
        targets[labeled] = labels - labels.mean(axis=0)
        coefficients = solve(targets)
        fitted = design @ coefficients

        def gradient(slope: Floats) -> Floats:
            by_fitted = np.zeros(fitted.shape)
            by_fitted[self.problem.rows] = slope
            by_fitted[labeled] = -slope.sum(axis=0) / len(labeled)  # through the intercept
            adjoint = solve(by_fitted)
            spread = design @ adjoint
            through_design = self.moving.outer((by_fitted - penalty(spread))[labeled], coefficients)
            through_design += self.moving.outer((targets - penalty(fitted))[labeled], adjoint)
            # For node i and label j: (spread_i - spread_j) . (fitted_i - fitted_j).
            products = (spread * fitted).sum(axis=1)
            gaps = products[:, None] + products[labeled] - spread @ fitted[labeled].T
            gaps -= fitted @ spread[labeled].T
            edge_slopes = -system.edge_factor * weights * gaps
            return through_design + self.moving.through_kernel(features, shift, edge_slopes)

        scores = fitted[self.problem.rows] - fitted[labeled].mean(axis=0) + labels.mean(axis=0)
        return Evaluation(scores, gradient)


def response_of(problem: MoveProblem, moving: MovingRows) -> Response:
    """That of the problem's victim, anchored at the clean rows."""
    kind = _PropagationResponse if problem.model.is_harmonic else _ManifoldResponse
    return kind(problem, moving)
