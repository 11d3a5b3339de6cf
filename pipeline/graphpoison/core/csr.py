"""Helpers for SciPy's CSR arrays."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse


def from_lists(columns: NDArray[np.integer], values: Floats, n_columns: int) -> Sparse:
    """Row i has `values[i]` at `columns[i]`. Both are (rows, width), and their order is kept."""
    n_rows, width = columns.shape
    starts = np.arange(n_rows + 1, dtype=columns.dtype) * width
    return sparse.csr_array((values.flatten(), columns.flatten(), starts), (n_rows, n_columns))


def row_sums(values: Floats, starts: Ints) -> Floats:
    """Of one value for each entry of a CSR array with these `indptr`. It spares building another array for them."""
    sums = np.zeros(len(starts) - 1)
    filled = np.flatnonzero(starts[1:] > starts[:-1])
    sums[filled] = np.add.reduceat(values, starts[filled])
    return sums


def absolute_sums(matrix: Matrix) -> Floats:
    """Of each row, dense or sparse."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(np.abs(matrix).sum(axis=1))
    matrix.sum_duplicates()
    return row_sums(np.abs(matrix.data), matrix.indptr)


def one_hot(groups: Ints, n_groups: int | None = None) -> Sparse:
    """(items, groups), with a 1 at each item's group."""
    shape = len(groups), n_groups or groups.max() + 1
    return sparse.csr_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)), shape)


def compact(matrix: Sparse) -> Sparse:
    """With 32-bit indices, which halve memory traffic, and which pyamg and parts of scikit-learn require."""
    matrix = sparse.csr_array(matrix)
    indices, indptr = sparse.safely_cast_index_arrays(matrix, np.int32)
    return sparse.csr_array((matrix.data, indices, indptr), shape=matrix.shape)


def off_diagonal(matrix: Sparse) -> Sparse:
    """A copy without the diagonal, and without stored zeros."""
    return sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))


def is_symmetric(matrix: Sparse) -> bool:
    return (matrix != matrix.T).nnz == 0


def normalized_with_loops(weights: Sparse) -> Sparse:
    """`D^-1/2 (W + I) D^-1/2`, where D holds the row sums of `W + I`."""
    looped = weights + sparse.eye_array(weights.shape[0])
    scale = sparse.diags_array(looped.sum(axis=1) ** -0.5)
    return sparse.csr_array(scale @ looped @ scale)
