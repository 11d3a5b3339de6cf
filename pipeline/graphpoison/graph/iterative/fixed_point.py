"""The system `X = P X + B` with `P, B >= 0`, and a proof of how far a computed `X` is from its solution.

Let `R = B + P X - X`, and `r >= |R| 1`. If some `t > 0` has `t - P t >= r > 0`, then the spectral radius of
`P` is below 1, `(I - P)^-1` is non-negative, and the error `E = (I - P)^-1 R` has `|E| 1 <= t`. The
inequality is checked with its rounding allowed for, so nothing rests on how `X` and `t` were found.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from graphpoison.core.arrays import CACHE_CELLS, Floats, Ints, Sparse, row_blocks
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.progress import progress
from graphpoison.core.resources import (
    allocate,
    core_count,
    free_memory,
    in_threads,
    one_blas_thread,
    require_memory,
)
from graphpoison.graph.base import use_fewer_rows
from graphpoison.graph.iterative.products import BLOCK, multiply

EPSILON = float(np.finfo(float).eps)  # twice the error of one rounding
NEGLIGIBLE = 1e-298  # the series leaves a residual this small alone, before it turns subnormal
_UNDERFLOW = 1e-305  # more than a row of a residual can lose to underflow
_NARROW = 4  # a block with more columns is padded with zeros, as the compiled product takes only `BLOCK`
_WORK_ARRAYS = 8  # float64 arrays of a block's size that a solver may hold
_CHECK_EVERY = 4  # sweeps of the series; a check takes several passes over the values
_MOST_SWEEPS = 200_000  # ends a series whose rate is so near 1 that it would hardly ever settle

# (a block of B's columns, its share of all columns) -> that block of X, approximately
BlockSolver = Callable[[Floats, float], Floats]


def absolute_sums(values: Floats) -> Floats:
    """The l1 norm of each row."""
    parts = row_blocks(len(values), values.shape[1], CACHE_CELLS)
    return np.concatenate([np.einsum("ij->i", np.abs(values[part])) for part in parts])


def _padded_width(n_columns: int) -> int:
    return n_columns if n_columns <= _NARROW else BLOCK


@dataclass(frozen=True)
class FixedPoint:
    """The system. Its methods take `values` for some columns of X, and `right` for the same columns of B."""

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
        return self.slack * (self.steps @ sizes + sizes + absolute_sums(right)) + _UNDERFLOW

    def proven_error(self, residuals: Floats, guess: Floats) -> Floats:
        """The least multiple of `guess` that is a proven `t` for these residuals `r`. Infinite if none is."""
        column = guess[:, None]
        zeros = np.zeros_like(column)
        drop = -self.residual(column, zeros)[:, 0] - self.rounding(column, zeros)  # at most t - P t
        if not (np.isfinite(guess).all() and (guess > 0).all() and (drop > 0).all()):
            return np.full(len(guess), np.inf)
        # The last factor covers the rounding of these few steps, and of the sums over columns.
        return guess * (np.max(residuals / drop) * (1 + 1e-6))

    def solve(self, solver: BlockSolver, nodes: Ints) -> tuple[Floats, Floats]:
        """The rows `nodes` of `X`, in that order, and the bound `r` for all rows.

        Blocks of columns are solved side by side, as many as cores and memory allow.
        """
        n_nodes, n_columns = self.sources.shape
        block_bytes = 8 * _WORK_ARRAYS * n_nodes * _padded_width(n_columns)
        require_memory(block_bytes, f"Solving a sparse graph of {n_nodes:,} rows", f"{use_fewer_rows()}.")
        blocks_at_once = max(1, min(core_count(), free_memory() // (2 * block_bytes)))
        blocks = list(row_blocks(n_columns, 1, BLOCK))
        matrix = allocate(len(nodes), n_columns)
        residuals = np.zeros(n_nodes)

        def solve_block(columns: slice) -> Floats:
            """Fill these columns of `matrix`, and return their part of `r`."""
            sources = self.sources[:, columns].copy()
            width = sources.shape[1]
            sources.resize(n_nodes, _padded_width(width))
            right = sources.toarray(order="C")
            values = solver(right, width / n_columns)
            for part in row_blocks(len(nodes), BLOCK):
                matrix[part, columns] = values[nodes[part], :width]
            bar.update(width)
            return absolute_sums(self.residual(values, right)) + self.rounding(values, right)

        # BLAS has only dot products and small blocks to do here; its own threads would fight ours.
        with progress("Solving the graph", n_columns) as bar, one_blas_thread():
            for batch in row_blocks(len(blocks), 1, blocks_at_once):
                for block_residuals in in_threads(solve_block, blocks[batch]):
                    residuals += block_residuals
        return matrix, residuals


def alpha_too_large() -> str:
    return f"alpha is too close to 1 for this graph. Lower {option('victim.alpha')}."


class Series:
    """Solves the system as `sum_k P^k B`, for a `P` whose spectral radius is at most `radius`, below 1.

    A Krylov method weighs rows by their size, and so neglects those many hops from a label. Here a row is only
    ever combined with its neighbours, by fixed coefficients, so it is accurate relative to its own size.
    """

    def __init__(self, system: FixedPoint, radius: float, symmetric: bool) -> None:
        self._system = system
        self._momentum = 0.0
        rate = radius  # by which a sweep multiplies the error
        if symmetric:
            # A real spectrum allows Chebyshev's limiting momentum: at radius 0.99, a fourteenth of the sweeps.
            root = np.sqrt(1 - radius**2)
            self._momentum = (1 - root) / (1 + root)
            rate = radius / (1 + root)
        # A factor of exp(-1600) spans all of float64, so by then even the smallest row has settled.
        self._most_sweeps = int(min(1600 / -np.log(rate), _MOST_SWEEPS)) + 4 * _CHECK_EVERY

    def solve(self, right: Floats, allowed: Floats | float, share: float = 0.0) -> Floats:
        """An `X` whose residual sums, in each row, to at most `allowed` plus `share` of the row's size."""
        values = np.zeros(right.shape)
        step = np.zeros(right.shape)
        for sweep in range(self._most_sweeps):
            residual = self._system.residual(values, right)
            if sweep % _CHECK_EVERY == 0:
                limit = allowed + share * absolute_sums(values) + self._system.rounding(values, right)
                if (absolute_sums(residual) <= limit + NEGLIGIBLE).all():
                    return values
            if self._momentum:
                step += residual
                step *= self._momentum
                step += residual
                values += step
            else:
                values += residual
        raise GraphPoisonError(
            f"Label spreading did not converge in {self._most_sweeps:,} sweeps: {alpha_too_large()}"
        )
