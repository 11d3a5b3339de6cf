"""The edges that a few new rows bring to a Gaussian or nearest-neighbour graph, found without building it again."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse, row_blocks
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
    touched: Ints  # every old node that has a new or changed edge
    among_old: Sparse | None = None  # the change in the Laplacian of the edges among those


@dataclass(frozen=True)
class GaussianRewiring:
    gamma: float

    def degrees(self, squared: Floats) -> Floats:
        """Of new rows at these squared distances from the nodes."""
        return np.asarray(np.exp(-self.gamma * squared).sum(axis=1))

    def edges(self, squared_to_old: Floats, squared_among_new: Floats) -> NewEdges:
        to_old = np.exp(-self.gamma * squared_to_old)
        to_old[to_old < _NEGLIGIBLE * to_old.max(axis=1, keepdims=True)] = 0.0
        among_new = np.exp(-self.gamma * squared_among_new)
        np.fill_diagonal(among_new, 0.0)
        return NewEdges(to_old, among_new, np.flatnonzero(to_old.any(axis=0)))


def _half_weights(squared: Floats, k: int) -> Floats:
    """Half the weights to each row's `k` nearest columns, and 0 elsewhere. The other half comes from the other end."""
    nearest = np.argpartition(squared, k - 1, axis=1)[:, :k]
    weights = np.zeros(squared.shape)
    rows = np.arange(len(squared))[:, None]
    weights[rows, nearest] = neighbour_weights(squared[rows, nearest]) / 2
    return weights


def _laplacian(starts: Ints, ends: Ints, weights: Floats, n_nodes: int) -> Sparse:
    rows = np.concatenate([starts, ends, starts, ends])
    columns = np.concatenate([starts, ends, ends, starts])
    entries = np.concatenate([weights, weights, -weights, -weights])
    return sparse.csr_array((entries, (rows, columns)), (n_nodes, n_nodes))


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
        self.neighbours = edges.col[shortest]  # (rows, k), nearest first
        self.squared = squared[shortest]
        self.weights = neighbour_weights(self.squared) / 2

    def degrees(self, squared: Floats) -> Floats:
        """Of new rows at these squared distances; roughly: `neighbour_weights` of the rows that would pick them."""
        ratios = squared / np.maximum(self.squared[:, -1], 1e-200)
        return np.asarray(np.exp(-4 * ratios.clip(max=1)).sum(axis=1, where=ratios < 1) / 2)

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
        touched = np.flatnonzero(to_old.any(axis=0))
        if len(rewired) > _MOST_REWIRED:
            return NewEdges(to_old, among_new, touched)

        touched = np.union1d(touched, np.append(rewired, self.neighbours[rewired]))
        starts = np.searchsorted(touched, rewired).repeat(k)
        ends = np.searchsorted(touched, self.neighbours[rewired].ravel())
        changes = (picked_again[:, :k] - self.weights[rewired]).ravel()
        return NewEdges(to_old, among_new, touched, _laplacian(starts, ends, changes, len(touched)))
