"""The changes that a stand-in expects most of, without looking at every pair of nodes."""

import numpy as np

from graphpoison.attacks.edges.problem import Changes, EdgeProblem, can_go, weights_at
from graphpoison.attacks.edges.stand_in import Gains, StandIn
from graphpoison.core.arrays import Bools, Floats, Ints, Sparse, row_blocks, sample_rows

_PROBES = 64  # nodes against which every node is tried
_PARTNERS = 2048  # the far ends that are tried for a new edge
_SPARE = 6  # candidates for each change that is wanted, since many share a node with a better one
_WEAKEST = 0.1  # of a round's leading gains; a weaker change waits for a fresh ranking


def _top(values: Floats, count: int) -> Ints:
    """The places of the highest values, highest first."""
    return np.argsort(-values, kind="stable")[:count]


def _strongest(gains: Gains, nodes: Ints, probes: Ints, count: int) -> Ints:
    """The nodes that gain most from an edge to one of the probes."""
    best = [
        (gains.right[probes] @ gains.left[nodes[block]].T).max(axis=0)
        for block in row_blocks(len(nodes), len(probes))
    ]
    return nodes[_top(np.concatenate(best), count)]


def _additions(gains: Gains, nodes: Ints, taken: Sparse, is_shared: Bools, count: int) -> tuple[Ints, Floats]:
    """The nodes at which a new edge counts most, each with the best partner that is still to be had."""
    probes = nodes[sample_rows(len(nodes), _PROBES)]
    hubs = _strongest(gains, nodes, probes, max(count, _PROBES))
    partners = _strongest(gains, nodes, np.append(probes, hubs[:_PROBES]), max(count, _PARTNERS))
    ends = []
    values = []
    is_used = np.zeros(len(partners), bool)
    for block in row_blocks(len(hubs), len(partners)):
        table = gains.left[hubs[block]] @ gains.right[partners].T
        table[taken[hubs[block]][:, partners].nonzero()] = -np.inf
        for place in _top(table.max(axis=1), len(table)):
            hub = hubs[block][place]
            row = np.where(is_used | (partners == hub), -np.inf, table[place])
            best = row.argmax()
            is_used[best] = not is_shared[partners[best]]
            ends.append(sorted((hub, partners[best])))
            values.append(row[best])
    pairs, firsts = np.unique(ends, axis=0, return_index=True)
    return pairs, np.array(values)[firsts]


def _removals(problem: EdgeProblem, weights: Sparse, gains: Gains, count: int) -> tuple[Ints, Floats]:
    """The best of the clean graph's edges that can go without cutting a row off."""
    ends = gains.edges.ends
    is_leaf = np.diff(weights.indptr) == 1
    is_leaf[problem.labeled] = False
    may_go = (weights_at(problem.weights, ends) > 0) & ~is_leaf[ends].any(axis=1)
    best = np.flatnonzero(may_go)[_top(gains.removals[may_go], count)]
    best = best[can_go(weights, problem.labeled, ends[best])]
    return ends[best], gains.removals[best]


def best_changes(problem: EdgeProblem, stand_in: StandIn, slope: Floats, count: int) -> Changes:
    """At most `count` changes that gain, best first, for an objective with this slope. None undoes an earlier one.

    No two share a node unless it is fixed, for they would count the same gain twice.
    """
    gains = stand_in.gains(slope)
    nodes = np.union1d(problem.labeled, problem.influence.rows)
    taken = stand_in.weights + problem.weights
    added, added_gains = _additions(gains, nodes, taken, stand_in.is_fixed, _SPARE * count)
    removed, removed_gains = _removals(problem, stand_in.weights, gains, _SPARE * count)
    values = np.append(added_gains, removed_gains)
    order = _top(values, int(np.sum(values > 0)))
    if len(order):
        order = order[values[order] >= _WEAKEST * np.median(values[order[: 1 + count // 4]])]
    is_used = np.zeros(len(slope), bool)
    chosen = []
    for ends in np.vstack([added, removed])[order]:
        if not is_used[ends].any():
            is_used[ends] = ~stand_in.is_fixed[ends]
            chosen.append(ends)
    return Changes.toggling(problem.weights, chosen[:count])
