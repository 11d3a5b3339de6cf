"""The vote of the nearest labelled rows, as in scikit-learn's `KNeighborsClassifier` and `KNeighborsRegressor`.

Which of several equally near rows gets a vote is decided by the search, so the search is scikit-learn's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Bools, Floats, Ints, Matrix, dense
from graphpoison.core.checks import Size
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.graph.base import Graph
from graphpoison.graph.distances import OVERFLOW
from graphpoison.victims.influence import Influence, InfluenceMatrix, as_shares
from graphpoison.victims.model import LARGEST_FEATURE, Fit, Model, sparse_votes
from graphpoison.victims.parts.cost import FLOP, Cost, Shape, sparse_cost

Weights = Literal["uniform", "distance"]
_CLOSE = 1e-5  # distances that differ by this share may be equal, given a search in single precision
_COMPARISON = 3e-9  # seconds to rank one label for one row, besides its distance
_TREE_COLUMNS = 15  # up to so many columns, scikit-learn searches a tree
_TREE_VISITS = 10_000  # which costs about as much as ranking so many labels


def _vote_matrix(distances: Floats, neighbours: Ints, n_labeled: int, weights: Weights) -> InfluenceMatrix:
    """K from each row's (rows, votes) nearest labels. By distance, labels at distance 0 share the whole vote."""
    votes = np.ones(distances.shape)
    if weights == "distance":
        nearest = distances.min(axis=1, keepdims=True)
        np.divide(nearest, distances, out=votes, where=distances > 0, dtype=np.float64)
    return InfluenceMatrix(sparse_votes(neighbours, as_shares(votes), n_labeled))


@dataclass(frozen=True)
class NearestLabels:
    """The rule for new rows."""

    points: Matrix  # the labelled rows
    settings: dict[str, Any]  # of `NearestNeighbors`
    weights: Weights

    @cached_property
    def _search(self) -> Any:
        from sklearn.neighbors import NearestNeighbors

        points = sparse.csr_matrix(self.points) if sparse.issparse(self.points) else self.points
        return NearestNeighbors(**self.settings).fit(points)

    def __call__(self, new: Matrix) -> InfluenceMatrix:
        n_labeled = self.points.shape[0]
        n_votes = self.settings["n_neighbors"]
        if not new.shape[0]:
            return InfluenceMatrix(sparse.csr_array((0, n_labeled)))
        new = sparse.csr_matrix(new) if sparse.issparse(self.points) else dense(new)
        new = new.astype(self.points.dtype if self.points.dtype.kind == "f" else np.float64)
        distances, neighbours = self._search.kneighbors(new, min(n_votes + 1, n_labeled))
        depends_on_batch = self._depends_on_batch(distances, n_votes)
        distances = distances[:, :n_votes]
        neighbours = neighbours[:, :n_votes]
        for row in np.flatnonzero(depends_on_batch):
            alone = slice(row, row + 1)
            distances[alone], neighbours[alone] = self._search.kneighbors(new[alone])
        return _vote_matrix(distances, neighbours, n_labeled, self.weights)

    def _depends_on_batch(self, distances: Floats, n_votes: int) -> Bools:
        """The search settles ties, and rounds distances near 0, differently in each batch. So such rows ask alone.

        `distances` are to each row's voters, and to the next label if there is one.
        """
        tolerance = _CLOSE * distances[:, -1:]
        is_tied = np.diff(distances, prepend=0) <= tolerance  # with the label before, or the first with 0
        if self.weights == "uniform":  # only who votes matters
            is_tied = is_tied[:, n_votes:]
        return np.asarray(is_tied.any(axis=1))


def fit_votes(search: Any, features: Matrix, labeled: Ints, weights: Weights) -> Fit:
    """`search` is an unfitted `NearestNeighbors`, with any metric. It sees `features` just as they are given."""
    n_labeled = len(labeled)
    n_votes = search.n_neighbors
    if n_votes > n_labeled:
        raise GraphPoisonError(
            f"{option('victim.n_neighbors', n_votes)} is more than the {n_labeled:,} labelled rows. Lower it."
        )
    if sparse.issparse(features):
        features = sparse.csr_matrix(features)
    extend = NearestLabels(features[labeled], search.get_params(), weights)
    search.fit(extend.points)

    leave_one_out = InfluenceMatrix(sparse.csr_array((1, 1)))
    if n_labeled > 1:  # asked without rows, the search leaves each label out of its own neighbours
        distances, neighbours = search.kneighbors(n_neighbors=min(n_votes, n_labeled - 1))
        leave_one_out = _vote_matrix(distances, neighbours, n_labeled, weights)
    rows = np.setdiff1d(np.arange(features.shape[0]), labeled)
    matrix = InfluenceMatrix(sparse.csr_array((0, n_labeled)))
    if len(rows):
        distances, neighbours = search.kneighbors(features[rows])
        matrix = _vote_matrix(distances, neighbours, n_labeled, weights)
    return Fit(Influence(matrix, rows, leave_one_out), extend)


@dataclass(frozen=True)
class NeighborVote(Model):
    """The nearest labelled rows vote, equally or by inverse distance. It uses no graph."""

    name = "neighbor_vote"
    sketched_as = None
    averages = True
    needs_features = True
    uses_graph = False
    n_neighbors: Size = 5
    weights: Weights = "uniform"

    @property
    def has_row_bound(self) -> bool:
        # By distance, one row that is put on top of another decides it. A subclass may find other neighbours.
        return type(self) is NeighborVote and self.weights == "uniform"

    def cost(self, shape: Shape) -> Cost:
        n_compared = shape.n_labeled
        if shape.n_columns <= _TREE_COLUMNS:
            n_compared = min(n_compared, _TREE_VISITS)
        search_work = shape.n_rows * n_compared * (_COMPARISON + 2 * FLOP * shape.row_size)
        return sparse_cost(shape, shape.n_rows * min(self.n_neighbors, shape.n_labeled), search_work)

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        from sklearn.neighbors import NearestNeighbors

        assert graph.features is not None
        if abs(graph.features).max() > LARGEST_FEATURE:
            raise GraphPoisonError(OVERFLOW)
        return [
            fit_votes(NearestNeighbors(n_neighbors=self.n_neighbors), graph.features, labeled, self.weights)
            for labeled in labeled_sets
        ]


STORED = (NearestLabels,)
