"""What is proven of each row that a stored model predicts: its `fewest_flips`, or its `largest_shift`."""

from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.problem import FlipProblem, ShiftProblem
from graphpoison.certify.labeled_rows import RowBound, fewest_for_new_rows
from graphpoison.certify.parts import PartBound
from graphpoison.certify.per_row import fewest_flips
from graphpoison.certify.regression import largest_shifts
from graphpoison.core.arrays import Bools, Columns, Floats, Ints, Matrix
from graphpoison.data.split import Split
from graphpoison.victims.influence import Influence, InfluenceMatrix
from graphpoison.victims.parts.copies import Votes
from graphpoison.victims.parts.new_rows import WithCopies


class Rows(NamedTuple):
    """Some rows to predict."""

    matrix: InfluenceMatrix  # their rows of K
    originals: Ints  # the row of the audit's K that each is a copy of, or -1
    features: Matrix | None = None  # not needed if all are copies

    def only(self, kept: Bools) -> "Rows":
        if kept.all():
            return self
        features = None if self.features is None else self.features[np.flatnonzero(kept)]
        return Rows(self.matrix[kept], self.originals[kept], features)


@dataclass(frozen=True)
class RowProofs:
    """Its fields are those of `SavedModel`."""

    split: Split
    influence: Influence
    c_max: int | None
    d_max: float | None
    premise_margin: float
    row_bound: RowBound | PartBound | None

    def columns(self, rows: Rows, predicted: NDArray[Any]) -> Columns:
        """The one column of the proof, or none if the victim has no proof. A label must reach each row."""
        if self.split.n_classes is not None and (rows.matrix.is_linear or self.row_bound is not None):
            # So many changes might overturn a premise, and then no row's proof holds.
            fewest = np.minimum(self._fewest_changes(rows), self.premise_margin)
            return {"fewest_flips": [count if count == inf else int(count) for count in fewest.tolist()]}
        if self.d_max is not None and rows.matrix.is_linear:
            return {"largest_shift": self._largest_shifts(rows, predicted).tolist()}
        return {}

    def _fewest_changes(self, rows: Rows) -> Floats:
        """That could turn each prediction: flips, or changed labelled rows if the audit's proof counts those."""
        split = self.split
        assert split.n_classes is not None
        if isinstance(self.row_bound, PartBound):
            assert isinstance(rows.matrix, Votes)
            return PartBound.of(split, rows.matrix, self.row_bound.changes_rows).fewest_by_row
        is_new = rows.originals < 0
        if self.row_bound is None:
            error = self.influence.solve_error
            if error is not None:
                error = np.where(is_new, 0.0, error[rows.originals])
            problem = FlipProblem.of(split, rows.matrix)
            return fewest_flips(problem.influence, problem.labels, split.n_classes, problem.protected, error)
        fewest = self.row_bound[rows.originals].fewest_by_row
        if rows.features is not None and is_new.any():
            rule = self.influence.extend
            assert isinstance(rule, WithCopies)
            new = np.flatnonzero(is_new)
            fewest[new] = fewest_for_new_rows(self.row_bound, split, rule.of_others, rows.features[new])
        return np.asarray(fewest)

    def _largest_shifts(self, rows: Rows, predicted: Floats) -> Floats:
        """Of each prediction, within the audit's budget and in the input's units."""
        split = self.split
        assert self.d_max is not None
        problem = ShiftProblem(
            rows.matrix, split.labels, predicted, self.d_max, self.c_max, False, split.protected
        )
        unit = 1.0 if split.encoding is None else split.encoding.target_unit
        return unit * largest_shifts(problem)
