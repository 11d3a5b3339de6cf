"""The one rule that turns K and class labels into predictions, for victim, attack and proof alike.

Floating-point sums depend on their order, so an attack that updates scores flip by flip could disagree
with the victim about a near tie. Here each row of K is scaled by a power of two, to an absolute sum of
at most 1, and rounded to a multiple of `GRID`. Sums of such *votes* below 64 are exact in any order.
Class k starts `k * TIE` behind, so scores that differ by rounding alone go to the first class.
"""

from math import inf, isnan, nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import (
    CACHE_CELLS,
    PRODUCT_CELLS,
    Bools,
    Floats,
    Ints,
    Matrix,
    Sparse,
    row_blocks,
    rows_of,
)
from graphpoison.core.compiled import compiled
from graphpoison.core.csr import absolute_sums
from graphpoison.core.resources import one_blas_thread
from graphpoison.victims.influence import InfluenceMatrix

GRID = 2.0**-46  # a double has 53 bits, so sums up to 64 on this grid are exact
TIE = 2.0**-38  # 256 steps of the grid: above the rounding of a solve, and far below any real difference
_ALL_DOUBT = 2.0  # more than any difference of two scores: a row with this much slack is never certified


def vote_scale(influence: Matrix) -> Floats:
    """For each row, the power of two that brings its absolute sum into (0.375, 0.75]."""
    # The step is at 0.75 so that rows summing to 1, give or take rounding, all get the same scale.
    _, exponent = np.frexp(absolute_sums(influence) / 0.75)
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
    """Sparse rows of K as exact votes, in CSR form: where each row starts, each vote's label, and the votes."""
    votes = np.repeat(vote_scale(rows) / GRID, np.diff(rows.indptr))
    votes *= rows.data
    np.rint(votes, out=votes)
    votes *= GRID
    return rows.indptr.astype(np.int64), rows.indices.astype(np.int32), votes


@compiled
def tally(voters: NDArray[np.int32], votes: Floats, labels: Ints, scores: Floats, classes: Ints) -> int:
    """List in `classes` those that one sparse row could take, set their `class_scores`, and return their number.

    They are the classes that hold a vote, and the first two that hold none; later ones lose to these at every tie.
    So the cost follows the row's entries, and not the number of classes. `scores` has a place for each class, which
    must be NaN. The caller sets those that are listed back to NaN.
    """
    count = 0
    for entry in range(len(voters)):
        class_index = labels[voters[entry]]
        if isnan(scores[class_index]):
            scores[class_index] = -TIE * class_index
            classes[count] = class_index
            count += 1
        scores[class_index] += votes[entry]
    enough = min(count + 2, len(scores))
    for class_index in range(len(scores)):
        if count == enough:
            break
        if isnan(scores[class_index]):
            scores[class_index] = -TIE * class_index
            classes[count] = class_index
            count += 1
    return count


@compiled
def leader(scores: Floats, classes: Ints, count: int) -> int:
    """The prediction among the `count` classes that `tally` has listed. Of equal scores, the lower class wins."""
    best = classes[0]
    for rival in classes[:count]:
        if scores[rival] > scores[best] or (scores[rival] == scores[best] and rival < best):
            best = rival
    return best


@compiled
def _decide(
    starts: Ints,
    voters: NDArray[np.int32],
    votes: Floats,
    labels: Ints,
    scores: Floats,
    classes: Ints,
    winners: Ints,
    is_tied: Bools,
) -> None:
    """Fill `winners` and `is_tied` for the rows of `stored_votes`. `scores` and `classes` are as for `tally`."""
    for row in range(len(starts) - 1):
        start = starts[row]
        stop = starts[row + 1]
        count = tally(voters[start:stop], votes[start:stop], labels, scores, classes)
        winners[row] = leader(scores, classes, count)
        highest = -inf
        second = -inf
        for class_index in classes[:count]:
            score = scores[class_index] + TIE * class_index
            second = max(second, min(highest, score))
            highest = max(highest, score)
            scores[class_index] = nan
        is_tied[row] = highest - second <= TIE


class _Decisions(NamedTuple):
    winners: Ints
    is_tied: Bools


def _decide_sparse(influence: InfluenceMatrix, labels: Ints, n_classes: int) -> _Decisions:
    influence, labels = influence.for_voting(labels, n_classes)
    rows, index = influence.distinct_rows()
    scores = np.full(n_classes, np.nan)
    classes = np.empty(n_classes, np.int64)
    winners = np.empty(rows.shape[0], np.int64)
    is_tied = np.empty(rows.shape[0], bool)
    labels = labels.astype(np.int64)
    for block in row_blocks(len(winners), rows.nnz // max(1, len(winners)), PRODUCT_CELLS):
        _decide(*stored_votes(rows_of(rows, block)), labels, scores, classes, winners[block], is_tied[block])
    return _Decisions(winners[index], is_tied[index])


@one_blas_thread()
def predict_classes(influence: InfluenceMatrix | Floats, labels: Ints, n_classes: int) -> Ints:
    """The class index of each row of K, given a class index for each column. `Rule` adds any thresholds."""
    influence = InfluenceMatrix.of(influence)
    if influence.is_sparse:
        return _decide_sparse(influence, labels, n_classes).winners
    classes = np.empty(influence.shape[0], np.int64)
    members = np.eye(n_classes)[:, labels]
    for block, rows in influence.blocks(CACHE_CELLS):
        # Plain scores decide most rows. Only where two lie within rounding and tie offsets are exact votes needed.
        scores = members @ rows.T
        largest_entry = float(max(rows.max(), -rows.min()))
        largest_unit = 8 * len(labels) * largest_entry + 2.0**-1000  # above 1 / vote_scale for every row
        doubt = largest_unit * (len(labels) * GRID + n_classes * TIE)
        is_near_top = scores >= scores.max(axis=0) - doubt
        classes[block] = is_near_top.argmax(axis=0)
        close = np.flatnonzero(is_near_top.sum(axis=0) != 1)
        if len(close):
            classes[block][close] = class_scores(exact_votes(rows[close]), labels, n_classes).argmax(axis=1)
    return classes


def tied_rows(influence: InfluenceMatrix | Floats, labels: Ints, n_classes: int) -> Bools:
    """Rows whose class the tie rule chose."""
    influence = InfluenceMatrix.of(influence)
    if influence.is_sparse:
        return _decide_sparse(influence, labels, n_classes).is_tied
    tied = np.empty(influence.shape[0], dtype=bool)
    for block, rows in influence.blocks(CACHE_CELLS):
        scores = np.sort(exact_votes(rows) @ np.eye(n_classes)[labels], axis=1)
        tied[block] = scores[:, -1] - scores[:, -2] <= TIE
    return tied
