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

# So many classes get a quick search and proof, of some 30 ms each.
_FEWEST_SEARCHED = 2
_SEARCHED_PER_EFFORT = 100
_EFFORT_ON_WEAKEST = 0.2  # of the whole set's; a class has few rows, and gains little from more
_CLOSE_ENOUGH = 0.005  # of a class; a smaller gap changes nothing that users are told


@dataclass(frozen=True)
class ClassRisks:
    """One entry for each class. Each has the whole budget to itself. A class with no rows has nothing to lose."""

    n_rows: Ints
    attack: Floats  # the share of its rows that the best attack found takes
    bound: Floats  # and that no attack can exceed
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


def class_risks(
    against_clean: FlipProblem,
    fewest_flips: Floats,
    known: Sequence[Ints],
    seed: int,
    effort: float,
    most_changed: float = 1.0,
) -> ClassRisks:
    """Attack and bound each class of a problem whose reference is the victim's clean predictions.

    `fewest_flips` is each row's certificate, and `known` are attacks within the budget. `most_changed` is a proven
    bound for all the rows together. The `effort` decides how many classes get a search and a proof, and how much the
    weakest gets.
    """
    reference = against_clean.reference
    n_classes = against_clean.n_classes
    in_reach = np.bincount(reference[fewest_flips <= against_clean.budget], minlength=n_classes)
    record = _Record(against_clean, np.minimum(in_reach, round(most_changed * len(reference))))

    for labels in map(against_clean.for_columns, known):
        turned = predict_classes(against_clean.influence, labels, n_classes) != reference
        n_taken = np.bincount(reference[turned], minlength=n_classes)
        for held in np.flatnonzero(n_taken).tolist():
            record.offer(held, labels, n_taken[held])

    exposed = np.flatnonzero(record.bound).tolist()
    with progress("Attacking each class", len(exposed)) as bar:
        for held in exposed:
            problem = class_problem(against_clean, fewest_flips, held)
            flips = _by_weight(problem)
            labels = _flipped(problem, flips)
            record.offer(held, labels, _n_taken(problem, labels))
            record.cost[held] = min(record.cost[held], _cost(problem, flips, LOST * record.n_rows[held]))
            bar.update()

    searched = record.worth_searching()[: max(_FEWEST_SEARCHED, int(_SEARCHED_PER_EFFORT * effort))]
    with progress("Proving each class's bound", len(searched)) as bar:
        for held in searched:
            problem = class_problem(against_clean, fewest_flips, held)
            class_effort = _EFFORT_ON_WEAKEST * effort if held == searched[0] else 0
            found = worst_case(problem, seed, class_effort, [record.best_attack(held)])
            record.offer(held, found.labels, _n_taken(problem, found.labels))
            record.bound[held] = min(record.bound[held], round(found.bound * len(problem.reference)))
            bar.update()
    return record.risks()


def class_problem(against_clean: FlipProblem, fewest_flips: Floats, held: int) -> FlipProblem:
    """The problem on the rows that hold this class, and that the budget can turn."""
    rows = np.flatnonzero((against_clean.reference == held) & (fewest_flips <= against_clean.budget))
    error = against_clean.solve_error
    return replace(
        against_clean,
        influence=against_clean.influence[rows].trimmed(),
        reference=against_clean.reference[rows],
        solve_error=None if error is None else error[rows],
        memo={},
    )


class _Record:
    """What is known of each class so far. `taken` and `bound` count rows."""

    def __init__(self, problem: FlipProblem, bound: Ints) -> None:
        self.n_rows = np.bincount(problem.reference, minlength=problem.n_classes)
        self.taken = np.zeros(problem.n_classes, np.int64)
        self.bound = bound
        self.cost = np.full(problem.n_classes, np.inf)
        self._problem = problem
        self._best_flips: dict[int, Ints] = {}

    def offer(self, held: int, labels: Ints, n_taken: int) -> None:
        """These poisoned labels take `n_taken` rows from the class `held`."""
        positions = np.flatnonzero(labels != self._problem.labels)
        if n_taken >= self.taken[held]:
            self.taken[held] = n_taken
            self._best_flips[held] = np.stack([positions, labels[positions]])
        if n_taken >= LOST * self.n_rows[held]:
            self.cost[held] = min(self.cost[held], len(positions))

    def best_attack(self, held: int) -> Ints:
        return _flipped(self._problem, self._best_flips[held])

    def risks(self) -> ClassRisks:
        sizes = np.maximum(self.n_rows, 1)
        return ClassRisks(self.n_rows, self.taken / sizes, self.bound / sizes, self.cost)

    def worth_searching(self) -> list[int]:
        """The classes with a gap between attack and bound, the weakest first."""
        has_gap = self.bound - self.taken > _CLOSE_ENOUGH * self.n_rows
        order = [held for held in self.risks().weakest_first.tolist() if has_gap[held]]
        # A class that is lost already stays so, whatever a search finds. So those come last, but for the weakest.
        return order[:1] + sorted(order[1:], key=lambda held: bool(np.isfinite(self.cost[held])))


def _by_weight(problem: FlipProblem) -> Ints:
    """The flips that do most for the nearest rival, summed over the rows of one class.

    They are a (2, flips) array of positions and new classes, the best first.
    """
    held = problem.reference[0]
    labels = problem.labels
    weights = np.ones(len(problem.reference)) @ problem.influence
    totals = np.bincount(labels, weights, problem.n_classes)
    totals[held] = -np.inf
    rival = totals.argmax()
    sides = np.select([labels == rival, labels == held], [1, -1])
    gains = np.where(problem.flippable, np.abs(weights) - weights * sides, 0.0)
    n_flips = min(problem.budget, np.count_nonzero(gains > 0))
    positions = np.argsort(-gains, kind="stable")[:n_flips]
    return np.stack([positions, np.where(weights[positions] > 0, rival, held)])


def _flipped(problem: FlipProblem, flips: Ints) -> Ints:
    positions, new_classes = flips
    labels = problem.labels.copy()
    labels[positions] = new_classes
    return labels


def _n_taken(problem: FlipProblem, labels: Ints) -> int:
    return round(problem.damage(labels) * len(problem.reference))


def _cost(problem: FlipProblem, flips: Ints, wanted: float) -> float:
    """How many of these flips, from the first on, take the `wanted` rows; inf if all together do not."""

    def suffice(count: int) -> bool:
        return _n_taken(problem, _flipped(problem, flips[:, :count])) >= wanted

    n_flips = flips.shape[1]
    if not suffice(n_flips):
        return np.inf
    return bisect_left(range(n_flips), True, key=suffice)
