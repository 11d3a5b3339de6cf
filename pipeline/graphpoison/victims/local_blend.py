"""The blend's two models, each with few weights on a row. K is sparse, and is never dense on the way.

    graph     propagation that keeps each node's heaviest labels, balanced
    features  equal votes, herded to match kernel ridge regression on features smoothed over the graph

No setting is tuned on the labels. K is the blend as computed, with no solve error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import matmul
from typing import Literal

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Ints, Matrix, Singles, Sparse, row_blocks
from graphpoison.core.checks import Size
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.progress import progress
from graphpoison.core.resources import in_threads, one_blas_thread
from graphpoison.graph.base import Graph, Weigher
from graphpoison.victims.influence import Influence, InfluenceMatrix
from graphpoison.victims.model import Fit, Model
from graphpoison.victims.parts.cost import Cost, Shape, sparse_cost
from graphpoison.victims.parts.herding import MOST_VOTES, Herding
from graphpoison.victims.parts.main_axes import AXES, MainAxes
from graphpoison.victims.parts.new_rows import Product, row_by_row
from graphpoison.victims.parts.smoothing import node_embedding
from graphpoison.victims.parts.walks import HeaviestEdges, first_steps, pruned_walks, scale_to_shares

# What the graph's part weighs, so it leads where votes are few and yields where they are many.
_GRAPH_VOTES = 4.0
_GRAPH_VOTES_OF_WORDS = 1.0  # the nearest rows by word counts are too often of another class
_WALK_WIDTH = 16  # labels that a node keeps; the error hardly changes beyond a dozen
_LIGHT = 0.3  # of a row's heaviest walk; lighter ones add nothing to the votes, and loosen the proof
_LIGHT_ALONE = 0.1  # the same where there are no features, and so no votes
_LABELS_PER_VOTE, _VOTE_RANGE = 32, (9, 94)  # fewer tighten the proof and cost accuracy; more gain none
_VOTES_PER_CLASS = 3  # at least, or a few stray votes decide among many classes
_FEWEST_VOTES = 3  # where a class has only a handful of labels
_SMOOTHING_STEPS = 2  # a third changes little
# The neighbours' share of a smoothed point. It grows with the log of the rows per label, as the graph knows more.
_LEAST_SMOOTHING, _SMOOTHING_GROWTH, _MOST_SMOOTHING = 0.25, 0.12, 0.7
_WORK_PER_ROW = 1e-4  # seconds, as measured on 32 columns
_BLOCK_ROWS = 1 << 13  # their walks are pruned before the next block's are made


def _smoothed(own: Singles, steps: Sparse, others: Singles, share: float) -> Singles:
    """Each point moved `share` of the way to its neighbours' mean. One without neighbours stays."""
    if not share:
        return own
    points = steps.astype(np.float32) @ others
    points -= own
    points *= (share * (np.diff(steps.indptr) > 0)).astype(np.float32)[:, None]
    return np.asarray(np.add(points, own, out=points))


def _trust_in(graph: Graph, n_labeled: int) -> tuple[float, float]:
    """How many votes the walks weigh, and the neighbours' share of a smoothed point."""
    if graph.is_ready or graph.features is None:
        return _GRAPH_VOTES, 0.0  # its embedding is smooth already
    if sparse.issparse(graph.features) and graph.features.shape[1] > AXES:
        return _GRAPH_VOTES_OF_WORDS, 0.0
    growth = _SMOOTHING_GROWTH * float(np.log(graph.n_nodes / n_labeled))
    return _GRAPH_VOTES, min(_LEAST_SMOOTHING + growth, _MOST_SMOOTHING)


@dataclass(frozen=True)
class HerdedVotes:
    """The features' part."""

    axes: MainAxes
    nodes: Singles  # before the last step of smoothing
    share: float
    herding: Herding
    graph_votes: float


@dataclass(frozen=True)
class LocalMixture:
    walks: Sparse  # (nodes, labels), balanced
    votes: HerdedVotes | None

    def _walked(self, steps: Sparse, own: Ints) -> Sparse:
        weights = steps @ self.walks
        counts, light = np.diff(weights.indptr), _LIGHT if self.votes else _LIGHT_ALONE
        weights.data[weights.indices == np.repeat(own, counts)] = 0.0
        heaviest = np.maximum.reduceat(weights.data, weights.indptr[:-1][counts > 0])
        weights.data[weights.data < light * np.repeat(heaviest, counts[counts > 0])] = 0.0
        return scale_to_shares(weights)

    def rows(self, steps: Sparse, points: Singles | None, own: Ints, multiply: Product = matmul) -> Sparse:
        """Rows of K, each without its label in `own`. Empty where neither model has anything to go by."""
        if self.votes and points is not None:
            voters, is_near = self.votes.herding.voters(points, own, multiply)

        def mix(block: slice) -> Sparse:
            weights = self._walked(steps[block], own[block])
            if self.votes:
                has_votes = (np.diff(weights.indptr) > 0) | is_near[block]
                has_votes &= voters[block, 0] != own[block]  # the only label has no peer
                counts = self.votes.herding.tally(voters[block])
                counts.data *= np.repeat(has_votes, np.diff(counts.indptr))
                weights = scale_to_shares(self.votes.graph_votes * weights + counts)
            bar.update(weights.shape[0])
            return weights.sorted_indices()

        with progress("Weighing each row's labels", len(own)) as bar:
            return sparse.vstack(in_threads(mix, row_blocks(len(own), 1, _BLOCK_ROWS)), format="csr")


@dataclass(frozen=True)
class LocalRows:
    weigh: Weigher
    mixture: LocalMixture

    @one_blas_thread()
    def __call__(self, new: Matrix) -> InfluenceMatrix:
        if not new.shape[0]:
            return InfluenceMatrix(sparse.csr_array((0, self.mixture.walks.shape[1])))
        steps, votes = scale_to_shares(self.weigh(new)), self.mixture.votes
        assert votes  # a graph without features has just refused
        # Herding can turn the least rounding into other voters, so no product may depend on the batch.
        points = _smoothed(votes.axes.place(new, row_by_row), steps, votes.nodes, votes.share)
        return InfluenceMatrix(self.mixture.rows(steps, points, np.full(len(points), -1), row_by_row))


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
        if self.votes != "auto":
            return self.votes
        half_a_class = max(_FEWEST_VOTES, n_labeled // (2 * (n_classes or 1)))
        wanted = max(n_labeled // _LABELS_PER_VOTE, _VOTES_PER_CLASS * (n_classes or 1))
        return min(int(np.clip(wanted, *_VOTE_RANGE)), half_a_class)

    def cost(self, shape: Shape) -> Cost:
        n_entries = shape.n_rows * min(
            shape.n_labeled, self._n_votes(shape.n_labeled, shape.n_classes) + _WALK_WIDTH / 2
        )
        return sparse_cost(shape, n_entries, _WORK_PER_ROW * shape.n_rows, shape.graph_bytes)

    @one_blas_thread()
    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        steps, weigh = first_steps(graph)
        if graph.features is not None:
            features = node_embedding(graph) if graph.is_ready else graph.features
            axes = MainAxes.fit(features)
            plain = axes.place(features)

        def fit_one(labeled: Ints) -> Fit:
            walks, points, votes = pruned_walks(steps, labeled, _WALK_WIDTH), None, None
            walks.data /= walks.sum(axis=0)[walks.indices]  # so that no label is a hub
            if graph.features is not None:
                (graph_votes, share), points = _trust_in(graph, len(labeled)), plain
                for _ in range(_SMOOTHING_STEPS):
                    nodes, points = points, _smoothed(plain, steps, points, share)
                herding = Herding.fit(points[labeled], self._n_votes(len(labeled), n_classes))
                votes = HerdedVotes(axes, nodes, share, herding, graph_votes)
            mixture, own = LocalMixture(walks, votes), np.full(graph.n_nodes, -1)
            own[labeled] = np.arange(len(labeled))
            matrix = mixture.rows(steps, points, own)
            rows = np.flatnonzero((own < 0) & (np.diff(matrix.indptr) > 0))
            influence = Influence(InfluenceMatrix(matrix[rows]), rows, InfluenceMatrix(matrix[labeled]))
            return Fit(influence, LocalRows(weigh, mixture))

        return [fit_one(labeled) for labeled in labeled_sets]


STORED = (LocalRows, LocalMixture, HerdedVotes, Herding, MainAxes, HeaviestEdges)
