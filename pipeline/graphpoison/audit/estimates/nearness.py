"""A second sign of a right prediction, for a K of a few votes, whose leads take only a few values.

It compares the distance to the nearest voter of the predicted class with that to the nearest of any other.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, row_blocks
from graphpoison.graph.distances import squared_norms
from graphpoison.victims.influence import InfluenceMatrix

_FEW_VOTES = 32  # for each row; with more, the lead alone tells as much
_FEWEST_LABELS = 100  # fewer cannot show what a second sign is worth
_ZERO = 0.01  # of the usual distance; a copy of a label counts as this far from it
_FARTHEST = 4.0  # standard deviations
_BLOCK_CELLS = 1 << 18


def _distances(points: Matrix, rows: Ints, others: Matrix, partners: Ints) -> Floats:
    width = 1 + others.nnz // others.shape[0] if sparse.issparse(others) else others.shape[1]
    blocks = row_blocks(len(rows), width, _BLOCK_CELLS)
    return np.sqrt(
        np.concatenate([[], *(squared_norms(points[rows[own]] - others[partners[own]]) for own in blocks)])
    )


@dataclass(frozen=True)
class Nearness:
    far: float  # the usual distance between two labels, which also stands in where no such voter exists
    centre: float = 0.0
    spread: float = 1.0

    @classmethod
    def fit(
        cls, leave_one_out: InfluenceMatrix, labels: Ints, predicted: Ints, points: Matrix
    ) -> Self | None:
        """From the labels left out in turn, and their features. None where it would add nothing."""
        if not leave_one_out.is_sparse or leave_one_out.repeats_rows:
            return None
        if len(labels) < _FEWEST_LABELS or leave_one_out.size > _FEW_VOTES * len(labels):
            return None
        order = np.random.default_rng(0).permutation(len(labels))
        if not (far := float(np.median(_distances(points, order, points, np.roll(order, 1))))) > 0:
            return None
        plain = cls(far)
        signs = plain._ratios(leave_one_out, labels, predicted, points, points)
        return replace(plain, centre=float(signs.mean()), spread=float(signs.std()) or 1.0)

    def _ratios(
        self, matrix: InfluenceMatrix, labels: Ints, predicted: Ints, points: Matrix, voters: Matrix
    ) -> Floats:
        votes = matrix.expanded()
        rows = np.repeat(np.arange(len(predicted)), np.diff(votes.indptr))
        nearest, is_own = np.full((2, len(predicted)), self.far), labels[votes.indices] == predicted[rows]
        np.minimum.at(nearest, (is_own.astype(int), rows), _distances(points, rows, voters, votes.indices))
        other, own = nearest + _ZERO * self.far
        return np.asarray(np.log(other / own))

    def of(
        self, matrix: InfluenceMatrix, labels: Ints, predicted: Ints, points: Matrix, voters: Matrix
    ) -> Floats:
        """For the rows of K at `points`, in standard deviations. `voters` are the labels' features."""
        ratios = self._ratios(matrix, labels, predicted, points, voters)
        return np.asarray(((ratios - self.centre) / self.spread).clip(-_FARTHEST, _FARTHEST))
