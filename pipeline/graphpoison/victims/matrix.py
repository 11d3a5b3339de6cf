"""The one interface to K, which is a NumPy array, a SciPy `csr_array`, or `RepeatedRows`.

Code outside the victims uses only what `InfluenceMatrix` lists and the functions here, so it serves all three.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Bools, Floats, Ints, Matrix, Sparse, dense, row_blocks

_BLOCK_CELLS = 1 << 21  # 16 MB, so that a pass over K adds little to the memory in use


class InfluenceMatrix(Protocol):
    """K may be mapped onto a file and larger than memory. Never change it."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def size(self) -> int:
        """The entries that are stored."""

    def __getitem__(self, rows: Any, /) -> "InfluenceMatrix":
        """Some of its rows, by a slice, their numbers or a mask."""

    def __matmul__(self, values: Any, /) -> Any: ...


@dataclass(frozen=True)
class RepeatedRows:
    """Row i is `distinct[index[i]]`.

    `without_diagonal` leaves entry (i, i) out and scales the rest of the row up to its former sum. That makes
    leave-one-out weights from the labelled rows' own rows of K.
    """

    distinct: Sparse
    index: Ints
    without_diagonal: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.index), self.distinct.shape[1]

    @property
    def size(self) -> int:
        return int(self.distinct.nnz)

    @cached_property
    def _left_out(self) -> tuple[Floats, Floats]:
        """Each row's diagonal entry, and the factor that makes up for it; 0 if the row has no other."""
        own = self.distinct[self.index, np.arange(len(self.index))]
        totals, counts = self.distinct.sum(axis=1)[self.index], np.diff(self.distinct.indptr)[self.index]
        return own, np.divide(totals, totals - own, out=np.zeros(len(own)), where=counts > (own != 0))

    def __getitem__(self, rows: Any) -> Any:
        if not self.without_diagonal:
            return RepeatedRows(self.distinct, self.index[rows])
        rows, (own, factors) = np.arange(len(self.index))[rows], self._left_out
        diagonal = sparse.csr_array((own[rows], rows, np.arange(len(rows) + 1)), (len(rows), self.shape[1]))
        return sparse.csr_array(
            sparse.diags_array(factors[rows]) @ (self.distinct[self.index[rows]] - diagonal)
        )

    def __matmul__(self, values: Matrix) -> Matrix:
        product = (self.distinct @ values)[self.index]
        if not self.without_diagonal:
            return product
        own, factors = map(sparse.diags_array, self._left_out)
        return factors @ (product - own @ values)


def stored_rows(matrix: InfluenceMatrix) -> RepeatedRows | None:
    """A sparse K as its stored rows, or None for a dense one."""
    if isinstance(matrix, np.ndarray):
        return None
    if isinstance(matrix, RepeatedRows):
        return stored_rows(matrix[:]) if matrix.without_diagonal else matrix
    return RepeatedRows(matrix, np.arange(matrix.shape[0]))


def as_array(matrix: InfluenceMatrix) -> Floats:
    """All of it. Take a few rows first, unless a user asks for the whole."""
    stored = stored_rows(matrix)
    return dense(matrix if stored is None else stored.distinct[stored.index])


def blocks(matrix: InfluenceMatrix, cells: int = _BLOCK_CELLS) -> Iterator[tuple[slice, Floats]]:
    """Consecutive rows as arrays of about `cells` entries, each with its place."""
    return ((block, as_array(matrix[block])) for block in row_blocks(matrix.shape[0], matrix.shape[1], cells))


def has_entries(matrix: InfluenceMatrix) -> Bools:
    """For each row, whether any label has a say in it."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(matrix.any(axis=1))
    if isinstance(matrix, RepeatedRows):
        return (
            matrix._left_out[1] != 0
            if matrix.without_diagonal
            else has_entries(matrix.distinct)[matrix.index]
        )
    return np.asarray(abs(matrix) @ np.ones(matrix.shape[1]) > 0)  # type: ignore[arg-type]


def by_class(matrix: InfluenceMatrix, labels: Ints, n_classes: int) -> Matrix:
    """(rows, classes): the weight of each class's labels. It is sparse unless K is dense."""
    members = sparse.csr_array(
        (np.ones(len(labels)), labels, np.arange(len(labels) + 1)), (len(labels), n_classes)
    )
    return (
        matrix @ members.toarray() if isinstance(matrix, np.ndarray) else sparse.csr_array(matrix @ members)
    )


def sum_of_rows(matrix: InfluenceMatrix, weights: Floats) -> Floats:
    """`weights @ K`."""
    if not isinstance(matrix, RepeatedRows):
        return np.asarray(weights @ matrix)  # type: ignore[operator]
    own, factors = matrix._left_out if matrix.without_diagonal else (0.0, 1.0)
    totals = np.bincount(matrix.index, weights * factors, matrix.distinct.shape[0]) @ matrix.distinct
    return np.asarray(totals - own * weights * factors if matrix.without_diagonal else totals)


def label_mass(matrix: InfluenceMatrix, per_row: bool = False) -> Floats:
    """How much of the predictions rests on each label: the column sums of |K|.

    With `per_row`, each row is first scaled to an absolute sum of 1.
    """

    def column_sums(sizes: Matrix, counts: Any) -> Floats:
        totals = sizes.sum(axis=1) if per_row else np.ones(sizes.shape[0])
        return np.asarray((counts / np.where(totals > 0, totals, 1)) @ sizes)

    if (stored := stored_rows(matrix)) is not None:
        return column_sums(
            abs(stored.distinct), np.bincount(stored.index, minlength=stored.distinct.shape[0])
        )
    return sum((column_sums(np.abs(rows), 1.0) for _, rows in blocks(matrix)), np.zeros(matrix.shape[1]))


def rows_of_product(matrix: InfluenceMatrix, values: Sparse) -> Callable[[Ints], Sparse]:
    """Some rows of `matrix @ values`, with neither the whole of it nor a repeated row of `matrix` spelled out."""
    if not isinstance(matrix, RepeatedRows):
        return lambda rows: sparse.csr_array(matrix[rows] @ values)
    product = matrix.distinct @ values
    if not matrix.without_diagonal:
        return lambda rows: product[matrix.index[rows]]
    own, factors = matrix._left_out
    return lambda rows: sparse.csr_array(
        (product[matrix.index[rows]] - values[rows] * own[rows, None]) * factors[rows, None]
    )


STORED = (RepeatedRows,)
