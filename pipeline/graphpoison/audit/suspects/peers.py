"""Predict each label from the other labels, by several linear models that err in different ways.

The victim's own leave-one-out weights are one model. The others are kernel ridge regressions, whose
leave-one-out weights need no refit: with `A = (G + I)^-1`, label j counts `-A_ij / A_ii` towards label i.
Many labels are divided into groups of neighbours, and each group has regressions of its own. The linear one
then serves all groups at once, as it needs many labels to see past mistakes that neighbours share.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotri

from graphpoison.audit.suspects.groups import neighbour_groups
from graphpoison.audit.suspects.linear_model import LinearModel
from graphpoison.core.arrays import Floats, Ints, Matrix, Singles, dense
from graphpoison.core.progress import progress
from graphpoison.victims.influence import InfluenceMatrix

# Labels in one ridge regression, whose time is cubic in them. More are split into groups, which shrink so
# that all together hold as many weights as this one, but not below the second number.
_GROUP, _SMALLEST_GROUP = 1500, 256
_SAMPLED_ROWS = 4000  # of K, which tell well enough which labels speak for the same rows
_SAMPLED_ENTRIES = 48  # for each label; a sparse K needs more rows than those to give it so many
_LEAST_SUPPORT = 0.2  # of one label's vote: with less from a whole group, a class wins none of its labels
_BALANCING_ROUNDS = 10  # enough to take out the hubs; exact balance is not needed
_INTERCEPT = 100.0  # a constant kernel this large leaves the mean unpenalised, in effect
_NEGLIGIBLE = 1e-100  # its square and its reciprocal are still normal numbers


def _inverse(totals: Floats) -> Floats:
    return (totals > 0) / np.maximum(totals, _NEGLIGIBLE)


def _balance(leave_one_out: InfluenceMatrix) -> tuple[Floats, Floats]:
    """Sinkhorn's factors for the rows and columns, which leave a hub no more say than any other label."""
    rows = columns = np.ones(leave_one_out.shape[0])
    if (
        leave_one_out.is_nonnegative()
    ):  # signed weights come from a fitted model, and rescaling would spoil the fit
        for _ in range(_BALANCING_ROUNDS):
            columns = _inverse(rows @ leave_one_out)
            rows = _inverse(leave_one_out @ columns)
    return rows[:, None], columns[:, None]


def _sample(influence: InfluenceMatrix) -> tuple[Matrix, Floats]:
    """Some distinct rows of K, and how often each was drawn."""
    n_rows, n_labels = influence.shape
    wanted = n_rows * _SAMPLED_ENTRIES * n_labels // max(1, influence.size) if influence.is_sparse else 0
    count = min(n_rows, max(_SAMPLED_ROWS, wanted))
    rows = np.sort(np.random.default_rng(0).choice(n_rows, count, replace=False))
    stored = influence.distinct_rows()
    rows, counts = np.unique(stored.index[rows], return_counts=True)
    return stored.rows[rows], counts.astype(np.float64)


def _roots(influence: InfluenceMatrix) -> Matrix:
    """The signed square roots of some rows of K, once hubs are scaled down. Their columns have length 1."""
    sample, counts = _sample(influence)
    sizes = abs(sample).astype(np.float64, copy=False)
    columns = _inverse(counts @ sizes)
    rows = counts * _inverse(sizes @ columns)
    columns *= _inverse((rows @ sizes) * columns)
    if sparse.issparse(sizes):
        entries, signs = sizes.data, sample.data
        entries *= columns[sizes.indices]
        entries *= np.repeat(rows, np.diff(sizes.indptr))
    else:
        entries, signs = sizes, sample
        entries *= columns
        entries *= rows[:, None]
    entries *= entries > _NEGLIGIBLE
    np.copysign(np.sqrt(entries, out=entries), signs, out=entries)
    return sizes.tocsc() if sparse.issparse(sizes) else sizes


def _feature_grams(points: Matrix) -> tuple[Floats, Floats]:
    """The linear kernel, and the Gaussian one whose width is the median distance."""
    if not sparse.issparse(points):
        points = points - np.median(points[:: 1 + len(points) // 16], axis=0)  # an offset would use up digits
    points = points.astype(np.float64) / (float(abs(points).max()) or 1.0)
    products = dense(points @ points.T)
    norms = np.diag(products)
    squared_distances = np.maximum(norms[:, None] + norms - 2 * products, 0)
    some = squared_distances[:: 1 + len(norms) // 200]
    apart = some[some > 1e-12 * norms]  # copies differ by rounding alone
    width = np.median(apart) if len(apart) else 1.0
    return products, np.exp(-np.minimum(squared_distances / width, -np.log(_NEGLIGIBLE)))


def _ridge_weights(gram: Floats) -> Singles:
    """Leave-one-out weights. The kernel is scaled to a variance of 1, so one penalty suits all data."""
    means = gram.mean(axis=0)
    system = gram - means - means[:, None] + means.mean()
    variance = np.trace(system) / len(system)
    if variance <= 1e-9 * np.trace(gram) / len(gram):  # all rows are alike, up to rounding
        return np.zeros(gram.shape, np.float32)
    system /= variance
    system += _INTERCEPT
    system[np.diag_indices_from(system)] += 1
    upper = dpotri(dpotrf(system.T, overwrite_a=True)[0], overwrite_c=True)[0]
    weights = np.divide(upper + upper.T, -np.diag(upper)[:, None], dtype=np.float32)
    np.fill_diagonal(weights, 0.0)
    return weights


class Votes(NamedTuple):
    """Each model's votes for a few classes of each label. A class that its group has not met gets none."""

    classes: Ints  # (labels, listed), the label's own class first
    listed: Floats  # (models, labels, listed)
    totals: Floats  # (models, labels), over all classes
    means: Floats  # (models, classes), over all labels
    mean_squares: Floats  # (models,), of the length of a label's votes


class Peers:
    """The models, built without reading a label. `reached` marks the labels that any of them can judge."""

    def __init__(
        self, influence: InfluenceMatrix, leave_one_out: InfluenceMatrix, points: Matrix | None
    ) -> None:
        """`leave_one_out` is the victim's, and `points` the labelled rows' features."""
        roots, n_labels = _roots(influence), influence.shape[1]
        self._weights, self._factors = leave_one_out, _balance(leave_one_out)
        self.reached = leave_one_out.has_entries() | (points is not None)
        self._groups: list[tuple[Ints, list[Singles]]] = []
        most = min(_GROUP, max(_SMALLEST_GROUP, _GROUP**2 // n_labels))
        self._linear = LinearModel(points) if points is not None and n_labels > most else None
        with progress("Predicting each label from the others", n_labels) as bar:
            for group in neighbour_groups(roots, leave_one_out, most):
                columns = roots[:, group]
                grams = [dense(columns.T @ columns)]
                self.reached[group] |= np.count_nonzero(grams[0], axis=1) > 1
                if points is not None:
                    grams += _feature_grams(points[group])[0 if self._linear is None else 1 :]
                self._groups.append((group, [_ridge_weights(gram) for gram in grams]))
                bar.update(len(group))
        self._n_models = 1 + len(grams) + (self._linear is not None)

    def predict(self, targets: Floats) -> Floats:
        """From (labels, columns) targets to (models, labels, columns) predictions, within the targets' range."""
        mean, (rows, columns) = targets.mean(axis=0), self._factors
        centred = targets - mean  # so that a model with nothing to say predicts the mean
        predictions = np.empty((self._n_models, *targets.shape))
        predictions[0] = rows * (self._weights @ (columns * centred))
        for group, models in self._groups:
            predictions[1 : 1 + len(models), group] = [weights @ centred[group] for weights in models]
        if self._linear is not None:
            predictions[-1] = self._linear.predict(self._linear.fit(centred), slice(None), centred)
        return np.clip(predictions + mean, targets.min(), targets.max())

    def _group_votes(self, labels: Ints, n_listed: int) -> Iterator[tuple[Ints, Ints, Singles]]:
        """For each group: its labels, the classes that they meet, and what `predict` says of those."""
        (rows, columns), n_labels = self._factors, len(labels)
        shares = (np.bincount(labels) / n_labels).astype(np.float32)
        commonest = np.argsort(-shares, kind="stable")[:n_listed]
        given = sparse.csr_array((np.ones(n_labels, np.float32), labels, np.arange(n_labels + 1)))
        victim = self._weights.rows_of_product(sparse.csr_array(given * columns))
        coefficients = np.zeros((0, 0), np.float32) if self._linear is None else self._linear.fit(given)
        for group, models in self._groups:
            theirs = victim(group)
            favoured = np.flatnonzero(rows[group, 0] @ theirs >= _LEAST_SUPPORT)
            met = np.unique(np.concatenate([commonest, labels[group], favoured]))
            own, mean = given[group][:, met], shares[met]
            # The centred targets are `own - mean`, but products with `own` alone cost no more with more classes.
            votes = [rows[group] * (dense(theirs[:, met]) - theirs.sum(axis=1)[:, None] * mean)]
            votes += [weights @ own - weights.sum(axis=1, keepdims=True) * mean for weights in models]
            if self._linear is not None:
                votes.append(self._linear.predict(coefficients[:, met], group, dense(own) - mean))
            yield group, met, (np.array(votes, np.float32) + mean).clip(0, 1)

    def vote(self, labels: Ints, n_listed: int) -> Votes:
        """For each label, its own class and those with the most votes, `n_listed` in all. No class is empty."""
        shape = self._n_models, len(labels)
        classes, listed = np.empty((len(labels), n_listed), np.int64), np.empty((*shape, n_listed))
        totals, sums, squares = np.empty(shape), np.zeros((shape[0], labels.max() + 1)), np.zeros(shape[0])
        for group, met, votes in self._group_votes(labels, n_listed):
            standing = votes.sum(axis=0)
            standing[np.arange(len(group)), np.searchsorted(met, labels[group])] = np.inf
            best = np.argsort(-standing, axis=1)[:, :n_listed]
            classes[group], listed[:, group] = met[best], np.take_along_axis(votes, best[None], axis=2)
            totals[:, group] = votes.sum(axis=2)
            sums[:, met] += votes.sum(axis=1, dtype=np.float64)
            squares += np.einsum("mlc,mlc->ml", votes, votes).sum(axis=1, dtype=np.float64)
        return Votes(classes, listed, totals, sums / len(labels), squares / len(labels))
