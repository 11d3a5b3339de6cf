"""Several labels for one row share its weight: each gets an equal part of that row's column of K."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Ints, Matrix
from graphpoison.core.resources import require_memory
from graphpoison.victims.influence import Extension
from graphpoison.victims.matrix import RepeatedRows
from graphpoison.victims.model import Fit

_BYTES_PER_ENTRY = 24  # of a sparse matrix, while it is copied once


def _shared_out(matrix: Matrix, owners: Ints) -> Matrix:
    parts = 1 / np.bincount(owners)[owners]
    if isinstance(matrix, np.ndarray):
        return np.ascontiguousarray(matrix[:, owners] * parts)
    if isinstance(matrix, RepeatedRows):
        return RepeatedRows(_shared_out(matrix.distinct, owners), matrix.index)
    return (matrix @ sparse.csr_array((parts, (owners, np.arange(len(owners)))))).sorted_indices()


@dataclass(frozen=True)
class SharedOut:
    """K for new points, with a column for each answer."""

    of_rows: Extension
    owners: Ints

    def __call__(self, new: Matrix) -> Matrix:
        return _shared_out(self.of_rows(new), self.owners)


def for_answers(fit: Fit, labeled: Ints) -> Fit:
    """A fit on the distinct nodes of `labeled`, with a column for each of its entries.

    A row's labels are left out together, so that none of them is predicted by another.
    """
    owners = np.unique(labeled, return_inverse=True)[1]
    if owners[-1] == len(owners) - 1:
        return fit
    matrix, peers = fit.influence.matrix, fit.influence.peers
    if isinstance(peers, RepeatedRows):
        size = _BYTES_PER_ENTRY * float(np.sum(np.bincount(peers.index[owners]) ** 2))
        require_memory(size, "Leaving out each row's labels in turn", "Choose another victim.")
    influence = replace(
        fit.influence, matrix=_shared_out(matrix, owners), peers=_shared_out(peers[owners], owners)
    )
    return Fit(influence, SharedOut(fit.extend, owners))


STORED = (SharedOut,)
