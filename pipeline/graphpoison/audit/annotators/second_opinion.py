"""What the other annotators say of each label. Nothing that its own annotator gave has a vote.

Three sources are summed: the others' labels on the same row, the victim's leave-one-out weights on the others'
labels, and a kernel ridge regression fitted to those. The last still speaks where one annotator labelled a
whole neighbourhood. It works through a few landmark rows (Williams and Seeger, 2001), so its cost is linear.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Singles, Sparse, dense, row_blocks
from graphpoison.data.split import Split
from graphpoison.graph.distances import cross_distances
from graphpoison.victims.influence import InfluenceMatrix

_FOLDS = 24  # of annotators, left out in turn. Small ones share a fold, which costs each 4% of the labels.
_MODEL_VOTES = 2.5  # what each model counts for, in labels on the same row; it has heard many of them
_LANDMARKS = 400
_RIDGE = 0.5  # against a kernel of height 1; more than the blend's, as crowds are noisy
_FLAT = 1e-8  # of the kernel's largest eigenvalue; a direction below it is rounding
_INTERCEPT = 10.0  # a constant feature this large leaves the mean unpenalised, in effect


def _folds(owners: Ints) -> Ints:
    """Each label's fold. The busiest annotators come first, and each goes to the emptiest."""
    counts, sizes = np.bincount(owners), np.zeros(_FOLDS)
    folds = np.empty(len(counts), np.int64)
    for owner in np.argsort(-counts, kind="stable"):
        folds[owner] = sizes.argmin()
        sizes[folds[owner]] += counts[owner]
    return folds[owners]


def _kernel_features(points: Matrix, seed: int) -> Singles:
    """Rows whose inner products are near a Gaussian kernel, as wide as the median distance."""
    landmarks = points[np.random.default_rng(seed).permutation(points.shape[0])[:_LANDMARKS]]
    squared = cross_distances(landmarks, landmarks)
    width = np.median(squared[squared > 0]) if squared.any() else 1.0
    values, vectors = linalg.eigh(np.exp(-squared / width))
    kept = values > _FLAT * values[-1]
    axes, features = (
        vectors[:, kept] / np.sqrt(values[kept]),
        np.empty((points.shape[0], kept.sum() + 1), np.float32),
    )
    for block in row_blocks(len(features), _LANDMARKS):
        features[block, :-1] = np.exp(-cross_distances(points[block], landmarks) / width) @ axes
    features[:, -1] = _INTERCEPT
    return features


def _members(groups: Ints) -> Sparse:
    return sparse.csr_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)))


class SecondOpinion:
    """`owners` numbers each label's annotator."""

    def __init__(self, split: Split, leave_one_out: InfluenceMatrix, owners: Ints, seed: int) -> None:
        nodes, self._rows = np.unique(split.labeled, return_inverse=True)
        # One annotator may have answered twice for a row.
        self._visits = np.unique(self._rows * (owners.max() + 1) + owners, return_inverse=True)[1]
        self._leave_one_out, self._folds = leave_one_out, _folds(owners)
        self._features = None if split.features is None else _kernel_features(split.features[nodes], seed)

    def _moments(self, labels: Ints, values: Sparse, weights: Floats) -> Floats:
        """Both sides of the regression's equations, as one matrix, summed over these labels."""
        assert self._features is not None
        total: Any = 0.0
        for block in row_blocks(len(labels), _LANDMARKS):
            own = labels[block]
            rows = self._features[self._rows[own]].astype(np.float64)
            total += np.vstack([(rows.T * weights[own]) @ rows, values[own].T @ rows])
        return np.asarray(total)

    def _regressions(
        self, folds: list[Ints], values: Sparse, weights: Floats
    ) -> Iterator[Callable[[Ints], NDArray[Any] | float]]:
        """For each fold, what a regression on all the other folds predicts for some labels."""
        if (features := self._features) is None or len(folds) == 1:
            yield from [lambda _: 0.0] * len(folds)
            return
        parts, size = [self._moments(fold, values, weights) for fold in folds], features.shape[1]
        total = sum(parts)
        for part in parts:
            rest = total - part
            fitted = np.linalg.solve(rest[:size] + _RIDGE * np.eye(size), rest[size:].T).astype(np.float32)
            yield lambda labels, fitted=fitted: features[self._rows[labels]] @ fitted  # type: ignore[misc]

    def votes(self, values: Sparse, weights: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Some labels at a time, each with the others' weighted sum of the (labels, columns) `values`."""
        values = sparse.csr_array(values * weights[:, None])
        of_rows, of_visits = (
            sparse.csr_array(_members(own).T @ values) for own in (self._rows, self._visits)
        )
        folds = [np.flatnonzero(self._folds == fold) for fold in np.unique(self._folds)]
        for fold, regress in zip(folds, self._regressions(folds, values, weights), strict=True):
            outside = sparse.csr_array(values * (self._folds != self._folds[fold[0]])[:, None])
            of_leave_one_out = self._leave_one_out.rows_of_product(outside)
            for block in row_blocks(len(fold), values.shape[1] + _LANDMARKS):
                labels = fold[block]
                on_the_row = dense(of_rows[self._rows[labels]] - of_visits[self._visits[labels]])
                yield labels, on_the_row + _MODEL_VOTES * (dense(of_leave_one_out(labels)) + regress(labels))
