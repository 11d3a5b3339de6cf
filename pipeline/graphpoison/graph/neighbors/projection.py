"""Rows as short float32 vectors with about the same neighbours, for an approximate search."""

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Matrix, dense, row_blocks
from graphpoison.core.options import if_offered, option
from graphpoison.core.resources import require_memory

MOST_AXES = 2048  # their eigendecomposition takes time as the cube of this
_SAMPLE = 8192  # rows: at least four for each column whose covariance they estimate
_FARTHEST = 1e15  # in typical spreads; squares stay finite in float32


class Projection:
    """The principal axes of a sample of the rows."""

    def __init__(self, features: Matrix, rng: np.random.Generator) -> None:
        self.features, self.rng = features, rng
        n_rows, n_columns = features.shape
        wide = n_columns > MOST_AXES
        size = min(n_rows, MOST_AXES if wide else _SAMPLE)
        sample = dense(features[rng.choice(n_rows, size, replace=False)])
        # Medians, so that neither an offset nor an outlier uses up float32's digits.
        self.centre = np.median(sample[:1024], axis=0)
        sample -= self.centre
        spreads = np.abs(sample).max(axis=1)
        self.spread = float(np.median(spreads[spreads > 0])) if spreads.any() else 1.0
        sample /= np.maximum(spreads, self.spread)[:, None]
        if wide:
            self.axes = np.linalg.qr(sample.T @ np.linalg.eigh(sample @ sample.T)[1][:, ::-1])[0]
        else:
            self.axes = np.linalg.eigh(sample.T @ sample)[1][:, ::-1]

    def widths(self) -> list[int]:
        """The numbers of axes worth trying, ascending. The last is all of them."""
        most = self.axes.shape[1]
        return [1 << power for power in range(4, most.bit_length()) if 1 << power < most] + [most]

    def points(self, width: int) -> NDArray[np.float32]:
        """All rows on the first `width` axes, rotated so that each coordinate matters about equally."""
        rotation = np.linalg.qr(self.rng.normal(size=(width, width)))[0]
        basis = self.axes[:, :width] @ rotation / self.spread
        n_rows = self.features.shape[0]
        # The indexes hold a further copy and a quarter.
        require_memory(
            10 * n_rows * width,
            f"An index of {n_rows:,} rows",
            f"Use fewer rows{if_offered('max_rows', ', with ' + option('max_rows'))}.",
        )
        points = np.empty((n_rows, width), np.float32)
        for part in row_blocks(len(points), len(basis), 1 << 18):
            points[part] = np.clip((dense(self.features[part]) - self.centre) @ basis, -_FARTHEST, _FARTHEST)
        return points
