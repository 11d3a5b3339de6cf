"""One proof against any `c` labelled rows that are relabelled, moved by any distance, inserted or deleted.

It serves victims in which a labelled row is only a vote that is cast somewhere. Each of the `c` changes then takes one
vote away and adds another, at most. docs/proof.md has the argument.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Bools, Floats, Ints, Matrix, dense, row_blocks
from graphpoison.data.split import Split
from graphpoison.graph.distances import squared_norms
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.community_vote import CommunityRows, CommunityVote
from graphpoison.victims.influence import Extension, Influence, InfluenceMatrix
from graphpoison.victims.model import Model
from graphpoison.victims.neighbor_vote import NearestLabels, NeighborVote
from graphpoison.victims.parts.decision import Rule

_ROUNDING = 1e-9  # relative; of a lead with a threshold, and of a squared distance


@dataclass(frozen=True)
class RowBound:
    """The rows of K in groups. A group keeps its class until `needs` votes are taken from it or added to it."""

    groups: Ints  # for each row
    needs: Ints  # for each group
    is_apart: Bools  # for each group, whether a vote that counts there counts nowhere else
    fewest: Floats  # for each group; with fewer changed labelled rows, its class stays

    changes_rows = True

    def __getitem__(self, rows: Ints) -> "RowBound":
        return replace(self, groups=self.groups[rows])

    @property
    def fewest_by_row(self) -> Floats:
        return self.fewest[self.groups]

    def most_turned(self, at_stake: Bools, budget: int, effort: float = 0) -> int:
        """The most of the rows `at_stake` that `budget` changed labelled rows can turn.

        The groups that lie apart must share the votes, which makes a knapsack. Any other within reach counts as lost.
        It takes no `effort` to solve that exactly.
        """
        sizes = np.bincount(self.groups[at_stake], minlength=len(self.needs))
        in_reach = (self.fewest <= budget) & (sizes > 0)
        most_by_votes = np.zeros(2 * budget + 1, np.int64)
        for group in np.flatnonzero(in_reach & self.is_apart):
            need = self.needs[group]
            most_by_votes[need:] = np.maximum(most_by_votes[need:], most_by_votes[:-need] + sizes[group])
        return int(most_by_votes[-1] + sizes[in_reach & ~self.is_apart].sum())


def row_bound(split: Split, model: Model, kernel: Kernel, influence: Influence) -> RowBound | None:
    """The bound for a fitted victim, or None if the proof does not cover it.

    It covers no regression, as an attacker could set a target to anything.
    """
    if split.classes is None or not model.has_row_bound:
        return None
    if isinstance(model, CommunityVote):
        return _by_communities(model, split, kernel, influence)
    assert isinstance(model, NeighborVote)
    assert split.features is not None
    return _by_neighbours(model.n_neighbors, split, split.features[influence.rows], influence.matrix)


def fewest_for_new_rows(bound: RowBound, split: Split, extension: Extension, new: Matrix) -> Floats:
    """`bound.fewest` for the features of `new` rows, to which `extension` gives their rows of K."""
    if isinstance(extension, CommunityRows):
        return np.asarray(bound.fewest[extension.landmarks.place(new)])
    assert isinstance(extension, NearestLabels)
    points = sparse.csr_array(new) if sparse.issparse(split.features) else dense(new)
    return _by_neighbours(extension.settings["n_neighbors"], split, points, extension(new)).fewest


def _needs(counts: Matrix, rule: Rule) -> Ints:
    """From each group's votes by class: the fewest votes to add or take away, before another class can win."""
    needs = np.empty(counts.shape[0], np.int64)
    head_starts = rule.head_starts
    classes = np.arange(len(head_starts))
    for block in row_blocks(*counts.shape):
        votes = np.rint(dense(counts[block]))
        totals = votes.sum(axis=1, keepdims=True)
        winners = rule.predict(InfluenceMatrix(votes / np.maximum(totals, 1)), classes)[:, None]
        ahead = head_starts - head_starts[winners]
        leads = np.take_along_axis(votes, winners, axis=1) - votes - ahead * totals
        if_level = np.where(classes > winners, leads + 1, leads)  # a later class loses a draw
        # A head start is a share of the votes, so each vote moves it too.
        if_ahead = np.ceil(leads / (1 + np.abs(ahead)) - _ROUNDING * totals)
        by_rival = np.where(ahead == 0, if_level, if_ahead)
        by_rival[classes == winners] = np.inf
        needs[block] = by_rival.min(axis=1).clip(min=1)
    return needs


def _by_communities(model: CommunityVote, split: Split, kernel: Kernel, influence: Influence) -> RowBound:
    """A community without labels borrows a vote that any change may replace, so all of those count as lost."""
    assert split.n_classes is not None
    of_node = model.divide(kernel.graph(split.features), split.labeled, split.n_classes).of_node
    n_communities = of_node.max() + 1
    of_label = of_node[split.labeled]
    counts = sparse.csr_array(
        (np.ones(len(of_label)), (of_label, split.labels)), (n_communities, split.n_classes)
    )
    needs = _needs(counts, Rule.of(split))
    n_labels = np.bincount(of_label, minlength=n_communities)
    # One that loses every label borrows too, and each change takes only one label from it.
    to_empty = n_labels.clip(min=1)
    return RowBound(
        groups=of_node[influence.rows],
        needs=np.minimum(needs, to_empty),
        is_apart=n_labels > 0,
        fewest=np.minimum(np.ceil(needs / 2), to_empty),
    )


def _by_neighbours(k: int, split: Split, points: Matrix, matrix: InfluenceMatrix) -> RowBound:
    """Each change replaces one of a row's voters at most. One that is as far as the next label may go for nothing."""
    from graphpoison.graph.neighbors.knn import query_neighbours

    assert split.features is not None
    assert split.n_classes is not None
    needs = _needs(matrix.by_class(split.labels, split.n_classes) * k, Rule.of(split))
    if k < len(split.labeled):
        squared_distances = query_neighbours(split.features[split.labeled], points, k + 1)[1]
        of_next = squared_distances[:, -1]
        doubt = _ROUNDING * (of_next + squared_norms(points))
        n_tied = np.sum(squared_distances[:, :k] >= (of_next - doubt)[:, None], axis=1)
        needs -= 2 * n_tied
    needs = needs.clip(min=1)
    return RowBound(
        groups=np.arange(len(needs)),
        needs=needs,
        is_apart=np.zeros(len(needs), bool),
        fewest=np.ceil(needs / 2),
    )
