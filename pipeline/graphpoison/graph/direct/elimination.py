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
from math import sqrt

import numpy as np
from scipy.linalg.blas import dgemm, dgemv, dsyrk, dtrmm, dtrsm

from graphpoison.core.arrays import CACHE_CELLS, Floats, row_blocks
from graphpoison.core.options import option
from graphpoison.core.progress import progress
from graphpoison.core.resources import in_threads, require_memory
from graphpoison.graph.base import use_fewer_rows

PANEL = 512  # nodes eliminated together: wide enough for fast matrix products, with little scratch memory
_STRIP = 32  # columns of a diagonal block that are updated by one matrix product
# As large as cannot overflow when divided by the root of the smallest double, so that little of an inverse underflows.
_INVERSE_SCALE = 2.0**480
_TINY = 1e-290  # smaller numbers are dropped before they turn subnormal, which slows BLAS

# (start, stop) -> a fresh C-ordered array of the weights between nodes start..n and nodes start..stop
PanelSource = Callable[[int, int], Floats]


def panel_spans(first: int, end: int) -> list[tuple[int, int]]:
    """(start, stop) of the panels that cover nodes first..end."""
    return list(pairwise([*range(first, end, PANEL), end]))


def split_panel(panel: Floats) -> tuple[Floats, Floats]:
    """Views of its square block on the diagonal, and of all below that."""
    width = panel.shape[1]
    return panel[:width], panel[width:]


def triangle_bytes(n_nodes: int) -> int:
    """The memory that the panels of such a graph take."""
    return 4 * n_nodes * (n_nodes + PANEL)


def require_triangle(n_nodes: int, extra_bytes: int = 0) -> None:
    """Refuse a graph whose panels and scratch space would not fit in memory."""
    require_memory(
        triangle_bytes(n_nodes) + 24 * n_nodes * PANEL + extra_bytes,
        f"The dense graph of {n_nodes:,} rows",
        f"{use_fewer_rows()}, or {option('kernel', 'knn')} if the graph is Gaussian.",
    )


def _flush(block: Floats, divisor: float = 1.0) -> None:
    """Divide in place, and drop what is tiny."""

    def flush(part: slice) -> None:
        if block[part].min() < _TINY * divisor:
            block[part] *= block[part] >= _TINY * divisor
        if divisor != 1:
            block[part] *= 1 / divisor

    if block.size:
        in_threads(flush, row_blocks(len(block), block.shape[1], CACHE_CELLS))


def add_product(total: Floats, matrix: Floats, values: Floats, transposed: bool = False) -> None:
    """`total += matrix @ values`, or with `matrix.T`, in place. All three are C-ordered."""
    if matrix.size == 0:
        return
    if values.shape[1] == 1:  # for a matrix product, BLAS would first copy the matrix
        total[:, 0] += dgemv(1.0, matrix.T, values[:, 0], trans=not transposed)
    else:
        dgemm(1.0, values.T, matrix.T, 1.0, total.T, trans_b=transposed, overwrite_c=True)


def _factor_diagonal(block: Floats, outside: Floats) -> Floats:
    """Overwrite a diagonal block with its part of C, given each node's weight `outside` the block.

    Returns `_INVERSE_SCALE` times that part's inverse, transposed. It is non-negative, so a product with it is as
    accurate as a triangular solve, and BLAS is three times as fast at it. It comes from eliminating in the rows of
    an identity matrix too, which count towards no pivot.
    """
    width = len(block)
    work = np.zeros((2 * width + 1, width), order="F")
    work[:width] = block
    work[width] = outside
    np.fill_diagonal(work[width + 1 :], _INVERSE_SCALE)
    roots = np.ones(width)  # a zero pivot ends a component with no kept node; its rows solve to zero
    for first in range(0, width, _STRIP):
        strip = work[:, first : first + _STRIP]
        if first:
            strip_rows = work[first : first + strip.shape[1], :first]
            dgemm(1.0, work[:, :first], strip_rows, 1.0, strip, trans_b=True, overwrite_c=True)
        for k, column in enumerate(strip.T, first):
            if k > first:
                dgemv(1.0, work[:, first:k], work[k, first:k], 1.0, column, overwrite_y=True)
            column[: k + 1] = 0.0
            pivot = column[: width + 1].sum()
            if pivot > 0:
                roots[k] = sqrt(pivot)
                column /= roots[k]
        strip *= strip >= _TINY
    np.negative(work[:width], out=block)
    np.fill_diagonal(block, roots)
    return work[width + 1 :]


class Elimination:
    """The first `n_eliminated` of `n_nodes` nodes, eliminated. The others are *kept*.

    Diagonal weights are ignored. `leak` gives each node a further weight to a ground held at zero.
    """

    def __init__(
        self, source: PanelSource, n_nodes: int, n_eliminated: int, leak: Floats | None = None
    ) -> None:
        require_triangle(n_nodes)
        self.source = source
        self.n_nodes = n_nodes
        self.n_eliminated = n_eliminated
        self.panels: list[tuple[int, int, Floats]] = []
        leak = np.zeros(n_nodes) if leak is None else leak.copy()
        spans = panel_spans(0, n_eliminated)
        costs = [(n_nodes - start) * (start + 2 * PANEL) for start, _ in spans]
        with progress("Solving the graph", sum(costs)) as bar:
            for (start, stop), cost in zip(spans, costs, strict=True):
                panel = self._updated_panel(start, stop)
                diagonal, below = split_panel(panel)
                inverse = _factor_diagonal(diagonal, below.sum(axis=0) + leak[start:stop])
                if len(below):
                    dtrmm(1.0, inverse, below.T, trans_a=True, overwrite_b=True)
                    _flush(below, _INVERSE_SCALE)
                    if leak.any():
                        passed_on = dtrsm(1.0, diagonal.T, leak[start:stop, None], trans_a=True)
                        add_product(leak[stop:, None], below, passed_on)
                self.panels.append((start, stop, panel))
                bar.update(cost)

    def _updated_panel(self, start: int, stop: int) -> Floats:
        """The source's panel, plus the weights that the eliminations so far have added below its diagonal."""
        panel = self.source(start, stop)
        diagonal, below = split_panel(panel)
        for first, _, factor in self.panels:
            panel_rows = factor[start - first : stop - first]
            later_rows = factor[stop - first :]
            dsyrk(1.0, panel_rows.T, 1.0, diagonal.T, trans=True, overwrite_c=True)
            if len(below):
                dgemm(1.0, panel_rows.T, later_rows.T, 1.0, below.T, trans_a=True, overwrite_c=True)
        return panel

    def kept_weights(self) -> Floats:
        """The graph that is left on the kept nodes (the Schur complement), with a zero diagonal."""
        offset = self.n_eliminated
        n_kept = self.n_nodes - offset
        weights = np.zeros((n_kept, n_kept))
        for start, stop in panel_spans(offset, self.n_nodes):
            weights[start - offset :, start - offset : stop - offset] = self._updated_panel(start, stop)
        weights = np.tril(weights, -1)
        return weights + weights.T

    def _back_substitute(self, values: Floats, non_negative: bool) -> Floats:
        for start, stop, panel in reversed(self.panels):
            diagonal, below = split_panel(panel)
            part = values[start:stop]
            add_product(part, below, values[stop:], transposed=True)
            dtrsm(1.0, diagonal.T, part.T, side=1, trans_a=True, overwrite_b=True)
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
            diagonal, below = split_panel(panel)
            part = values[start:stop]
            dtrsm(1.0, diagonal.T, part.T, side=1, overwrite_b=True)
            add_product(values[stop:], below, part)
        values[self.n_eliminated :] = 0.0
        return self._back_substitute(values, non_negative=False)[: self.n_eliminated]
