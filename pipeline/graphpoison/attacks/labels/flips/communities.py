"""The optimal flips where the distinct rows of K share no label, and each is an equal vote of its own.

The rows of such a community all take one class. Handing it to another class has a cost in flips and a gain in rows, and
only the budget joins the communities. That is a multiple-choice knapsack, which dynamic programming solves exactly.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from graphpoison.attacks.problem import FlipProblem, LabelAttack
from graphpoison.core.arrays import Ints, Sparse
from graphpoison.victims.parts.tie_rule import TIE

_MOST_CHOICES = 1 << 27  # communities times budget; each takes two bytes
_MOST_COMMUNITIES = 20_000  # each is a step in Python


def votes_by_community(problem: FlipProblem) -> bool:
    matrix = problem.influence
    if not matrix.repeats_rows or problem.targeted or problem.solve_error is not None:
        return False
    rows = matrix.distinct_rows().rows
    sizes = np.diff(rows.indptr)
    return bool(
        len(sizes) <= min(_MOST_COMMUNITIES, _MOST_CHOICES / (problem.budget + 1))
        and np.bincount(rows.indices, minlength=1).max() <= 1
        and (rows.data > 0).all()
        and (rows.data == rows.data[np.repeat(rows.indptr[:-1], sizes)]).all()
        and 4 * sizes.max() * problem.n_classes * TIE < 1  # one vote outweighs the tie rule
    )


def _excess(classes: Ints, counts: Ints, winners: Ints, n_flips: Ints) -> Ints:
    """(winners, classes): the labels that each class must lose, for a winner that gains `n_flips`."""
    allowed = (counts[winners] + n_flips)[:, None] - (classes < classes[winners, None])
    return np.maximum(counts - allowed, 0)


def _costs(classes: Ints, counts: Ints, free: Ints, budget: int) -> Ints:
    """For each class, the fewest flips after which it wins the community, or more than the budget."""
    winners, most = np.arange(len(classes)), np.minimum(free.sum() - free, budget)
    low, high = np.zeros(len(classes), np.int64), most + 1
    while (low < high).any():
        middle = (low + high) // 2
        excess = _excess(classes, counts, winners, middle)
        wins = (excess.sum(axis=1) <= middle) & (excess <= free).all(axis=1) | (low == high)
        low, high = np.where(wins, low, middle + 1), np.where(wins, middle, high)
    return np.where(low <= most, low, budget + 1)


def _tally(groups: Ints, classes: Ints, shape: tuple[int, int]) -> Sparse:
    return sparse.csr_array((np.ones(len(groups), np.int64), (groups, classes)), shape)


def best_flips(problem: FlipProblem) -> Ints:
    """The labels after the optimal attack, with as few flips as that takes."""
    matrix, n_classes, budget = problem.influence, problem.n_classes, min(problem.budget, len(problem.labels))
    rows, index = matrix.distinct_rows()
    labels, flippable = problem.labels.astype(np.int64), problem.flippable
    at_stake = _tally(index, problem.reference, (rows.shape[0], n_classes))
    best, steps = np.zeros(budget + 1, np.int64), []
    for community in np.unique(index):
        members = rows.indices[rows.indptr[community] : rows.indptr[community + 1]]
        counts, free = (
            np.bincount(labels[own], minlength=n_classes) for own in (members, members[flippable[members]])
        )
        right = at_stake[[community]].toarray()[0]
        matters = (counts > 0) | (right > 0)
        matters[np.argmin(matters)] = True  # of the other classes, the first is the best at ties
        classes = np.flatnonzero(matters)
        costs = _costs(classes, counts[classes], free[classes], budget)
        gains = right[counts.argmax()] - right[classes]
        before, choices, record = best.copy(), np.full(budget + 1, -1, np.int16), 0
        for winner in np.lexsort((-gains, costs)):
            if costs[winner] <= budget and gains[winner] > record:
                record, reached = gains[winner], before[: budget + 1 - costs[winner]] + gains[winner]
                better = costs[winner] + np.flatnonzero(reached > best[costs[winner] :])
                best[better], choices[better] = reached[better - costs[winner]], winner
        if record:
            steps.append((members[flippable[members]], classes, counts[classes], costs, choices))

    left = int(best.argmax())
    for members, classes, counts, costs, choices in reversed(steps):
        if (winner := choices[left]) >= 0:
            members = members[labels[members] != classes[winner]]
            places = np.searchsorted(classes, labels[members])
            order = np.argsort(places, kind="stable")
            rank = np.arange(len(order)) - np.searchsorted(places[order], places[order])
            must_go = rank < _excess(classes, counts, winner[None], costs[winner, None])[0, places[order]]
            labels[members[order[np.argsort(~must_go, kind="stable")[: costs[winner]]]]] = classes[winner]
            left -= costs[winner]
    return labels


class CommunitySearch:
    """As `FlipSearch`, for a problem that `votes_by_community`. It has no work to share."""

    def attack(self, variant: FlipProblem, effort: float, starts: Sequence[Ints] = ()) -> LabelAttack:
        return LabelAttack(best_flips(variant), details={"enumerated": 1.0})
