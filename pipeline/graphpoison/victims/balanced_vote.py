"""A sturdy victim: no label is a hub, and each row takes an equal vote of several.

K is the votes as computed, and not an approximation of anything, so its proofs need no allowance for the solve.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse, row_blocks
from graphpoison.core.checks import Size
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.resources import in_threads
from graphpoison.graph.base import Graph
from graphpoison.victims.influence import Extension, Influence, InfluenceMatrix, as_shares
from graphpoison.victims.label_propagation import LabelPropagation
from graphpoison.victims.model import Fit, Model, on_graph, sparse_votes
from graphpoison.victims.parts.cost import Cost, Shape, dense_cost
from graphpoison.victims.parts.new_rows import steadied
from graphpoison.victims.parts.ranking import Ranking, best_labels, sample_of, sample_size
from graphpoison.victims.parts.smoothing import node_embedding
from graphpoison.victims.parts.vote_count import choose_votes, group_sizes

# The voter of rank r weighs `1 + _TIE_BREAK / (r + 3)`. All the extras together stay far below one vote.
_TIE_BREAK = 1e-3
_STEADY_DIGITS = 9  # of a cosine; its last ones vary with the batch
_BLOCK_CELLS = 1 << 18  # a block's dozen passes then stay in the cache
_BLOCK_ROWS = 256  # at least, or its matrix product is slow


@dataclass(frozen=True)
class Ballot:
    ranking: Ranking
    votes: int
    limits: Ints | None  # (labels,) the most votes on a row that ranks this label first
    n_classes: int | None

    def _cast(self, weights: Floats, are_new: bool) -> Sparse:
        terms, ranks = self.ranking.terms(weights), np.arange(self.votes)
        if are_new:
            terms = terms[0], terms[1].round(_STEADY_DIGITS)
        voters = best_labels(terms, self.votes)
        counts = np.minimum(np.isfinite(terms[0]).sum(axis=1, keepdims=True), self.votes)
        if self.limits is not None:
            counts = np.minimum(counts, self.limits[voters[:, :1]])
        # Where no tie can arise the votes are exactly equal, and so are many rows, which speeds up the proofs.
        can_tie = counts % 2 == 0 if self.n_classes == 2 else self.n_classes is not None
        votes = as_shares((ranks < counts) * (1 + can_tie * _TIE_BREAK / (ranks + 3)))
        return sparse_votes(voters, votes, weights.shape[1])

    def cast(self, weights: Floats, are_new: bool = False) -> InfluenceMatrix:
        """Rows of K, from the same rows' weights on the labels."""
        n_labeled = weights.shape[1]
        blocks = row_blocks(len(weights), n_labeled, max(_BLOCK_CELLS, _BLOCK_ROWS * n_labeled))
        parts = in_threads(lambda block: self._cast(weights[block], are_new), blocks)
        return InfluenceMatrix(
            sparse.vstack(parts, format="csr") if parts else sparse.csr_array((0, n_labeled))
        )


@dataclass(frozen=True)
class BalancedRows:
    ballot: Ballot
    propagate: Extension

    def __call__(self, new: Matrix) -> InfluenceMatrix:
        return self.ballot.cast(steadied(self.propagate(new).toarray()), are_new=True)


def _by_likeness(graph: Graph, labeled_sets: Sequence[Ints]) -> Iterator[Fit]:
    """Weights `exp(cosine)` between the nodes' embeddings, for a ready graph that comes with features."""
    points = node_embedding(graph)
    is_known = np.asarray(points.any(axis=1))
    for labeled in labeled_sets:
        rows = np.setdiff1d(np.flatnonzero(is_known & is_known[labeled].any()), labeled)
        matrix, leave_one_out = (
            np.exp(points[own] @ points[labeled].T) * is_known[labeled] for own in (rows, labeled)
        )
        np.fill_diagonal(leave_one_out, 0.0)
        yield on_graph(
            graph,
            Influence(
                InfluenceMatrix(matrix), rows, InfluenceMatrix(leave_one_out * is_known[labeled, None])
            ),
            labeled,
        )


@dataclass(frozen=True)
class BalancedVote(Model):
    """Each row takes an equal vote of its closest labels, and no label is a hub."""

    name = "balanced_vote"
    sketched_as = None
    averages = True
    votes: Size | Literal["auto"] = "auto"

    @property
    def reads_class_count(self) -> bool:
        return self.votes == "auto"

    def _vote(self, weighed: Fit, n_classes: int | None) -> Fit:
        weights = weighed.influence
        ranking = Ranking.of(weights.matrix.toarray())
        if self.votes == "auto":
            sample = sample_of(weights.matrix.toarray())
            votes, limits = choose_votes(ranking, sample, n_classes), group_sizes(sample)
            ballot = Ballot(ranking, votes, limits, n_classes)
        else:
            ballot = Ballot(ranking, self.votes, None, n_classes)
        influence = Influence(
            ballot.cast(weights.matrix.toarray()), weights.rows, ballot.cast(weights.leave_one_out.toarray())
        )
        return Fit(influence, BalancedRows(ballot, weighed.extend))

    def cost(self, shape: Shape) -> Cost:
        sample = 8 * min(shape.n_cells, sample_size(shape.n_labeled) * shape.n_labeled)
        return dense_cost(
            shape, squares=4, memory=4 * sample
        )  # the ranking starts from propagation's dense K

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        n_labeled = min(map(len, labeled_sets))
        if self.votes != "auto" and self.votes > n_labeled:
            raise GraphPoisonError(
                f"{option('victim.votes', self.votes)} is more than the {n_labeled:,} labelled rows. Lower it."
            )
        if graph.is_ready and graph.features is not None:
            return [self._vote(fit, n_classes) for fit in _by_likeness(graph, labeled_sets)]
        return [self._vote(fit, n_classes) for fit in LabelPropagation().fit(graph, labeled_sets, n_classes)]


STORED = (BalancedRows, Ballot, Ranking)
