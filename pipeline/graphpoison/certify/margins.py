"""How far each row is from leaving a class, in the exact votes of `victims.tie_rule`.

Everything here is a multiple of `GRID` and far below 64, so sums and comparisons are exact.
"""

import numpy as np

from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.victims.parts.tie_rule import GRID


def rival_needs(scores: Floats, held: Ints, slack: Floats | None) -> Floats:
    """(rows, classes): class k beats a row's `held` class exactly when it gains this much on it, or more.

    The need is at most 0 where k wins already, and infinite for the held class itself.
    """
    rows, n_classes = np.arange(len(scores)), scores.shape[1]
    needs = scores[rows, held][:, None] - scores
    needs += GRID * (np.arange(n_classes) > held[:, None])  # a later class loses a draw
    if slack is not None:
        needs -= slack[:, None]
    needs[rows, held] = np.inf
    return np.asarray(needs)


def best_gains(votes: Floats, labels: Ints, held: Ints, rivals: Ints) -> Floats:
    """(rows, labels): the most that a row's rival gains on its `held` class from each label, in its best class.

    A label adds its vote to the difference if it is the rival, takes it away if it is the held class, and
    else does nothing. The best choice adds the absolute vote, so the gain is `|v| - v side`.
    """
    sides = (labels == rivals[:, None]).view(np.int8) - (labels == held[:, None]).view(np.int8)
    gains = np.abs(votes)
    gains -= votes * sides
    return np.asarray(gains)


def fewest_to_reach(gains: Floats, needs: Floats) -> Floats:
    """For each row, the fewest of its non-negative `gains` that sum to its need. Sorts `gains` in place."""
    gains.sort(axis=1)
    short = (np.cumsum(gains[:, ::-1], axis=1) < needs[:, None]).sum(axis=1)
    return np.where(needs <= 0, 0.0, np.where(short < gains.shape[1], short + 1.0, np.inf))


def fewest_to_leave(votes: Floats, labels: Ints, flippable: Bools, held: Ints, needs: Floats) -> Floats:
    """For each row, the fewest label changes after which some rival beats its `held` class."""
    fewest = np.full(len(votes), np.inf)
    if not flippable.all():
        votes, labels = votes[:, flippable], labels[flippable]
    largest_gain = 2 * np.abs(votes).max(axis=1, initial=0.0)
    rows = np.arange(len(votes))
    # Nearest rival first. Once one needs more than fewer flips could give, so do all that follow.
    for rivals in np.argsort(needs, axis=1).T[:-1]:
        shorter = np.minimum(fewest[rows] - 1, len(labels))
        rows = rows[needs[rows, rivals[rows]] <= shorter * largest_gain[rows]]
        if len(rows) == 0:
            break
        gains = best_gains(votes[rows], labels, held[rows], rivals[rows])
        fewest[rows] = np.minimum(fewest[rows], fewest_to_reach(gains, needs[rows, rivals[rows]]))
    return fewest
