"""Krylov methods for a block of columns, preconditioned by multigrid.

The columns share a spectrum, so they converge as one long vector as fast as they would apart. Each method stops
once the residual has shrunk by the factor `shrink`, or after `most_steps`. The caller measures what it gained.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, bicgstab

from graphpoison.core.arrays import Floats, Sparse
from graphpoison.core.compiled import compiled
from graphpoison.graph.iterative.multigrid import Multigrid
from graphpoison.graph.iterative.products import multiply


@compiled
def _add_multiple(total: Floats, factor: np.floating, values: Floats) -> None:
    for place in range(len(total)):
        total[place] += factor * values[place]


def conjugate_gradients(
    matrix: Sparse, multigrid: Multigrid, right: Floats, shrink: float, most_steps: int
) -> Floats:
    """For a symmetric matrix. It overwrites `right`.

    SciPy's makes new arrays in every step, and on a large graph the system must clear fresh memory for each.
    """
    values, direction, work = np.zeros_like(right), np.zeros_like(right), np.empty_like(right)
    residual, previous, enough = right, None, shrink**2 * np.vdot(right, right)
    for _ in range(most_steps):
        if not np.vdot(residual, residual) > enough:  # NaN ends it too
            break
        size = np.vdot(residual, multigrid.cycle(residual, work))
        if previous is not None:
            _add_multiple(work.ravel(), size / previous, direction.ravel())
        direction, work, previous = work, direction, size
        length = size / np.vdot(direction, multiply(matrix, direction, work))
        _add_multiple(values.ravel(), length, direction.ravel())
        _add_multiple(residual.ravel(), -length, work.ravel())
    return values


def stabilised_biconjugate(
    matrix: Sparse, multigrid: Multigrid, right: Floats, shrink: float, most_steps: int
) -> Floats:
    """BiCGSTAB, for a directed graph."""

    def flat(apply: Callable[[Floats], Floats]) -> LinearOperator:
        return LinearOperator(
            (right.size,) * 2, lambda vector: apply(vector.reshape(right.shape)).ravel(), dtype=right.dtype
        )

    product, cycle = flat(partial(multiply, matrix)), flat(multigrid.cycle)
    return bicgstab(product, right.ravel(), rtol=shrink, maxiter=most_steps, M=cycle)[0].reshape(right.shape)
