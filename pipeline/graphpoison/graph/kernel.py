"""A graph's recipe: small enough to store, and all that is needed to build the graph again."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from graphpoison.core.arrays import Ints, Matrix, Sparse
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.graph.base import Graph
from graphpoison.graph.gaussian import GaussianGraph, KeptDistances
from graphpoison.graph.sparse_graph import LargeGraph, graph_from_weights

_SHORTCUT_SHARE = 0.05  # of the graph's weight goes to the shortcuts
_SHORTCUT_RINGS = 2  # one random ring is still a long cycle, and two make an expander


@dataclass(frozen=True)
class Kernel:
    """A Gaussian graph is given by its `gamma`, any other by its `weights`. With neither, it has no edges."""

    name: str
    gamma: float | None = None
    weights: Sparse | None = None
    k: int = 0  # neighbours of each row, if the weights came from a search for them
    recall: float | None = None  # of that search
    notes: tuple[str, ...] = ()  # for the user

    @property
    def recipe(self) -> tuple[str, float | None, int | None]:
        """All that its weights follow from, besides the rows."""
        return self.name, self.gamma, self.k

    def graph(self, features: Matrix | None, kept: KeptDistances | None = None) -> Graph:
        """The graph over these rows. A Gaussian one reuses the distances in `kept`."""
        if self.gamma is not None:
            return GaussianGraph(features, self.gamma, kept)
        if self.weights is None and features is not None:
            n_rows = features.shape[0]
            return LargeGraph(sparse.csr_array((n_rows, n_rows)), features, 0)
        return graph_from_weights(self.weights, features, self.k)


def knn_kernel(features: Matrix, k: int) -> Kernel:
    """The symmetrised graph of each row's `k` nearest neighbours."""
    from graphpoison.graph.neighbors.knn import knn_weights, nearest_neighbours

    n_rows = features.shape[0]
    if not 1 <= k < n_rows:
        raise GraphPoisonError(f"{option('k', k)} needs more rows. Choose k from 1 to {n_rows - 1}.")
    found = nearest_neighbours(features, k)
    note = f"Each row is joined to its {k} nearest (search: {found.method}; recall {found.recall:.3f})."
    return Kernel("knn", weights=knn_weights(found), k=k, recall=found.recall, notes=(note,))


def _random_rings(components: Ints, weight: float, generator: np.random.Generator) -> Sparse:
    """A symmetric graph that joins the nodes of each component in a ring, in random order."""
    n_nodes = len(components)
    order = np.lexsort((generator.random(n_nodes), components))
    sorted_components = components[order]
    next_place = np.arange(1, n_nodes + 1)
    is_last = np.append(np.diff(sorted_components) > 0, True)
    next_place[is_last] = np.searchsorted(sorted_components, sorted_components[is_last])  # closes the ring
    rings = sparse.csr_array((np.full(n_nodes, weight), (order, order[next_place])), shape=(n_nodes, n_nodes))
    return rings + rings.T


def with_shortcuts(knn: Kernel) -> Kernel:
    """The same graph with four weak edges from each row to random rows of its connected component.

    Poisson learning sends a fixed current from each label. Where that must cross a few weak edges, the drop
    in potential there drowns all else. The shortcuts leave no such bottleneck.
    """
    weights = knn.weights
    assert weights is not None
    _, components = connected_components(weights, directed=False)
    shortcut_weight = _SHORTCUT_SHARE * weights.sum() / (2 * _SHORTCUT_RINGS * len(components))
    generator = np.random.default_rng(0)
    for _ in range(_SHORTCUT_RINGS):
        weights = weights + _random_rings(components, shortcut_weight, generator)
    note = "Each row also has four weak edges to random rows, so that the graph has no bottleneck."
    return replace(knn, name="small_world", weights=sparse.csr_array(weights), notes=(*knn.notes, note))
