"""Any features as short rows of single-precision numbers, in which distances are cheap."""

from dataclasses import dataclass
from operator import matmul

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Singles, dense, row_blocks
from graphpoison.victims.parts.new_rows import Product

AXES = 192  # of wider features; embeddings and word counts gain nothing from twice as many
_SAMPLE = 10_000  # rows; enough to find the axes
_FARTHEST = 1e6  # typical offsets; single precision must hold the square of an outlier


@dataclass(frozen=True)
class MainAxes:
    columns: Ints  # those that the sample uses, which spares memory for hashed words
    axes: Floats | None  # (columns, axes); None where the features are narrow enough as they are
    middle: Floats
    unit: float

    @classmethod
    def fit(cls, features: Matrix) -> "MainAxes":
        sample = features[np.sort(np.random.default_rng(0).permutation(features.shape[0])[:_SAMPLE])]
        columns, axes = np.arange(features.shape[1]), None
        if len(columns) > AXES and (is_used := np.ravel(abs(sample).sum(axis=0)) > 0).any():
            from sklearn.utils.extmath import randomized_svd  # late, as narrow data need not wait for it

            columns = columns[is_used]
            sample = sample[:, columns]
            centred = sample if sparse.issparse(sample) else sample - sample.mean(axis=0)
            axes = randomized_svd(centred, min(AXES, *sample.shape), n_iter=1, random_state=0)[2].T
        points = dense(sample) if axes is None else sample @ axes
        middle = np.median(points, axis=0)
        offsets = np.abs(points - middle).max(axis=1)
        return cls(columns, axes, middle, float(np.median(offsets[offsets > 0])) if offsets.any() else 1.0)

    def place(self, features: Matrix, multiply: Product = matmul) -> Singles:
        points = np.empty((features.shape[0], len(self.middle)), np.float32)
        for block in row_blocks(*points.shape):
            rows = features[block][:, self.columns]
            offsets = (dense(rows) if self.axes is None else multiply(rows, self.axes)) - self.middle
            points[block] = np.clip(offsets / self.unit, -_FARTHEST, _FARTHEST)
        return points
