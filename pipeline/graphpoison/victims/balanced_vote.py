"""The balanced vote: each row takes an equal vote of its closest labels, and no label is a hub.

It is built to withstand flips. A row with v equal votes that agree takes about v / 2 flips to turn, where under
propagation one heavy label often decides it. `parts/ranking.py` says which labels are closest.

More votes take more flips to overturn, but a class is lost where it has fewer than half of them. So by default few
labels vote, unless the graph shows clusters that hold many. That choice reads no label's value.

K is the votes as computed, and not an approximation of anything, so its proofs need no allowance for the solve.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import PRODUCT_CELLS, Floats, Ints, Matrix, Sparse, row_blocks
from graphpoison.core.checks import Size
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.core.resources import in_threads
from graphpoison.graph.base import Graph
from graphpoison.victims.influence import Extension, Influence, InfluenceMatrix, as_shares
from graphpoison.victims.label_propagation import LabelPropagation
from graphpoison.victims.model import Fit, Model, on_graph, sparse_votes
from graphpoison.victims.parts.cost import Cost, Shape, dense_cost
from graphpoison.victims.parts.embedding import node_embedding
from graphpoison.victims.parts.new_rows import steadied
from graphpoison.victims.parts.ranking import Ranking, sample_of, sample_size

# The number of votes, where it is "auto".
_LABELS_PER_VOTE = 16  # without clear clusters; more votes would blur classes that overlap
_FEWEST_VOTES = 5  # two flips then leave a unanimous row as it is
_MOST_OF_A_CLASS = 0.9  # of the mean labels per class, as real classes are never quite equal in size
_COUNT_STEP = 1.5  # the ratio between the counts that are tried
_CLUSTERED = 0.7  # the voters' agreement beyond chance, from 0 to 1, at which the graph has clear clusters
_GROUP_SHARE = 0.99  # a label's *group* is the fewest labels that hold this share of the weight on its rows

_TIE_BREAK = 1e-3  # the voter of rank r weighs `1 + _TIE_BREAK / (r + 3)`, which all stays far below a vote
_STEADY_DIGITS = 9  # of a new row's cosines; the later ones vary with the batch
_BLOCK_ROWS = 256  # at least, or a block's matrix product is slow


@dataclass(frozen=True)
class BalancedVote(Model):
    """Each row takes an equal vote of its closest labels, and no label is a hub."""

    name = "balanced_vote"
    averages = True
    sketched_as = None
    votes: Size | Literal["auto"] = "auto"

    @property
    def reads_class_count(self) -> bool:
        return self.votes == "auto"

    def cost(self, shape: Shape) -> Cost:
        # The votes are sparse, but the ranking starts from propagation's dense K.
        sample_bytes = 8 * min(shape.n_cells, sample_size(shape.n_labeled) * shape.n_labeled)
        return dense_cost(shape, squares=4, memory=4 * sample_bytes)

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        n_labeled = min(map(len, labeled_sets))
        if self.votes != "auto" and self.votes > n_labeled:
            raise GraphPoisonError(
                f"{option('victim.votes', self.votes)} is more than the {n_labeled:,} labelled rows. Lower it."
            )
        if graph.is_ready and graph.features is not None:
            return [self._vote(fit, n_classes) for fit in _by_embedding(graph, labeled_sets)]
        return [self._vote(fit, n_classes) for fit in LabelPropagation().fit(graph, labeled_sets, n_classes)]

    def _vote(self, dense_fit: Fit, n_classes: int | None) -> Fit:
        weights = dense_fit.influence.matrix.toarray()
        ranking = Ranking.of(weights)
        votes = self.votes
        limits = None
        if votes == "auto":
            sample = sample_of(weights)
            votes = _choose_votes(ranking, sample, n_classes)
            limits = _group_sizes(sample)
        voting = Voting(ranking, votes, limits, n_classes)
        leave_one_out = voting.cast(dense_fit.influence.leave_one_out.toarray())
        influence = Influence(voting.cast(weights), dense_fit.influence.rows, leave_one_out)
        return Fit(influence, BalancedRows(voting, dense_fit.extend))


@dataclass(frozen=True)
class Voting:
    """Turns a row's dense weights on the labels into equal votes of the best few."""

    ranking: Ranking
    votes: int
    limits: Ints | None  # (labels,) the most votes on a row that ranks this label first
    n_classes: int | None

    def cast(self, weights: Floats, are_new: bool = False) -> InfluenceMatrix:
        """Rows of K, from the same rows' (rows, labels) weights."""
        n_rows, n_labeled = weights.shape
        if not n_rows:
            return InfluenceMatrix(sparse.csr_array((0, n_labeled)))
        blocks = row_blocks(n_rows, n_labeled, max(PRODUCT_CELLS, _BLOCK_ROWS * n_labeled))
        parts = in_threads(lambda block: self._cast_block(weights[block], are_new), blocks)
        return InfluenceMatrix(sparse.vstack(parts, format="csr"))

    def _cast_block(self, weights: Floats, are_new: bool) -> Sparse:
        terms = self.ranking.terms(weights)
        if are_new:
            terms = terms._replace(agreement=terms.agreement.round(_STEADY_DIGITS))
        voters = terms.best_labels(self.votes)
        n_reaching = np.isfinite(terms.closeness).sum(axis=1, keepdims=True)
        counts = np.minimum(n_reaching, self.votes)
        if self.limits is not None:
            counts = np.minimum(counts, self.limits[voters[:, :1]])

        # Ties go to the closer voters. Where none can arise, the votes stay exactly equal: many rows are then
        # equal too, which speeds up the proofs.
        can_tie = np.full(counts.shape, self.n_classes is not None)
        if self.n_classes == 2:
            can_tie = counts % 2 == 0
        ranks = np.arange(self.votes)
        votes = np.where(can_tie, 1 + _TIE_BREAK / (ranks + 3), 1.0)
        votes = np.where(ranks < counts, votes, 0.0)
        return sparse_votes(voters, as_shares(votes), weights.shape[1])


@dataclass(frozen=True)
class BalancedRows:
    """The rule for new rows."""

    voting: Voting
    propagate: Extension

    def __call__(self, new: Matrix) -> InfluenceMatrix:
        return self.voting.cast(steadied(self.propagate(new).toarray()), are_new=True)


def _by_embedding(graph: Graph, labeled_sets: Sequence[Ints]) -> Iterator[Fit]:
    """Weights `exp(cosine)` between the nodes' embeddings, for a ready graph that comes with features."""
    points = node_embedding(graph)
    is_embedded = np.asarray(points.any(axis=1))

    def weights(nodes: Ints, labeled: Ints) -> Floats:
        return np.asarray(np.exp(points[nodes] @ points[labeled].T) * is_embedded[labeled])

    for labeled in labeled_sets:
        rows = np.setdiff1d(np.flatnonzero(is_embedded & is_embedded[labeled].any()), labeled)
        leave_one_out = weights(labeled, labeled) * is_embedded[labeled, None]
        np.fill_diagonal(leave_one_out, 0.0)
        influence = Influence(InfluenceMatrix(weights(rows, labeled)), rows, InfluenceMatrix(leave_one_out))
        yield on_graph(graph, influence, labeled)


def _choose_votes(ranking: Ranking, sample: Floats, n_classes: int | None) -> int:
    """The largest count whose voters form clear clusters on these rows of weights, or else a small one."""
    n_labeled = sample.shape[1]
    most = _smallest_class(n_labeled, n_classes or 2)
    usual = min(most, max(_FEWEST_VOTES, n_labeled // _LABELS_PER_VOTE))
    # A regression target also varies within a cluster, so more votes would only blur it.
    if n_classes is None or most == usual or not len(sample):
        return usual
    terms = ranking.terms(sample)
    count = most
    while count > usual and not _is_clustered(terms.best_labels(count), n_labeled):
        count = int(count / _COUNT_STEP)
    return max(count, usual)


def _smallest_class(n_labeled: int, n_classes: int) -> int:
    """About the labels of the smallest class, had they been drawn from classes of equal size."""
    mean = n_labeled / n_classes
    deviation = np.sqrt(mean * (1 - 1 / n_classes))
    n_deviations = np.sqrt(2 * np.log(n_classes)) - 0.5  # the least of so many normal draws lies this low
    return max(1, int(min(_MOST_OF_A_CLASS * mean, mean - n_deviations * deviation)))


def _is_clustered(voters: Ints, n_labeled: int) -> bool:
    """Whether labels that vote together on one row also do so on their other rows."""
    n_rows, count = voters.shape
    votes = np.zeros((n_rows, n_labeled), np.float32)
    np.put_along_axis(votes, voters, 1.0, axis=1)
    together = (votes.T @ votes).astype(np.float64)
    agreement = np.sum(together**2 / np.maximum(np.diag(together), 1)) / (n_rows * count**2)
    chance = count / n_labeled
    return bool(agreement - chance >= _CLUSTERED * (1 - chance))


def _group_sizes(sample: Floats) -> Ints:
    """The size of each label's group. More votes would outvote a small group that lies apart."""
    # The weights are taken as they are: balancing would magnify the leaks into a group with few labels.
    overlaps = np.sort(as_shares(sample.T @ sample), axis=1)[:, ::-1]
    is_short = np.cumsum(overlaps, axis=1)[:, :-1] < _GROUP_SHARE
    return np.asarray(1 + is_short.sum(axis=1))


STORED = (BalancedRows, Voting, Ranking)
