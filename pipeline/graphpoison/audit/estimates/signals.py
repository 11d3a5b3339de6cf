"""What K shows of whether a prediction is right, from which confidence.py learns a chance.

For classes it is the predicted class's *lead* over the best other class. In regression it is the *scatter* of
the labels behind the prediction.
"""

import numpy as np

from graphpoison.core.arrays import Floats, Ints, Sparse, row_blocks
from graphpoison.core.csr import absolute_sums, row_sums
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.decision import Rule

_BLOCK_ROWS = 1 << 14  # of a sparse K, so that it is not copied whole


def _dense_leads(scores: Floats, predicted: Ints) -> Floats:
    cells = np.arange(len(scores)), predicted
    winning = scores[cells]
    scores[cells] = -np.inf
    return np.asarray(winning - scores.max(axis=1))


def _sparse_leads(votes: Sparse, predicted: Ints) -> Floats:
    """From (rows, classes) votes, with no dense array between."""
    n_rows, n_classes = votes.shape
    totals = (absolute_sums(votes) + np.abs(row_sums(votes.data, votes.indptr))) / 2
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
        for block in row_blocks(n_rows, 1, _BLOCK_ROWS):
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
