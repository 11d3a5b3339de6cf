"""Improve a set of flips by taking one back and making another in its place."""

from dataclasses import replace
from math import ceil

import numpy as np

from graphpoison.attacks.labels.flips.objective import Objective, Scores
from graphpoison.core.arrays import Ints

_LARGEST_GROUP = 4  # of extra flips; shedding more than these one by one undoes the gain
_KICKED = 0.3  # of the flips; with fewer the search falls back to where it was


class Walk:
    """Labels that change flip by flip. Write to `labels`; the scores follow when they are next needed."""

    def __init__(self, objective: Objective, labels: Ints) -> None:
        self.objective, self.labels = objective, labels.copy()
        self.scores, self._clean = Scores(objective.table), objective.table.labels

    def flipped(self) -> Ints:
        return self.objective.flipped(self.labels)

    def wins(self) -> int:
        return int(self.scores.wins([self.labels])[0])

    def take_back(self, label: int | np.integer) -> None:
        self.labels[label] = self._clean[label]

    def options(self) -> Ints:
        """(labels, classes): the wins after each further flip, and -1 for what is no such flip."""
        open_labels = (self.labels == self._clean) & self.objective.free
        return np.where(open_labels[:, None], self.scores.wins_after_one(self.labels), -1)

    def give(self, option: int | np.integer) -> None:
        """Make the flip with this flat index in `options`."""
        label, new = divmod(int(option), self.objective.table.n_classes)
        self.labels[label] = new

    def fill(self, work: float) -> None:
        """Spend what is left of the budget greedily, for as long as a flip wins rows."""
        while len(self.flipped()) < self.objective.budget and self.scores.work < work:
            options = self.options()
            if options.max() <= self.wins():
                return
            self.give(options.argmax())

    def worth_of_flips(self) -> Ints:
        """The rows lost by taking back each flip alone."""
        wins = self.scores.wins(with_one_flip_less(self.objective, self.labels))
        return wins[0] - wins[1:]

    def shed(self) -> None:
        """Take back the least useful flips until the budget holds."""
        while len(flipped := self.flipped()) > self.objective.budget:
            self.take_back(flipped[self.worth_of_flips().argmin()])


def with_one_flip_less(objective: Objective, labels: Ints) -> Ints:
    """The labels, and then a copy of them without each of their flips."""
    flipped = objective.flipped(labels)
    fewer = np.tile(labels, (len(flipped) + 1, 1))
    fewer[np.arange(len(flipped)) + 1, flipped] = objective.table.labels[flipped]
    return fewer


def descend(objective: Objective, labels: Ints, work: float) -> Ints:
    """Add, drop and swap single flips until none of these wins more rows, or `work` is spent."""
    walk = Walk(objective, labels)
    walk.fill(work)
    wins, since_gain = walk.wins(), 0
    while since_gain < len(flipped := walk.flipped()) and wins < objective.table.total_weight:
        worth = walk.worth_of_flips()
        for label in flipped[np.argsort(worth, kind="stable")]:
            if since_gain >= len(flipped) or walk.scores.work >= work:
                return walk.labels
            given = walk.labels[label]
            walk.take_back(label)
            options, without = walk.options(), walk.wins()
            if max(options.max(), without) <= wins:
                walk.labels[label] = given
                since_gain += 1
                continue
            if options.max() > without:
                walk.give(options.argmax())
            walk.fill(work)
            wins, since_gain = walk.wins(), 0
    return walk.labels


def _kick(objective: Objective, labels: Ints, work: float, rng: np.random.Generator) -> Ints:
    """Search with a random part of the flips barred, then freely again."""
    flipped, free = objective.flipped(labels), objective.free.copy()
    free[rng.permutation(flipped)[: ceil(_KICKED * len(flipped))]] = False
    without = descend(replace(objective, free=free), np.where(free, labels, objective.table.labels), work)
    return descend(objective, without, work)


def _overshoot(objective: Objective, labels: Ints, extra: int, work: float) -> Ints:
    """Search with `extra` more flips than allowed, then shed the least useful ones and search again.

    A group of flips that pays only together can enter this way, which no single swap lets in.
    """
    walk = Walk(objective, descend(replace(objective, budget=objective.budget + extra), labels, work))
    walk.shed()
    return descend(objective, walk.labels, work)


def iterate(objective: Objective, labels: Ints, steps: int, work: float, rng: np.random.Generator) -> Ints:
    """Iterated local search: leave a local optimum in two ways by turns, and move on if the next is no worse."""
    for step in range(steps):
        if step % 2:
            found = _kick(objective, labels, work, rng)
        else:
            found = _overshoot(objective, labels, 1 + step // 2 % _LARGEST_GROUP, work)
        labels = objective.best([found, labels])
    return labels
