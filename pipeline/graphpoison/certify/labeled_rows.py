"""One proof against any `c` labelled rows that are relabelled, moved by any distance, inserted or deleted.

It serves victims in which a labelled row is only a vote that is cast somewhere. Each of the `c` changes then takes one
vote away and adds another, at most. docs/proof.md has the argument.
"""

from dataclasses import dataclass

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

    groups: Ints
    needs: Ints  # for each group
    is_apart: Bools  # for each group, whether a vote that counts there counts nowhere else
    fewest: Floats  # for each group; with fewer changed labelled rows, its class stays

    def most_turned(self, at_stake: Bools, budget: int) -> int:
        """Of these rows. The groups that lie apart must share the budget, which makes a knapsack."""
        sizes = np.bincount(self.groups[at_stake], minlength=len(self.needs))
        in_reach, best = (self.fewest <= budget) & (sizes > 0), np.zeros(2 * budget + 1, np.int64)
        for group in np.flatnonzero(in_reach & self.is_apart):
            need = self.needs[group]
            best[need:] = np.maximum(best[need:], best[:-need] + sizes[group])
        return int(best[-1] + sizes[in_reach & ~self.is_apart].sum())


def _needs(counts: Matrix, rule: Rule) -> Ints:
    """From each group's votes by class: the fewest votes to add or take away, before another class can win."""
    needs, starts = np.empty(counts.shape[0], np.int64), rule.head_starts
    for block in row_blocks(*counts.shape):
        votes, classes = np.rint(dense(counts[block])), np.arange(len(starts))
        totals = votes.sum(axis=1, keepdims=True)
        winners = rule.predict(InfluenceMatrix(votes / np.maximum(totals, 1)), classes)[:, None]
        ahead = starts - starts[winners]  # a head start is a share of the votes, so each vote moves it too
        leads = np.take_along_axis(votes, winners, axis=1) - votes - ahead * totals
        steps = np.where(
            ahead == 0, leads + (classes > winners), np.ceil(leads / (1 + np.abs(ahead)) - _ROUNDING * totals)
        )
        needs[block] = np.where(classes == winners, np.inf, steps).min(axis=1).clip(min=1)
    return needs


def _by_communities(model: CommunityVote, split: Split, kernel: Kernel, influence: Influence) -> RowBound:
    """A community without labels borrows a vote that any change may replace, so all of those count as lost."""
    assert split.n_classes is not None
    of_node = model.divide(kernel.graph(split.features), split.labeled, split.n_classes).of_node
    shape = of_node.max() + 1, split.n_classes
    counts = sparse.csr_array((np.ones(len(split.labeled)), (of_node[split.labeled], split.labels)), shape)
    totals = np.bincount(of_node[split.labeled], minlength=shape[0])
    # One that loses every label borrows too, and each change takes only one label from it.
    needs, emptied = _needs(counts, Rule.of(split)), totals.clip(min=1)
    fewest = np.minimum(np.ceil(needs / 2), emptied)
    return RowBound(of_node[influence.rows], np.minimum(needs, emptied), totals > 0, fewest)


def _by_neighbours(k: int, split: Split, points: Matrix, matrix: InfluenceMatrix) -> RowBound:
    """Each change replaces one of a row's voters at most. One that is as far as the next label may go for nothing."""
    from graphpoison.graph.neighbors.knn import query_neighbours

    assert split.features is not None
    assert split.n_classes is not None
    needs = _needs(matrix.by_class(split.labels, split.n_classes) * k, Rule.of(split))
    if k < len(split.labeled):
        squared = query_neighbours(split.features[split.labeled], points, k + 1)[1]
        doubt = _ROUNDING * (squared[:, -1] + squared_norms(points))
        needs -= 2 * np.sum(squared[:, :k] >= (squared[:, -1] - doubt)[:, None], axis=1)
    needs = needs.clip(min=1)
    return RowBound(np.arange(len(needs)), needs, np.zeros(len(needs), bool), np.ceil(needs / 2))


def row_bound(split: Split, model: Model, kernel: Kernel, influence: Influence) -> RowBound | None:
    """None for amounts, which an attacker could set to anything, and for a victim that it does not cover."""
    if split.classes is None or not model.has_row_bound:
        return None
    if isinstance(model, CommunityVote):
        return _by_communities(model, split, kernel, influence)
    assert isinstance(model, NeighborVote)
    assert split.features is not None
    return _by_neighbours(model.n_neighbors, split, split.features[influence.rows], influence.matrix)


def fewest_for_new_rows(bound: RowBound, split: Split, rule: Extension, new: Matrix) -> Floats:
    """`bound.fewest` for rows from outside, which `rule` gives their rows of K."""
    if isinstance(rule, CommunityRows):
        return np.asarray(bound.fewest[rule.landmarks.place(new)])
    assert isinstance(rule, NearestLabels)
    points = sparse.csr_array(new) if sparse.issparse(split.features) else dense(new)
    return _by_neighbours(rule.settings["n_neighbors"], split, points, rule(new)).fewest
