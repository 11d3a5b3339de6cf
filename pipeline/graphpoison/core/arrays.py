"""Names for the types of arrays, and the few helpers for them that every package needs."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # scipy.sparse.csr_array; SciPy ships no types for it
Matrix: TypeAlias = Any  # Floats or Sparse
Columns: TypeAlias = dict[str, Sequence[Any]]  # of a result's table, by name; None is an empty cell

# Sizes for `row_blocks`.
BLOCK_CELLS = 1 << 21  # 16 MB, which adds little to the memory in use
CACHE_CELLS = 1 << 16  # stays in a core's cache through several element-wise passes
PRODUCT_CELLS = (
    1 << 18
)  # the same for a block that comes from a matrix product, which is slow on smaller ones


def row_blocks(n_rows: int, n_columns: int, cells: int = BLOCK_CELLS) -> Iterator[slice]:
    """Cut a matrix's rows into slices of about `cells` entries each, so that temporary arrays stay small."""
    step = max(1, cells // max(1, n_columns))
    for start in range(0, n_rows, step):
        yield slice(start, min(start + step, n_rows))


def rows_of(matrix: Matrix, rows: Any) -> Matrix:
    """`matrix[rows]`, but a slice of all rows gives the matrix itself, which SciPy would copy."""
    is_whole = isinstance(rows, slice) and rows == slice(0, matrix.shape[0])
    return matrix if is_whole else matrix[rows]


def sample_rows(n_rows: int, most: int) -> Ints:
    """At most so many random row numbers, ascending, and always the same ones."""
    return np.sort(np.random.default_rng(0).permutation(n_rows)[:most])


def dense(matrix: Matrix) -> Floats:
    """The matrix as a NumPy array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def read_only(matrix: Matrix) -> Matrix:
    """What code from outside may be given: a view that cannot be written, or a copy of a sparse matrix."""
    if not isinstance(matrix, np.ndarray):
        return matrix.copy()
    view = matrix.view()
    view.flags.writeable = False
    return view


def ranks(values: Floats) -> Floats:
    """Each value's rank, scaled to lie between 0 and 1. Equal values share the middle of their ranks."""
    ordered = np.sort(values)
    n_below = np.searchsorted(ordered, values, "left")
    n_up_to = np.searchsorted(ordered, values, "right")
    return (n_below + n_up_to) / (2 * len(values))
