"""The vote of the nearest labelled rows, as in scikit-learn's `KNeighborsClassifier` and `KNeighborsRegressor`.

Which of several equally near rows gets a vote is decided by the search, so the search is scikit-learn's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse, dense
from graphpoison.core.checks import Size
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.graph.base import Graph
from graphpoison.victims.cost import FLOP, Cost, Shape, sparse_cost
from graphpoison.victims.influence import Influence, as_shares
from graphpoison.victims.model import Fit, Model, sparse_votes

Weights = Literal["uniform", "distance"]
_LARGEST_FEATURE = 1e150  # squares are summed
_COMPARISON = 3e-9  # seconds to rank one label for one row, besides its distance
# Up to so many columns scikit-learn searches a tree, which costs about as much as ranking so many labels.
_TREE_COLUMNS, _TREE_VISITS = 15, 10_000


def vote_matrix(distances: Floats, neighbours: Ints, n_labeled: int, weights: Weights) -> Sparse:
    """K from each row's (rows, votes) nearest labels. By distance, labels at distance 0 share the whole vote."""
    votes = np.ones(distances.shape)
    if weights == "distance":
        nearest = distances.min(axis=1, keepdims=True)
        np.divide(nearest, distances, out=votes, where=distances > 0, dtype=np.float64)
    return sparse_votes(neighbours, as_shares(votes), n_labeled)


def _votes_on(search: Any, weights: Weights, is_sparse: bool, rows: Matrix) -> Sparse:
    if not rows.shape[0]:
        return sparse.csr_array((0, search.n_samples_fit_))
    distances, neighbours = search.kneighbors(rows if is_sparse else dense(rows))
    return vote_matrix(distances, neighbours, search.n_samples_fit_, weights)


def fit_votes(search: Any, features: Matrix, labeled: Ints, weights: Weights) -> Fit:
    """`search` is an unfitted `NearestNeighbors`, with any metric. It sees `features` just as they are given."""
    n_labeled, n_votes = len(labeled), search.n_neighbors
    if n_votes > n_labeled:
        raise GraphPoisonError(
            f"{option('victim.n_neighbors', n_votes)} is more than the {n_labeled:,} labelled rows. Lower it."
        )
    if sparse.issparse(features):
        features = sparse.csr_matrix(features)
    extend = partial(_votes_on, search.fit(features[labeled]), weights, sparse.issparse(features))
    peers = sparse.csr_array((1, 1))
    if n_labeled > 1:
        distances, neighbours = search.kneighbors(n_neighbors=min(n_votes, n_labeled - 1))
        peers = vote_matrix(distances, neighbours, n_labeled, weights)
    rows = np.setdiff1d(np.arange(features.shape[0]), labeled)
    return Fit(Influence(extend(features[rows]), rows, peers), extend)


@dataclass(frozen=True)
class NeighborVote(Model):
    """The nearest labelled rows vote, equally or by inverse distance. It uses no graph."""

    name = "neighbor_vote"
    averages = needs_features = True
    uses_graph = False
    n_neighbors: Size = 5
    weights: Weights = "uniform"

    def cost(self, shape: Shape) -> Cost:
        n_compared = (
            min(shape.n_labeled, _TREE_VISITS) if shape.n_columns <= _TREE_COLUMNS else shape.n_labeled
        )
        search = shape.n_rows * n_compared * (_COMPARISON + 2 * FLOP * shape.row_size)
        return sparse_cost(shape, shape.n_rows * min(self.n_neighbors, shape.n_labeled), search)

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        from sklearn.neighbors import NearestNeighbors

        assert graph.features is not None
        if abs(graph.features).max() > _LARGEST_FEATURE:
            raise GraphPoisonError("Features are so large that their distances overflow. Scale them down.")
        return [
            fit_votes(NearestNeighbors(n_neighbors=self.n_neighbors), graph.features, labeled, self.weights)
            for labeled in labeled_sets
        ]
