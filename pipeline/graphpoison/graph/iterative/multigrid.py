"""Aggregation multigrid, for many columns at once: neighbours are merged into *aggregates*, level by level.

Smoothed aggregation (Vaněk, Mandel and Brezina, 1996) needs fewer iterations on a surface, but its coarse graphs
fill in on data of more dimensions. Plain aggregation never adds an edge, so one method serves both.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from pyamg.aggregation.aggregate import standard_aggregation
from scipy import sparse

from graphpoison.core.arrays import Floats, Sparse
from graphpoison.core.csr import compact, off_diagonal
from graphpoison.graph.iterative.products import multiply, scaled

# The cycle.
_STRONG = 0.7  # share of a node's heaviest edge from which an edge may join an aggregate
_COARSEST = 400  # nodes; solved by a dense inverse
_DAMPING = 0.9  # of Jacobi; below 1, which keeps the cycle positive definite
_OVERSHOOT = 1.4  # scales up the coarse correction, as piecewise constant ones come out too small
_SHIFT = 1e-14  # keeps a coarse diagonal positive where it cancels

# The test for a flat graph.
_FEW_NODES = 32  # it ends here, as so few are cheap to factorise whatever their shape
_FLAT_DEGREE = 8  # regions of a plane have six neighbours on average, and those of a solid about fourteen


def _aggregates(weights: Sparse, strong: float) -> Sparse:
    """The (nodes, aggregates) indicator. An aggregate has two nodes or more; a lone node is in none."""
    edges = sparse.csr_array(weights, copy=True)
    heaviest = edges.max(axis=1).toarray().ravel()
    edges.data[edges.data < strong * np.repeat(heaviest, np.diff(edges.indptr))] = 0
    edges.eliminate_zeros()
    indicator, _ = standard_aggregation(compact(edges + edges.T))
    return sparse.csr_array(indicator, dtype=float)


def is_flat(weights: Sparse) -> bool:
    """Whether the graph looks like a line or a surface at every scale. Its LU factors then stay sparse."""
    weights = sparse.csr_array(weights + weights.T)
    while weights.shape[0] > _FEW_NODES:
        members = _aggregates(weights, strong=0)
        weights = off_diagonal(members.T.tocsr() @ (weights @ members))
        n_neighbours = np.diff(weights.indptr).astype(float)
        if np.mean(n_neighbours**2) > _FLAT_DEGREE**2:
            return False
    return True


class _Level(NamedTuple):
    jacobi: Sparse  # I - damping * matrix
    restriction: Sparse
    prolongation: Sparse  # with the second Jacobi sweep folded in, where it reads the smaller, coarse array


class Multigrid:
    """An approximate inverse of an M-matrix with a unit diagonal, which maps `near_null` to almost zero."""

    def __init__(self, matrix: Sparse, near_null: Floats, dtype: DTypeLike) -> None:
        self._levels: list[_Level] = []
        while matrix.shape[0] > _COARSEST:
            prolongation = sparse.diags_array(near_null) @ _aggregates(-matrix, _STRONG)
            coarse = prolongation.T.tocsr() @ (matrix @ prolongation)

            # Scale the coarse matrix to a unit diagonal too.
            diagonal = np.maximum(coarse.diagonal(), _SHIFT * (prolongation.T @ near_null))
            near_null = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
            prolongation = prolongation @ sparse.diags_array(1 / near_null)
            coarse_edges = scaled(off_diagonal(coarse), 1 / near_null, 1 / near_null)

            jacobi = sparse.eye_array(matrix.shape[0]) - _DAMPING * matrix
            level = _Level(
                jacobi=compact(jacobi).astype(dtype),
                restriction=compact(prolongation.T).astype(dtype),
                prolongation=compact(jacobi @ prolongation * _OVERSHOOT).astype(dtype),
            )
            self._levels.append(level)
            matrix = compact(coarse_edges + sparse.eye_array(len(near_null)))
        self._coarsest_inverse = (np.linalg.pinv(matrix.toarray()) / _DAMPING).astype(dtype)

    def cycle(self, right: Floats, out: Floats | None = None, depth: int = 0) -> Floats:
        """One V-cycle from zero: a Jacobi sweep, the coarse correction, and another sweep.

        The result is left divided by the damping, which saves a pass and makes no difference to a Krylov method.
        """
        if depth == len(self._levels):
            return np.matmul(self._coarsest_inverse, right, out=out)
        level = self._levels[depth]
        values = multiply(level.jacobi, right, out)
        correction = self.cycle(multiply(level.restriction, values), depth=depth + 1)
        values += right
        return multiply(level.prolongation, correction, values, add=True)
