"""Greedy ascent on one stand-in. The changes of a *round* are ranked together, and then the stand-in is fitted again.

Left to itself, each row heads for its nearest rival class, and their pulls on a label cancel. One rival for all the
rows of a class teaches the model a consistent wrong mapping instead, which does more harm once the budget allows it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from graphpoison.attacks.edges.problem import Changes, EdgeProblem
from graphpoison.attacks.edges.ranking import best_changes
from graphpoison.attacks.edges.stand_in import StandIn
from graphpoison.attacks.objectives import Gain
from graphpoison.core.arrays import Floats, Ints

_SHORTLIST = 6  # where a round makes one change, so many are tried on the stand-in


def next_rivals(problem: EdgeProblem, scores: Floats) -> Ints:
    """For each class, the one after it."""
    return np.roll(np.arange(scores.shape[1]), -1)


def nearest_rivals(problem: EdgeProblem, scores: Floats) -> Ints:
    """The permutation that takes each class to another for which its rows have high scores already."""
    members = np.eye(scores.shape[1])[problem.reference]
    likeness = members.T @ scores[problem.rows] / np.maximum(members.sum(axis=0), 1)[:, None]
    np.fill_diagonal(likeness, -np.inf)
    return np.asarray(linear_sum_assignment(likeness, maximize=True)[1])


@dataclass(frozen=True)
class Ascent:
    problem: EdgeProblem
    rivals: Ints | None = None  # for each class; without them, each row has its own

    def _gain(self, stand_in: StandIn, softness: float) -> Gain:
        problem = self.problem
        scores = stand_in.scores[problem.rows]
        if self.rivals is None:
            return problem.gain(scores, softness / 2)  # so that it attends to the rows that are nearly won
        classes = np.arange(scores.shape[1])
        reference = problem.reference[:, None]
        in_contest = (classes == reference) | (classes == self.rivals[reference])
        return problem.gain(np.where(in_contest, scores, scores.min() - 1), softness)

    def _damage(self, stand_in: StandIn) -> float:
        return self.problem.damage(stand_in.scores[self.problem.rows])

    def _slope(self, stand_in: StandIn, softness: float) -> Floats:
        """By every node's scores."""
        problem = self.problem
        slope = np.zeros(stand_in.scores.shape)
        slope[problem.rows] = self._gain(stand_in, softness).slope
        if problem.n_classes is not None or problem.targeted:
            return slope
        if self._damage(stand_in) <= 1e-9 * np.abs(problem.labels).max():
            # Measured from its own predictions the gain has no slope at the start. Go where there is most room.
            middle = (problem.labels.max() + problem.labels.min()) / 2
            slope[problem.rows] = 1.0 if problem.reference.mean() < middle else -1.0
        return slope

    def _round(self, stand_in: StandIn, size: int) -> Changes:
        softness = self.problem.softness(stand_in.scores[self.problem.rows])
        slope = self._slope(stand_in, softness)
        if size > 1:
            return best_changes(self.problem, stand_in, slope, size)
        shortlist = best_changes(self.problem, stand_in, slope, _SHORTLIST)

        def merit(change: Changes) -> float:
            changed = stand_in.after(change)
            return (
                self._damage(changed) + self._gain(changed, softness).value
            )  # a count of rows ties too often

        alone = [shortlist[place : place + 1] for place in range(len(shortlist))]
        return max(alone, key=merit, default=shortlist)

    def climb(self, stand_in: StandIn, made: Changes, budget: int, n_rounds: int) -> Changes:
        """`made`, which the stand-in has had already, and more changes up to the budget.

        Rounds grow, so that the first changes, which are the attack at a small budget, get the most care.
        """
        ends = np.ceil(budget * np.linspace(0, 1, n_rounds + 1) ** 2).astype(np.int64)
        kept = made
        most_damage = -np.inf
        while len(made) < budget:
            more = self._round(stand_in, ends[ends > len(made)][0] - len(made))
            if not len(more):
                break
            stand_in = stand_in.after(more)
            made += more
            # A regression target can be overshot. A row that the stand-in has lost may need more in the victim.
            if self.problem.n_classes is not None or self._damage(stand_in) > most_damage:
                kept = made
                most_damage = self._damage(stand_in)
        return kept
