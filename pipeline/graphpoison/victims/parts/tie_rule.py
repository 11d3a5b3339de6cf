"""The one rule that turns K and class labels into predictions, for victim, attack and proof alike.

Floating-point sums depend on their order, so an attack that updates scores flip by flip could disagree
with the victim about a near tie. Here each row of K is scaled by a power of two, to an absolute sum of
at most 1, and rounded to a multiple of `GRID`. Sums of such *votes* below 64 are exact in any order.
Class k starts `k * TIE` behind, so scores that differ by rounding alone go to the first class.
"""

from math import inf, isnan, nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Bools, Floats, Ints, Matrix, Sparse
from graphpoison.core.compiled import compiled
from graphpoison.core.resources import one_blas_thread
from graphpoison.victims.influence import InfluenceMatrix

GRID = 2.0**-46  # a double has 53 bits, so sums up to 64 on this grid are exact
TIE = 2.0**-38  # 256 steps of the grid: above the rounding of a solve, and far below any real difference
_ALL_DOUBT = 2.0  # more than any difference of two scores: a row with this much slack is never certified
_CACHED_CELLS = 1 << 16  # a block of K that stays in the processor's cache while it is scaled and rounded


def vote_scale(influence: Matrix) -> Floats:
    """For each row, the power of two that brings its absolute sum into (0.375, 0.75]."""
    # The step is at 0.75 so that rows summing to 1, give or take rounding, all get the same scale.
    _, exponent = np.frexp(abs(influence).sum(axis=1) / 0.75)
    return np.ldexp(1.0, -np.maximum(exponent, -1000))


def exact_votes(influence: Floats) -> Floats:
    """Rows of K, scaled and rounded. A row's votes do not depend on which other rows are given."""
    votes = influence * vote_scale(influence)[:, None]
    votes /= GRID
    np.rint(votes, out=votes)
    votes *= GRID
    return np.asarray(votes)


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


def class_scores(votes: Floats, labels: Ints, n_classes: int) -> Floats:
    """(rows, classes) scores. The prediction is `argmax`, which takes the first of equal scores."""
    return votes @ np.eye(n_classes)[labels] - TIE * np.arange(n_classes)


def stored_votes(rows: Sparse) -> tuple[Ints, NDArray[np.int32], Floats]:
    """Sparse rows of K as exact votes: where each row starts, whose each vote is, and the votes."""
    votes = np.repeat(vote_scale(rows) / GRID, np.diff(rows.indptr))
    votes *= rows.data
    np.rint(votes, out=votes)
    votes *= GRID
    return rows.indptr.astype(np.int64), rows.indices.astype(np.int32), votes


@compiled
def tally(voters: NDArray[np.int32], votes: Floats, labels: Ints, scores: Floats, classes: Ints) -> int:
    """List the classes that one sparse row could take, with their `class_scores`, and return their number.

    They are those that hold a vote, and the first two that hold none; later ones lose to these at every tie.
    `scores` has a place for each class, which must be NaN. The caller sets those that are listed back to NaN.
    """
    count = 0
    for entry in range(len(voters)):
        own = labels[voters[entry]]
        if isnan(scores[own]):
            classes[count], scores[own], count = own, -TIE * own, count + 1
        scores[own] += votes[entry]
    enough = min(count + 2, len(scores))
    for own in range(len(scores)):
        if count == enough:
            break
        if isnan(scores[own]):
            classes[count], scores[own], count = own, -TIE * own, count + 1
    return count


@compiled
def leader(scores: Floats, classes: Ints, count: int) -> int:
    """The prediction among the listed classes."""
    best = classes[0]
    for own in classes[:count]:
        best = own if scores[own] > scores[best] or (scores[own] == scores[best] and own < best) else best
    return best


@compiled
def _decide(
    starts: Ints,
    voters: NDArray[np.int32],
    votes: Floats,
    labels: Ints,
    scores: Floats,
    classes: Ints,
    found: Ints,
) -> None:
    for row in range(len(starts) - 1):
        count = tally(
            voters[starts[row] : starts[row + 1]],
            votes[starts[row] : starts[row + 1]],
            labels,
            scores,
            classes,
        )
        best, top, second = leader(scores, classes, count), -inf, -inf
        for own in classes[:count]:
            score = scores[own] + TIE * own
            top, second = max(top, score), max(second, min(top, score))
            scores[own] = nan
        found[0, row], found[1, row] = best, top - second <= TIE


def _decide_stored(influence: InfluenceMatrix, labels: Ints, n_classes: int) -> Ints:
    """For a sparse K: each row's class, and whether it was a tie."""
    influence, labels = influence.for_voting(labels, n_classes)
    stored = influence.distinct_rows()
    found, scores = np.empty((2, stored.rows.shape[0]), np.int64), np.full(n_classes, np.nan)
    _decide(*stored_votes(stored.rows), labels.astype(np.int64), scores, np.empty(n_classes, np.int64), found)
    return found[:, stored.index]


@one_blas_thread()
def predict_classes(influence: InfluenceMatrix | Floats, labels: Ints, n_classes: int) -> Ints:
    """The class index that the victim gives each row. Only rows near a tie need their exact votes."""
    influence = InfluenceMatrix.of(influence)
    if influence.is_sparse:
        return _decide_stored(influence, labels, n_classes)[0]
    classes, members = np.empty(influence.shape[0], np.int64), np.eye(n_classes)[:, labels]
    for block, rows in influence.blocks(_CACHED_CELLS):
        scores = members @ rows.T
        # Above 1 / vote_scale for every row, with room for the rounding of the plain scores.
        unit = 8 * len(labels) * float(max(rows.max(), -rows.min())) + 2.0**-1000
        near_top = scores >= scores.max(axis=0) - unit * (len(labels) * GRID + n_classes * TIE)
        classes[block] = near_top.argmax(axis=0)
        if len(close := np.flatnonzero(near_top.sum(axis=0) != 1)):
            classes[block][close] = class_scores(exact_votes(rows[close]), labels, n_classes).argmax(axis=1)
    return classes


def predict(influence: InfluenceMatrix, labels: NDArray[Any], n_classes: int | None) -> NDArray[Any]:
    """Class indices, or values where `n_classes` is None."""
    return (
        np.asarray(influence @ labels) if n_classes is None else predict_classes(influence, labels, n_classes)
    )


def tied_rows(influence: InfluenceMatrix | Floats, labels: Ints, n_classes: int) -> Bools:
    """Rows whose class the tie rule chose."""
    influence = InfluenceMatrix.of(influence)
    if influence.is_sparse:
        return np.asarray(_decide_stored(influence, labels, n_classes)[1] == 1)
    tied = np.empty(influence.shape[0], dtype=bool)
    for block, rows in influence.blocks(_CACHED_CELLS):
        scores = np.sort(exact_votes(rows) @ np.eye(n_classes)[labels], axis=1)
        tied[block] = scores[:, -1] - scores[:, -2] <= TIE
    return tied
