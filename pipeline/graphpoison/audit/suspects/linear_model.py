"""One linear ridge regression over very many labels, with each label left out of its own prediction.

The features are projected onto the span of a few of the rows, which loses nothing if they are fewer than those.
With the hat matrix `U U'`, whose diagonal is h, the leave-one-out weights are `(U U' - diag h) / (1 - h)`.
"""

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Singles, dense, row_blocks

_LANDMARKS = 256  # 400 found no more mistakes among embeddings with 384 features
_FLAT = 1e-6  # of the largest variance; single precision cannot tell such a direction from rounding
_FARTHEST = 1e12  # in the landmarks' units, so that squares stay finite in single precision
_MOST_LEVERAGE = 1 - 1e-4  # rounding could take a far outlier's to 1


def _coordinates(points: Matrix) -> Singles:
    """The rows within the landmarks' span, centred and in no particular unit."""
    landmarks = points[np.random.default_rng(0).permutation(points.shape[0])[:_LANDMARKS]]
    centre = None if sparse.issparse(points) else np.median(landmarks, axis=0)

    def centred(rows: Matrix) -> Matrix:
        return rows.astype(np.float64) if centre is None else rows - centre

    unit = float(abs(centred(landmarks)).max()) or 1.0
    landmarks = centred(landmarks) / unit
    values, vectors = np.linalg.eigh(dense(landmarks @ landmarks.T))
    kept = values > _FLAT * values[-1]
    axes = vectors[:, kept] / np.sqrt(values[kept])
    if centre is not None:  # one product with each row then does, in place of two
        axes = landmarks.T @ axes
    coordinates = np.empty((points.shape[0], kept.sum()), np.float32)
    for block in row_blocks(len(coordinates), len(axes)):
        rows = centred(points[block]) / unit
        rows = dense(rows @ landmarks.T) if centre is None else rows
        coordinates[block] = (rows @ axes).clip(-_FARTHEST, _FARTHEST)
    coordinates -= coordinates.mean(axis=0, dtype=np.float64)
    return coordinates


class LinearModel:
    """The penalty is the features' total variance, as in the regressions of `peers`. There is no intercept."""

    def __init__(self, points: Matrix) -> None:
        rows = _coordinates(points)
        values, vectors = np.linalg.eigh((rows.T @ rows).astype(np.float64))
        penalty = values.sum() / len(rows) or 1.0
        self._basis = rows @ (vectors / np.sqrt(values.clip(min=0) + penalty)).astype(np.float32)
        self._leverage = np.einsum("lr,lr->l", self._basis, self._basis).clip(max=_MOST_LEVERAGE)[:, None]

    def fit(self, targets: Matrix) -> Singles:
        """Coefficients, with a column for each of the targets'."""
        return np.asarray(targets.T.astype(np.float32) @ self._basis).T

    def predict(self, coefficients: Singles, some: Ints | slice, own: Floats | Singles) -> Floats:
        """For `some` labels, whose own targets are `own`, less the targets' mean. So is the answer."""
        leverage = self._leverage[some]
        return np.asarray((self._basis[some] @ coefficients - leverage * own) / (1 - leverage))
