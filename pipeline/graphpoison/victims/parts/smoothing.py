"""Features smoothed over a graph by `S = D^-1/2 (W + I) D^-1/2`, where D holds the row sums of `W + I`."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Matrix, dense
from graphpoison.graph.base import Graph

# The personalised PageRank of Gasteiger, Bojchevski and Günnemann (2019), with their settings.
_STEPS, _RESTART = 10, 0.1
_AXES = 128  # of wide features; more did not improve the citation graphs
_FEW_AXES = 8  # below this, directions alone tell too little, and lengths are kept


def smoother(graph: Graph) -> Callable[[Floats], Floats]:
    """A function from (n, columns) values to `S @ values`."""
    multiply = graph.multiplier()
    roots = np.sqrt(1 + multiply(np.ones((graph.n_nodes, 1))) / graph.scale)

    def smooth(values: Floats) -> Floats:
        values = values / roots
        return (multiply(values) / graph.scale + values) / roots

    return smooth


def unit_rows(values: Floats) -> Floats:
    """Each row divided by its length. Rows of zeros stay."""
    lengths = np.linalg.norm(values, axis=1, keepdims=True)
    return np.divide(values, lengths, out=np.zeros_like(values), where=lengths > 0)


def _main_axes(features: Matrix) -> Floats:
    from sklearn.feature_extraction.text import TfidfTransformer
    from sklearn.utils.extmath import randomized_svd

    if min(features.shape) <= _FEW_AXES:
        return dense(features)
    is_mostly_zero = 2 * (features != 0).sum() < np.prod(features.shape)
    if is_mostly_zero and features.min() >= 0:  # word counts, however they are stored
        features = TfidfTransformer().fit_transform(sparse.csr_matrix(features))
    if min(features.shape) <= _AXES:
        return dense(features)
    return np.asarray(features @ randomized_svd(features, _AXES, n_iter=3, random_state=0)[2].T)


def node_embedding(graph: Graph) -> Floats:
    """One unit vector for each node, from its features and its neighbours'. Zeros if none of them has any.

    The smoothed features are centred, and each principal axis is stretched by the fourth root of its
    variance: the axes on which whole communities differ then outweigh the many that hold noise.
    """
    own, smooth = _main_axes(graph.features), smoother(graph)
    smoothed = own = own / (np.abs(own).max() or 1.0)
    for _ in range(_STEPS):
        smoothed = (1 - _RESTART) * smooth(smoothed) + _RESTART * own
    is_narrow = own.shape[1] <= _FEW_AXES
    is_known = np.ones(len(own), dtype=bool) if is_narrow else np.asarray(smoothed.any(axis=1))
    points = smoothed if is_narrow else unit_rows(smoothed)
    points = points - points.mean(axis=0)
    variances, axes = np.linalg.eigh(points.T @ points)
    points = points @ (axes * np.maximum(variances, 0) ** 0.25)
    if is_narrow:  # seen from a point above them, rows of different length lie in different directions
        points = np.column_stack([points, np.full(len(points), np.linalg.norm(points, axis=1).mean() or 1.0)])
    return unit_rows(points) * is_known[:, None]
