"""Kernel ridge regression on the labelled rows, which predicts each label without having seen it.

The suspects and the annotators need an opinion on each label that errs in other ways than the victim does. The kernel
is approximated through a few landmark rows (Nystrom's method; Williams and Seeger, 2001), so time and memory are linear
in the labels. Up to `_LANDMARKS` labels it is exact.

Leaving a label out needs no new fit. The hat matrix is `B B'` for a basis B of the features, and with its diagonal h
the leave-one-out weights are `(B B' - diag h) / (1 - h)`.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal

import numpy as np
from scipy import linalg, sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Singles, Sparse, dense, row_blocks
from graphpoison.graph.distances import cross_distances

_LANDMARKS = 400
_JITTER = 1e-8  # of the kernel's diagonal, so that landmarks may repeat or depend on each other
_INTERCEPT = 10.0  # a constant feature this large leaves the mean unpenalised, in effect
_LARGEST_FEATURE = 1e12  # so that an outlier's square stays finite in single precision
_MOST_LEVERAGE = 1 - 1e-4  # rounding could take a far outlier's to 1
BLOCK_CELLS = 1 << 18  # small enough to stay in the processor's cache

KernelName = Literal["linear", "gaussian"]


def _inverse_root(matrix: Floats) -> Floats:
    """R with `R' matrix R = I`, for a positive definite matrix."""
    return np.asarray(linalg.solve_triangular(linalg.cholesky(matrix), np.eye(len(matrix))))


def _feature_map(landmarks: Matrix, kernel: KernelName) -> Callable[[Matrix], Floats]:
    """A function from rows to features whose inner products approximate the kernel."""
    if kernel == "gaussian":
        squared_distances = cross_distances(landmarks, landmarks)
        width = np.median(squared_distances[squared_distances > 0]) if squared_distances.any() else 1.0
    elif landmarks.shape[1] <= landmarks.shape[0]:
        return dense

    def similarities(rows: Matrix) -> Floats:
        if kernel == "linear":
            return dense(rows @ landmarks.T)
        return np.asarray(np.exp(-cross_distances(rows, landmarks) / width))

    gram = similarities(landmarks)
    diagonal = np.diag(gram)
    axes = _inverse_root(gram + np.diag(np.where(diagonal > 0, _JITTER * diagonal, 1.0)))
    return lambda rows: similarities(rows) @ axes


def kernel_features(points: Matrix, kernel: KernelName) -> Singles:
    """Each row's features. They are centred and have a total variance of 1, so that one penalty suits all data."""
    n_rows = points.shape[0]
    landmarks = points[np.random.default_rng(0).permutation(n_rows)[:_LANDMARKS]].astype(np.float64)
    # An offset would use up digits, and an extreme unit would overflow when it is squared.
    centre = None if sparse.issparse(points) else np.median(landmarks, axis=0)

    def centred(rows: Matrix) -> Matrix:
        return rows.astype(np.float64) if centre is None else rows - centre

    unit = float(abs(centred(landmarks)).max()) or 1.0
    features_of = _feature_map(centred(landmarks) / unit, kernel)
    parts = []
    for block in row_blocks(n_rows, _LANDMARKS, BLOCK_CELLS):
        part = features_of(centred(points[block]) / unit)
        parts.append(part.clip(-_LARGEST_FEATURE, _LARGEST_FEATURE).astype(np.float32))
    features = np.vstack(parts)
    mean_square = np.einsum("ij,ij", features, features, dtype=np.float64) / n_rows
    features -= features.mean(axis=0, dtype=np.float64)
    variance = np.einsum("ij,ij", features, features, dtype=np.float64) / n_rows
    if variance > _JITTER * mean_square:  # or else all rows are alike, up to rounding
        features /= np.sqrt(variance)
    return features


def _gram(features: Singles) -> Floats:
    """`features' features`, in double precision."""
    gram = np.zeros((features.shape[1], features.shape[1]))
    for block in row_blocks(len(features), features.shape[1], BLOCK_CELLS):
        rows = features[block].astype(np.float64)
        gram += rows.T @ rows
    return gram


class Ridge:
    """The regression on `points`, with one row for each label. It is built without reading a label."""

    def __init__(self, points: Matrix, kernel: KernelName) -> None:
        constant = np.full((points.shape[0], 1), _INTERCEPT, np.float32)
        features = np.hstack([kernel_features(points, kernel), constant])
        root = _inverse_root(_gram(features) + np.eye(features.shape[1]))
        self._basis = features @ root.astype(np.float32)
        self._penalty = root.T @ root  # the identity, in that basis

    def rows_of_product(self, values: Sparse) -> Callable[[Ints], Floats]:
        """A function that predicts some rows of the (labels, columns) `values`, each from all the other rows."""
        coefficients = (values.T.astype(np.float32) @ self._basis).T

        def predict(positions: Ints) -> Floats:
            rows = self._basis[positions]
            leverage = np.einsum("ij,ij->i", rows, rows).clip(max=_MOST_LEVERAGE)[:, None]
            left_out = dense(values[positions].astype(np.float32) * leverage)
            return np.asarray((rows @ coefficients - left_out) / (1 - leverage))

        return predict

    def without_each(
        self, groups: list[Ints], values: Sparse, weights: Floats
    ) -> Iterator[Callable[[Ints], Floats]]:
        """For each of the `groups`, which divide the labels, such a function from a weighted fit to the rest."""
        roots = np.sqrt(weights, dtype=np.float32)[:, None]
        weighted = sparse.csr_array(values * weights[:, None])
        grams = [_gram(self._basis[group] * roots[group]) for group in groups]
        moments = [(weighted[group].T @ self._basis[group]).T for group in groups]
        all_grams = sum(grams) + self._penalty
        all_moments = sum(moments)
        for gram, moment in zip(grams, moments, strict=True):
            coefficients = np.linalg.solve(all_grams - gram, all_moments - moment).astype(np.float32)
            yield partial(self._predict, coefficients)

    def _predict(self, coefficients: Singles, positions: Ints) -> Floats:
        return np.asarray(self._basis[positions] @ coefficients)
