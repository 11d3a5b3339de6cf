"""Graphs given by their edges: a nearest-neighbour graph, or a ready one from the user.

A small one is solved exactly, as the Gaussian graph is. Elimination fills in the whole matrix, so a large one is
solved iteratively. The iterative solver and the search for neighbours are slow to import, and load on first use.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse
from graphpoison.core.csr import is_symmetric, off_diagonal
from graphpoison.core.errors import GraphPoisonError
from graphpoison.graph.base import Graph, Reach
from graphpoison.graph.direct.dense import WEIGHT_SCALE, DenseGraph
from graphpoison.graph.direct.elimination import PanelSource

if TYPE_CHECKING:
    from graphpoison.graph.neighbors.prepared_search import Search

NO_PLACE = "A ready graph has no place for new points. Add them to the graph and fit again."

# Where elimination is chosen.
EXACT_UP_TO = 4000  # nodes; it takes about a second here, and has no solve error
_WELL_FILLED = 0.05  # above this share of all possible edges, it is the faster way at any size
_UNEVEN = 1e-4  # an iterative solve may fail to prove its error where some weights are this much weaker
_EXACT_IF_UNEVEN_UP_TO = 25_000  # nodes; elimination then holds 2.5 GB


@dataclass(frozen=True)
class NearestNodes:
    """Joins each new point to its `k` nearest nodes, with the weights of a nearest-neighbour graph."""

    features: Matrix
    k: int  # 0 for a ready graph, which takes no new points

    @cached_property
    def _search(self) -> "Search":
        from graphpoison.graph.neighbors.prepared_search import Search

        return Search(self.features)

    def __call__(self, new: Matrix) -> Sparse:
        from graphpoison.graph.neighbors.knn import neighbour_edges

        if not self.k:
            raise GraphPoisonError(NO_PLACE)
        indices, squared_distances = self._search.nearest(new, self.k)
        return neighbour_edges(indices, squared_distances, self.features.shape[0])


class _SparseGraph:
    """With `features` and `k` it is a nearest-neighbour graph, which new points can join."""

    def __init__(self, weights: Sparse, features: Matrix | None, k: int) -> None:
        self.weights = weights
        self.features = features
        self.k = k
        self.n_nodes: int = weights.shape[0]
        self.is_ready = features is None or not k

    @property
    def neighbour_shares(self) -> NearestNodes:
        return NearestNodes(self.features, 0 if self.is_ready else self.k)


class SmallGraph(_SparseGraph, DenseGraph):
    """A symmetric graph that is solved by elimination."""

    def __init__(self, weights: Sparse, features: Matrix | None, k: int) -> None:
        # A power of two brings the heaviest edge near `WEIGHT_SCALE`. The floor keeps that power finite.
        exponent = max(np.frexp(weights.max())[1], -400)
        self.scale = float(np.ldexp(WEIGHT_SCALE, -exponent))
        super().__init__(weights * self.scale, features, k)

    def source(self, order: Ints) -> PanelSource:
        ordered = self.weights[order][:, order].tocsc()
        return lambda start, stop: ordered[:, start:stop].toarray(order="C")[start:].copy()


class LargeGraph(_SparseGraph):
    """A graph, possibly directed, that is solved iteratively and with a proven error."""

    scale = 1.0

    def harmonic(self, labeled_sets: Sequence[Ints]) -> list[Reach]:
        from graphpoison.graph.iterative.sparse_solve import harmonic_weights

        return [harmonic_weights(self.weights, labeled) for labeled in labeled_sets]

    def spread(self, labeled_sets: Sequence[Ints], alpha: float) -> list[Reach]:
        from graphpoison.graph.iterative.sparse_solve import spreading_weights

        return [spreading_weights(self.weights, labeled, alpha) for labeled in labeled_sets]

    def multiplier(self) -> Callable[[Floats], Floats]:
        return lambda values: self.weights @ values

    def degrees(self) -> Floats:
        return np.asarray(self.weights.sum(axis=1)).ravel()


def _suits_elimination(weights: Sparse) -> bool:
    n_nodes = weights.shape[0]
    if n_nodes <= EXACT_UP_TO or weights.nnz > _WELL_FILLED * n_nodes**2:
        return True
    if n_nodes > _EXACT_IF_UNEVEN_UP_TO:
        return False
    lightest = weights.data[weights.data > 0].min(initial=np.inf)
    return bool(lightest < _UNEVEN * weights.max())


def graph_from_weights(weights: Sparse, features: Matrix | None = None, k: int = 0) -> Graph:
    """The graph of these (n, n) weights, with the solver that suits it. New points need `features` and `k`."""
    weights = sparse.csr_array(weights, dtype=np.float64)
    if weights.diagonal().any():
        weights = off_diagonal(weights)
    if _suits_elimination(weights) and is_symmetric(weights):
        return SmallGraph(weights, features, k)
    return LargeGraph(weights, features, k)


STORED = (NearestNodes,)
