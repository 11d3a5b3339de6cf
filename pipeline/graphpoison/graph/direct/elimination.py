"""Laplacian solves without a subtraction, after Grassmann, Taksar and Heyman.

Eliminating node k joins each pair of its neighbours by `w_ik w_jk / d_k`. Cholesky finds the pivot `d_k`
as a difference, which loses everything when weights span many orders of magnitude. Here it is the sum of
the node's remaining weights. All terms are non-negative, so every entry of the result has a small
*relative* error, however the graph is conditioned.

Only the lower triangle is held, as column panels, and the factor overwrites it. The factor is
`C = diag(sqrt(d)) - F` with `F >= 0`, so that `C C'` is the eliminated nodes' block of the Laplacian.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.linalg.blas import dgemm, dgemv, dtrsm

from graphpoison.arrays import Floats, row_blocks
from graphpoison.graph.distances import CACHE_CELLS
from graphpoison.options import if_offered, option
from graphpoison.progress import progress
from graphpoison.resources import in_threads, require_memory

PANEL = 512
_TINY = 1e-290  # smaller numbers are dropped before they turn subnormal, which slows BLAS

# (start, stop) -> a fresh C-ordered array of the weights between nodes start..n and nodes start..stop
PanelSource = Callable[[int, int], Floats]


def panel_spans(first: int, end: int) -> list[tuple[int, int]]:
    """(start, stop) of the panels that cover nodes first..end."""
    return list(pairwise([*range(first, end, PANEL), end]))


def triangle_bytes(n_nodes: int) -> int:
    return 4 * n_nodes * (n_nodes + PANEL)


def require_triangle(n_nodes: int, extra_bytes: int = 0) -> None:
    require_memory(
        triangle_bytes(n_nodes) + 24 * n_nodes * PANEL + extra_bytes,
        f"The dense graph of {n_nodes:,} rows",
        f"Use {option('kernel', 'knn')}, or fewer rows{if_offered('max_rows', ' with ' + option('max_rows'))}.",
    )


def _flush(block: Floats) -> None:
    def flush(part: slice) -> None:
        if block[part].min() < _TINY:
            block[part][block[part] < _TINY] = 0.0

    if block.size:
        in_threads(flush, row_blocks(len(block), block.shape[1], 4 * CACHE_CELLS))


def add_product(total: Floats, matrix: Floats, values: Floats, transposed: bool = False) -> None:
    """`total += matrix @ values`, or with `matrix.T`, in place. All three are C-ordered."""
    if matrix.size == 0:
        return
    if values.shape[1] == 1:  # for a matrix product, BLAS would first copy the matrix
        total[:, 0] += dgemv(1.0, matrix.T, values[:, 0], trans=not transposed)
    else:
        dgemm(1.0, values.T, matrix.T, 1.0, total.T, trans_b=transposed, overwrite_c=True)


def _factor_diagonal(block: Floats, outside: Floats) -> None:
    """Overwrite a diagonal block with its part of C, given each node's weight `outside` the block."""
    width = len(block)
    work = np.zeros((width + 1, width), order="F")
    work[:width] = np.tril(block, -1)
    work[width] = outside
    roots = np.ones(width)  # a zero pivot ends a component with no kept node; its rows solve to zero
    for k in range(width):
        column = work[k + 1 :, k]
        if k:
            column += dgemv(1.0, work[:, :k], work[k, :k])[k + 1 :]
        pivot = column.sum()
        if pivot > 0:
            roots[k] = np.sqrt(pivot)
            column /= roots[k]
    work[work < _TINY] = 0.0
    block[:] = -work[:width]
    np.fill_diagonal(block, roots)


class Elimination:
    """The first `n_eliminated` of `n_nodes` nodes, eliminated. The others are *kept*.

    Diagonal weights are ignored. `leak` gives each node a further weight to a ground held at zero.
    """

    def __init__(
        self, source: PanelSource, n_nodes: int, n_eliminated: int, leak: Floats | None = None
    ) -> None:
        require_triangle(n_nodes)
        self.source, self.n_nodes, self.n_eliminated = source, n_nodes, n_eliminated
        self.panels: list[tuple[int, int, Floats]] = []
        leak = np.zeros(n_nodes) if leak is None else leak.copy()
        spans = panel_spans(0, n_eliminated)
        costs = [(n_nodes - start) * (start + 2 * PANEL) for start, _ in spans]
        with progress("Solving the graph", sum(costs)) as bar:
            for (start, stop), cost in zip(spans, costs, strict=True):
                panel = self._updated_panel(start, stop)
                diagonal, below = panel[: stop - start], panel[stop - start :]
                _factor_diagonal(diagonal, below.sum(axis=0) + leak[start:stop])
                if len(below):
                    dtrsm(1.0, diagonal.T, below.T, trans_a=True, overwrite_b=True)
                    _flush(below)
                    if leak.any():
                        passed_on = dtrsm(1.0, diagonal.T, leak[start:stop, None], trans_a=True)
                        add_product(leak[stop:, None], below, passed_on)
                self.panels.append((start, stop, panel))
                bar.update(cost)

    def _updated_panel(self, start: int, stop: int) -> Floats:
        """The source's panel, plus the weights that the eliminations so far have added to it."""
        panel = self.source(start, stop)
        for first, _, factor in self.panels:
            tail = factor[start - first :]
            dgemm(1.0, tail[: stop - start].T, tail.T, 1.0, panel.T, trans_a=True, overwrite_c=True)
        return panel

    def kept_weights(self) -> Floats:
        """The graph that is left on the kept nodes (the Schur complement), with a zero diagonal."""
        offset = self.n_eliminated
        weights = np.zeros((self.n_nodes - offset,) * 2)
        for start, stop in panel_spans(offset, self.n_nodes):
            weights[start - offset :, start - offset : stop - offset] = self._updated_panel(start, stop)
        weights = np.tril(weights, -1)
        return weights + weights.T

    def _back_substitute(self, values: Floats, non_negative: bool) -> Floats:
        for start, stop, panel in reversed(self.panels):
            part, below = values[start:stop], panel[stop - start :]
            add_product(part, below, values[stop:], transposed=True)
            dtrsm(1.0, panel[: stop - start].T, part.T, side=1, trans_a=True, overwrite_b=True)
            if non_negative:
                _flush(part)
        return values

    def extend(self, kept_values: Floats) -> Floats:
        """The harmonic function, on all nodes, that takes these non-negative values on the kept ones."""
        values = np.zeros((self.n_nodes, kept_values.shape[1]))
        values[self.n_eliminated :] = kept_values
        return self._back_substitute(values, non_negative=True)

    def solve(self, right_side: Floats) -> Floats:
        """Solve `C C' x = right_side`, of shape (n_eliminated, columns)."""
        values = np.zeros((self.n_nodes, right_side.shape[1]))
        values[: self.n_eliminated] = right_side
        for start, stop, panel in self.panels:
            part, below = values[start:stop], panel[stop - start :]
            dtrsm(1.0, panel[: stop - start].T, part.T, side=1, overwrite_b=True)
            add_product(values[stop:], below, part)
        values[self.n_eliminated :] = 0.0
        return self._back_substitute(values, non_negative=False)[: self.n_eliminated]
