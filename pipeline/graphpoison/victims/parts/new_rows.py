"""What the victims' rules for new rows share.

A rule gives K for rows outside the graph, with zeros where no label is near. It is a frozen dataclass of arrays,
which its module lists in `STORED`, so that it can be saved without pickling. It must give a row the same weights
whatever other rows come with it.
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
_LAST_BITS = 1 << 22  # of a double's 52 bits; a matrix product's rounding reaches about ten

Product: TypeAlias = Callable[[Matrix, Matrix], Matrix]


def steadied(values: Floats) -> Floats:
    """Without their last digits, which vary with the batch, and must not decide between equal labels."""
    bits = values.view(np.int64) + _LAST_BITS // 2
    bits &= -_LAST_BITS
    return bits.view(np.float64)


def row_by_row(left: Matrix, right: Matrix) -> Matrix:
    """`left @ right`, with each row rounded as if it were alone."""
    return left @ right if sparse.issparse(left) else (np.ascontiguousarray(left)[:, None] @ right)[:, 0]


@dataclass(frozen=True)
class Refusal:
    """The rule of a victim that has none."""

    reason: str

    def __call__(self, new: Matrix) -> NoReturn:
        raise GraphPoisonError(self.reason)


@dataclass(frozen=True)
class NeighboursMean:
    """The weighted mean over a new point's neighbours that have scores."""

    weigh: Weigher
    n_nodes: int
    matrix: Floats
    rows: Ints
    labeled: Ints
    own: Floats | None  # the labelled nodes' rows of K, if they are not the identity

    def __call__(self, new: Matrix) -> InfluenceMatrix:
        extended = np.zeros((new.shape[0], len(self.labeled)))
        width = len(self.labeled) if isinstance(self.weigh, NearestNodes) else self.n_nodes
        for block in row_blocks(len(extended), width, _DENSE_CELLS):
            weights = self.weigh(new[block])
            to_rows, to_labels = weights[:, self.rows], weights[:, self.labeled]
            totals = np.asarray(to_rows.sum(axis=1) + to_labels.sum(axis=1)).reshape(-1, 1)
            scores = to_rows @ self.matrix + (to_labels if self.own is None else to_labels @ self.own)
            np.divide(scores, totals, out=extended[block], where=totals > 0)
        return InfluenceMatrix(extended)


@dataclass(frozen=True)
class WithCopies:
    """A copy of an unlabelled row gets that row's own row of K, or the first one's if several are equal."""

    of_others: Extension
    features: Matrix
    matrix: InfluenceMatrix
    rows: Ints

    def __post_init__(self) -> None:
        wrap_matrices(self, "matrix")

    @cached_property
    def _index(self) -> RowIndex:
        return RowIndex(self.features, self.rows)

    def originals(self, new: Matrix) -> Ints:
        """For each new row, the row of K that it is a copy of, or -1."""
        return self._index.find(new)

    def __call__(self, new: Matrix) -> InfluenceMatrix:
        places = self.originals(new)
        copies, others = np.flatnonzero(places >= 0), np.flatnonzero(places < 0)
        if not len(others):
            return self.matrix[places]
        if not len(copies):
            return self.of_others(new)
        both = self.matrix[places[copies]].with_rows(self.of_others(new[others]))
        return both[np.argsort(np.append(copies, others))]


STORED = (Refusal, NeighboursMean, WithCopies)
