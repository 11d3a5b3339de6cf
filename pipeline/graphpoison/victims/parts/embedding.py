"""Short dense vectors for rows, between which distances and cosines are cheap.

`node_embedding` smooths a ready graph's features over its edges, by the personalised PageRank of Gasteiger,
Bojchevski and Günnemann (2019). `MainAxes` shortens any features by a truncated SVD, and needs no graph.
"""

from collections.abc import Callable
from dataclasses import dataclass
from operator import matmul

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Singles, dense, row_blocks, rows_of, sample_rows
from graphpoison.graph.base import Graph
from graphpoison.graph.distances import typical_spread
from graphpoison.victims.parts.new_rows import Product

_PAGERANK_STEPS = 10  # both as published
_RESTART = 0.1
_EMBEDDING_AXES = 128  # wider features are reduced to so many before they are smoothed
_FEW_AXES = 8  # up to here a row's direction alone tells too little, so its length is kept too

MAIN_AXES = 192  # `MainAxes` reduces wider features to so many
_SAMPLE_ROWS = 10_000  # from which it finds them
_FARTHEST = 1e6  # times the typical offset from the middle; single precision must hold an outlier's square


def unit_rows(values: Floats) -> Floats:
    """Each row divided by its length. Rows of zeros stay."""
    lengths = np.linalg.norm(values, axis=1, keepdims=True)
    return np.divide(values, lengths, out=np.zeros_like(values), where=lengths > 0)


def smoother(graph: Graph) -> Callable[[Floats], Floats]:
    """A function that multiplies by `S = D^-1/2 (W + I) D^-1/2`, where D holds the row sums of `W + I`."""
    multiply = graph.multiplier()
    root_degrees = np.sqrt(1 + multiply(np.ones((graph.n_nodes, 1))) / graph.scale)

    def smooth(values: Floats) -> Floats:
        values = values / root_degrees
        return (multiply(values) / graph.scale + values) / root_degrees

    return smooth


def _reduced(features: Matrix) -> Floats:
    """The features in at most `_EMBEDDING_AXES` columns. Word counts are first weighted by tf-idf."""
    from sklearn.feature_extraction.text import TfidfTransformer
    from sklearn.utils.extmath import randomized_svd

    if min(features.shape) <= _FEW_AXES:
        return dense(features)
    is_mostly_zero = 2 * (features != 0).sum() < np.prod(features.shape)
    if is_mostly_zero and features.min() >= 0:
        features = TfidfTransformer().fit_transform(sparse.csr_matrix(features))
    if min(features.shape) <= _EMBEDDING_AXES:
        return dense(features)
    _, _, axes = randomized_svd(features, _EMBEDDING_AXES, n_iter=3, random_state=0)
    return np.asarray(features @ axes.T)


def _stretched(points: Floats) -> Floats:
    """Centred, with each principal axis stretched by the fourth root of its variance.

    The few axes on which whole communities differ then outweigh the many that hold noise.
    """
    points = points - points.mean(axis=0)
    variances, axes = np.linalg.eigh(points.T @ points)
    return np.asarray(points @ (axes * np.maximum(variances, 0) ** 0.25))


def node_embedding(graph: Graph) -> Floats:
    """One unit vector for each node, from its features and its neighbours'. Zeros if none of them has any."""
    features = _reduced(graph.features)
    features = features / (np.abs(features).max() or 1.0)
    smooth = smoother(graph)
    smoothed = features
    for _ in range(_PAGERANK_STEPS):
        smoothed = (1 - _RESTART) * smooth(smoothed) + _RESTART * features
    if features.shape[1] > _FEW_AXES:
        has_features = smoothed.any(axis=1, keepdims=True)
        return np.asarray(unit_rows(_stretched(unit_rows(smoothed))) * has_features)
    # Seen from a point above them, rows of different length lie in different directions.
    points = _stretched(smoothed)
    height = np.linalg.norm(points, axis=1).mean() or 1.0
    return unit_rows(np.column_stack([points, np.full(len(points), height)]))


@dataclass(frozen=True)
class MainAxes:
    """A map from any features to short rows of single-precision numbers, of size about 1."""

    columns: Ints  # those that the sample uses, which spares memory for hashed words
    axes: Floats | None  # (columns, axes); None where the features are narrow enough as they are
    middle: Floats  # the origin of the points
    unit: float  # and their scale

    @classmethod
    def fit(cls, features: Matrix) -> "MainAxes":
        n_rows, n_columns = features.shape
        sample = features[sample_rows(n_rows, _SAMPLE_ROWS)]
        columns = np.arange(n_columns)
        axes = None
        is_used = np.ravel(abs(sample).sum(axis=0)) > 0
        if n_columns > MAIN_AXES and is_used.any():
            from sklearn.utils.extmath import randomized_svd  # late, as narrow data need not wait for it

            columns = columns[is_used]
            sample = sample[:, columns]
            centred = sample if sparse.issparse(sample) else sample - sample.mean(axis=0)
            axes = randomized_svd(centred, min(MAIN_AXES, *sample.shape), n_iter=1, random_state=0)[2].T
        points = dense(sample) if axes is None else sample @ axes
        middle = np.median(points, axis=0)
        return cls(columns, axes, middle, typical_spread(points - middle))

    def place(self, features: Matrix, multiply: Product = matmul) -> Singles:
        """The (rows, axes) points of these rows."""
        points = np.empty((features.shape[0], len(self.middle)), np.float32)
        for block in row_blocks(*points.shape):
            rows = rows_of(features, block)[:, self.columns]
            projected = dense(rows) if self.axes is None else multiply(rows, self.axes)
            points[block] = np.clip((projected - self.middle) / self.unit, -_FARTHEST, _FARTHEST)
        return points
