"""Kernel ridge regression as scikit-learn's `KernelRidge` defines it: with its kernels, and with no intercept.

It has no name as a victim, and serves users who hand in that estimator.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, dense
from graphpoison.core.errors import GraphPoisonError
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.model import Fit
from graphpoison.victims.parts.ridge import Ridge
from graphpoison.victims.ridge_regression import fit_by_rule

_ASYMMETRY = 1e-6  # of the largest value; a kernel in single precision is symmetric to about this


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
    return fit_by_rule(KernelRows(values, dual), dual.leave_one_out(), features, labeled)


STORED = (KernelRows, KernelValues)
