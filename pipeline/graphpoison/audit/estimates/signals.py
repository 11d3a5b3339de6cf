"""The signals that a prediction is right, from which confidence.py learns a chance.

For classes they are the predicted class's *lead* over the best other class, and its *nearness*. In regression it is
the *scatter* of the labels behind the prediction.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse, row_blocks
from graphpoison.graph.distances import paired_distances
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.decision import Rule

BLOCK_ROWS = 1 << 14  # of a sparse K or of the features, so that neither is copied whole

_FEW_VOTES = 32  # for each row; with more, the lead alone tells as much as the nearness
_FEWEST_LABELS = 100  # fewer cannot show what the nearness is worth
_LEAST_DISTANCE = 0.01  # of the usual one, so that a copy of a label is not infinitely near
_MOST_DEVIATIONS = 4.0


def _dense_leads(scores: Floats, predicted: Ints) -> Floats:
    cells = np.arange(len(scores)), predicted
    winning = scores[cells]
    scores[cells] = -np.inf
    return np.asarray(winning - scores.max(axis=1))


def _sparse_leads(votes: Sparse, predicted: Ints) -> Floats:
    """From (rows, classes) votes, with no dense array between."""
    n_rows, n_classes = votes.shape
    totals = (abs(votes).sum(axis=1) + np.abs(votes.sum(axis=1))) / 2
    rows = np.repeat(np.arange(n_rows), np.diff(votes.indptr))
    shares = votes.data / np.where(totals > 0, totals, 1)[rows]
    is_rival = votes.indices != predicted[rows]
    has_rival_without_votes = np.bincount(rows[is_rival], minlength=n_rows) < n_classes - 1
    best_rival = np.where(has_rival_without_votes, 0.0, -np.inf)
    np.maximum.at(best_rival, rows[is_rival], shares[is_rival])
    return np.asarray(np.bincount(rows[~is_rival], shares[~is_rival], n_rows) - best_rival)


def leads(matrix: InfluenceMatrix, labels: Ints, rule: Rule, predicted: Ints) -> Floats:
    """For each row of K. It is negative where a threshold has overruled the highest score."""
    assert rule.n_classes is not None
    n_rows, n_labels = matrix.shape
    found = np.empty(n_rows)
    if matrix.is_sparse:
        for block in row_blocks(n_rows, 1, BLOCK_ROWS):
            found[block] = _sparse_leads(matrix[block].by_class(labels, rule.n_classes), predicted[block])
    else:
        for block in row_blocks(n_rows, max(n_labels, rule.n_classes)):
            found[block] = _dense_leads(rule.scores(matrix[block], labels), predicted[block])
    return found


def scatter(matrix: InfluenceMatrix, values: Floats, predicted: Floats) -> Floats:
    """The root-mean-square distance from each prediction to the labels behind it, by the size of their weights."""
    if not matrix.is_linear:  # such a model does not say which labels those are
        return np.zeros(len(predicted))
    powers = np.column_stack([np.ones(len(values)), values, values**2])
    weights, first, second = matrix.absolute_product(powers).T
    squares = second - 2 * predicted * first + predicted**2 * weights
    return np.sqrt(squares.clip(min=0) / np.where(weights > 0, weights, 1))


@dataclass(frozen=True)
class Nearness:
    """How much nearer a row is to a voter of its predicted class than to any other of its voters.

    It serves a K of a few votes for each row, whose leads take only a few values.
    """

    far: float  # the usual distance between two labels, which also stands in where no such voter exists
    centre: float = 0.0  # the mean and deviation of the log ratio among the labels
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
        far = float(np.median(np.sqrt(paired_distances(points, order, points, np.roll(order, 1)))))
        if not far > 0:
            return None
        ratios = cls(far)._log_ratios(leave_one_out, labels, predicted, points, points)
        return cls(far, float(ratios.mean()), float(ratios.std()) or 1.0)

    def _log_ratios(
        self, matrix: InfluenceMatrix, labels: Ints, predicted: Ints, points: Matrix, voters: Matrix
    ) -> Floats:
        votes = matrix.expanded()
        rows = np.repeat(np.arange(len(predicted)), np.diff(votes.indptr))
        distances = np.sqrt(paired_distances(points, rows, voters, votes.indices))
        agrees = labels[votes.indices] == predicted[rows]
        nearest = np.full((2, len(predicted)), self.far)
        np.minimum.at(nearest, (agrees.astype(int), rows), distances)
        to_disagreeing, to_agreeing = nearest + _LEAST_DISTANCE * self.far
        return np.asarray(np.log(to_disagreeing / to_agreeing))

    def of(
        self, matrix: InfluenceMatrix, labels: Ints, predicted: Ints, points: Matrix, voters: Matrix
    ) -> Floats:
        """For the rows of K at `points`, in standard deviations. `voters` are the labels' features."""
        ratios = self._log_ratios(matrix, labels, predicted, points, voters)
        return np.asarray(((ratios - self.centre) / self.spread).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS))
