"""Graphs given by their edges: a nearest-neighbour graph, or the user's own."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse, row_blocks
from graphpoison.graph.base import Reach
from graphpoison.graph.direct.dense import WEIGHT_SCALE, DenseGraph
from graphpoison.graph.direct.elimination import PanelSource
from graphpoison.graph.joining import NearestNodes

EXACT_UP_TO = 4000  # nodes; elimination takes about a second here, and has no solve error
_UNEVEN = 1e-4  # an iterative solve may fail to prove its error where some weights are this much weaker
_EXACT_IF_UNEVEN_UP_TO = 25_000  # nodes; elimination then holds 2.5 GB
_WELL_FILLED = 0.05  # above this share of edges, elimination is the faster way at any size


class _Neighbourhoods:
    """How new points join a k-nearest-neighbour graph."""

    features: Matrix | None
    k: int
    n_nodes: int
    is_ready: bool

    @property
    def neighbour_shares(self) -> NearestNodes:
        return NearestNodes(self.features, 0 if self.is_ready else self.k)


class SmallGraph(_Neighbourhoods, DenseGraph):
    """A symmetric graph that is solved by elimination."""

    def __init__(self, weights: Sparse, features: Matrix | None, k: int) -> None:
        self.features, self.k, self.n_nodes = features, k, weights.shape[0]
        self.is_ready = features is None or not k
        exponent = np.frexp(weights.max())[1]
        self.scale = float(np.ldexp(WEIGHT_SCALE, -max(exponent, -400)))
        self.weights = weights * self.scale

    def source(self, order: Ints) -> PanelSource:
        ordered = self.weights[order][:, order].tocsc()
        return lambda start, stop: ordered[:, start:stop].toarray(order="C")[start:].copy()


class LargeGraph(_Neighbourhoods):
    """A graph, possibly directed, that is solved iteratively and with a proven error."""

    scale = 1.0

    def __init__(self, weights: Sparse, features: Matrix | None, k: int) -> None:
        self.weights, self.features, self.k, self.n_nodes = weights, features, k, weights.shape[0]
        self.is_ready = features is None or not k

    def _reach(self, matrix: Floats, rows: Ints, error: Floats, labeled: Ints) -> Reach:
        outgoing = self.weights[labeled]
        to_rows = outgoing[:, rows].tocsc()
        neighbours = np.flatnonzero(np.diff(to_rows.indptr))
        between_labels = outgoing[:, labeled].toarray()
        for block in row_blocks(len(neighbours), len(labeled)):
            between_labels += to_rows[:, neighbours[block]] @ matrix[neighbours[block]]
        np.fill_diagonal(between_labels, 0.0)
        return Reach(matrix, rows, between_labels, error, to_rows @ error)

    def harmonic(self, labeled_sets: Sequence[Ints]) -> list[Reach]:
        from graphpoison.graph.iterative.sparse_solve import harmonic_weights

        solved = ((harmonic_weights(self.weights, labeled), labeled) for labeled in labeled_sets)
        return [self._reach(found.matrix, found.rows, found.error, labeled) for found, labeled in solved]

    def spread(self, labeled_sets: Sequence[Ints], alpha: float) -> list[Reach]:
        from graphpoison.graph.iterative.sparse_solve import spreading_weights

        solved = ((spreading_weights(self.weights, labeled, alpha), labeled) for labeled in labeled_sets)
        return [self._reach(found.matrix, found.rows, found.error, labeled) for found, labeled in solved]

    def multiplier(self) -> Callable[[Floats], Floats]:
        return lambda values: self.weights @ values

    def degrees(self) -> Floats:
        return np.asarray(self.weights.sum(axis=1)).ravel()


def graph_from_weights(
    weights: Sparse, features: Matrix | None = None, k: int = 0
) -> SmallGraph | LargeGraph:
    """The graph with the solver that suits it. With `features` and `k`, new points can join it."""
    weights = sparse.csr_array(weights, dtype=np.float64)
    if weights.diagonal().any():
        weights = sparse.csr_array(weights - sparse.diags_array(weights.diagonal()))
    n_nodes = weights.shape[0]
    suits_elimination = n_nodes <= EXACT_UP_TO or weights.nnz > _WELL_FILLED * n_nodes**2
    if weights.nnz and n_nodes <= _EXACT_IF_UNEVEN_UP_TO:
        suits_elimination |= weights.data[weights.data > 0].min(initial=np.inf) < _UNEVEN * weights.max()
    if suits_elimination and (weights != weights.T).nnz == 0:
        return SmallGraph(weights, features, k)
    return LargeGraph(weights, features, k)
