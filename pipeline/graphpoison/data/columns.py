"""Sparse features with far more columns than entries, as hashing makes them, without their empty columns."""

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Ints, Matrix, Sparse

_HARMLESS_WIDTH = 1 << 16  # vectors of this length cost little, whatever the number of entries


def used_columns(features: Matrix) -> Ints | None:
    """The columns that hold an entry, then one that holds none. None where all can stay."""
    if not sparse.issparse(features) or features.shape[1] <= max(_HARMLESS_WIDTH, features.nnz):
        return None
    used = np.unique(features.indices).astype(np.int64)
    return np.append(used, np.setdiff1d(np.arange(len(used) + 1), used)[0])


def narrowed(features: Matrix, columns: Ints) -> Sparse:
    """Only `columns`. The last takes the length of all else in a row, which keeps its distance to the data."""
    entries, used = sparse.coo_array(features), columns[:-1]
    entries.sum_duplicates()
    kept, n_rows = np.isin(entries.col, used, kind="sort"), features.shape[0]
    places = np.searchsorted(used, entries.col[kept]).astype(np.int32)
    inside = sparse.csr_array((entries.data[kept], (entries.row[kept], places)), shape=(n_rows, len(used)))
    rest = np.sqrt(np.bincount(entries.row[~kept], entries.data[~kept] ** 2, n_rows))
    return sparse.hstack([inside, sparse.csr_array(rest[:, None])], format="csr")


def widened(features: Matrix, columns: Ints, n_columns: int) -> Sparse:
    """Narrowed rows, back in the caller's columns."""
    entries = sparse.coo_array(features)
    return sparse.csr_array(
        (entries.data, (entries.row, columns[entries.col])), shape=(features.shape[0], n_columns)
    )
