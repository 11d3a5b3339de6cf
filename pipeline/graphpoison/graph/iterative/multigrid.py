"""An aggregation multigrid cycle, for many columns at once.

Smoothed aggregation needs fewer iterations on a surface, but its coarse graphs fill in on data of more
dimensions. Plain aggregation never adds an edge, so one method serves both.
"""

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from graphpoison.core.arrays import Floats, Sparse
from graphpoison.graph.iterative.coarsening import aggregates
from graphpoison.graph.iterative.fixed_point import compact, scaled
from graphpoison.graph.iterative.products import multiply

_COARSEST = 400  # nodes; solved by a dense inverse
_DAMPING = 0.9  # of Jacobi; below 1, which keeps the cycle positive definite
_OVERSHOOT = 1.4  # piecewise constant corrections come out too small
_SHIFT = 1e-14  # keeps a coarse diagonal positive where it cancels


class Multigrid:
    """An approximate inverse of an M-matrix with a unit diagonal, which maps `smooth` to almost zero."""

    def __init__(self, matrix: Sparse, smooth: Floats, dtype: DTypeLike) -> None:
        self.levels: list[tuple[Sparse, ...]] = []
        while matrix.shape[0] > _COARSEST:
            spread = sparse.diags_array(smooth) @ aggregates(-matrix)
            coarse = spread.T.tocsr() @ (matrix @ spread)
            diagonal = np.maximum(coarse.diagonal(), _SHIFT * (spread.T @ smooth))
            smooth = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
            spread = spread @ sparse.diags_array(1 / smooth)
            jacobi = sparse.eye_array(matrix.shape[0]) - _DAMPING * matrix
            # The second sweep is folded into the way up, where it reads the smaller, coarse array.
            level = (jacobi, spread.T, jacobi @ spread * _OVERSHOOT)
            self.levels.append(tuple(compact(part).astype(dtype) for part in level))
            edges = scaled(coarse - sparse.diags_array(coarse.diagonal()), 1 / smooth, 1 / smooth)
            matrix = compact(edges + sparse.eye_array(len(smooth)))
        self.inverse = (np.linalg.pinv(matrix.toarray()) / _DAMPING).astype(dtype)

    def cycle(self, right: Floats, out: Floats | None = None, depth: int = 0) -> Floats:
        """One V-cycle from zero: a Jacobi sweep, the coarse correction, and another sweep.

        The result is left divided by the damping, which saves a pass and makes no difference to a Krylov method.
        """
        if depth == len(self.levels):
            return np.matmul(self.inverse, right, out=out)
        jacobi, gather, spread = self.levels[depth]
        values = multiply(jacobi, right, out)
        coarse = self.cycle(multiply(gather, values), depth=depth + 1)
        values += right
        return multiply(spread, coarse, values, add=True)
