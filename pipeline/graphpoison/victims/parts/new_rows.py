"""The rules for new rows that victims share, and the tools that keep a rule independent of its batch.

A rule is called with the features of rows outside the graph, and gives their K, with zeros where no label is near.
It is a frozen dataclass of arrays, which its module lists in `STORED`, so that it can be saved without pickling.

A row must get the same weights whatever other rows come with it. But BLAS rounds a row's products by its place in
the batch, and where a victim chooses among nearly equal labels, that rounding could change a prediction.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn, TypeAlias

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, row_blocks
from graphpoison.core.errors import GraphPoisonError
from graphpoison.graph.base import Weigher
from graphpoison.graph.neighbors.duplicates import RowIndex
from graphpoison.graph.sparse_graph import NearestNodes
from graphpoison.victims.influence import Extension, InfluenceMatrix, wrap_matrices

_DENSE_CELLS = 1 << 25  # of a Gaussian graph's weights at a time
_ROUNDING_STEP = 1 << 22  # in units of a double's last bit; a matrix product's rounding reaches about 2^10

Product: TypeAlias = Callable[[Matrix, Matrix], Matrix]  # `operator.matmul`, or `row_by_row`


def steadied(values: Floats) -> Floats:
    """The values rounded to 30 bits, which drops the digits that vary with the batch."""
    bits = values.view(np.int64) + _ROUNDING_STEP // 2
    bits &= -_ROUNDING_STEP
    return bits.view(np.float64)


def row_by_row(left: Matrix, right: Matrix) -> Matrix:
    """`left @ right`, with each row rounded as if it were alone."""
    if sparse.issparse(left):
        return left @ right
    single_rows = np.ascontiguousarray(left)[:, None]
    return (single_rows @ right)[:, 0]


@dataclass(frozen=True)
class Refusal:
    """The rule of a victim that cannot predict new rows."""

    reason: str

    def __call__(self, new: Matrix) -> NoReturn:
        raise GraphPoisonError(self.reason)


@dataclass(frozen=True)
class NeighboursMean:
    """A new row takes the weighted mean over those of its neighbours that have scores."""

    weigh: Weigher  # gives new rows their (rows, nodes) edge weights
    n_nodes: int
    matrix: Floats  # K
    rows: Ints  # the node of each row of K
    labeled: Ints
    labeled_matrix: Floats | None  # the labelled nodes' rows of K, if they are not the identity

    def __call__(self, new: Matrix) -> InfluenceMatrix:
        extended = np.zeros((new.shape[0], len(self.labeled)))
        has_sparse_edges = isinstance(self.weigh, NearestNodes)
        width = len(self.labeled) if has_sparse_edges else self.n_nodes
        for block in row_blocks(len(extended), width, _DENSE_CELLS):
            weights = self.weigh(new[block])
            to_rows = weights[:, self.rows]
            to_labels = weights[:, self.labeled]
            totals = np.asarray(to_rows.sum(axis=1) + to_labels.sum(axis=1)).reshape(-1, 1)
            if self.labeled_matrix is not None:
                to_labels = to_labels @ self.labeled_matrix
            np.divide(to_rows @ self.matrix + to_labels, totals, out=extended[block], where=totals > 0)
        return InfluenceMatrix(extended)


@dataclass(frozen=True)
class SharedOut:
    """Another rule's K with a column for each label, where a row has several that share its weight."""

    of_rows: Extension
    owners: Ints  # for each label, its row's column in the other rule's K

    def __call__(self, new: Matrix) -> InfluenceMatrix:
        return self.of_rows(new).split_columns(self.owners)


@dataclass(frozen=True)
class WithCopies:
    """A copy of an unlabelled training row gets that row's weights, so that the two are predicted alike.

    If several training rows are equal, the first counts. Any other new row goes to the rule `of_others`.
    """

    of_others: Extension
    features: Matrix  # of all nodes
    matrix: InfluenceMatrix
    rows: Ints  # the node of each row of `matrix`

    def __post_init__(self) -> None:
        wrap_matrices(self, "matrix")

    @cached_property
    def _index(self) -> RowIndex:
        return RowIndex(self.features, self.rows)

    def originals(self, new: Matrix) -> Ints:
        """For each new row, the row of K that it is a copy of, or -1."""
        return self._index.find(new)

    def __call__(self, new: Matrix) -> InfluenceMatrix:
        return self.given(new, self.originals(new))

    def given(self, new: Matrix, originals: Ints) -> InfluenceMatrix:
        """K for new rows whose `originals` are known."""
        copies = np.flatnonzero(originals >= 0)
        others = np.flatnonzero(originals < 0)
        if not len(others):
            return self.matrix[originals]
        if not len(copies):
            return self.of_others(new)
        copies_first = self.matrix[originals[copies]].with_rows(self.of_others(new[others]))
        return copies_first[np.argsort(np.append(copies, others))]


STORED = (Refusal, NeighboursMean, SharedOut, WithCopies)
