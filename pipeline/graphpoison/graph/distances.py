"""Squared Euclidean distances between blocks of rows, accurate even where rows are close.

A matrix product gives `|a|^2 + |b|^2 - 2ab` quickly, but that difference cancels where `a` is near `b`, and those
are the pairs that a graph is made of. So such pairs are found, and computed again as `|a - b|^2`.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemm
from scipy.spatial.distance import cdist

from graphpoison.core.arrays import (
    CACHE_CELLS,
    PRODUCT_CELLS,
    Floats,
    Ints,
    Matrix,
    Sparse,
    dense,
    row_blocks,
)
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import in_threads

OVERFLOW = "Features are so large that their distances overflow. Scale them down."
_FEW_COLUMNS = 12  # up to here, plain differences are as fast as a matrix product
WELL_FILLED = 0.04  # sparse columns filled above this share are faster in a dense product
_FEW_POINTS = 32  # beyond this, preparing the rows again costs little beside the product
_CANCELLATION = 1e-3  # a distance below this share of |a|^2 + |b|^2 has lost three digits


def squared_norms(features: Matrix) -> Floats:
    """Of each row, dense or sparse."""
    if sparse.issparse(features):
        return np.asarray(features.multiply(features).sum(axis=1)).ravel()
    return np.einsum("ij,ij->i", features, features)


def typical_spread(centred: Floats) -> float:
    """The median over rows of their largest coordinate, which no outlier sways. Rows of zeros do not count."""
    spreads = np.abs(centred).max(axis=1)
    if not spreads.any():
        return 1.0
    return float(np.median(spreads[spreads > 0]))


def paired_distances(left: Matrix, left_rows: Ints, right: Matrix, right_rows: Ints) -> Floats:
    """From `left[left_rows[i]]` to `right[right_rows[i]]`, by differences, which lose no digits."""
    distances = np.empty(len(left_rows))
    entries_per_row = 1 + left.size // left.shape[0]
    for part in row_blocks(len(left_rows), entries_per_row, CACHE_CELLS):
        distances[part] = squared_norms(left[left_rows[part]] - right[right_rows[part]])
    return distances


def stacked(top: Matrix, bottom: Matrix) -> Matrix:
    """The rows of both. The result is sparse if either is."""
    if sparse.issparse(top) or sparse.issparse(bottom):
        return sparse.vstack([sparse.csr_array(top), sparse.csr_array(bottom)], format="csr")
    return np.vstack([top, bottom])


def _dense_and_sparse_columns(features: Matrix) -> tuple[Floats, Sparse | None]:
    """The well-filled columns as an array, and the others, if they hold anything."""
    if not sparse.issparse(features):
        return features, None
    n_rows, n_columns = features.shape
    n_filled = np.bincount(features.indices, minlength=n_columns)
    is_well_filled = n_filled > WELL_FILLED * n_rows
    dense_part = features[:, np.flatnonzero(is_well_filled)].toarray()
    sparse_part = features[:, np.flatnonzero(~is_well_filled & (n_filled > 0))]
    return dense_part, sparse_part if sparse_part.nnz else None


class Distances:
    """Rows prepared once, so that `between` can give any block of their distances."""

    def __init__(self, features: Matrix) -> None:
        self._features = features
        dense_part, self._sparse_part = _dense_and_sparse_columns(features)
        self._by_differences = self._sparse_part is None and dense_part.shape[1] <= _FEW_COLUMNS
        with np.errstate(over="ignore", invalid="ignore"):
            if not self._by_differences:  # centred rows have smaller norms, so that fewer distances cancel
                dense_part = dense_part.compress(np.ptp(dense_part, axis=0) > 0, axis=1)
                dense_part -= dense_part.mean(axis=0)
            self._norms = squared_norms(dense_part)
            if self._sparse_part is not None:
                self._norms = self._norms + squared_norms(self._sparse_part)
            if not np.isfinite(4 * self._norms).all():  # |a - b|^2 is at most 4 times the larger norm
                raise GraphPoisonError(OVERFLOW)
        if not self._by_differences:
            # Rows (a, |a|^2, 1) times rows (-2b, 1, |b|^2) give whole distances, with no further pass over them.
            dense_part = np.column_stack([dense_part, self._norms, np.ones(len(dense_part))])
        self._dense_part = np.ascontiguousarray(dense_part, np.float64)

    def between(self, rows: slice, columns: slice) -> Floats:
        """The (rows, columns) block of squared distances, C-ordered. Both slices need a start."""
        left = self._dense_part[rows]
        right = self._dense_part[columns]
        block = np.empty((len(left), len(right)))
        if not block.size:
            return block
        parts = list(row_blocks(*block.shape, PRODUCT_CELLS))
        if self._by_differences:
            in_threads(lambda part: cdist(left[part], right, "sqeuclidean", out=block[part]), parts)
            return block

        has_sparse_terms = self._sparse_part is not None
        if self._sparse_part is not None:
            sparse_left = self._sparse_part[rows]
            sparse_right = -2 * self._sparse_part[columns].T.tocsr()
            in_threads(lambda part: (sparse_left[part] @ sparse_right).toarray(out=block[part]), parts)
        right = np.column_stack([-2 * right[:, :-2], right[:, -1], right[:, -2]])
        dgemm(1.0, right.T, left.T, float(has_sparse_terms), block.T, trans_a=True, overwrite_c=True)
        in_threads(
            lambda part: self._fix_cancelled(block[part], rows.start + part.start, columns.start), parts
        )
        return block

    def _fix_cancelled(self, block: Floats, first_row: int, first_column: int) -> None:
        """Compute again, in place, the distances that are too small for the product to have got them right."""
        n_rows, n_columns = block.shape
        row_limits = _CANCELLATION * self._norms[first_row : first_row + n_rows]
        column_limits = _CANCELLATION * self._norms[first_column : first_column + n_columns]
        doubtful = np.flatnonzero(block.min(axis=1) <= row_limits + column_limits.max())
        places, columns = np.nonzero(block[doubtful] <= row_limits[doubtful, None] + column_limits)
        rows = doubtful[places]
        features = self._features
        block[rows, columns] = paired_distances(features, first_row + rows, features, first_column + columns)


def cross_distances(left: Matrix, right: Matrix) -> Floats:
    """The (left rows, right rows) squared distances. Either matrix may be sparse."""
    n_left = left.shape[0]
    both = stacked(left, right)
    return Distances(both).between(slice(0, n_left), slice(n_left, both.shape[0]))


class DistancesTo:
    """`cross_distances` to rows that are prepared once, since that takes far longer than measuring a few points."""

    def __init__(self, features: Matrix) -> None:
        self._features = features
        self._is_sparse = sparse.issparse(features)

    @cached_property
    def _prepared(self) -> tuple[Floats | None, Floats, Matrix]:
        """The rows' centre if they are dense, and their squared norms and columns about that."""
        if self._is_sparse:
            return None, squared_norms(self._features), self._features.T.tocsr()
        centre = self._features.mean(axis=0)
        centred = self._features - centre
        return centre, squared_norms(centred), centred.T

    def __call__(self, points: Matrix) -> Floats:
        if points.shape[0] > _FEW_POINTS or self._features.shape[1] <= _FEW_COLUMNS:
            return cross_distances(points, self._features)
        centre, row_norms, by_column = self._prepared
        points = sparse.csr_array(points) if self._is_sparse else dense(points)
        centred = points if self._is_sparse else points - centre
        norms = squared_norms(centred)[:, None] + row_norms
        if not norms.max(initial=0) < np.finfo(float).max / 2:
            raise GraphPoisonError(OVERFLOW)
        block = norms - 2 * dense(centred @ by_column)
        rows, columns = np.nonzero(block <= _CANCELLATION * norms)
        block[rows, columns] = paired_distances(self._features, columns, points, rows)
        return np.asarray(block)


def total_variance(features: Matrix) -> float:
    """The sum of the columns' variances, which is the mean squared distance of a row from the centre."""
    if sparse.issparse(features):
        return float(squared_norms(features).mean() - np.square(features.mean(axis=0)).sum())
    return float(features.var(axis=0).sum())
