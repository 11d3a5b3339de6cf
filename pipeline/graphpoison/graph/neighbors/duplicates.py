"""Rows repeated so often that they need no search. Left in, they make any index quadratic."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, row_blocks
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
    """The rows that have more than `k` earlier copies, and for each the first `k` of those."""
    hashes = _row_hashes(features)
    order = np.argsort(hashes, kind="stable")
    hashes = hashes[order]
    group_start = np.searchsorted(hashes, hashes)
    late = np.arange(len(order)) - group_start > k
    rows, copies = order[late], order[group_start[late, None] + np.arange(k + 1)]
    equal = ~distances_to(features, rows, copies).any(axis=1)  # equal hashes do not prove it
    return rows[equal], copies[equal, :k]
