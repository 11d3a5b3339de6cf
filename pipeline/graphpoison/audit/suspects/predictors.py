"""Predict each label from the other labels, by several linear models that err in different ways.

The victim's leave-one-out weights are one model. With features, a linear and a Gaussian ridge regression join it.
Without them, the labels that influence the same rows vote on each other. Among many classes, the distance
to each class's mean is one more model.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from graphpoison.audit.ridge import BLOCK_CELLS, Ridge, kernel_features
from graphpoison.core.arrays import Floats, Ints, Matrix, Singles, Sparse, dense, row_blocks
from graphpoison.core.csr import one_hot
from graphpoison.core.progress import progress
from graphpoison.graph.distances import squared_norms
from graphpoison.victims.influence import InfluenceMatrix

_SAMPLED_ROWS = 4000  # of a dense K, which tell well enough which labels influence the same rows
_LEAST_SIMILARITY = 1e-9  # of a label to all the others together; less is rounding
_LEAST_DEVIATION = 0.05  # votes that vary less than this are not magnified by standardising
_FEW_CLASSES = 10  # up to here the other models give every class a telling vote


class Predictor(Protocol):
    """Leave-one-out weights, of shape (labels, labels), which need never be written out."""

    def rows_of_product(self, values: Sparse) -> Callable[[Ints], Matrix]:
        """A function that gives some rows of `weights @ values`."""


class SharedRows:
    """Each label is predicted by the others, weighted by the cosine between their columns of K."""

    def __init__(self, influence: InfluenceMatrix) -> None:
        if not influence.is_sparse:
            influence = influence[:: 1 + influence.shape[0] // _SAMPLED_ROWS]
        rows = influence.distinct_rows().rows
        columns = (rows * (rows > 0)).T
        lengths = np.sqrt(squared_norms(columns))
        self._has_rows = lengths > 0
        self._columns = sparse.diags_array(1 / np.where(self._has_rows, lengths, 1)) @ columns
        self._totals = self._columns @ self._columns.sum(axis=0) - self._has_rows
        self.reached = self._totals > _LEAST_SIMILARITY

    def rows_of_product(self, values: Sparse) -> Callable[[Ints], Floats]:
        by_row = self._columns.T @ values

        def predict(positions: Ints) -> Floats:
            from_itself = dense(values[positions]) * self._has_rows[positions, None]
            sums = dense(self._columns[positions] @ by_row) - from_itself
            return np.asarray(sums / np.where(self.reached, self._totals, np.inf)[positions, None])

        return predict


def _nearness_to_classes(points: Singles, labels: Ints) -> Callable[[Ints], Floats]:
    """A function that gives some labels' rows a score for each class, by the distance to the mean of its other rows.

    The other models give nearly all of many classes a vote of 0. So they cannot tell a class that is like the row's
    from one that is far from it, and a label of the second kind is the likelier mistake.
    """
    sizes = np.bincount(labels)
    means = (one_hot(labels).T.astype(np.float32) @ points / sizes[:, None]).astype(np.float32)

    def score(positions: Ints) -> Floats:
        rows = points[positions]
        classes = labels[positions]
        n_others = sizes[classes, None] - 1
        # A row that is alone in its class gets the mean of all rows, which is 0.
        others = (means[classes] * (n_others + 1) - rows) / np.where(n_others > 0, n_others, np.inf)
        scores = rows @ means.T - squared_norms(means) / 2
        scores[np.arange(len(rows)), classes] = np.sum((rows - others / 2) * others, axis=1)
        return np.asarray((scores - scores.mean(axis=1, keepdims=True)).clip(-1, 1))

    return score


class Votes(NamedTuple):
    """Each model's votes on a shortlist of classes for each label, in standard deviations from the classes' shares."""

    classes: Ints  # (labels, shortlist), the label's own class first
    scores: Floats  # (models, labels, shortlist + 1); the last is the mean over the classes off the shortlist


class Predictors:
    """The models, built without reading a label. `reached` marks the labels that any of them can judge."""

    @progress("Predicting each label from the others")
    def __init__(
        self, influence: InfluenceMatrix, leave_one_out: InfluenceMatrix, points: Matrix | None
    ) -> None:
        """`leave_one_out` is the victim's, and `points` are the labelled rows' features."""
        self._models: list[Predictor] = [leave_one_out]
        self._points = points
        if points is None:
            shared_rows = SharedRows(influence)
            self._models.append(shared_rows)
            self.reached = leave_one_out.has_entries() | shared_rows.reached
        else:
            self._models += [Ridge(points, "linear"), Ridge(points, "gaussian")]
            self.reached = np.ones(points.shape[0], bool)

    def predict(self, values: Floats) -> Floats:
        """(models, labels): the predictions of regression targets, within their range."""
        mean = values.mean()
        # Centring lets a model with no weights predict the mean.
        centred = sparse.csr_array(values[:, None] - mean)
        everyone = np.arange(len(values))
        offsets = [dense(model.rows_of_product(centred)(everyone))[:, 0] for model in self._models]
        return np.clip(np.array(offsets, np.float64) + mean, values.min(), values.max())

    def _class_votes(self, labels: Ints) -> Iterator[tuple[Ints, Singles]]:
        """A few labels at a time, each with its (models, labels, classes) votes less the classes' shares."""
        n_labels = len(labels)
        shares = (np.bincount(labels) / n_labels).astype(np.float32)
        predictors = [model.rows_of_product(one_hot(labels)) for model in self._models]
        nearness = None
        if self._points is not None and len(shares) > _FEW_CLASSES:
            nearness = _nearness_to_classes(kernel_features(self._points, "linear"), labels)
        for block in row_blocks(n_labels, len(shares), BLOCK_CELLS):
            positions = np.arange(block.start, block.stop)
            votes = np.array([dense(predict(positions)) for predict in predictors], np.float32)
            votes -= votes.sum(axis=2, keepdims=True) * shares
            votes.clip(-shares, 1 - shares, out=votes)
            yield (
                positions,
                votes
                if nearness is None
                else np.vstack([votes, nearness(positions)[None]], dtype=np.float32),
            )

    def vote(self, labels: Ints, n_listed: int) -> Votes:
        """For each label, its own class and those with the most votes, `n_listed` in all. No class may be empty."""
        n_unlisted = labels.max() + 1 - n_listed
        classes = np.empty((len(labels), n_listed), np.int64)
        blocks = []
        squares = 0.0
        for positions, votes in self._class_votes(labels):
            priority = -votes.sum(axis=0)
            priority[np.arange(len(positions)), labels[positions]] = -np.inf
            shortlist = np.argpartition(priority, n_listed - 1, axis=1)[:, :n_listed]
            order = np.argsort(np.take_along_axis(priority, shortlist, axis=1), axis=1)
            classes[positions] = np.take_along_axis(shortlist, order, axis=1)
            listed = np.take_along_axis(votes, classes[None, positions], axis=2)
            unlisted = (votes.sum(axis=2) - listed.sum(axis=2)) / max(1, n_unlisted)
            blocks.append(np.dstack([listed, unlisted]))
            squares += np.einsum("mlc,mlc->m", votes, votes).astype(np.float64)
        deviations = np.sqrt(squares / len(labels)) + _LEAST_DEVIATION
        return Votes(classes, np.hstack(blocks) / np.reshape(deviations, (-1, 1, 1)))
