"""Ridge regression in its dual form, `K = G (G_l + ridge I)^-1`, and leave-one-out weights without a refit.

G holds any rows' inner products with the labelled rows, and G_l the labelled rows' own. They may be a kernel's values.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from graphpoison.core.arrays import Floats
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option

_WORST_CONDITION = 1e12  # K then keeps about four digits
_LEAST_SLACK = 1e-10  # a label whose leverage is this near 1 is fitted exactly, and no other predicts it
_WIDE_GAMMA = 0.35  # over the median squared distance: so wide that the fit is nearly a low-order polynomial
FAR = 1e-3  # a row whose Gaussian kernel is below this for every label is too far away to be predicted by it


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
    offset: Floats  # (labels,) each label's weight in the intercept

    @classmethod
    def fit(cls, gram: Floats, ridge: float, intercept: bool) -> "Ridge":
        """From the labelled rows' inner products with each other. The intercept is not penalised."""
        values, vectors = linalg.eigh(gram, driver="evd")
        values += ridge
        sizes = np.abs(values)  # some kernels, such as the sigmoid, have negative eigenvalues
        if sizes.min() * _WORST_CONDITION <= sizes.max():
            raise RoundingError.beside(option("victim.ridge", ridge))
        inverse = vectors / values @ vectors.T
        if not intercept:
            return cls(inverse, np.zeros(len(gram)))
        return cls.with_intercept(inverse)

    @classmethod
    def with_intercept(cls, inverse: Floats) -> "Ridge":
        """From `(G_l + ridge I)^-1`."""
        totals = inverse.sum(axis=1)
        offset = totals / totals.sum()
        return cls(inverse - np.outer(totals, offset), offset)

    def influence(self, products: Floats) -> Floats:
        """The rows of K."""
        return products @ self.weights + self.offset

    def leave_one_out(self) -> Floats:
        """Left out, label j is predicted as exactly `y_j - (weights @ y)_j / weights_jj`."""
        diagonal = np.diag(self.weights)[:, None]
        weights = np.divide(-self.weights, diagonal, out=np.zeros_like(self.weights), where=diagonal != 0)
        np.fill_diagonal(weights, 0.0)
        return weights


def leave_one_out_of_hat(hat: Floats) -> Floats:
    """The leave-one-out weights of any penalised least squares, `H_ij / (1 - H_ii)`, written over H.

    The hat matrix H holds the labelled rows' own rows of K.
    """
    slack = 1 - np.diag(hat)
    hat *= np.divide(1, slack, out=np.zeros(len(slack)), where=slack > _LEAST_SLACK)[:, None]
    np.fill_diagonal(hat, 0.0)
    return hat


def wide_gamma(squared_distances: Floats) -> float:
    """The gamma of both blends' Gaussian kernel, from distances between labelled rows. 0 if these all coincide."""
    if not squared_distances.any():
        return 0.0
    return float(_WIDE_GAMMA / np.median(squared_distances[squared_distances > 0]))
