"""The edges that a few new rows bring to a Gaussian or nearest-neighbour graph, found without building it again."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, row_blocks
from graphpoison.core.compiled import compiled
from graphpoison.graph.distances import squared_norms
from graphpoison.graph.kernel import Kernel
from graphpoison.graph.neighbors.knn import neighbour_weights

_NEGLIGIBLE = 1e-4  # of a new row's heaviest Gaussian edge; leaving lighter ones out touches fewer nodes
# If more old rows than this take a new neighbour, what becomes of their old edges is ignored. The new edges outweigh
# that, and it is costly to follow.
_MOST_REWIRED = 300


@dataclass(frozen=True)
class NewEdges:
    to_old: Floats  # (new, old) weights
    among_new: Floats  # (new, new)
    # The old nodes that take a new neighbour; and for each, its old neighbours and the change in those edges' weights.
    rewired: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    neighbours: Ints = field(default_factory=lambda: np.empty((0, 0), np.int64))
    changes: Floats = field(default_factory=lambda: np.empty((0, 0)))


@dataclass(frozen=True)
class GaussianRewiring:
    gamma: float

    def to_old(self, squared: Floats) -> Floats:
        """The edges of lone new rows at these squared distances from the nodes."""
        return np.exp(-self.gamma * squared)

    def slopes(self, squared: Floats) -> Floats:
        """Their derivatives by the squared distances."""
        return -self.gamma * self.to_old(squared)

    def edges(self, squared_to_old: Floats, squared_among_new: Floats) -> NewEdges:
        to_old = self.to_old(squared_to_old)
        to_old[to_old < _NEGLIGIBLE * to_old.max(axis=1, keepdims=True)] = 0.0
        among_new = np.exp(-self.gamma * squared_among_new)
        np.fill_diagonal(among_new, 0.0)
        return NewEdges(to_old, among_new)


@compiled
def _find_nearest(squared: Floats, nearest: Ints) -> None:
    """Each row's smallest columns, in order, by insertion. For so few, that is several times as fast as NumPy."""
    k = nearest.shape[1]
    for row in range(len(squared)):
        for column in range(squared.shape[1]):
            rank = min(column, k)
            while rank and squared[row, column] < squared[row, nearest[row, rank - 1]]:
                if rank < k:
                    nearest[row, rank] = nearest[row, rank - 1]
                rank -= 1
            if rank < k:
                nearest[row, rank] = column


def _half_weights(squared: Floats, k: int) -> Floats:
    """Half the weights to each row's `k` nearest columns, and 0 elsewhere. The other half comes from the other end."""
    nearest = np.empty((len(squared), k), np.int64)
    _find_nearest(np.ascontiguousarray(squared), nearest)
    weights = np.zeros(squared.shape)
    rows = np.arange(len(squared))[:, None]
    weights[rows, nearest] = neighbour_weights(squared[rows, nearest]) / 2
    return weights


class NeighbourRewiring:
    def __init__(self, kernel: Kernel, features: Matrix) -> None:
        """A row's nearest neighbours are among its edges, so no search is needed."""
        self.k = kernel.k
        n_rows = features.shape[0]
        edges = sparse.coo_array(kernel.weights)
        squared = np.empty(edges.nnz)
        for block in row_blocks(edges.nnz, 1 + features.size // n_rows, 1 << 17):
            squared[block] = squared_norms(features[edges.row[block]] - features[edges.col[block]])
        order = np.lexsort((squared, edges.row))
        firsts = np.searchsorted(edges.row[order], np.arange(n_rows))
        shortest = order[firsts[:, None] + np.arange(self.k)]
        self.neighbours = edges.col[shortest].astype(np.int64)  # (rows, k), nearest first
        self.squared = squared[shortest]
        self.weights = neighbour_weights(self.squared) / 2
        self._gammas = 4 / np.maximum(self.squared[:, -1], 1e-100)  # as in `neighbour_weights`

    def _from_old(self, squared: Floats) -> Floats:
        """Roughly the half of an edge that each old row would give, continued smoothly beyond its last neighbour."""
        return np.asarray(np.exp(-self._gammas * squared) / 2)

    def to_old(self, squared: Floats) -> Floats:
        """The edges of lone new rows at these squared distances from the nodes."""
        is_picked = squared < self.squared[:, -1]
        return np.asarray(self._from_old(squared) * is_picked + _half_weights(squared, self.k))

    def slopes(self, squared: Floats) -> Floats:
        """Their derivatives by the squared distances. A new row's own half hardly changes, as it sets its own scale."""
        return np.asarray(-self._gammas * self._from_old(squared))

    def edges(self, squared_to_old: Floats, squared_among_new: Floats) -> NewEdges:
        """A new row picks its neighbours, and displaces a neighbour of each old row that it is near."""
        n_new, n_old = squared_to_old.shape
        k = self.k
        without_itself = squared_among_new + np.diag(np.full(n_new, np.inf))
        picked = _half_weights(np.hstack([squared_to_old, without_itself]), k)
        to_old = picked[:, :n_old]
        among_new = picked[:, n_old:] + picked[:, n_old:].T

        rewired = np.flatnonzero(squared_to_old.min(axis=0) < self.squared[:, -1])
        picked_again = _half_weights(np.hstack([self.squared[rewired], squared_to_old[:, rewired].T]), k)
        to_old[:, rewired] += picked_again[:, k:].T
        if len(rewired) > _MOST_REWIRED:
            return NewEdges(to_old, among_new)
        changes = picked_again[:, :k] - self.weights[rewired]
        return NewEdges(to_old, among_new, rewired, self.neighbours[rewired], changes)
