"""Rows as short float32 vectors with about the same neighbours, for an approximate search."""

import numpy as np

from graphpoison.core.arrays import Floats, Matrix, Singles, dense, row_blocks
from graphpoison.core.options import if_offered, option
from graphpoison.core.resources import require_memory
from graphpoison.graph.distances import CACHE_CELLS, typical_spread

MOST_AXES = 2048  # their eigendecomposition takes time as the cube of this
_SAMPLE = 8192  # rows: at least four for each column whose covariance they estimate
_FARTHEST = 1e15  # in typical spreads; squares stay finite in float32


def _principal_axes(sample: Floats) -> Floats:
    """(columns, axes), the main one first. Wide rows go by their Gram matrix, which is then the smaller one."""
    if sample.shape[1] > MOST_AXES:
        row_mixtures = np.linalg.eigh(sample @ sample.T).eigenvectors[:, ::-1]
        return np.linalg.qr(sample.T @ row_mixtures).Q
    return np.linalg.eigh(sample.T @ sample).eigenvectors[:, ::-1]


class Projection:
    """The principal axes of a sample of the rows."""

    def __init__(self, features: Matrix, generator: np.random.Generator) -> None:
        self._features = features
        self._generator = generator
        n_rows, n_columns = features.shape
        n_sampled = MOST_AXES if n_columns > MOST_AXES else _SAMPLE
        sample = dense(features[generator.choice(n_rows, min(n_rows, n_sampled), replace=False)])
        # Medians, so that neither an offset nor an outlier uses up float32's digits.
        self._centre = np.median(sample[:1024], axis=0)
        sample -= self._centre
        self._spread = typical_spread(sample)
        sample /= np.maximum(np.abs(sample).max(axis=1), self._spread)[
            :, None
        ]  # no outlier gets its own axis
        self._axes = _principal_axes(sample)

    def widths(self) -> list[int]:
        """The numbers of axes worth trying: the powers of two from 16 on, and last all of them."""
        n_axes = self._axes.shape[1]
        powers = [2**power for power in range(4, n_axes.bit_length())]
        return [width for width in powers if width < n_axes] + [n_axes]

    def points(self, width: int) -> Singles:
        """All rows on the first `width` axes, rotated so that each coordinate matters about equally."""
        rotation = np.linalg.qr(self._generator.normal(size=(width, width))).Q
        basis = self._axes[:, :width] @ rotation / self._spread
        n_rows, n_columns = self._features.shape
        require_memory(
            10 * n_rows * width,  # with the indexes, which hold a further copy and a quarter
            f"An index of {n_rows:,} rows",
            f"Use fewer rows{if_offered('max_rows', ', with ' + option('max_rows'))}.",
        )
        points = np.empty((n_rows, width), np.float32)
        for part in row_blocks(n_rows, n_columns, 4 * CACHE_CELLS):
            centred = dense(self._features[part]) - self._centre
            points[part] = np.clip(centred @ basis, -_FARTHEST, _FARTHEST)
        return points
