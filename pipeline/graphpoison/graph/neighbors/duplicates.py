"""Equal rows, found by their hashes."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, dense, row_blocks
from graphpoison.graph.distances import CACHE_CELLS
from graphpoison.graph.neighbors.exact_search import distances_to


def _bits(values: Floats) -> NDArray[np.uint64]:
    bits = (values + 0.0).view(np.uint64)  # adding zero turns -0.0 into 0.0
    return bits ^ (bits >> np.uint64(32))  # round numbers differ in their high bits only


def _row_hashes(features: Matrix) -> NDArray[np.uint64]:
    factors = np.random.default_rng(0).integers(1 << 64, size=features.shape[1], dtype=np.uint64)
    if sparse.issparse(features):
        running = np.zeros(features.nnz + 1, np.uint64)
        np.cumsum(_bits(features.data) * factors[features.indices], out=running[1:])
        return np.diff(running[features.indptr])
    parts = row_blocks(features.shape[0], features.shape[1], CACHE_CELLS)
    return np.concatenate([_bits(features[part]) @ factors for part in parts])


def surplus_copies(features: Matrix, k: int) -> tuple[Ints, Ints]:
    """The rows that have more than `k` earlier copies, and for each the first `k` of those.

    They need no search. Left in, they make any index quadratic.
    """
    hashes = _row_hashes(features)
    order = np.argsort(hashes, kind="stable")
    hashes = hashes[order]
    group_start = np.searchsorted(hashes, hashes)
    late = np.arange(len(order)) - group_start > k
    rows, copies = order[late], order[group_start[late, None] + np.arange(k + 1)]
    equal = ~distances_to(features, rows, copies).any(axis=1)  # equal hashes do not prove it
    return rows[equal], copies[equal, :k]


class RowIndex:
    """Looks for new rows among `features[rows]`."""

    def __init__(self, features: Matrix, rows: Ints) -> None:
        self._features, self._rows = features, rows
        self._hashes, self._firsts = np.unique(_row_hashes(features)[rows], return_index=True)

    def find(self, new: Matrix) -> Ints:
        """For each new row, the first place in `rows` that holds its equal, or -1."""
        places = np.full(new.shape[0], -1)
        if not len(places) or not len(self._rows) or new.shape[1] != self._features.shape[1]:
            return places
        hashes = _row_hashes(new.astype(np.float64, copy=False))
        found = np.minimum(np.searchsorted(self._hashes, hashes), len(self._hashes) - 1)
        alike = np.flatnonzero(self._hashes[found] == hashes)
        theirs = self._features[self._rows[self._firsts[found[alike]]]]
        ours = sparse.csr_array(new[alike]) if sparse.issparse(theirs) else dense(new[alike])
        equal = alike[(ours != theirs).sum(axis=1) == 0]
        places[equal] = self._firsts[found[equal]]
        return places
