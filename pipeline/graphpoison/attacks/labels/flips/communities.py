"""The optimal flips where the distinct rows of K share no label, and each is an equal vote of its labels.

The rows of such a community all take one class. Handing it to another class has a cost in flips and a gain in rows, and
only the budget joins the communities. That is a multiple-choice knapsack, which dynamic programming solves exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.attacks.problem import FlipProblem, LabelAttack
from graphpoison.core.arrays import Ints
from graphpoison.victims.parts.tie_rule import TIE

_MOST_CHOICES = 1 << 27  # communities times budget; each takes two bytes
_MOST_COMMUNITIES = 20_000  # each is a step in Python


def votes_by_community(problem: FlipProblem) -> bool:
    """Whether `best_flips` can solve the problem."""
    matrix = problem.influence
    if not matrix.repeats_rows or problem.targeted or problem.solve_error is not None:
        return False
    rows = matrix.distinct_rows().rows
    sizes = np.diff(rows.indptr)
    if len(sizes) > min(_MOST_COMMUNITIES, _MOST_CHOICES / (problem.budget + 1)):
        return False
    share_no_label = np.bincount(rows.indices, minlength=1).max() <= 1
    first_votes = rows.data[np.repeat(rows.indptr[:-1], sizes)]
    votes_are_equal = (rows.data > 0).all() and (rows.data == first_votes).all()
    vote_outweighs_tie_rule = 4 * sizes.max() * problem.n_classes * TIE < 1
    return bool(share_no_label and votes_are_equal and vote_outweighs_tie_rule)


def _excess(classes: Ints, counts: Ints, winners: Ints, n_flips: Ints) -> Ints:
    """(winners, classes): the labels that each class must lose, for a winner that gains `n_flips`."""
    allowed = (counts[winners] + n_flips)[:, None] - (classes < classes[winners, None])
    return np.maximum(counts - allowed, 0)


def _costs(classes: Ints, counts: Ints, free: Ints, budget: int) -> Ints:
    """For each class, the fewest flips after which it wins the community, or more than the budget."""
    winners = np.arange(len(classes))
    most = np.minimum(free.sum() - free, budget)
    # Bisection, for all classes at once.
    low = np.zeros(len(classes), np.int64)
    high = most + 1
    while (low < high).any():
        middle = (low + high) // 2
        excess = _excess(classes, counts, winners, middle)
        suffices = (excess.sum(axis=1) <= middle) & (excess <= free).all(axis=1)
        suffices |= low == high
        low = np.where(suffices, low, middle + 1)
        high = np.where(suffices, middle, high)
    return np.where(low <= most, low, budget + 1)


@dataclass(frozen=True)
class _Community:
    """The ways to hand one community to another class."""

    flippable: Ints  # its labels that may change
    classes: Ints  # those that are worth handing it to
    counts: Ints  # (classes,) its labels of each
    costs: Ints  # (classes,) in flips
    gains: Ints  # (classes,) in rows

    @classmethod
    def of(cls, problem: FlipProblem, members: Ints, rows_by_reference: Ints, budget: int) -> "_Community":
        flippable = members[problem.flippable[members]]
        counts = np.bincount(problem.labels[members], minlength=problem.n_classes)
        free = np.bincount(problem.labels[flippable], minlength=problem.n_classes)
        matters = (counts > 0) | (rows_by_reference > 0)
        matters[np.argmin(matters)] = True  # of the other classes, the first is the best at ties
        classes = np.flatnonzero(matters)
        costs = _costs(classes, counts[classes], free[classes], budget)
        gains = rows_by_reference[counts.argmax()] - rows_by_reference[classes]
        return cls(flippable, classes, counts[classes], costs, gains)

    def add_to_knapsack(self, best: Ints) -> NDArray[np.int16]:
        """Update `best`, the most rows won with 0, 1, ... flips. Returns the winner for each of those, or -1."""
        before = best.copy()
        winners = np.full(len(best), -1, np.int16)
        largest_gain = 0
        for winner in np.lexsort((-self.gains, self.costs)):
            cost = self.costs[winner]
            if cost < len(best) and self.gains[winner] > largest_gain:
                largest_gain = self.gains[winner]
                reached = before[: len(best) - cost] + largest_gain
                better = np.flatnonzero(reached > best[cost:])
                best[cost + better] = reached[better]
                winners[cost + better] = winner
        return winners

    def flips_for(self, winner: int, labels: Ints) -> Ints:
        """The labels to give to the winner: first those that their classes must lose, and then any."""
        members = self.flippable[labels[self.flippable] != self.classes[winner]]
        places = np.searchsorted(self.classes, labels[members])
        order = np.argsort(places, kind="stable")
        rank_in_class = np.arange(len(order)) - np.searchsorted(places[order], places[order])
        excess = _excess(self.classes, self.counts, np.array([winner]), self.costs[[winner]])[0]
        may_stay = rank_in_class >= excess[places[order]]
        return members[order[np.argsort(may_stay, kind="stable")[: self.costs[winner]]]]


def best_flips(problem: FlipProblem) -> Ints:
    """The labels after the optimal attack, with as few flips as that takes."""
    rows, index = problem.influence.distinct_rows()
    budget = min(problem.budget, len(problem.labels))
    rows_by_reference = sparse.csr_array(
        (np.ones(len(index), np.int64), (index, problem.reference)),
        (rows.shape[0], problem.n_classes),
    )
    best = np.zeros(budget + 1, np.int64)
    choices = []
    for row in np.unique(index):
        members = rows.indices[rows.indptr[row] : rows.indptr[row + 1]]
        community = _Community.of(problem, members, rows_by_reference[[row]].toarray()[0], budget)
        winners = community.add_to_knapsack(best)
        if winners.max() >= 0:
            choices.append((community, winners))

    labels = problem.labels.astype(np.int64)
    flips_left = int(best.argmax())
    for community, winners in reversed(choices):
        if (winner := int(winners[flips_left])) >= 0:
            labels[community.flips_for(winner, labels)] = community.classes[winner]
            flips_left -= community.costs[winner]
    return labels


class CommunitySearch:
    """As `FlipSearch`, for a problem that `votes_by_community`. It has no work to share."""

    def attack(self, variant: FlipProblem, effort: float, starts: Sequence[Ints] = ()) -> LabelAttack:
        return LabelAttack(best_flips(variant), details={"enumerated": 1.0})
