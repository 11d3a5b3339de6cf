"""How far a row is from the labels. No label's value is read.

    novelty = the distance to the nearest label / the distance within which 95% of the labels have another

A row is *unfamiliar* if that exceeds 1. If the labels are a random sample of the rows, this is a conformal test, which
marks one row in twenty by chance.
"""

from math import ceil, sqrt

import numpy as np
from scipy import sparse

from graphpoison.audit.estimates.nearest_label import NearestLabel
from graphpoison.core.arrays import Floats, Ints, Matrix, sample_rows
from graphpoison.data.split import Split
from graphpoison.graph.distances import squared_norms
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.influence import Influence
from graphpoison.victims.parts.embedding import node_embedding, unit_rows

_FALSE_ALARMS = 0.05
_MEASURED_LABELS = 5000  # enough to fix the rate of false alarms to a third of a percent
_VOCABULARY = 200  # columns, from which sparse features are taken for words
_DIGITS = 9  # of a novelty, so that rounding does not decide whether it exceeds 1
_AXES = 32  # of random values that stand in for features
_STEPS = 16  # of averaging those along the edges


def node_points(split: Split, kernel: Kernel, influence: Influence) -> Matrix:
    """A point for each node, such that like nodes are near.

    These are the features, smoothed along the edges of a ready graph. Without features, random values are averaged
    along the edges, or else by K.
    """
    if split.features is not None:
        is_ready_graph = kernel.weights is not None and not kernel.k
        return node_embedding(kernel.graph(split.features)) if is_ready_graph else split.features
    points = np.random.default_rng(0).standard_normal((len(split.rows), _AXES))
    if kernel.weights is not None:
        degrees = kernel.weights.sum(axis=1)[:, None]
        for _ in range(_STEPS):
            points += kernel.weights @ points / np.where(degrees > 0, degrees, 1)
    elif influence.matrix.is_linear:
        points[influence.rows] = influence.matrix @ points[split.labeled]
    return unit_rows(points - points.mean(axis=0))


def _rank_of_limit(n_distances: int) -> int:
    """Which of so many ascending distances a further one exceeds with a chance of `_FALSE_ALARMS`; at most the last."""
    return min(ceil((1 - _FALSE_ALARMS) * (n_distances + 1)), n_distances)


def most_by_chance(n_labels: int, n_rows: int) -> float:
    """The share of so many other rows that labels drawn at random seldom leave unfamiliar.

    Their number is beta-binomial, and this is three standard deviations above its mean.
    """
    n_distances = min(n_labels, _MEASURED_LABELS)
    mean = 1 - _rank_of_limit(n_distances) / (n_distances + 1)
    variance = mean * (1 - mean) * (1 + (n_distances + 1) / n_rows) / (n_distances + 2)
    return mean + 3 * sqrt(variance)


class Novelty:
    """It follows from the labels' points alone, so a stored model builds it again and stores none of it."""

    def __init__(self, labels: Matrix) -> None:
        self._search = NearestLabel(labels)
        measured = sample_rows(labels.shape[0], _MEASURED_LABELS)
        gaps = self._search.distances(labels[measured], measured)
        gaps = np.sort(gaps[(gaps > 0) & (gaps < np.inf)])  # copies say nothing of the gaps between others
        self._limit = float(gaps[_rank_of_limit(len(gaps)) - 1]) if len(gaps) else 1.0
        are_words = sparse.issparse(labels) and labels.shape[1] >= _VOCABULARY
        self._expects_words = are_words and squared_norms(labels).all()

    def of(self, points: Matrix, left_out: Ints | None = None) -> Floats:
        """For each row. `left_out` has a label to ignore for each, or -1."""
        novelty = (self._search.distances(points, left_out) / self._limit).round(_DIGITS)
        if self._expects_words:
            # A text with no known word is nearer to every text than they are to each other, and yet is like none.
            novelty[squared_norms(points) == 0] = np.inf
        return novelty
