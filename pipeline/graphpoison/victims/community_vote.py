"""The community vote: each row takes the equal vote of all the labels in its community of the graph.

Communities are found without reading a label (`graph/communities.py`). One that holds no label borrows the vote of
the nearest that does.

Any two rows of K are equal or share no label, so the worst case under flips is a knapsack over the communities.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse
from graphpoison.core.checks import Positive, Size
from graphpoison.core.csr import one_hot
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.graph.base import Graph
from graphpoison.graph.communities import find_communities
from graphpoison.graph.leiden import contracted
from graphpoison.graph.neighbors.knn import knn_weights, nearest_neighbours, query_neighbours
from graphpoison.graph.placement import Landmarks, Space, heaviest_community
from graphpoison.graph.sparse_graph import NO_PLACE
from graphpoison.victims.influence import Influence, InfluenceMatrix
from graphpoison.victims.model import Fit, Model
from graphpoison.victims.parts.cost import Cost, Shape, sparse_cost
from graphpoison.victims.parts.new_rows import Refusal

_WEAKEST_EDGE = 1e-100  # of the heaviest; weaker ones count as this, so that inverses stay finite
_WORK_PER_ROW = 1.5e-4  # seconds, with the search for neighbours


@dataclass(frozen=True)
class Division:
    """A graph's communities, before any has borrowed another's vote."""

    of_node: Ints  # each node's community
    edges: Sparse  # (communities, communities) the weight between them
    centres: Floats | None = None  # (communities, axes); a ready graph has neither these nor landmarks
    landmarks: Landmarks | None = None

    def lenders(self, voting: Ints) -> Ints:
        """For each community, the one whose vote it takes, as a place in `voting`, those with labels. -1 for none.

        That is the nearest, where an edge is as long as the inverse of its weight. With no path, the centres decide.
        """
        place_of = np.full(self.edges.shape[0], -1)
        place_of[voting] = np.arange(len(voting))
        lengths = sparse.csr_matrix(self.edges.power(-1.0))
        _, _, nearest = dijkstra(lengths, indices=voting, min_only=True, return_predecessors=True)
        lenders = np.where(nearest < 0, -1, place_of[np.maximum(nearest, 0)])
        cut_off = np.flatnonzero(lenders < 0)
        if self.centres is not None and len(cut_off):
            lenders[cut_off] = query_neighbours(self.centres[voting], self.centres[cut_off], 1)[0][:, 0]
        return lenders


def _edges(graph: Any) -> Sparse:
    """The weights of a ready graph, or of a graph of nearest neighbours."""
    return graph.weights / graph.scale


def _undirected(weights: Sparse) -> Sparse:
    weights = sparse.csr_array(weights + weights.T)  # the sum stores no zero
    weights.data = np.maximum(weights.data / weights.data.max(initial=0), _WEAKEST_EDGE)
    return weights


@dataclass(frozen=True)
class CommunityRows:
    """The rule for new rows: each is placed in a community, and takes that vote."""

    landmarks: Landmarks
    votes: Sparse  # (voting communities, labels)
    lenders: Ints  # for each community, its row of `votes`

    def __call__(self, new: Matrix) -> InfluenceMatrix:
        return InfluenceMatrix(self.votes, self.lenders[self.landmarks.place(new)])


def _vote(division: Division, labeled: Ints) -> Fit:
    voting, community, counts = np.unique(division.of_node[labeled], return_inverse=True, return_counts=True)
    votes = sparse.csr_array((1 / counts[community], (community, np.arange(len(labeled)))))
    lenders = division.lenders(voting)
    rows = np.setdiff1d(np.flatnonzero(lenders[division.of_node] >= 0), labeled)
    matrix = InfluenceMatrix(votes, lenders[division.of_node[rows]])
    influence = Influence(matrix, rows, InfluenceMatrix(votes, community, without_diagonal=True))
    if division.landmarks is None:
        return Fit(influence, Refusal(NO_PLACE))
    return Fit(influence, CommunityRows(division.landmarks, votes, lenders))


@dataclass(frozen=True)
class CommunityVote(Model):
    """Each row takes the equal vote of all the labels in its community of the graph."""

    name = "community_vote"
    reads_only_graph = True
    tasks = ("classification",)
    averages = True
    communities_from: Literal["all", "unlabeled"] = "all"
    n_neighbors: Size = 10
    resolution: Positive | Literal["auto"] = "auto"

    @property
    def reads_class_count(self) -> bool:
        return True

    @property
    def ignores_labeled_features(self) -> bool:
        return self.communities_from == "unlabeled"

    @property
    def has_row_bound(self) -> bool:
        # A subclass may read the labelled rows otherwise.
        return type(self) is CommunityVote and self.ignores_labeled_features

    def cost(self, shape: Shape) -> Cost:
        n_entries: float = shape.n_rows
        if shape.predicts_labeled:  # each row then has a vote of its own, in a community the size of a class
            n_entries = shape.n_cells / (shape.n_classes or 1)
        return sparse_cost(shape, n_entries, _WORK_PER_ROW * shape.n_rows)

    def _find(self, weights: Sparse, n_classes: int) -> Ints:
        resolution = None if self.resolution == "auto" else self.resolution
        return find_communities(_undirected(weights), n_classes, resolution)

    def _divide_ready(self, weights: Sparse, members: Ints, others: Ints, n_classes: int) -> Division:
        found = self._find(weights[members][:, members], n_classes)
        placed = heaviest_community((weights + weights.T)[others][:, members], found)
        is_alone = placed < 0  # a node with no edge to a member is a community of its own
        placed[is_alone] = found.max() + 1 + np.arange(is_alone.sum())
        of_node = np.empty(weights.shape[0], np.int64)
        of_node[members] = found
        of_node[others] = placed
        return Division(of_node, contracted(_undirected(weights), of_node))

    def _divide_rows(self, graph: Graph, members: Ints, others: Ints, n_classes: int) -> Division:
        assert graph.features is not None
        features = graph.features[members] if len(others) else graph.features
        space = Space.of(features, n_classes)
        points = space.points(features)
        k = min(self.n_neighbors, len(members) - 1)
        if space.axes is None and not len(others) and getattr(graph, "k", 0) == k:
            weights = _undirected(_edges(graph))  # the same neighbours, whose search is most of the cost
        else:
            weights = knn_weights(nearest_neighbours(points, k))
        found = self._find(weights, n_classes)
        landmarks = Landmarks.of(space, points, found, k)
        of_node = np.empty(graph.n_nodes, np.int64)
        of_node[members] = found
        of_node[others] = landmarks.place(graph.features[others])
        centres = one_hot(found).T @ points / np.bincount(found)[:, None]
        return Division(of_node, contracted(weights, found), centres, landmarks)

    def divide(self, graph: Graph, labeled: Ints, n_classes: int) -> Division:
        """Each node's community. They are found among the `members`, and the `others` are then placed in them.

        With `communities_from=all`, every node is a member, and `labeled` is not read.
        """
        others = labeled if self.ignores_labeled_features else labeled[:0]
        members = np.setdiff1d(np.arange(graph.n_nodes), others)
        if len(members) < 2:
            raise GraphPoisonError(
                f"{option('victim.communities_from', 'unlabeled')} needs at least two unlabelled rows. "
                f"Choose {option('victim.communities_from', 'all')}."
            )
        if graph.is_ready:
            return self._divide_ready(_edges(graph), members, others, n_classes)
        return self._divide_rows(graph, members, others, n_classes)

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        assert n_classes is not None
        if self.ignores_labeled_features:
            return [_vote(self.divide(graph, labeled, n_classes), labeled) for labeled in labeled_sets]
        division = self.divide(graph, labeled_sets[0], n_classes)
        return [_vote(division, labeled) for labeled in labeled_sets]


STORED = (CommunityRows,)
