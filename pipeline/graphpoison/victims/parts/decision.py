"""From K and the labels to scores and predictions, with the thresholds that a user may set.

A threshold t gives its class a head start of `1 - 2 t`. With two classes, it is then predicted where its score
exceeds t. The head start enters K as one more label of that class, which no attack may change. So attacks and proofs
follow the threshold without knowing of it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Bools, Floats, Ints, dense
from graphpoison.data.split import Split
from graphpoison.victims.matrix import (
    InfluenceMatrix,
    RepeatedRows,
    blocks,
    by_class,
    stored_rows,
)
from graphpoison.victims.parts.tie_rule import predict, tied_rows

_ROUNDING = 1e-6  # a row of K whose sum is this close to 1 holds shares already


def _units(matrix: InfluenceMatrix) -> Floats:
    """What a whole vote weighs in each row: 1 where the row sums to that, or else its positive entries together."""
    sums = np.asarray(matrix @ np.ones(matrix.shape[1]))
    if (are_shares := np.abs(sums - 1) < _ROUNDING).all():
        return np.ones(len(sums))
    if isinstance(matrix, RepeatedRows) and matrix.without_diagonal:  # these are votes, and never negative
        sizes = sums
    elif (stored := stored_rows(matrix)) is not None:
        sizes = abs(stored.distinct).sum(axis=1)[stored.index]
    else:
        sizes = np.concatenate([np.abs(rows).sum(axis=1) for _, rows in blocks(matrix)])
    return np.where(are_shares, 1.0, (sizes + np.abs(sums)) / 2)


@dataclass(frozen=True)
class Rule:
    n_classes: int | None  # None for amounts
    thresholds: tuple[tuple[int, float], ...] = ()  # each with its class index

    @classmethod
    def of(cls, split: Split) -> "Rule":
        return cls(split.n_classes, split.thresholds)

    @property
    def head_starts(self) -> Floats:
        """What is added to each class's score before the highest wins."""
        starts = np.zeros(self.n_classes or 0)
        for own, threshold in self.thresholds:
            starts[own] = 1 - 2 * threshold
        return starts

    def ballot(
        self, matrix: InfluenceMatrix, labels: NDArray[Any], protected: Bools | None = None
    ) -> tuple[InfluenceMatrix, NDArray[Any], Bools | None]:
        """K, the labels and which are protected, with one more protected label at the end for each threshold."""
        if not self.thresholds:
            return matrix, labels, protected
        classes = np.array([own for own, _ in self.thresholds])
        protected = np.zeros(len(labels), bool) if protected is None else protected
        if (stored := stored_rows(matrix)) is None:
            wider: Any = np.column_stack([dense(matrix), np.outer(_units(matrix), self.head_starts[classes])])
        else:
            columns = sparse.csr_array(np.outer(_units(stored.distinct), self.head_starts[classes]))
            wider = sparse.hstack([stored.distinct, columns], format="csr")
            wider = RepeatedRows(wider, stored.index) if isinstance(matrix, RepeatedRows) else wider
        return wider, np.append(labels, classes), np.append(protected, np.ones(len(classes), bool))

    def _votes(self, matrix: InfluenceMatrix, labels: NDArray[Any]) -> tuple[InfluenceMatrix, NDArray[Any]]:
        if self.n_classes and isinstance(matrix, RepeatedRows) and matrix.without_diagonal:
            matrix, labels = by_class(matrix, labels, self.n_classes), np.arange(self.n_classes)
        return self.ballot(matrix, labels)[:2]

    def predict(self, matrix: InfluenceMatrix, labels: NDArray[Any]) -> NDArray[Any]:
        """Class indices, or amounts."""
        return predict(*self._votes(matrix, labels), self.n_classes)

    def tied(self, matrix: InfluenceMatrix, labels: Ints) -> Bools:
        """Rows whose class the tie rule chose."""
        return tied_rows(*self._votes(matrix, labels), self.n_classes or 0)

    def scores(self, matrix: InfluenceMatrix, labels: Ints) -> Floats:
        """(rows, classes), without the head starts. Each row sums to 1, and a signed K may leave 0 to 1.

        >>> Rule(2).scores(np.array([[0.5, 0.25, 0.25], [2.0, -1.0, -1.0]]), np.array([0, 0, 1])).tolist()
        [[0.75, 0.25], [1.0, 0.0]]
        """
        assert self.n_classes is not None
        units = _units(matrix)[:, None]
        scores = dense(by_class(matrix, labels, self.n_classes)) / np.where(units > 0, units, 1)
        return np.asarray(scores + (1 - scores.sum(axis=1, keepdims=True)) / self.n_classes)
