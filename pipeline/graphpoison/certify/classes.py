"""The worst case for each class: the share of the rows predicted as that class that bad labels can take from it.

Each class is a problem of its own, on those of its rows that the budget can turn at all. Counting those rows gives a
first bound, and flipping the labels on which they rest most gives a first attack. Where the two differ, the usual
search and proof take over, for the classes in most danger first.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.worst_case import worst_case
from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.core.progress import progress
from graphpoison.victims.parts.tie_rule import predict_classes

LOST = 0.5  # a class that loses this share of its rows, or more, counts as lost
# Classes that get a quick search and proof, of some 30 ms: at any effort, and for each unit of it.
_FEWEST_SEARCHED, _SEARCHED_PER_EFFORT = 2, 100
_EFFORT_ON_WEAKEST = 0.2  # of the whole set's; a class has few rows, and gains little from more
_CLOSE_ENOUGH = 0.005  # of a class; a smaller gap changes nothing that users are told


@dataclass(frozen=True)
class ClassRisks:
    """One entry for each class. Each has the whole budget to itself. A class with no rows has nothing to lose."""

    n_rows: Ints
    attack: Floats
    bound: Floats
    cost: Floats  # the fewest flips found that make it a lost class; inf if none within the budget did

    @property
    def lost(self) -> Bools:
        return np.isfinite(self.cost)

    @property
    def weakest_first(self) -> Ints:
        return np.lexsort((-self.n_rows, -self.bound, -self.attack, self.cost))

    @property
    def most_at_risk(self) -> int:
        """The class that is cheapest to lose, or else the one with the highest bound."""
        return int(self.weakest_first[0] if self.lost.any() else self.bound.argmax())


def class_problem(against_clean: FlipProblem, fewest_flips: Floats, own: int) -> FlipProblem:
    """The problem on the rows of this class that its budget can turn."""
    rows = np.flatnonzero((against_clean.reference == own) & (fewest_flips <= against_clean.budget))
    error = against_clean.solve_error
    return replace(
        against_clean,
        influence=against_clean.influence[rows].trimmed(),
        reference=against_clean.reference[rows],
        solve_error=None if error is None else error[rows],
        memo={},
    )


def _n_taken(problem: FlipProblem, labels: Ints) -> int:
    return round(problem.damage(labels) * len(problem.reference))


def _by_weight(problem: FlipProblem) -> Ints:
    """The attack that does most for the nearest rival, summed over the rows. Its (positions, classes), best first."""
    own, labels = problem.reference[0], problem.labels
    weights = np.ones(len(problem.reference)) @ problem.influence
    totals = np.bincount(labels, weights, problem.n_classes)
    totals[own] = -np.inf
    rival = totals.argmax()
    gains = (np.abs(weights) + weights * (labels == own) - weights * (labels == rival)) * problem.flippable
    order = np.argsort(-gains, kind="stable")[: min(problem.budget, int(np.sum(gains > 0)))]
    return np.stack([order, np.where(weights[order] > 0, rival, own)])


def _flipped(problem: FlipProblem, flips: Ints) -> Ints:
    labels = problem.labels.copy()
    labels[flips[0]] = flips[1]
    return labels


def _cost(problem: FlipProblem, flips: Ints, wanted: float) -> float:
    """How many of these flips, from the first on, take the `wanted` rows."""

    def suffice(count: int) -> bool:
        return _n_taken(problem, _flipped(problem, flips[:, :count])) >= wanted

    return bisect_left(range(flips.shape[1]), True, key=suffice) if suffice(flips.shape[1]) else np.inf


def class_risks(
    against_clean: FlipProblem,
    fewest_flips: Floats,
    known: Sequence[Ints],
    seed: int,
    effort: float,
    most_changed: float = 1.0,
) -> ClassRisks:
    """`known` are attacks within the budget. `most_changed` is a proven bound for all the rows together.

    The `effort` decides how many classes get a search and a proof, and how much the weakest gets.
    """
    n_classes, reference = against_clean.n_classes, against_clean.reference
    n_rows = np.bincount(reference, minlength=n_classes)
    bound = np.bincount(reference[fewest_flips <= against_clean.budget], minlength=n_classes)
    bound = np.minimum(bound, round(most_changed * len(reference)))
    taken, cost, best = np.zeros(n_classes, np.int64), np.full(n_classes, np.inf), dict[int, Ints]()

    def keep(own: int, flips: Ints, n_taken: int) -> None:
        if n_taken >= taken[own]:
            taken[own], best[own] = n_taken, flips
        if n_taken >= LOST * n_rows[own]:
            cost[own] = min(cost[own], flips.shape[1])

    def flips_in(labels: Ints) -> Ints:
        positions = np.flatnonzero(labels != against_clean.labels)
        return np.stack([positions, labels[positions]])

    def risks() -> ClassRisks:
        return ClassRisks(n_rows, taken / np.maximum(n_rows, 1), bound / np.maximum(n_rows, 1), cost)

    for labels in map(against_clean.for_columns, known):
        turned = predict_classes(against_clean.influence, labels, n_classes) != reference
        flips, counts = flips_in(labels), np.bincount(reference[turned], minlength=n_classes)
        for own in np.flatnonzero(counts).tolist():
            keep(own, flips, counts[own])
    with progress("Attacking each class", int(np.count_nonzero(bound))) as bar:
        for own in np.flatnonzero(bound).tolist():
            problem = class_problem(against_clean, fewest_flips, own)
            flips = _by_weight(problem)
            keep(own, flips, _n_taken(problem, _flipped(problem, flips)))
            cost[own] = min(cost[own], _cost(problem, flips, LOST * n_rows[own]))
            bar.update()

    order = risks().weakest_first
    order = order[(bound - taken > _CLOSE_ENOUGH * n_rows)[order]]
    # A class that is lost already stays so, whatever a search finds.
    searched = [*order[:1], *sorted(order[1:], key=lambda own: np.isfinite(cost[own]))]
    searched = searched[: max(_FEWEST_SEARCHED, int(_SEARCHED_PER_EFFORT * effort))]
    with progress("Proving each class's bound", len(searched)) as bar:
        for own in searched:
            problem = class_problem(against_clean, fewest_flips, own)
            own_effort = _EFFORT_ON_WEAKEST * effort if own == order[0] else 0
            found = worst_case(problem, seed, own_effort, [_flipped(problem, best[own])])
            keep(own, flips_in(found.labels), _n_taken(problem, found.labels))
            bound[own] = min(bound[own], round(found.bound * len(problem.reference)))
            bar.update()
    return risks()
