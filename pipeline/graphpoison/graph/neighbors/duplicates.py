"""Equal rows, found by their hashes. Equal hashes do not prove equal rows, so each match is then checked."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import CACHE_CELLS, Floats, Ints, Matrix, dense, row_blocks
from graphpoison.graph.neighbors.exact_search import distances_to


def _bits(values: Floats) -> NDArray[np.uint64]:
    bits = (values + 0.0).view(np.uint64)  # adding zero turns -0.0 into 0.0
    return bits ^ (bits >> np.uint64(32))  # round numbers differ in their high bits only


@lru_cache(maxsize=8)
def _hash_factors(n_columns: int) -> NDArray[np.uint64]:
    return np.random.default_rng(0).integers(1 << 64, size=n_columns, dtype=np.uint64)


def _row_hashes(features: Matrix) -> NDArray[np.uint64]:
    """A random linear function of each row's bits. Zeros add nothing, so a row hashes alike dense and sparse."""
    n_rows, n_columns = features.shape
    factors = _hash_factors(n_columns)
    if sparse.issparse(features):
        running = np.zeros(features.nnz + 1, np.uint64)
        np.cumsum(_bits(features.data) * factors[features.indices], out=running[1:])
        return np.diff(running[features.indptr])
    parts = row_blocks(n_rows, n_columns, CACHE_CELLS)
    return np.concatenate([_bits(features[part]) @ factors for part in parts])


def surplus_copies(features: Matrix, k: int) -> tuple[Ints, Ints]:
    """The rows that have more than `k` earlier copies, and for each the first `k` of those.

    They need no search. Left in, they make any index quadratic.
    """
    hashes = _row_hashes(features)
    order = np.argsort(hashes, kind="stable")
    sorted_hashes = hashes[order]
    group_start = np.searchsorted(sorted_hashes, sorted_hashes)
    is_surplus = np.arange(len(order)) - group_start > k
    rows = order[is_surplus]
    copies = order[group_start[is_surplus, None] + np.arange(k + 1)]
    is_equal = ~distances_to(features, rows, copies).any(axis=1)
    return rows[is_equal], copies[is_equal, :k]


class RowIndex:
    """Looks for new rows among `features[rows]`."""

    def __init__(self, features: Matrix, rows: Ints) -> None:
        self._features = features
        self._rows = rows
        self._hashes, self._first_places = np.unique(_row_hashes(features)[rows], return_index=True)

    def find(self, new: Matrix) -> Ints:
        """For each new row, the first place in `rows` that holds its equal, or -1."""
        places = np.full(new.shape[0], -1)
        if not len(places) or not len(self._rows) or new.shape[1] != self._features.shape[1]:
            return places
        hashes = _row_hashes(new.astype(np.float64, copy=False))
        slots = np.minimum(np.searchsorted(self._hashes, hashes), len(self._hashes) - 1)
        matched = np.flatnonzero(self._hashes[slots] == hashes)
        if not len(matched):
            return places
        matched_places = self._first_places[slots[matched]]
        known = self._features[self._rows[matched_places]]
        asked = sparse.csr_array(new[matched]) if sparse.issparse(known) else dense(new[matched])
        is_equal = (asked != known).sum(axis=1) == 0
        places[matched[is_equal]] = matched_places[is_equal]
        return places
