"""The exact nearest rows to new points, from rows that are prepared once and then serve many requests.

One matrix product gives a lower bound on the distance to every row. Only the rows that their bound does not rule out
are measured, pair by pair. The product rounds differently in each batch, but the measured distances do not, and of
equally near rows the first wins. So a point's answer is the same alone and in any batch.
"""

from math import prod

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Matrix, Singles, Sparse, dense, row_blocks, rows_of, sample_rows
from graphpoison.core.resources import in_threads, one_blas_thread
from graphpoison.graph.distances import WELL_FILLED, paired_distances, squared_norms, typical_spread
from graphpoison.graph.neighbors.exact_search import Nearest, tree_of, tree_search
from graphpoison.graph.neighbors.knn import checked_features, checked_queries

_CANDIDATES = 2  # measured first for each neighbour; they show how far the last neighbour can be
_STRETCHES = 8  # of rows for each candidate, so that few candidates share one
_BOUND_CELLS = 1 << 22  # at a time; each block of queries reads all rows, so it must not be small
_SAMPLE = 2000  # rows, from which the middle and the main axes are taken
_FARTHEST = 1e6  # times the typical offset from the middle; single precision must hold an outlier's square
_KEPT_VARIANCE = 0.95  # by the main axes; with less, the bounds rule out too few rows
_PROJECTED_FROM = 1 << 22  # entries; fewer are read so quickly that finding their axes would not pay
_MOST_PROJECTED_COLUMNS = 2000  # finding the axes takes the cube of this


def _rounding(n_terms: int, dtype: type[np.floating]) -> float:
    """The share of `|a|^2 + |b|^2` by which rounding can move `|a|^2 + |b|^2 - 2ab`, with room to spare."""
    return 2 * (n_terms + 8) * float(np.finfo(dtype).eps)


def _main_axes(centred: Floats) -> Floats:
    """(columns, axes), orthonormal."""
    variances, axes = np.linalg.eigh(centred.T @ centred)  # the least comes first
    is_kept = np.cumsum(variances) >= (1 - _KEPT_VARIANCE) * variances.sum()
    return np.ascontiguousarray(axes[:, is_kept])


class _DenseBounds:
    """Distances in single precision, along the main axes. Neither clipping nor projecting lengthens a distance."""

    def __init__(self, features: Matrix) -> None:
        n_rows, n_columns = features.shape
        sample = dense(features[sample_rows(n_rows, _SAMPLE)])
        self._middle = np.median(sample, axis=0)
        self.unit = typical_spread(sample - self._middle)
        self._axes = None
        if n_rows * n_columns >= _PROJECTED_FROM and n_columns <= _MOST_PROJECTED_COLUMNS:
            self._axes = _main_axes(self._centred(sample))
        parts = in_threads(lambda block: self._placed(features[block]), row_blocks(n_rows, n_columns))
        self._right = np.hstack(
            [np.vstack([-2 * points.T, norms, np.ones_like(norms)]) for points, norms in parts]
        )
        self._right = np.ascontiguousarray(self._right)

    def _centred(self, rows: Matrix) -> Floats:
        centred = dense(rows) - self._middle
        centred.clip(-_FARTHEST * self.unit, _FARTHEST * self.unit, out=centred)
        centred /= self.unit
        return np.asarray(centred)

    def _placed(self, rows: Matrix) -> tuple[Singles, Singles]:
        """The rows' points, and their squared norms less what rounding could add to a distance."""
        centred = self._centred(rows)
        points = centred if self._axes is None else centred @ self._axes
        slack = _rounding(points.shape[1], np.float32) * (squared_norms(centred) + 1)  # 1 covers underflow
        return points.astype(np.float32), (squared_norms(points) - slack).astype(np.float32)

    def __call__(self, queries: Matrix) -> Singles:
        points, norms = self._placed(queries)
        return np.asarray(np.column_stack([points, np.ones_like(norms), norms]) @ self._right)


class _SparseBounds:
    """Distances in double precision, for rows such as word counts."""

    unit = 1.0

    def __init__(self, features: Sparse) -> None:
        self._features = features
        self._share = 1 - _rounding(features.shape[1], np.float64)
        self._norms = self._share * squared_norms(features)

    def __call__(self, queries: Sparse) -> Floats:
        points = queries.toarray()  # SciPy multiplies two sparse arrays several times more slowly
        bounds = np.ascontiguousarray((self._features @ points.T).T)
        bounds *= -2
        bounds += self._norms
        bounds += self._share * squared_norms(points)[:, None]
        return np.asarray(bounds)


def _reach(bounds: Matrix, count: int) -> Floats:
    """For each query, a value that at least `count` of its bounds do not exceed, and seldom many more.

    Only the least of each stretch of bounds competes, since a minimum is far quicker than a selection.
    """
    n_rows = bounds.shape[1]
    stretch = max(1, n_rows // (_STRETCHES * count))
    least = np.minimum.reduceat(bounds, np.arange(0, n_rows, stretch), axis=1)
    return np.asarray(np.partition(least, count - 1, axis=1)[:, count - 1])


class Search:
    """Any number of threads may share one."""

    @one_blas_thread()
    def __init__(self, features: Matrix) -> None:
        self._features = checked_features(features)
        self._tree = tree_of(self._features)
        if self._tree is None:
            is_well_filled = self._features.size >= WELL_FILLED * prod(features.shape)
            self._bounds = (_DenseBounds if is_well_filled else _SparseBounds)(self._features)

    @one_blas_thread()
    def nearest(self, queries: Matrix, k: int) -> Nearest:
        """The exact `k` nearest rows to each query."""
        queries = checked_queries(self._features, queries, k)
        if self._tree is not None:
            return tree_search(self._tree, queries, k)
        queries = sparse.csr_array(queries) if sparse.issparse(self._features) else dense(queries)
        n_queries = queries.shape[0]
        n_rows = self._features.shape[0]
        indices = np.empty((n_queries, k), np.int64)
        distances = np.empty((n_queries, k))

        def search(block: slice) -> None:
            asked = rows_of(queries, block)
            bounds = self._bounds(asked)
            reach = _reach(bounds, min(_CANDIDATES * k, n_rows))
            found = self._nearest_within(asked, bounds, reach, k)
            farthest = np.sqrt(found.squared_distances[:, -1])
            with np.errstate(over="ignore"):
                needed: Matrix = np.square(farthest / self._bounds.unit).astype(bounds.dtype)
            if (needed > reach).any():  # a row beyond the reach may be nearer than the last neighbour
                found = self._nearest_within(asked, bounds, needed, k)
            indices[block], distances[block] = found

        in_threads(search, row_blocks(n_queries, max(self._features.shape), _BOUND_CELLS))
        return Nearest(indices, distances)

    def _nearest_within(self, queries: Matrix, bounds: Matrix, reach: Floats, k: int) -> Nearest:
        """For each query, the nearest of the rows whose bound is at most its `reach`. These are `k` or more."""
        asked, rows = np.divmod(np.flatnonzero(bounds <= reach[:, None]), bounds.shape[1])
        distances = paired_distances(self._features, rows, queries, asked)
        firsts = np.searchsorted(asked, np.arange(len(reach)))
        nearest = np.lexsort((distances, asked))[firsts[:, None] + np.arange(k)]
        return Nearest(rows[nearest], distances[nearest])
