"""The local blend: the two models of `blend.py`, each with few weights on a row, for data with many labels.

    graph     propagation that keeps each node's heaviest labels, balanced (`parts/walks.py`)
    features  equal votes that stand in for kernel ridge regression on smoothed features (`parts/herding.py`)

K is sparse, and is never dense on the way. No setting is tuned on the labels. K is the blend as computed, with no
solve error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import matmul
from typing import Literal

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Ints, Matrix, Singles, Sparse, row_blocks, rows_of
from graphpoison.core.checks import Size
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.progress import progress
from graphpoison.core.resources import in_threads, one_blas_thread
from graphpoison.graph.base import Graph, Weigher
from graphpoison.victims.influence import Influence, InfluenceMatrix
from graphpoison.victims.model import Fit, Model
from graphpoison.victims.parts.cost import Cost, Shape, sparse_cost
from graphpoison.victims.parts.embedding import MAIN_AXES, MainAxes, node_embedding
from graphpoison.victims.parts.herding import MOST_VOTES, Herding
from graphpoison.victims.parts.new_rows import Product, row_by_row
from graphpoison.victims.parts.walks import HeaviestEdges, first_steps, pruned_walks, scale_to_shares

# The graph's part weighs as much as so many votes, so it leads where votes are few and yields where they are many.
_GRAPH_VOTES = 4.0
_GRAPH_VOTES_OF_WORDS = 1.0  # less for word counts, whose nearest rows are too often of another class
_WALK_WIDTH = 16  # labels that a node keeps
# A weight below this share of its row's heaviest is dropped: it adds no accuracy, and loosens the proof.
_LIGHT = 0.3
_LIGHT_ALONE = 0.1  # the same where there are no features, and so no votes

# The number of votes, where it is "auto". Fewer tighten the proof, and cost accuracy.
_LABELS_PER_VOTE = 32
_VOTE_RANGE = (9, 94)
_VOTES_PER_CLASS = 3  # at least, or a few stray votes decide among many classes
_FEWEST_VOTES = 3  # where a class has only a handful of labels

# Before the votes, each point moves towards its neighbours' mean. The share of the way grows with the log of the rows
# per label, as the graph then knows more than the labels do.
_LEAST_SMOOTHING = 0.25
_SMOOTHING_GROWTH = 0.12
_MOST_SMOOTHING = 0.7

_WORK_PER_ROW = 1e-4  # seconds
_BLOCK_ROWS = 1 << 13  # their light weights are dropped before the next block's are made, to spare memory


@dataclass(frozen=True)
class LocalBlend(Model):
    """A few labels from walks on the graph, and equal votes that stand in for kernel ridge regression."""

    name = "local_blend"
    sketched_as = "blend"
    votes: Size | Literal["auto"] = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.votes != "auto" and self.votes > MOST_VOTES:
            raise GraphPoisonError(f"{option('victim.votes', self.votes)} is above {MOST_VOTES:,}. Lower it.")

    @property
    def reads_class_count(self) -> bool:
        return self.votes == "auto"

    def _n_votes(self, n_labeled: int, n_classes: int | None) -> int:
        return self._usual_votes(n_labeled, n_classes) if self.votes == "auto" else self.votes

    def _usual_votes(self, n_labeled: int, n_classes: int | None) -> int:
        n_classes = n_classes or 1
        wanted = max(n_labeled // _LABELS_PER_VOTE, _VOTES_PER_CLASS * n_classes)
        half_a_class = max(_FEWEST_VOTES, n_labeled // (2 * n_classes))
        return min(int(np.clip(wanted, *_VOTE_RANGE)), half_a_class)

    def _graph_votes(self, graph: Graph) -> float:
        return _GRAPH_VOTES_OF_WORDS if _is_of_words(graph) else _GRAPH_VOTES

    def cost(self, shape: Shape) -> Cost:
        row_size = min(shape.n_labeled, self._n_votes(shape.n_labeled, shape.n_classes) + _WALK_WIDTH / 2)
        return sparse_cost(shape, shape.n_rows * row_size, _WORK_PER_ROW * shape.n_rows, shape.graph_bytes)

    @one_blas_thread()
    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        steps, weigh = first_steps(graph)
        if graph.features is not None:
            features = node_embedding(graph) if graph.is_ready else graph.features
            axes = MainAxes.fit(features)
            unsmoothed = axes.place(features)
        fits = []
        for labeled in labeled_sets:
            walks = pruned_walks(steps, labeled, _WALK_WIDTH)
            walks.data /= walks.sum(axis=0)[walks.indices]  # so that no label is a hub
            points = None
            votes = None
            if graph.features is not None:
                # Two steps of smoothing. A new row takes the second one too.
                share = _smoothing_share(graph, len(labeled))
                smoothed_once = _smoothed(unsmoothed, steps, unsmoothed, share)
                points = _smoothed(unsmoothed, steps, smoothed_once, share)
                herding = Herding.fit(points[labeled], self._n_votes(len(labeled), n_classes))
                votes = HerdedVotes(axes, smoothed_once, share, herding, self._graph_votes(graph))
            mixture = LocalMixture(walks, votes)

            # One pass serves all nodes: a labelled node's row, without its label, is its leave-one-out row.
            label_of_node = np.full(graph.n_nodes, -1)
            label_of_node[labeled] = np.arange(len(labeled))
            matrix = mixture.rows(steps, points, left_out=label_of_node)
            rows = np.flatnonzero((label_of_node < 0) & (matrix.row_sizes() > 0))
            fits.append(Fit(Influence(matrix[rows], rows, matrix[labeled]), LocalRows(weigh, mixture)))
        return fits


def _is_of_words(graph: Graph) -> bool:
    """Whether the graph was built from wide sparse features, such as word counts."""
    features = graph.features
    if graph.is_ready or features is None:
        return False
    return bool(sparse.issparse(features) and features.shape[1] > MAIN_AXES)


def _smoothing_share(graph: Graph, n_labeled: int) -> float:
    """Zero for a ready graph, whose embedding is smooth already, and for words, whose neighbours mislead."""
    if graph.is_ready or _is_of_words(graph):
        return 0.0
    growth = _SMOOTHING_GROWTH * float(np.log(graph.n_nodes / n_labeled))
    return min(_LEAST_SMOOTHING + growth, _MOST_SMOOTHING)


def _smoothed(points: Singles, steps: Sparse, nodes: Singles, share: float) -> Singles:
    """Each point moved `share` of the way to the mean of its neighbours among `nodes`. One without any stays."""
    if not share:
        return points
    has_neighbours = np.diff(steps.indptr) > 0
    moved = steps.astype(np.float32) @ nodes
    moved -= points
    moved *= np.where(has_neighbours, share, 0.0).astype(np.float32)[:, None]
    moved += points
    return np.asarray(moved)


@dataclass(frozen=True)
class HerdedVotes:
    """The model of the features."""

    axes: MainAxes
    nodes: Singles  # the nodes' points before the last step of smoothing, which a new row takes too
    share: float  # of the way that this step goes
    herding: Herding
    graph_votes: float  # what the graph's part weighs beside these votes


@dataclass(frozen=True)
class LocalMixture:
    """The walks on the graph and the votes by the features, added up."""

    walks: Sparse  # (nodes, labels), balanced
    votes: HerdedVotes | None  # None without features

    def rows(
        self, steps: Sparse, points: Singles | None, left_out: Ints, multiply: Product = matmul
    ) -> InfluenceMatrix:
        """K for rows with these (rows, nodes) first `steps`, at these `points`.

        `left_out` holds for each row a label that may not count, or -1. A row stays empty if it has no path to a
        label, and lies far from all of them too.
        """
        if self.votes and points is not None:
            voters = self.votes.herding.voters(points, left_out, multiply)

        def mix(block: slice) -> Sparse:
            weights = self._walked(rows_of(steps, block), left_out[block])
            if self.votes:
                has_votes = (np.diff(weights.indptr) > 0) | voters.is_near[block]
                # The label that is left out votes only if there is no other. The row then gets no votes.
                has_votes &= voters.labels[block, 0] != left_out[block]
                counts = self.votes.herding.tally(voters.labels[block])
                counts.data[~np.repeat(has_votes, np.diff(counts.indptr))] = 0.0
                weights = scale_to_shares(self.votes.graph_votes * weights + counts)
            bar.update(weights.shape[0])
            weights.sort_indices()
            return weights

        with progress("Weighing each row's labels", len(left_out)) as bar:
            parts = in_threads(mix, row_blocks(len(left_out), 1, _BLOCK_ROWS))
        return InfluenceMatrix(sparse.vstack(parts, format="csr") if len(parts) > 1 else parts[0])

    def _walked(self, steps: Sparse, left_out: Ints) -> Sparse:
        """The graph's part: the neighbours' mean, without its light weights."""
        weights = steps @ self.walks
        sizes = np.diff(weights.indptr)
        weights.data[weights.indices == np.repeat(left_out, sizes)] = 0.0
        heaviest = np.maximum.reduceat(weights.data, weights.indptr[:-1][sizes > 0])
        light = _LIGHT if self.votes else _LIGHT_ALONE
        weights.data[weights.data < light * np.repeat(heaviest, sizes[sizes > 0])] = 0.0
        return scale_to_shares(weights)


@dataclass(frozen=True)
class LocalRows:
    """The rule for new rows."""

    weigh: Weigher
    mixture: LocalMixture

    @one_blas_thread()
    def __call__(self, new: Matrix) -> InfluenceMatrix:
        if not new.shape[0]:
            return InfluenceMatrix(sparse.csr_array((0, self.mixture.walks.shape[1])))
        steps = scale_to_shares(self.weigh(new))
        votes = self.mixture.votes
        assert votes  # without features, `weigh` has refused
        # Herding can turn the least rounding into other voters, so no product may depend on the batch.
        points = _smoothed(votes.axes.place(new, row_by_row), steps, votes.nodes, votes.share)
        return self.mixture.rows(steps, points, np.full(len(points), -1), row_by_row)


STORED = (LocalRows, LocalMixture, HerdedVotes, Herding, MainAxes, HeaviestEdges)
