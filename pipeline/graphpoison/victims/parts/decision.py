"""The decision rule: from K and the labels to scores and predictions, with the thresholds that a user may set.

A threshold t gives its class a head start of `1 - 2 t`. With two classes, that class is then predicted where its
score exceeds t. To be summed exactly like the other votes, a head start is counted as one more column of K, whose
label is its class. Only this module and `FlipProblem` add those columns.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Bools, Floats, Ints, dense
from graphpoison.data.split import Split
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.tie_rule import predict_classes, tied_rows

_ROUNDING = 1e-6  # a row of K whose sum is this close to 1 holds shares already


def _score_units(matrix: InfluenceMatrix) -> Floats:
    """For each row, 1 if it sums to 1. Else its total positive or negative weight, whichever is larger."""
    ones = np.ones(matrix.shape[1])
    sums = np.asarray(matrix @ ones)
    are_shares = np.abs(sums - 1) < _ROUNDING
    if are_shares.all():
        return np.ones(len(sums))
    return np.where(are_shares, 1.0, (matrix.absolute_product(ones) + np.abs(sums)) / 2)


@dataclass(frozen=True)
class Rule:
    """How scores become predictions. Its methods take any rows of K, and one label for each column."""

    n_classes: int | None  # None for regression
    thresholds: tuple[tuple[int, float], ...] = ()  # pairs of a class index and its threshold

    @classmethod
    def of(cls, split: Split) -> "Rule":
        return cls(split.n_classes, split.thresholds)

    @property
    def head_starts(self) -> Floats:
        """What is added to each class's score before the highest wins."""
        starts = np.zeros(self.n_classes or 0)
        for class_index, threshold in self.thresholds:
            starts[class_index] = 1 - 2 * threshold
        return starts

    def predict(self, matrix: InfluenceMatrix, labels: NDArray[Any]) -> NDArray[Any]:
        """Each row's class index, or its regression value."""
        if self.n_classes is None:
            return np.asarray(matrix @ labels)
        matrix, labels = self.with_head_starts(*matrix.for_voting(labels, self.n_classes))
        return predict_classes(matrix, labels, self.n_classes)

    def tied(self, matrix: InfluenceMatrix, labels: Ints) -> Bools:
        """The rows whose class the tie rule chose."""
        assert self.n_classes is not None
        matrix, labels = self.with_head_starts(*matrix.for_voting(labels, self.n_classes))
        return tied_rows(matrix, labels, self.n_classes)

    def scores(self, matrix: InfluenceMatrix, labels: Ints) -> Floats:
        """(rows, classes), without the head starts. Each row sums to 1, and a signed K may leave 0 to 1.

        >>> K = InfluenceMatrix(np.array([[0.5, 0.25, 0.25], [2.0, -1.0, -1.0]]))
        >>> Rule(2).scores(K, np.array([0, 0, 1])).tolist()
        [[0.75, 0.25], [1.0, 0.0]]
        """
        assert self.n_classes is not None
        matrix, labels = matrix.for_voting(labels, self.n_classes)
        units = _score_units(matrix)[:, None]
        scores = dense(matrix.by_class(labels, self.n_classes)) / np.where(units > 0, units, 1)
        shortfall = 1 - scores.sum(axis=1, keepdims=True)
        return np.asarray(scores + shortfall / self.n_classes)

    def with_head_starts(self, matrix: InfluenceMatrix, labels: Ints) -> tuple[InfluenceMatrix, Ints]:
        """K and the labels, each with one more column at the end for each threshold."""
        if not self.thresholds:
            return matrix, labels
        classes = np.array([class_index for class_index, _ in self.thresholds])
        wider = matrix.with_columns(lambda rows: np.outer(_score_units(rows), self.head_starts[classes]))
        return wider, np.append(labels, classes)


def agreeing_scores(matrix: InfluenceMatrix, labels: Ints, n_classes: int) -> Floats:
    """(rows, classes) scores for users, whose argmax follows the tie rule. NaN for a row that no label reaches."""
    rule = Rule(n_classes)
    scores = rule.scores(matrix, labels)
    winners = rule.predict(matrix, labels)
    tied = np.flatnonzero(scores.argmax(axis=1) != winners)
    scores[tied, winners[tied]] = np.nextafter(scores[tied].max(axis=1), np.inf)
    scores[~matrix.has_entries()] = np.nan
    return scores
