"""Arithmetic on rows of features, dense or sparse. A mixture of sparse rows stays sparse."""

from typing import TypeAlias

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, dense

Limits: TypeAlias = tuple[Floats, Floats]  # each feature's lowest and highest valid value


def between(starts: Matrix, ends: Matrix, shares: Floats) -> Matrix:
    """Each start, moved that share of the way to its end."""
    if sparse.issparse(starts):
        return starts + sparse.csr_array(sparse.diags_array(shares) @ (ends - starts))
    return starts + shares[:, None] * (ends - starts)


def on_the_way(starts: Matrix, ends: Matrix, shares: Floats) -> Matrix:
    """The same for shares up to 1. Rounding takes no entry past its end, and so none out of a valid range."""
    points = between(starts, ends, shares)
    if sparse.issparse(points):
        return sparse.csr_array(points.maximum(starts.minimum(ends)).minimum(starts.maximum(ends)))
    return np.clip(points, np.minimum(starts, ends), np.maximum(starts, ends))


def within(rows: Matrix, limits: Limits | None) -> Matrix:
    """The nearest rows inside the limits."""
    if limits is None:
        return rows
    low, high = limits
    if not sparse.issparse(rows):
        return np.clip(rows, low, high)
    if (low > 0).any() or (high < 0).any():  # the entries that are not stored must change too
        return sparse.csr_array(np.clip(rows.toarray(), low, high))
    values = np.clip(rows.data, low[rows.indices], high[rows.indices])
    return sparse.csr_array((values, rows.indices, rows.indptr), shape=rows.shape)


def with_rows(features: Matrix, places: Ints, replacements: Matrix) -> Matrix:
    """A copy of `features` in which the rows at `places` are replaced."""
    if not sparse.issparse(features):
        features = features.copy()
        features[places] = dense(replacements)
        return features
    order = np.arange(features.shape[0])
    order[places] = features.shape[0] + np.arange(len(places))
    return sparse.vstack([features, sparse.csr_array(replacements)], format="csr")[order]
