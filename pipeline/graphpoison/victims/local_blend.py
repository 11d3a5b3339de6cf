"""The blend's two models, each with a few positive weights on a row. K is sparse, and is never dense on the way.

    graph     propagation that keeps each node's heaviest labels, balanced
    features  equal votes, herded to match kernel ridge regression on features smoothed over the graph

No setting is tuned on the labels. K is the blend as computed, with no solve error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Singles, Sparse, row_blocks
from graphpoison.core.checks import Size
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.resources import in_threads, one_blas_thread
from graphpoison.graph.base import Graph
from graphpoison.graph.sparse_graph import LargeGraph, SmallGraph
from graphpoison.victims.herding import MOST_VOTES, Herding
from graphpoison.victims.influence import Influence
from graphpoison.victims.main_axes import MainAxes
from graphpoison.victims.model import Fit, Model
from graphpoison.victims.smoothing import node_embedding
from graphpoison.victims.walks import pruned_walks

_GRAPH_VOTES = 3.0  # what the graph's part weighs. With many labels a class, the features know more.
_WALK_WIDTH = 16  # labels that a node keeps
_LIGHT = 0.2  # of a row's heaviest walk; lighter ones decide nothing, and would loosen the proof
_LABELS_PER_VOTE, _VOTE_RANGE = 32, (4, 94)
_SMOOTHING_STEPS = 2
_SMOOTHING = (0.25, 0.12, 0.7)
_NEIGHBOURS = 10  # edges kept of each row of a Gaussian graph, as in the neighbour graph
_FAR = 1e-3  # where the kernel is below this for every label, the votes have nothing to go by
_BLOCK_CELLS = 1 << 18


def _as_shares(weights: Sparse) -> Sparse:
    """Each row divided by its sum, in place. Empty rows stay."""
    weights.eliminate_zeros()
    weights.data /= np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
    return weights


def _heaviest(weights: Matrix) -> Sparse:
    if not sparse.issparse(weights) and weights.shape[1] > _NEIGHBOURS:
        weights = weights * (weights >= np.partition(weights, -_NEIGHBOURS, axis=1)[:, -_NEIGHBOURS, None])
    return sparse.csr_array(weights)


def _steps_of(graph: Graph) -> Sparse:
    """(nodes, nodes) the chances of one step of a random walk."""
    if isinstance(graph, SmallGraph | LargeGraph):
        return _as_shares(graph.weights.copy())
    assert graph.features is not None
    parts = []
    for block in row_blocks(graph.n_nodes, graph.n_nodes, 1 << 24):
        weights = graph.neighbour_shares(graph.features[block])
        np.fill_diagonal(weights[:, block], 0.0)
        parts.append(_heaviest(weights))
    return _as_shares(sparse.vstack(parts, format="csr"))


def _smoothed(own: Singles, steps: Sparse, others: Singles, share: float) -> Singles:
    """Each point moved `share` of the way to its neighbours' mean. One without neighbours stays."""
    if not share:
        return own
    points = steps.astype(np.float32) @ others
    points -= own
    points *= (share * (np.diff(steps.indptr) > 0)).astype(np.float32)[:, None]
    return np.asarray(np.add(points, own, out=points))


def _tally(labels: Ints, signs: Ints, n_labeled: int) -> Sparse:
    """(rows, labels) how many of each row's `labels` are each label."""
    starts = np.arange(len(labels) + 1) * labels.shape[1]
    counts = sparse.csr_array((np.tile(signs * 1.0, len(labels)), labels.flatten(), starts), (len(labels), n_labeled))
    counts.sum_duplicates()
    return counts


@dataclass(frozen=True)
class _Mixture:
    walks: Sparse  # (nodes, labels), balanced
    herding: Herding | None

    def _walked(self, steps: Sparse, own: Ints) -> Sparse:
        weights = steps @ self.walks
        counts = np.diff(weights.indptr)
        weights.data[weights.indices == np.repeat(own, counts)] = 0.0
        heaviest = np.maximum.reduceat(weights.data, weights.indptr[:-1][counts > 0])
        weights.data[weights.data < _LIGHT * np.repeat(heaviest, counts[counts > 0])] = 0.0
        return _as_shares(weights)

    def rows(self, steps: Sparse, points: Singles | None, own: Ints) -> Sparse:
        """Rows of K, each without its label in `own`. Empty where neither model has anything to go by."""
        voted = None if self.herding is None or points is None else self.herding.voters(points, own)

        def mix(block: slice) -> Sparse:
            weights = self._walked(steps[block], own[block])
            if voted is not None:
                voters, nearness = voted[0][block], voted[1][block]
                has_votes = ((np.diff(weights.indptr) > 0) | (nearness > _FAR)) & (voters[:, 0] != own[block])
                votes = sparse.diags_array(has_votes * 1.0) @ _tally(voters, self.herding.signs, weights.shape[1])
                weights = _as_shares(_GRAPH_VOTES * weights + votes)
            return weights.sorted_indices()

        blocks = list(row_blocks(len(own), _WALK_WIDTH, _BLOCK_CELLS)) or [slice(0, 0)]
        return sparse.vstack(in_threads(mix, blocks), format="csr")


@dataclass(frozen=True)
class _Placement:
    """How new points join the graph, and where the votes see them."""

    graph: Graph
    steps: Sparse
    labeled: Ints
    axes: MainAxes | None
    neighbours: Singles | None  # the nodes, before the last step of smoothing
    share: float

    def _steps_from(self, new: Matrix) -> Sparse:
        """A copy of an unlabelled node takes that node's edges, and so its row of K."""
        assert self.graph.features is not None or self.graph.is_ready
        steps = _as_shares(_heaviest(self.graph.neighbour_shares(new)))
        nearest = steps.argmax(axis=1)
        differs = sparse.csr_array(new) != sparse.csr_array(self.graph.features[nearest])
        is_copy = (differs.sum(axis=1) == 0) & ~np.isin(nearest, self.labeled)
        both = sparse.vstack([steps, self.steps[nearest]], format="csr")
        return both[np.arange(len(nearest)) + len(nearest) * is_copy]

    @one_blas_thread()
    def extend(self, mixture: _Mixture, new: Matrix) -> Sparse:
        if not new.shape[0]:
            return sparse.csr_array((0, len(self.labeled)))
        blocks = row_blocks(new.shape[0], 1 if self.is_sparse else self.graph.n_nodes, 1 << 24)
        steps = sparse.vstack([self._steps_from(new[block]) for block in blocks], format="csr")
        assert self.axes is not None and self.neighbours is not None
        points = _smoothed(self.axes.place(new), steps, self.neighbours, self.share)
        return mixture.rows(steps, points, np.full(len(points), -1))

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.graph, SmallGraph | LargeGraph)


def _smoothing_share(graph: Graph, n_labeled: int) -> float:
    if graph.is_ready or sparse.issparse(graph.features):
        return 0.0
    least, growth, most = _SMOOTHING
    return min(least + growth * float(np.log(graph.n_nodes / n_labeled)), most)


@dataclass(frozen=True)
class LocalBlend(Model):
    """A few labels from walks on the graph, and equal votes that stand in for kernel ridge regression."""

    name = "local_blend"
    votes: Size | Literal["auto"] = "auto"

    @property
    def reads_class_count(self) -> bool:
        return self.votes == "auto"

    def _n_votes(self, n_labeled: int, n_classes: int | None) -> int:
        if self.votes != "auto":
            return self.votes
        return int(np.clip(n_labeled // max(_LABELS_PER_VOTE, 2 * (n_classes or 0)), *_VOTE_RANGE))

    @one_blas_thread()
    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        from functools import partial

        if self.votes != "auto" and self.votes > MOST_VOTES:
            raise GraphPoisonError(f"{option('victim.votes', self.votes)} is above {MOST_VOTES:,}. Lower it.")
        steps, axes, plain = _steps_of(graph), None, None
        if graph.features is not None:
            features = node_embedding(graph) if graph.is_ready else graph.features
            axes = MainAxes.fit(features)
            plain = axes.place(features)
        fits = []
        for labeled in labeled_sets:
            walks = pruned_walks(steps, labeled, _WALK_WIDTH)
            walks.data /= walks.sum(axis=0)[walks.indices]
            share, neighbours, points, herding = _smoothing_share(graph, len(labeled)), plain, plain, None
            if plain is not None:
                for _ in range(_SMOOTHING_STEPS):
                    neighbours, points = points, _smoothed(plain, steps, points, share)
                herding = Herding.fit(points[labeled], self._n_votes(len(labeled), n_classes))
            mixture, own = _Mixture(walks, herding), np.full(graph.n_nodes, -1)
            own[labeled] = np.arange(len(labeled))
            matrix = mixture.rows(steps, points, own)
            rows = np.flatnonzero((own < 0) & (np.diff(matrix.indptr) > 0))
            placement = _Placement(graph, steps, labeled, axes, neighbours, share)
            fits.append(Fit(Influence(matrix[rows], rows, matrix[labeled]), partial(placement.extend, mixture)))
        return fits
