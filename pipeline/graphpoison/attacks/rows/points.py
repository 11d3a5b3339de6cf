"""New points from a few rows, dense or sparse. A mixture of sparse rows stays sparse."""

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Matrix
from graphpoison.graph.distances import squared_norms


def scaled_rows(rows: Matrix, factors: Floats) -> Matrix:
    return (
        sparse.csr_array(sparse.diags_array(factors) @ rows)
        if sparse.issparse(rows)
        else factors[:, None] * rows
    )


def between(starts: Matrix, ends: Matrix, shares: Floats) -> Matrix:
    """Each start, moved that share of the way to its end."""
    return starts + scaled_rows(ends - starts, shares)


def on_the_way(starts: Matrix, ends: Matrix, shares: Floats) -> Matrix:
    """The same for shares up to 1. Rounding takes no entry past its end, and so none out of a valid range."""
    points = between(starts, ends, shares)
    if sparse.issparse(points):
        return sparse.csr_array(points.maximum(starts.minimum(ends)).minimum(starts.maximum(ends)))
    return np.clip(points, np.minimum(starts, ends), np.maximum(starts, ends))


def lengths(rows: Matrix) -> Floats:
    return np.sqrt(squared_norms(rows))


def within(rows: Matrix, limits: tuple[Floats, Floats] | None) -> Matrix:
    """The nearest rows inside the limits. Sparse rows stay so, unless the limits exclude 0."""
    if limits is None:
        return rows
    low, high = limits
    if not sparse.issparse(rows):
        return np.clip(rows, low, high)
    if (low > 0).any() or (high < 0).any():
        return sparse.csr_array(np.clip(rows.toarray(), low, high))
    values = np.clip(rows.data, low[rows.indices], high[rows.indices])
    return sparse.csr_array((values, rows.indices, rows.indptr), shape=rows.shape)
