"""Ridge regression in its dual form, which needs only the rows' inner products with the labelled rows."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from graphpoison.core.arrays import Floats
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option

_WORST_CONDITION = 1e12  # K then keeps about four digits


class RoundingError(GraphPoisonError):
    @classmethod
    def beside(cls, penalty: str) -> "RoundingError":
        return cls(
            f"The features are so large beside {penalty} that rounding would decide the result. "
            "Standardise them, or raise that penalty."
        )


@dataclass(frozen=True)
class Ridge:
    """`K = products @ weights + offset`, for the (rows, labels) inner products of any rows."""

    weights: Floats
    offset: Floats

    @classmethod
    def fit(cls, gram: Floats, ridge: float, intercept: bool) -> "Ridge":
        """From the labelled rows' own inner products. The intercept is not penalised."""
        values, vectors = linalg.eigh(gram, driver="evd")
        values += ridge
        # Some kernels, such as the sigmoid, have negative eigenvalues.
        if np.abs(values).min() * _WORST_CONDITION <= np.abs(values).max():
            raise RoundingError.beside(option("victim.ridge", ridge))
        inverse = vectors / values @ vectors.T
        if not intercept:
            return cls(inverse, np.zeros(len(gram)))
        totals = inverse.sum(axis=1)
        offset = totals / totals.sum()
        return cls(inverse - np.outer(totals, offset), offset)

    def influence(self, products: Floats) -> Floats:
        return products @ self.weights + self.offset

    def leave_one_out(self) -> Floats:
        """Exactly: left out, label j is predicted as `y_j - (weights @ y)_j / weights_jj`."""
        own = np.diag(self.weights)[:, None]
        leave_one_out = np.divide(-self.weights, own, out=np.zeros_like(self.weights), where=own != 0)
        np.fill_diagonal(leave_one_out, 0.0)
        return leave_one_out
