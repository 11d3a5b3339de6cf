"""Improve a set of flips by taking one back and making another in its place."""

import numpy as np

from graphpoison.arrays import Floats, Ints
from graphpoison.attacks.flips.objective import Board
from graphpoison.attacks.flips.rounding import ranked_flips
from graphpoison.attacks.flips.starts import as_shares

_SHORTLIST = 64
_HOT, _COLD = 1.0, 0.03  # annealing temperatures, as shares of what a typical flip is worth


class Walk:
    """Labels on a board that change flip by flip, with their state kept up to date."""

    def __init__(self, board: Board, labels: Ints) -> None:
        self.board, self.labels, self.state = board, labels.copy(), board.state(labels)

    def flipped(self) -> Ints:
        return self.board.flipped(self.labels)

    def wins(self) -> int:
        return self.board.wins(self.state)

    def give(self, label: int | np.integer, new: int) -> None:
        self.board.move(self.state, label, self.labels[label], new)
        self.labels[label] = new

    def take_back(self, label: int | np.integer) -> int:
        """Undo a flip, and return the class that it gave."""
        given = int(self.labels[label])
        self.give(label, self.board.labels[label])
        return given

    def options(self) -> Ints:
        """(labels, classes): the wins after each further flip, and -1 for what is no such flip."""
        wins = self.board.wins_after(self.state)
        wins[self.flipped()] = -1
        return wins

    def give_best(self, worth: Ints | Floats) -> None:
        self.give(*divmod(int(worth.argmax()), self.board.n_classes))

    def fill(self, budget: int, limit: float) -> None:
        """Spend what is left of the budget greedily, for as long as a flip wins rows."""
        while len(self.flipped()) < budget and self.board.meter.spent < limit:
            options = self.options()
            if options.max() <= self.wins():
                return
            self.give_best(options)

    def worth_of_flips(self) -> Ints:
        """The rows lost by taking back each flip alone."""
        wins, worth = self.wins(), []
        for label in self.flipped():
            given = self.take_back(label)
            worth.append(wins - self.wins())
            self.give(label, given)
        return np.array(worth, dtype=np.int64)


def descend(board: Board, labels: Ints, budget: int, work: float) -> Ints:
    """Add, drop and swap single flips until none of these wins more rows, or `work` is spent."""
    limit = board.meter.spent + work
    walk = Walk(board, labels)
    walk.fill(budget, limit)
    wins, since_gain = walk.wins(), 0
    while since_gain < len(flipped := walk.flipped()) and wins < board.n_rows:
        for label in flipped[np.argsort(walk.worth_of_flips(), kind="stable")]:
            if since_gain >= len(flipped) or board.meter.spent >= limit:
                return walk.labels
            given = walk.take_back(label)
            options = walk.options()
            if max(options.max(), walk.wins()) <= wins:
                walk.give(label, given)
                since_gain += 1
                continue
            if options.max() > walk.wins():
                walk.give_best(options)
            walk.fill(budget, limit)
            wins, since_gain = walk.wins(), 0
    return walk.labels


def anneal(
    board: Board, labels: Ints, budget: int, work: float, steps: int, rng: np.random.Generator
) -> Ints:
    """The best labels met while redrawing one flip at a time, with odds exp(wins / falling temperature)."""
    first = board.meter.spent
    walk = Walk(board, labels)
    best, best_wins = labels, walk.wins()
    worth = walk.worth_of_flips()
    scale = max(float(np.median(worth)) if len(worth) else 0.0, 2.0)
    for step in range(steps):
        elapsed = max(step / steps, (board.meter.spent - first) / work)
        if elapsed >= 1 or best_wins == board.n_rows:
            break
        if len(flipped := walk.flipped()) >= budget:
            walk.take_back(flipped[rng.integers(len(flipped))])
        options = walk.options()
        # The largest of values plus Gumbel noise is a draw from their softmax.
        noise = scale * _HOT * (_COLD / _HOT) ** elapsed * rng.gumbel(size=options.shape)
        if options.max() > best_wins:
            label, new = divmod(int(options.argmax()), board.n_classes)
            best, best_wins = walk.labels.copy(), int(options.max())
            best[label] = new
        walk.give_best(np.where(options < 0, -np.inf, options + noise))
    return best


def shortlist(board: Board, labels: Ints) -> Ints:
    """The flipped labels, and those likeliest to replace one. Swaps among these are far cheaper to try."""
    flipped = board.flipped(labels)
    size = 2 * len(flipped) + _SHORTLIST
    if len(labels) <= 1.5 * size:
        return np.arange(len(labels))
    sharpness = np.array([2.0, 8.0], dtype=np.float32) / board.typical_margin
    slopes = board.soft_damage(as_shares(board, [labels, labels]), sharpness)[1]
    opinions = [Walk(board, labels).options().astype(np.float64), *slopes]
    place = np.min([np.argsort(ranked_flips(board, opinion)[0]) for opinion in opinions], axis=0)
    place[flipped] = -1
    return np.sort(np.argsort(place, kind="stable")[:size])


def improve(
    board: Board,
    labels: Ints,
    budget: int,
    work: float,
    steps: int = 0,
    rng: np.random.Generator | None = None,
) -> Ints:
    """Anneal for `steps`, if any, then descend; on a shortlist that is renewed while it brings gains."""
    limit = board.meter.spent + work
    while board.meter.spent < limit:
        chosen = shortlist(board, labels)
        narrow = board if len(chosen) == len(labels) else board.only(chosen)
        found = labels[chosen]
        if steps and rng is not None:
            found, steps = anneal(narrow, found, budget, 0.8 * work, steps, rng), 0
        found = descend(narrow, found, budget, limit - board.meter.spent)
        if narrow is board:
            return found
        if np.array_equal(found, labels[chosen]):
            break
        labels = labels.copy()
        labels[chosen] = found
    return labels


def overshoot(board: Board, labels: Ints, budget: int, extra: int, work: float) -> Ints:
    """Search with `extra` more flips than allowed, then shed the least useful ones and search again.

    A group of flips that pays only together can enter this way, which no single swap lets in.
    """
    walk = Walk(board, improve(board, labels, budget + extra, work))
    while len(flipped := walk.flipped()) > budget:
        walk.take_back(flipped[walk.worth_of_flips().argmin()])
    return improve(board, walk.labels, budget, work)
