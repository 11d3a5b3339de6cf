"""Improve a set of flips by taking one back and making another in its place."""

from dataclasses import replace

import numpy as np

from graphpoison.arrays import Ints
from graphpoison.attacks.flips.objective import Objective, Scores

_HOT, _COLD = 1.0, 0.03  # annealing temperatures, as shares of what a typical flip is worth
_LEAST_WORTH = 2.0  # rows; where most flips are worth less, the walk would be frozen from the start
_NEGLIGIBLE = 12  # temperatures below the best option, where the odds are under 1 in 100,000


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


def anneal(objective: Objective, labels: Ints, work: float, steps: int, rng: np.random.Generator) -> Ints:
    """The best labels met while redrawing one flip at a time, with odds exp(wins / falling temperature)."""
    walk = Walk(objective, labels)
    best, best_wins = labels, walk.wins()
    worth = walk.worth_of_flips()
    scale = max(float(np.median(worth)) if len(worth) else 0.0, _LEAST_WORTH)
    for step in range(steps):
        elapsed = max(step / steps, walk.scores.work / work)
        if elapsed >= 1 or best_wins == objective.table.total_weight:
            break
        if len(flipped := walk.flipped()) >= objective.budget:
            walk.take_back(flipped[rng.integers(len(flipped))])
        options = walk.options().ravel()
        if (most := int(options.max())) > best_wins:
            best, best_wins = walk.labels.copy(), most
            label, best_class = divmod(int(options.argmax()), objective.table.n_classes)
            best[label] = best_class
        temperature = scale * _HOT * (_COLD / _HOT) ** elapsed
        likely = np.flatnonzero(options >= max(0, most - int(_NEGLIGIBLE * temperature)))
        odds = np.exp((options[likely] - most) / temperature).cumsum()
        walk.give(likely[odds.searchsorted(rng.random() * odds[-1])])
    return best


def overshoot(objective: Objective, labels: Ints, extra: int, work: float) -> Ints:
    """Search with `extra` more flips than allowed, then shed the least useful ones and search again.

    A group of flips that pays only together can enter this way, which no single swap lets in.
    """
    walk = Walk(objective, descend(replace(objective, budget=objective.budget + extra), labels, work))
    walk.shed()
    return descend(objective, walk.labels, work)
