"""The edges that a few new rows bring to a graph, found without building it again."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse, row_blocks
from graphpoison.graph.distances import squared_norms
from graphpoison.graph.kernel import Kernel
from graphpoison.graph.neighbors.knn import neighbour_weights

_NEGLIGIBLE = 1e-4  # of a new row's heaviest Gaussian edge
# Where more old rows take a new neighbour, the new edges outweigh what becomes of the old, which is costly to follow.
_MOST_REWIRED = 300


@dataclass(frozen=True)
class Edges:
    to_old: Floats  # (new, old) weights
    among_new: Floats  # (new, new)
    touched: Ints | None = None  # with `among_old`: every old node that has a new or changed edge
    among_old: Sparse | None = None  # the change in the Laplacian of the edges among those


@dataclass(frozen=True)
class GaussianEdges:
    gamma: float

    def degrees(self, squared: Floats) -> Floats:
        return np.asarray(np.exp(-self.gamma * squared).sum(axis=1))

    def of(self, to_old: Floats, among_new: Floats) -> Edges:
        """From squared distances."""
        weights = np.exp(-self.gamma * to_old)
        weights *= weights >= _NEGLIGIBLE * weights.max(axis=1, keepdims=True)
        return Edges(weights, np.exp(-self.gamma * among_new) * (1 - np.eye(len(among_new))))


def _nearest(squared: Floats, k: int) -> tuple[Ints, Floats]:
    """Each row's `k` nearest columns, and half their weights. The other half comes from the other end."""
    columns = np.argpartition(squared, k - 1, axis=1)[:, :k]
    return columns, neighbour_weights(np.take_along_axis(squared, columns, axis=1)) / 2


class NeighbourEdges:
    def __init__(self, kernel: Kernel, features: Matrix) -> None:
        """A row's nearest neighbours are among its edges, so no search is needed."""
        self.k, pairs = kernel.k, sparse.coo_array(kernel.weights)
        n_rows, squared = features.shape[0], np.empty(pairs.nnz)
        for block in row_blocks(pairs.nnz, 1 + features.size // n_rows, 1 << 17):
            squared[block] = squared_norms(features[pairs.row[block]] - features[pairs.col[block]])
        order = np.lexsort((squared, pairs.row))
        own = order[np.searchsorted(pairs.row[order], np.arange(n_rows))[:, None] + np.arange(self.k)]
        self.neighbours, self.squared = pairs.col[own], squared[own]
        self.weights = neighbour_weights(self.squared) / 2

    def degrees(self, squared: Floats) -> Floats:
        """Roughly: the edges from the rows that would take it as a neighbour."""
        ratios = squared / np.maximum(self.squared[:, -1], 1e-200)
        return np.asarray(np.exp(-4 * ratios.clip(max=1)).sum(axis=1, where=ratios < 1) / 2)

    def of(self, to_old: Floats, among_new: Floats) -> Edges:
        """From squared distances. A new row picks its neighbours, and becomes one of each row that it is near."""
        (n_new, n_old), k = to_old.shape, self.k
        picked = np.zeros((n_new, n_old + n_new))
        np.put_along_axis(
            picked, *_nearest(np.hstack([to_old, among_new + np.diag(np.full(n_new, np.inf))]), k), 1
        )
        weights, among = picked[:, :n_old], picked[:, n_old:] + picked[:, n_old:].T
        rewired = np.flatnonzero(to_old.min(axis=0) < self.squared[:, -1])
        after = np.zeros((len(rewired), k + n_new))
        np.put_along_axis(after, *_nearest(np.hstack([self.squared[rewired], to_old[:, rewired].T]), k), 1)
        weights[:, rewired] += after[:, k:].T
        if len(rewired) > _MOST_REWIRED:
            return Edges(weights, among)
        touched = np.union1d(
            np.flatnonzero(weights.any(axis=0)), np.append(rewired, self.neighbours[rewired])
        )
        starts, ends = (
            np.searchsorted(touched, rewired).repeat(k),
            np.searchsorted(touched, self.neighbours[rewired].ravel()),
        )
        change = (after[:, :k] - self.weights[rewired]).ravel()
        entries = np.concatenate([starts, ends, starts, ends]), np.concatenate([starts, ends, ends, starts])
        laplacian = sparse.csr_array(
            (np.concatenate([change, change, -change, -change]), entries), (len(touched),) * 2
        )
        return Edges(weights, among, touched, laplacian)
