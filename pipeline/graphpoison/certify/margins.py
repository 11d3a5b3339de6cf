"""How far each row is from leaving a class, in the exact votes of `victims.tie_rule`.

Everything here is a multiple of `GRID` and far below 64, so sums and comparisons are exact.
"""

import numpy as np

from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.victims.tie_rule import GRID, TIE, class_scores, vote_scale

BLOCK_CELLS = 1 << 17  # of K at a time: the several passes over a block find it in the cache
# More than any difference of two scores: a row with this much slack is never certified.
_ALL_DOUBT = 2.0


def solve_slack(influence: Floats, solve_error: Floats, n_classes: int) -> Floats:
    """By how many votes a difference of two scores can move when a row of K moves by its `solve_error`.

    Each label votes for one class, so the difference itself moves by at most the scaled error. To that
    we add the rounding to the grid and the tie offsets, once for this row and once for the exact row,
    whose votes may be up to `coarser` times coarser because it takes its own scale.
    """
    with np.errstate(over="ignore"):
        error = np.fmin(solve_error * vote_scale(influence), _ALL_DOUBT)  # fmin: NaN is all doubt too
    # The scales are powers of two that bring the sums into (0.375, 0.75]; their ratio is under 2 (1 + error / 0.75).
    coarser = 3.0 + 3.0 * error
    slack = error + (1.0 + coarser) * (influence.shape[1] * GRID + n_classes * TIE)
    return np.where(solve_error == 0, 0.0, np.ceil(slack / GRID) * GRID)


def rival_needs(votes: Floats, labels: Ints, n_classes: int, held: Ints, slack: Floats | None) -> Floats:
    """(rows, classes): class k beats a row's `held` class exactly when it gains this much on it, or more.

    The need is at most 0 where k wins already, and infinite for the held class itself.
    """
    rows = np.arange(len(votes))
    scores = class_scores(votes, labels, n_classes)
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
