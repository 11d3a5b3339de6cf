"""A graph's recipe: small enough to store, and all that is needed to build the graph again."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from graphpoison.core.arrays import Matrix, Sparse
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.graph.base import Graph
from graphpoison.graph.gaussian import GaussianGraph, KeptDistances
from graphpoison.graph.sparse_graph import LargeGraph, graph_from_weights

_SHORTCUT_SHARE = 0.05  # of the graph's weight. From 0.03 to 0.1, Poisson learning did about equally well.
_SHORTCUT_RINGS = 2  # one random ring is still a long cycle, and two make an expander


@dataclass(frozen=True)
class Kernel:
    """A Gaussian graph is given by its `gamma`, any other by its `weights`. With neither, it has no edges."""

    name: str
    gamma: float | None = None
    weights: Sparse | None = None
    k: int = 0
    recall: float | None = None  # of the neighbour search
    notes: tuple[str, ...] = ()

    @property
    def recipe(self) -> tuple[str, float | None, int | None]:
        """All that its weights follow from, besides the rows."""
        return self.name, self.gamma, self.k

    def graph(self, features: Matrix | None, kept: KeptDistances | None = None) -> Graph:
        if self.gamma is not None:
            return GaussianGraph(features, self.gamma, kept)
        if self.weights is None and features is not None:
            return LargeGraph(sparse.csr_array((features.shape[0],) * 2), features, 0)
        return graph_from_weights(self.weights, features, self.k)


def knn_kernel(features: Matrix, k: int) -> Kernel:
    """The symmetrised graph of each row's `k` nearest neighbours."""
    from graphpoison.graph.neighbors.knn import knn_weights, nearest_neighbours

    if not 1 <= k < features.shape[0]:
        raise GraphPoisonError(
            f"{option('k', k)} needs more rows. Choose k from 1 to {features.shape[0] - 1}."
        )
    found = nearest_neighbours(features, k)
    note = f"Each row is joined to its {k} nearest (search: {found.method}; recall {found.recall:.3f})."
    return Kernel("knn", weights=knn_weights(found), k=k, recall=found.recall, notes=(note,))


def with_shortcuts(knn: Kernel) -> Kernel:
    """The same graph with four weak edges from each row to random rows of its connected part.

    Poisson learning sends a fixed current from each label. Where that must cross a few weak edges, the drop
    in potential there drowns all else. The shortcuts leave no such bottleneck.
    """
    assert knn.weights is not None
    n_rows, parts = knn.weights.shape[0], connected_components(knn.weights, directed=False)[1]
    generator, weights = np.random.default_rng(0), knn.weights
    strength = np.full(n_rows, _SHORTCUT_SHARE * weights.sum() / (2 * _SHORTCUT_RINGS * n_rows))
    for _ in range(_SHORTCUT_RINGS):
        order = np.lexsort((generator.random(n_rows), parts))
        following, sorted_parts = np.arange(1, n_rows + 1), parts[order]
        is_last = np.append(np.diff(sorted_parts) > 0, True)
        following[is_last] = np.searchsorted(sorted_parts, sorted_parts[is_last])
        ring = sparse.csr_array((strength, (order, order[following])), shape=weights.shape)
        weights = weights + (ring + ring.T)
    note = "Each row also has four weak edges to random rows, so that the graph has no bottleneck."
    return replace(knn, name="small_world", weights=sparse.csr_array(weights), notes=(*knn.notes, note))
