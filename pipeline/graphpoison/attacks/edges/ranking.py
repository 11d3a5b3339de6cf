"""The changes that a surrogate expects most of, without looking at every pair of nodes."""

import numpy as np

from graphpoison.attacks.edges.changes import Changes, can_go, edges_of, weights_at
from graphpoison.attacks.edges.surrogate import Surrogate
from graphpoison.core.arrays import Bools, Floats, Ints, Sparse, row_blocks

_SPARE = 3  # candidates for each change that is wanted, as many clash
_PARTNERS = (64, 256)  # the fewest and most nodes of each sort to which an edge may lead
_MOST_BOOST = 4.0  # of a removal by its resistance, which is only estimated


def _top(values: Floats, count: int) -> Ints:
    """The places of the highest values, highest first."""
    least = np.partition(values, -count)[-count] if 0 < count < len(values) else -np.inf
    places = np.flatnonzero(values >= least)
    return places[np.argsort(-values[places], kind="stable")[:count]]


def _removals(
    surrogate: Surrogate, adjoint: Floats, resistances: Floats, made: Sparse, count: int
) -> tuple[Changes, Floats]:
    (ends, weights), scores = edges_of(surrogate.weights), surrogate.scores
    gains = np.zeros(len(ends))
    for block in row_blocks(len(ends), scores.shape[1]):
        first, second = ends[block].T
        gains[block] = np.einsum("ij,ij->i", adjoint[first] - adjoint[second], scores[first] - scores[second])
    # The resistance between the ends of an edge is about that of the looser one.
    gains *= weights / np.maximum(1 - weights * resistances[ends].max(axis=1), 1 / _MOST_BOOST)
    is_last = (np.diff(surrogate.weights.indptr) == 1) & surrogate.is_free
    gains[is_last[ends].any(axis=1) | (weights_at(made, ends) != 0)] = 0
    best = _top(gains, count)
    best = best[can_go(surrogate.weights, surrogate.problem.labeled, ends[best])]
    return Changes(ends[best], -weights[best]), gains[best]


def _additions(
    surrogate: Surrogate, adjoint: Floats, resistances: Floats, made: Sparse, count: int, has_score: Bools
) -> tuple[Changes, Floats]:
    """Each of the nodes that are most worth pulling gets the best partner that is still to be had."""
    scores, weight, nodes = surrogate.scores, surrogate.new_weight, np.flatnonzero(has_score)
    own, firmness = np.einsum("ij,ij->i", adjoint, scores), 1 / (1 + weight * resistances)
    sides = scores[nodes] - scores[nodes].mean(axis=0)
    if scores.shape[1] == 1:  # an amount may be pulled either way
        sides = np.hstack([sides, -sides])
        best_pull = np.maximum(adjoint * scores[nodes].max(), adjoint * scores[nodes].min())[:, 0]
    else:
        best_pull = adjoint.max(axis=1)
    pulled = nodes[_top(((best_pull - own) * firmness)[nodes], count)]
    n_partners = int(np.clip(count, *_PARTNERS))
    clearest = [_top(side * firmness[nodes], max(2, n_partners // sides.shape[1])) for side in sides.T]
    partners = np.union1d(nodes[np.concatenate(clearest)], pulled[:n_partners])
    # A fixed node is unmoved by its edges, and may take any number.
    room = np.where(surrogate.is_free[partners], -(-count // len(partners)), count)
    ends, gains = [], []
    for block in row_blocks(len(pulled), len(partners)):
        some = pulled[block]
        table = adjoint[some] @ scores[partners].T + scores[some] @ adjoint[partners].T
        table -= own[some, None] + own[partners]
        table *= weight / (1 + weight * (resistances[some, None] + resistances[partners]))
        is_taken = (surrogate.weights[some] + abs(made[some]))[:, partners].toarray() != 0
        table[is_taken | (some[:, None] == partners)] = 0
        for node, row in zip(some, table, strict=True):
            if (row := row * (room > 0))[best := row.argmax()] > 0:
                room[best] -= 1
                ends.append(sorted((node, partners[best])))
                gains.append(row[best])
    pairs, once = np.unique(np.array(ends, np.int64).reshape(-1, 2), axis=0, return_index=True)
    return Changes(pairs, np.full(len(pairs), weight)), np.array(gains)[once]


def best_changes(surrogate: Surrogate, slope: Floats, made: Changes, count: int) -> tuple[Changes, Floats]:
    """A few times `count` changes, best first, with the gain that each alone should bring. None undoes one `made`."""
    problem, n_nodes = surrogate.problem, len(surrogate.scores)
    has_score = np.zeros(n_nodes, bool)
    has_score[problem.labeled] = has_score[problem.influence.rows] = True
    known = surrogate, surrogate.adjoint(slope), surrogate.resistances(), made.matrix(n_nodes), _SPARE * count
    (removals, removal_gains), (additions, addition_gains) = _removals(*known), _additions(*known, has_score)
    gains = np.append(removal_gains, addition_gains)
    order = _top(gains, int(np.sum(gains > 0)))
    return (removals + additions)[order], gains[order]
