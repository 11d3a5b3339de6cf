"""The influence matrix K, for which `scores = K @ labels`: all that label attacks and proofs know of a victim.

A victim that solves a linear system has a dense K, and one whose rows each take a few votes has a sparse K. One that
votes by community repeats a few sparse rows many times, and stores each once. `InfluenceMatrix` is the only code that
tells these apart. An algorithm that really differs for a sparse K asks `is_sparse`, and reads `distinct_rows`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import (
    BLOCK_CELLS,
    Bools,
    Floats,
    Ints,
    Matrix,
    Sparse,
    dense,
    row_blocks,
    rows_of,
)
from graphpoison.core.csr import absolute_sums, one_hot
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import require_memory
from graphpoison.graph.base import Reach
from graphpoison.victims.parts.cost import SPARSE_ENTRY_BYTES

_ROW_SUM_TOLERANCE = 1e-10  # elimination is good to about 1e-13, so more is a fault and not rounding


class DistinctRows(NamedTuple):
    """Row i of K is `rows[index[i]]`. `rows` is a `csr_array` if K is sparse, and else a NumPy array."""

    rows: Matrix
    index: Ints  # type: ignore[assignment]  # it hides `tuple.index`

    @property
    def counts(self) -> Ints:
        """How many rows of K each stands for, which may be none."""
        return np.bincount(self.index, minlength=self.rows.shape[0])


@dataclass(frozen=True, eq=False)
class InfluenceMatrix:
    """The weight of each label in each row's score, of shape (rows, labels). Entries may have any sign.

    It may be mapped onto a file that is larger than memory. So it shares its arrays, and nobody may change them.
    Its fields are for this module and the victim that builds it; all other code uses the methods.

    >>> K = InfluenceMatrix(sparse.csr_array([[0.5, 0.5, 0.0], [0.0, 0.0, 1.0]]), index=np.array([0, 0, 1]))
    >>> K @ np.array([1.0, 3.0, 5.0])
    array([2., 2., 5.])
    """

    distinct: Matrix  # a NumPy array or a `csr_array`
    index: Ints | None = None  # if rows repeat, row i is `distinct[index[i]]`. Only sparse rows may repeat.
    # With `index`: entry (i, i) is left out, and the rest of row i is scaled up to its former sum. This makes
    # leave-one-out weights from the labelled rows' rows of K, where spelling them out would take labels^2 entries.
    # The entries must not be negative.
    without_diagonal: bool = False

    is_linear = True  # False for the `FittedScores` of a victim that has no K
    __array_ufunc__ = None  # NumPy then leaves `weights @ K` to `__rmatmul__`

    @staticmethod
    def of(matrix: "InfluenceMatrix | Matrix") -> "InfluenceMatrix":
        """Wrap a bare array, without copying it."""
        return matrix if isinstance(matrix, InfluenceMatrix) else InfluenceMatrix(matrix)

    @property
    def shape(self) -> tuple[int, int]:
        n_distinct, n_labels = self.distinct.shape
        return n_distinct if self.index is None else len(self.index), n_labels

    @property
    def size(self) -> int:
        """The number of stored entries, which is what a pass over K costs."""
        return int(self.distinct.size)

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.distinct, np.ndarray)

    @property
    def repeats_rows(self) -> bool:
        """Whether the victim gave whole groups of rows the same weights, as a vote by community does."""
        return self.index is not None

    # Reading rows

    def __getitem__(self, rows: Any) -> "InfluenceMatrix":
        """Some rows, chosen by a slice, their numbers or a mask."""
        if self.index is None:
            return InfluenceMatrix(rows_of(self.distinct, rows))
        if not self.without_diagonal:
            return InfluenceMatrix(self.distinct, self.index[rows])
        n_bytes = SPARSE_ENTRY_BYTES * float(self.row_sizes()[rows].sum())
        require_memory(n_bytes, "Leaving out each row's labels in turn", "Choose another model.")
        identity = sparse.eye_array(len(self.index), format="csr")
        written_out = self._expand(self.distinct, identity, np.arange(len(self.index))[rows])
        return InfluenceMatrix(written_out.sorted_indices())

    def distinct_rows(self) -> DistinctRows:
        """The stored rows. Some may still be equal, if the victim did not know of it."""
        if self.without_diagonal:
            return self[:].distinct_rows()
        index = np.arange(self.shape[0]) if self.index is None else self.index
        return DistinctRows(self.distinct, index)

    def expanded(self) -> Matrix:
        """Every row, as a `csr_array` if K is sparse, and else as a NumPy array."""
        if self.without_diagonal:
            return self[:].distinct
        return self.distinct if self.index is None else self.distinct[self.index]

    def toarray(self) -> Floats:
        """Every row, as a NumPy array. Take a few rows first, unless K is known to be dense."""
        return dense(self.expanded())

    def blocks(self, cells: int = BLOCK_CELLS) -> Iterator[tuple[slice, Floats]]:
        """Consecutive rows as arrays of about `cells` entries, each with its slice."""
        for block in row_blocks(*self.shape, cells):
            yield block, self[block].toarray()

    # Products

    def __matmul__(self, values: Matrix) -> Matrix:
        product = self.distinct @ values
        return product if self.index is None else self._expand(product, values, slice(None))

    def __rmatmul__(self, weights: Floats) -> Floats:
        """The sum of the rows, with one weight for each."""
        if self.index is None:
            return np.asarray(weights @ self.distinct)
        scales = self._scales if self.without_diagonal else 1.0
        totals = np.bincount(self.index, weights * scales, self.distinct.shape[0]) @ self.distinct
        if self.without_diagonal:
            totals -= self._diagonal * weights * scales
        return np.asarray(totals)

    def absolute_product(self, values: Floats) -> Floats:
        """`|K| @ values`, without a second dense K."""
        if self.is_sparse:
            return np.asarray(replace(self, distinct=abs(self.distinct)) @ values)
        product = np.empty((self.shape[0], *values.shape[1:]))
        for block, rows in self.blocks():
            product[block] = np.abs(rows) @ values
        return product

    def rows_of_product(self, values: Sparse) -> Callable[[Ints], Sparse]:
        """A function that gives some rows of `K @ values`, for a product that is too large to hold."""
        if self.index is None:
            return lambda rows: sparse.csr_array(self.distinct[rows] @ values)
        return partial(self._expand, self.distinct @ values, values)

    def by_class(self, labels: Ints, n_classes: int) -> Matrix:
        """(rows, classes): the total weight of each class's labels. It is sparse if K is."""
        if self.is_sparse:
            return self @ one_hot(labels, n_classes)
        return self @ np.equal.outer(labels, np.arange(n_classes)).astype(np.float64)

    # Summaries

    def has_entries(self) -> Bools:
        """For each row, whether any label has a weight in it. A row with none gets no prediction."""
        if self.without_diagonal:
            return np.asarray(self._scales != 0)
        if self.is_sparse:
            is_filled = absolute_sums(self.distinct) > 0
            return is_filled if self.index is None else is_filled[self.index]
        return np.asarray(self.distinct.any(axis=1))

    def row_sizes(self) -> Ints:
        """How many entries each row stores."""
        if not self.is_sparse:
            return np.full(self.shape[0], self.shape[1])
        sizes = np.diff(self.distinct.indptr)
        return sizes if self.index is None else sizes[self.index]

    def label_mass(self, per_row: bool = False) -> Floats:
        """How much of the predictions rests on each label: the column sums of |K|.

        With `per_row`, each row is first scaled to an absolute sum of 1.
        """

        def column_sums(sizes: Matrix, counts: Ints | float) -> Floats:
            totals = sizes.sum(axis=1) if per_row else np.ones(sizes.shape[0])
            return np.asarray((counts / np.where(totals > 0, totals, 1)) @ sizes)

        if self.is_sparse:
            distinct = self.distinct_rows()
            return column_sums(abs(distinct.rows), distinct.counts)
        return sum((column_sums(np.abs(rows), 1.0) for _, rows in self.blocks()), np.zeros(self.shape[1]))

    def row_hashes(self) -> Floats:
        """A number for each row, which equal rows share."""
        probe = np.random.default_rng(0).random(self.shape[1])
        if self.is_sparse:
            return np.asarray(self @ probe)
        return np.asarray(np.einsum("ij,j", self.distinct, probe))  # BLAS rounds a row by its position

    def rows_equal(self, rows: Ints, others: Ints) -> Bools:
        """For each pair of row numbers, whether those rows have the same entries."""
        stored, index = self.distinct_rows()
        equal = index[rows] == index[others]
        doubtful = np.flatnonzero(~equal)
        for block in row_blocks(len(doubtful), self.size // max(1, stored.shape[0])):
            pairs = doubtful[block]
            equal[pairs] = (stored[index[rows[pairs]]] != stored[index[others[pairs]]]).sum(axis=1) == 0
        return equal

    # Other matrices

    def for_voting(self, labels: Ints, n_classes: int) -> tuple["InfluenceMatrix", Ints]:
        """A matrix and labels with the same class scores, whose `distinct_rows` are cheap to read.

        They are K and `labels` themselves, unless the columns must be summed by class for that.
        """
        if not self.without_diagonal:
            return self, labels
        return InfluenceMatrix(self.by_class(labels, n_classes)), np.arange(n_classes)

    def trimmed(self) -> "InfluenceMatrix":
        """The same matrix, without the distinct rows that `index` no longer names."""
        if self.index is None:
            return self
        used, index = np.unique(self.index, return_inverse=True)
        return replace(self, distinct=self.distinct[used], index=index)

    def with_rows(self, more: "InfluenceMatrix") -> "InfluenceMatrix":
        """These rows and then `more`, which must come from the same fit."""
        if self.index is not None and more.index is not None:
            return InfluenceMatrix(self.distinct, np.append(self.index, more.index))
        if self.is_sparse:
            return InfluenceMatrix(sparse.vstack([self.expanded(), more.expanded()], format="csr"))
        return InfluenceMatrix(np.vstack([self.distinct, more.distinct]))

    def with_columns(self, columns_for: Callable[["InfluenceMatrix"], Floats]) -> "InfluenceMatrix":
        """K with more columns at the end. `columns_for` computes them, each row from that row of K alone."""
        if self.without_diagonal:
            return self[:].with_columns(columns_for)
        columns = columns_for(InfluenceMatrix(self.distinct))
        if not self.is_sparse:
            return InfluenceMatrix(np.column_stack([self.distinct, columns]))
        wider = sparse.hstack([self.distinct, sparse.csr_array(columns)], format="csr")
        return InfluenceMatrix(wider, self.index)

    def split_columns(self, sources: Ints) -> "InfluenceMatrix":
        """Column j is an equal part of column `sources[j]`, so that the parts of a column add up to it."""
        if self.without_diagonal:
            return self[:].split_columns(sources)
        parts = 1 / np.bincount(sources)[sources]
        if not self.is_sparse:
            return InfluenceMatrix(np.ascontiguousarray(self.distinct[:, sources] * parts))
        splitter = sparse.csr_array((parts, (sources, np.arange(len(sources)))))
        return InfluenceMatrix((self.distinct @ splitter).sorted_indices(), self.index)

    def _expand(self, product: Matrix, values: Matrix, rows: Ints | slice) -> Matrix:
        """These rows of `K @ values`, from the `product` of the distinct rows with `values`."""
        assert self.index is not None
        chosen = product[self.index[rows]]
        if not self.without_diagonal:
            return chosen
        others = chosen - sparse.diags_array(self._diagonal[rows]) @ values[rows]
        return sparse.diags_array(self._scales[rows]) @ others

    @cached_property
    def _diagonal(self) -> Floats:
        """The entries that `without_diagonal` leaves out."""
        return np.asarray(self.distinct[self.index, np.arange(self.shape[0])])

    @cached_property
    def _scales(self) -> Floats:
        """The factor that makes up for each of those; 0 if its row has no other entry."""
        totals = self.distinct.sum(axis=1)[self.index]
        n_others = self.row_sizes() - (self._diagonal != 0)
        return np.divide(totals, totals - self._diagonal, out=np.zeros(len(totals)), where=n_others > 0)


def wrap_matrices(holder: Any, *fields: str) -> None:
    """Let these fields of a frozen dataclass be given as bare arrays, which is how older files hold them."""
    for name in fields:
        matrix = getattr(holder, name)
        if matrix is not None:
            object.__setattr__(holder, name, InfluenceMatrix.of(matrix))


# From the features of rows outside the graph to their rows of K; see `parts/new_rows.py`.
Extension: TypeAlias = Callable[[Matrix], InfluenceMatrix]


@dataclass(frozen=True)
class Influence:
    """A fitted victim: `scores = matrix @ labels` for the unlabelled rows that a label can reach."""

    matrix: InfluenceMatrix  # K, (len(rows), labels)
    rows: Ints  # the graph node of each row of K, ascending
    # (labels, labels), with a zero diagonal: `leave_one_out @ labels` predicts each label from the others.
    leave_one_out: InfluenceMatrix
    # After an iterative solve, a proven bound on each row's sum_j |K_ij - exact K_ij|. None after elimination.
    solve_error: Floats | None = None
    held_out: InfluenceMatrix | None = None  # K for rows outside the graph; zeros where no label is near
    extend: Extension | None = None  # kept only where the model is to predict new rows later
    warnings: tuple[str, ...] = ()  # those that an estimator raised in its fit

    def __post_init__(self) -> None:
        wrap_matrices(self, "matrix", "leave_one_out", "held_out")

    @classmethod
    def of(cls, reach: Reach) -> "Influence":
        """From a solve of the graph. It is refused unless the rows of K sum to 1."""
        leave_one_out = InfluenceMatrix(as_shares(reach.between_labels))
        influence = cls(InfluenceMatrix(reach.matrix), reach.rows, leave_one_out, reach.error)
        error = influence.row_sum_error()
        if not error <= _ROW_SUM_TOLERANCE:
            raise GraphPoisonError(
                f"The rows of K should sum to 1 but are off by {error:.1e}, so no result is given. "
                "Try another scaling or gamma, and please report this."
            )
        return influence

    def with_labeled_rows(self, labeled: Ints) -> "Influence":
        """K with a row for each labelled node too, which is its leave-one-out weights. `labeled` is as in `Split`.

        Those weights read no label, and are what the node is predicted from. So they count as exact, and every
        attack and proof serves them as it does any row of K.
        """
        nodes, positions = np.unique(labeled, return_index=True)
        is_reached = self.leave_one_out.has_entries()[positions]
        matrix = self.leave_one_out[positions[is_reached]]
        rows = np.append(nodes[is_reached], self.rows)
        if not len(self.rows):
            return replace(self, matrix=matrix, rows=rows, solve_error=None)
        order = np.argsort(rows)
        error = self.solve_error
        if error is not None:
            error = np.append(np.zeros(matrix.shape[0]), error)[order]
        return replace(self, matrix=matrix.with_rows(self.matrix)[order], rows=rows[order], solve_error=error)

    def row_sum_error(self) -> float:
        row_sums = self.matrix @ np.ones(self.matrix.shape[1])
        return float(np.abs(row_sums - 1).max(initial=0.0))


def as_shares(weights: Floats) -> Floats:
    """Each row divided by its sum. Rows of zeros stay."""
    totals = weights.sum(axis=1, keepdims=True)
    return np.divide(weights, totals, out=np.zeros_like(weights), where=totals > 0)
