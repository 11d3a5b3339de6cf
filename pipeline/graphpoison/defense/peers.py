"""Predict each label from the other labels, by several linear models that err in different ways.

The victim's own leave-one-out weights are one model. The others are kernel ridge regressions, whose
leave-one-out weights need no refit: with `A = (G + I)^-1`, label j counts `-A_ij / A_ii` towards label i.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotri

from graphpoison.core.arrays import Floats, Ints, Matrix, dense
from graphpoison.victims.matrix import (
    InfluenceMatrix,
    as_array,
)

_GROUP = 1500  # labels in one ridge regression, whose time is cubic in them; more are split into groups
_SAMPLED_ROWS = 4000  # of K, which tell well enough which labels speak for the same rows
_BALANCING_ROUNDS = 10  # enough to take out the hubs; exact balance is not needed
_INTERCEPT = 100.0  # a constant kernel this large leaves the mean unpenalised, in effect
_NEGLIGIBLE = 1e-100  # its square and its reciprocal are still normal numbers


def _inverse(totals: Floats) -> Floats:
    return (totals > 0) / np.maximum(totals, _NEGLIGIBLE)


def _balance(weights: Floats) -> tuple[Floats, Floats]:
    """Sinkhorn's factors for the rows and columns, which leave a hub no more say than any other label."""
    rows = columns = np.ones(len(weights))
    if weights.min() >= 0:  # signed weights come from a fitted model, and rescaling would spoil the fit
        for _ in range(_BALANCING_ROUNDS):
            columns = _inverse(rows @ weights)
            rows = _inverse(weights @ columns)
    return rows[:, None], columns[:, None]


def _overlaps(influence: Floats) -> Floats:
    """The cosines between the square roots of the columns of K, once hubs are scaled down."""
    sizes = np.abs(influence, dtype=np.float64)
    sizes *= _inverse(sizes.sum(axis=0))
    sizes *= _inverse(sizes.sum(axis=1))[:, None]
    sizes *= _inverse(sizes.sum(axis=0))
    sizes *= sizes > _NEGLIGIBLE
    roots = np.copysign(np.sqrt(sizes, out=sizes), influence, out=sizes)
    return roots.T @ roots


def _feature_grams(points: Matrix) -> Iterator[Floats]:
    """The linear kernel, and the Gaussian one whose width is the median distance."""
    if not sparse.issparse(points):
        points = points - np.median(points, axis=0)
    points = points.astype(np.float64) / (float(abs(points).max()) or 1.0)
    products = dense(points @ points.T)
    yield products
    norms = np.diag(products)
    squared_distances = np.maximum(norms[:, None] + norms - 2 * products, 0)
    some = squared_distances[:: 1 + len(norms) // 200]
    apart = some[some > 1e-12 * norms]  # copies differ by rounding alone
    width = np.median(apart) if len(apart) else 1.0
    yield np.exp(-np.minimum(squared_distances / width, -np.log(_NEGLIGIBLE)))


def _ridge_weights(gram: Floats) -> Floats:
    """Leave-one-out weights. The kernel is scaled to a variance of 1, so one penalty suits all data."""
    means = gram.mean(axis=0)
    system = gram - means - means[:, None] + means.mean()
    variance = np.trace(system) / len(system)
    if variance <= 1e-9 * np.trace(gram) / len(gram):  # all rows are alike, up to rounding
        return np.zeros(gram.shape)
    system /= variance
    system += _INTERCEPT
    system[np.diag_indices_from(system)] += 1
    upper = dpotri(dpotrf(system.T, overwrite_a=True)[0], overwrite_c=True)[0]
    weights = (upper + upper.T) / -np.diag(upper)[:, None]
    np.fill_diagonal(weights, 0.0)
    return weights


class Peers:
    """The models, built without reading a label. `reached` marks the labels that any of them can judge."""

    def __init__(self, influence: InfluenceMatrix, peers: InfluenceMatrix, points: Matrix | None) -> None:
        """`peers` are the victim's leave-one-out weights, and `points` the labelled rows' features."""
        generator, (n_rows, n_labels) = np.random.default_rng(0), influence.shape
        sample = as_array(
            influence[np.sort(generator.choice(n_rows, min(n_rows, _SAMPLED_ROWS), replace=False))]
        )
        weights = as_array(peers)
        self._weights, self._factors = weights, _balance(weights)
        self.reached = np.asarray(weights.any(axis=1)) | (points is not None)
        self._groups: list[tuple[Ints, list[Floats]]] = []
        for group in np.array_split(generator.permutation(n_labels), -(-n_labels // _GROUP)):
            group = np.sort(group)
            grams = [_overlaps(sample[:, group])]
            self.reached[group] |= np.count_nonzero(grams[0], axis=1) > 1
            if points is not None:
                grams += _feature_grams(points[group])
            self._groups.append((group, [_ridge_weights(gram) for gram in grams]))

    def predict(self, targets: Floats) -> Floats:
        """From (labels, columns) targets to (models, labels, columns) predictions, within the targets' range."""
        mean, (rows, columns) = targets.mean(axis=0), self._factors
        centred = targets - mean  # so that a model with nothing to say predicts the mean
        predictions = np.empty((1 + len(self._groups[0][1]), *targets.shape))
        predictions[0] = rows * (self._weights @ (columns * centred))
        for group, models in self._groups:
            predictions[1:, group] = [weights @ centred[group] for weights in models]
        return np.clip(predictions + mean, targets.min(), targets.max())
