"""What stands in place of K for a victim that has none: the scores of one fit.

The decision rule, the estimates and the reports read them as they read K. But other labels need another fit, so the
scores answer only for the labels that they were fitted to, and no attack or proof can use them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Bools, Floats, Ints, Sparse, dense
from graphpoison.victims.influence import InfluenceMatrix


@dataclass(frozen=True, eq=False)
class FittedScores(InfluenceMatrix):
    """`distinct` has a column of probabilities for each class, or one of predictions. A row of NaN has none.

    >>> scores = FittedScores(np.array([[0.2, 0.8], [np.nan, np.nan]]), labels=np.array([0, 1, 1]))
    >>> scores.by_class(np.array([0, 1, 1]), 2).tolist(), scores.has_entries().tolist()
    ([[0.2, 0.8], [0.0, 0.0]], [True, False])
    """

    labels: NDArray[Any] = field(kw_only=True)

    is_linear = False

    def _for(self, labels: NDArray[Any]) -> Floats:
        assert np.array_equal(labels, self.labels), "other labels need a fresh fit"
        return np.asarray(np.nan_to_num(self.distinct))

    def __getitem__(self, rows: Any) -> "FittedScores":
        return replace(self, distinct=self.distinct[rows])

    def with_rows(self, more: InfluenceMatrix) -> "FittedScores":
        return replace(self, distinct=np.vstack([self.distinct, more.distinct]))

    def has_entries(self) -> Bools:
        return np.asarray(~np.isnan(self.distinct[:, 0]))

    def __matmul__(self, values: Floats) -> Floats:
        """The predictions in regression, where `values` are the labels."""
        return self._for(values)[:, 0]

    def by_class(self, labels: Ints, n_classes: int) -> Floats:
        scores = self._for(labels)
        n_unseen = n_classes - scores.shape[1]  # classes that only the truth has
        return np.pad(scores, [(0, 0), (0, n_unseen)])

    def for_voting(self, labels: Ints, n_classes: int) -> tuple[InfluenceMatrix, Ints]:
        return InfluenceMatrix(self.by_class(labels, n_classes)), np.arange(n_classes)

    def rows_of_product(self, values: Sparse) -> Callable[[Ints], Floats]:
        """`values` must code the labels: a column for each class that has any, or the targets in another unit."""
        scores = self._for(self.labels)
        if self.distinct.shape[1] > 1:
            coded = scores[:, np.unique(self.labels)]
        else:
            slope, offset = np.polyfit(self.labels, dense(values)[:, 0], 1)
            coded = (slope * scores + offset) * self.has_entries()[:, None]
        return lambda rows: np.asarray(coded[rows])


STORED = (FittedScores,)
