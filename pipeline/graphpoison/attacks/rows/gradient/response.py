"""A victim's scores as a differentiable function of the labelled rows' features.

Only edges at labelled rows change, so one factorisation, the *anchor*, preconditions GMRES for the moved
system and for its adjoint. The anchor moves only when GMRES would cost more than a new factorisation.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from graphpoison.attacks.rows.gradient.moving_rows import MovingRows
from graphpoison.attacks.rows.gradient.problem import FeatureProblem
from graphpoison.core.arrays import Floats, Matrix

Gradient = Callable[[Floats], Floats]  # from the derivative by the scores to the derivative by the shift
_QUICK_FIT = 4e11  # flops; fits of under a few seconds are not worth rationing


class AnchorTooFarError(Exception):
    pass


class Response(ABC):
    def __init__(self, problem: FeatureProblem, moving: MovingRows, tolerance: float = 1e-5) -> None:
        self.problem, self.moving, self.tolerance = problem, moving, tolerance
        self.n_factorisations = self.n_solves = self.n_points = 0
        self._patience = int(np.clip(problem.features.shape[0] // 200, 15, 80))
        self._anchor_at(problem.features)

    @abstractmethod
    def _fit_flops(self, n_rows: int, n_columns: int) -> float: ...

    def fits_spent(self) -> float:
        """The work so far, in clean fits. It is counted and not timed, so a seed fixes the result."""
        n_rows, n_columns = self.problem.features.shape
        n_columns = min(n_columns, n_rows // 8)  # wide data is sparse
        # Passes over memory, as the flops that a matrix product would do meanwhile.
        passes = 80 * n_rows**2 * self.n_solves + 5000 * n_rows * n_columns * self.n_points
        fit = self._fit_flops(n_rows, n_columns)
        return (self.n_factorisations * fit + passes) / max(fit, _QUICK_FIT)

    @abstractmethod
    def _factorise(self, features: Matrix) -> None: ...

    @abstractmethod
    def _respond(self, features: Matrix, shift: Floats) -> tuple[Floats, Gradient]: ...

    def _anchor_at(self, features: Matrix) -> None:
        self.n_factorisations += 1
        self._factorise(features)

    def _iterate(self, apply: Callable[[Floats], Floats], right_side: Floats) -> Floats:
        """Solve `apply(x) = right_side`, where `apply` is the identity at the anchor."""
        size = np.abs(right_side).max()
        if size == 0:
            return right_side
        if not np.isfinite(size):
            raise AnchorTooFarError

        def flat(vector: Floats) -> Floats:
            self.n_solves += 1
            return apply(vector.reshape(right_side.shape)).ravel()

        operator = LinearOperator((right_side.size,) * 2, flat, dtype=np.float64)
        with np.errstate(all="ignore"):
            solution, status = gmres(
                operator, right_side.ravel() / size, rtol=self.tolerance, restart=self._patience, maxiter=1
            )
        if status or not np.isfinite(solution).all():
            raise AnchorTooFarError
        return np.asarray(size * solution.reshape(right_side.shape))

    def at(self, shift: Floats) -> tuple[Floats, Gradient]:
        """The scores of `problem.rows`, and a function for the gradient there. Call it before the next `at`."""
        self.n_points += 1
        features = self.moving.all_features(shift)

        def from_new_anchor() -> tuple[Floats, Gradient]:
            self._anchor_at(features)
            return self._respond(features, shift)

        try:
            scores, near_gradient = self._respond(features, shift)
        except AnchorTooFarError:
            return from_new_anchor()

        def gradient(slope: Floats) -> Floats:
            try:
                return near_gradient(slope)
            except AnchorTooFarError:
                return from_new_anchor()[1](slope)

        return scores, gradient
