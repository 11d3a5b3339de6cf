"""A graph's recipe: small enough to store, and all that is needed to build the graph again."""

from dataclasses import dataclass

from scipy import sparse

from graphpoison.arrays import Matrix, Sparse
from graphpoison.errors import GraphPoisonError
from graphpoison.graph.base import Graph
from graphpoison.graph.gaussian import GaussianGraph, KeptDistances
from graphpoison.graph.sparse_graph import LargeGraph, graph_from_weights
from graphpoison.options import option


@dataclass(frozen=True)
class Kernel:
    """A Gaussian graph is given by its `gamma`, any other by its `weights`. With neither, it has no edges."""

    name: str
    gamma: float | None = None
    weights: Sparse | None = None
    k: int = 0
    recall: float | None = None  # of the neighbour search
    notes: tuple[str, ...] = ()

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
