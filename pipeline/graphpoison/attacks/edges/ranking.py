"""The changes that a surrogate expects most of, to first order, without looking at every pair of nodes."""

from typing import NamedTuple

import numpy as np

from graphpoison.attacks.edges.problem import Changes, can_go, edges_of, weights_at
from graphpoison.attacks.edges.surrogate import Surrogate
from graphpoison.core.arrays import Floats, Ints, row_blocks

_CANDIDATES = 3  # for each change that is wanted, since many share a node with a better one
_PARTNERS = (64, 256)  # the fewest and most nodes that are tried as the far end of a new edge
_MOST_BOOST = 4.0  # of a removal's gain by Sherman and Morrison's denominator, which is only estimated


class Candidates(NamedTuple):
    changes: Changes
    gains: Floats  # that each alone should bring


def _top(values: Floats, count: int) -> Ints:
    """The places of the highest values, highest first."""
    least = -np.inf
    if count in range(1, len(values)):
        least = np.partition(values, -count)[-count]
    places = np.flatnonzero(values >= least)
    return places[np.argsort(-values[places], kind="stable")[:count]]


class _Ranking:
    def __init__(self, surrogate: Surrogate, slope: Floats, made: Changes) -> None:
        self.surrogate = surrogate
        self.scores = surrogate.scores
        self.adjoint = surrogate.adjoint(slope)
        self.resistances = surrogate.resistances()
        self.made = made.matrix(len(self.scores))
        self.products = np.einsum("ij,ij->i", self.adjoint, self.scores)  # A_i . F_i

    def removals(self, count: int) -> Candidates:
        graph = self.surrogate.weights
        ends, weights = edges_of(graph)
        gains = np.zeros(len(ends))
        for block in row_blocks(len(ends), self.scores.shape[1]):
            first, second = ends[block].T
            adjoint_gaps = self.adjoint[first] - self.adjoint[second]
            gains[block] = np.einsum("ij,ij->i", adjoint_gaps, self.scores[first] - self.scores[second])
        # The resistance between the ends of an edge is about that of the looser one.
        gains *= weights / np.maximum(1 - weights * self.resistances[ends].max(axis=1), 1 / _MOST_BOOST)
        is_leaf = (np.diff(graph.indptr) == 1) & self.surrogate.is_free
        gains[is_leaf[ends].any(axis=1)] = 0
        gains[weights_at(self.made, ends) != 0] = 0
        best = _top(gains, count)
        best = best[can_go(graph, self.surrogate.problem.labeled, ends[best])]
        return Candidates(Changes(ends[best], -weights[best]), gains[best])

    def _likely_ends(self, count: int) -> tuple[Ints, Ints]:
        """The `count` nodes whose scores a new edge would best pull away, and partners of extreme score for them."""
        problem = self.surrogate.problem
        nodes = np.union1d(problem.labeled, problem.influence.rows)
        scores = self.scores[nodes]
        adjoint = self.adjoint[nodes]
        damping = 1 / (1 + self.surrogate.new_weight * self.resistances[nodes])
        deviations = scores - scores.mean(axis=0)
        if scores.shape[1] == 1:  # a regression value may be pulled either way
            deviations = np.hstack([deviations, -deviations])
            best_pull = np.maximum(adjoint * scores.max(), adjoint * scores.min())[:, 0]
        else:
            best_pull = adjoint.max(axis=1)
        pulled = nodes[_top((best_pull - self.products[nodes]) * damping, count)]
        n_partners = int(np.clip(count, *_PARTNERS))
        n_each = max(2, n_partners // deviations.shape[1])
        clearest = np.concatenate([_top(column * damping, n_each) for column in deviations.T])
        return pulled, np.union1d(nodes[clearest], pulled[:n_partners])

    def _addition_gains(self, nodes: Ints, partners: Ints) -> Floats:
        """(nodes, partners); 0 for a pair that has or had an edge."""
        weight = self.surrogate.new_weight
        gains = self.adjoint[nodes] @ self.scores[partners].T + self.scores[nodes] @ self.adjoint[partners].T
        gains -= self.products[nodes, None] + self.products[partners]
        gains *= weight / (1 + weight * (self.resistances[nodes, None] + self.resistances[partners]))
        is_taken = (self.surrogate.weights[nodes] + abs(self.made[nodes]))[:, partners].toarray() != 0
        gains[is_taken | (nodes[:, None] == partners)] = 0
        return np.asarray(gains)

    def additions(self, count: int) -> Candidates:
        """Each of the nodes that are most worth pulling gets the best partner that is still to be had."""
        pulled, partners = self._likely_ends(count)
        # Free partners share the edges evenly. A fixed one is unmoved by its edges, and may take any number.
        room = np.where(self.surrogate.is_free[partners], np.ceil(count / len(partners)), count)
        ends = []
        gains = []
        for block in row_blocks(len(pulled), len(partners)):
            for node, row in zip(pulled[block], self._addition_gains(pulled[block], partners), strict=True):
                row[room == 0] = 0
                best = row.argmax()
                if row[best] > 0:
                    room[best] -= 1
                    ends.append(sorted((node, partners[best])))
                    gains.append(row[best])
        pairs, firsts = np.unique(np.array(ends, np.int64).reshape(-1, 2), axis=0, return_index=True)
        steps = np.full(len(pairs), self.surrogate.new_weight)
        return Candidates(Changes(pairs, steps), np.array(gains)[firsts])


def best_changes(surrogate: Surrogate, slope: Floats, made: Changes, count: int) -> Candidates:
    """A few times `count` changes, best first, for the gain with this `slope`. None undoes one that was `made`."""
    ranking = _Ranking(surrogate, slope, made)
    removals = ranking.removals(_CANDIDATES * count)
    additions = ranking.additions(_CANDIDATES * count)
    gains = np.append(removals.gains, additions.gains)
    order = _top(gains, int(np.sum(gains > 0)))
    return Candidates((removals.changes + additions.changes)[order], gains[order])
