"""The system `X = P X + B` with `P, B >= 0`, and a proof of how far a computed `X` is from its solution.

Let `R = B + P X - X`, and `r >= |R| 1`. If some `t > 0` has `t - P t >= r > 0`, then the spectral radius of
`P` is below 1, `(I - P)^-1` is non-negative, and the error `E = (I - P)^-1 R` has `|E| 1 <= t`. The
inequality is checked with its rounding allowed for, so nothing rests on how `X` and `t` were found.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Sparse, row_blocks
from graphpoison.core.options import if_offered, option
from graphpoison.core.progress import progress
from graphpoison.core.resources import (
    allocate,
    core_count,
    free_memory,
    in_threads,
    one_blas_thread,
    require_memory,
)
from graphpoison.graph.distances import CACHE_CELLS
from graphpoison.graph.iterative.products import BLOCK, multiply

EPSILON = float(np.finfo(float).eps)  # twice the error of one rounding
UNDERFLOW = 1e-305  # more than a row of a residual can lose to underflow
_NARROW = 4  # columns; a block with more is quickest when filled up with zeros
_WORK_ARRAYS = 8  # float64 arrays of a block's size that a solver may hold

# (right side, the block's share of all columns) -> an approximate X
BlockSolver = Callable[[Floats, float], Floats]


def compact(matrix: Sparse) -> Sparse:
    """The matrix in CSR with 32-bit indices, which halve memory traffic and which pyamg requires."""
    matrix = sparse.csr_array(matrix)
    indices, starts = sparse.safely_cast_index_arrays(matrix, np.int32)
    return sparse.csr_array((matrix.data, indices, starts), shape=matrix.shape)


def scaled(matrix: Sparse, by_row: Floats, by_column: Floats) -> Sparse:
    """`diag(by_row) @ matrix @ diag(by_column)`, in one pass and with the entries left in order."""
    matrix = compact(matrix)
    data = np.repeat(by_row, np.diff(matrix.indptr)) * matrix.data * by_column[matrix.indices]
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def absolute_sums(values: Floats) -> Floats:
    parts = row_blocks(len(values), values.shape[1], CACHE_CELLS)
    return np.concatenate([np.einsum("ij->i", np.abs(values[part])) for part in parts])


@dataclass(frozen=True)
class FixedPoint:
    steps: Sparse  # P, (n, n)
    sources: Sparse  # B, (n, columns)
    # Per row, a bound on the relative rounding of the entries of P and B and of one residual together.
    slack: Floats

    def residual(self, values: Floats, right: Floats) -> Floats:
        residual = multiply(self.steps, values)
        residual += right
        residual -= values
        return residual

    def rounding(self, values: Floats, right: Floats) -> Floats:
        """Per row, how much of the exact residual the computed one may hide."""
        sizes = absolute_sums(values)
        return self.slack * (self.steps @ sizes + sizes + absolute_sums(right)) + UNDERFLOW

    def proven_error(self, residuals: Floats, guess: Floats) -> Floats:
        """The least multiple of `guess` that is a proven `t` for these residuals. Infinite if none is."""
        column, zero = guess[:, None], np.zeros((len(guess), 1))
        drop = -self.residual(column, zero)[:, 0] - self.rounding(column, zero)
        if not (np.isfinite(guess).all() and (guess > 0).all() and (drop > 0).all()):
            return np.full(len(guess), np.inf)
        # The last factor covers the rounding of these few steps, and of the sums over columns.
        return guess * (np.max(residuals / drop) * (1 + 1e-6))

    def solve(self, solver: BlockSolver, nodes: Ints) -> tuple[Floats, Floats]:
        """The rows `nodes` of `X`, in that order, and a bound on `|R| 1` for all rows."""
        n_nodes, n_columns = self.sources.shape
        block_bytes = 8 * _WORK_ARRAYS * n_nodes * (n_columns if n_columns <= _NARROW else BLOCK)
        require_memory(
            block_bytes,
            f"Solving a sparse graph of {n_nodes:,} rows",
            f"Use fewer rows{if_offered('max_rows', ', with ' + option('max_rows'))}.",
        )
        at_once = max(1, min(core_count(), free_memory() // (2 * block_bytes)))
        matrix, residuals = allocate(len(nodes), n_columns), np.zeros(n_nodes)
        blocks = list(row_blocks(n_columns, 1, BLOCK))

        def fill(columns: slice) -> Floats:
            sources = self.sources[:, columns].copy()
            width = sources.shape[1]
            sources.resize(n_nodes, width if width <= _NARROW else BLOCK)
            right = sources.toarray(order="C")
            values = solver(right, width / n_columns)
            for part in row_blocks(len(nodes), BLOCK):
                matrix[part, columns] = values[nodes[part], :width]
            bar.update(width)
            return absolute_sums(self.residual(values, right)) + self.rounding(values, right)

        # BLAS has only dot products and small blocks to do here; its own threads would fight ours.
        with progress("Solving the graph", n_columns) as bar, one_blas_thread():
            for wave in row_blocks(len(blocks), 1, at_once):
                for bound in in_threads(fill, blocks[wave]):
                    residuals += bound
        return matrix, residuals
