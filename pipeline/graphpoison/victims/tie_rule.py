"""The one rule that turns K and class labels into predictions, for victim, attack and proof alike.

Floating-point sums depend on their order, so an attack that updates scores flip by flip could disagree
with the victim about a near tie. Here each row of K is scaled by a power of two, to an absolute sum of
at most 1, and rounded to a multiple of `GRID`. Sums of such *votes* below 64 are exact in any order.
Class k starts `k * TIE` behind, so scores that differ by rounding alone go to the first class.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.core.resources import one_blas_thread
from graphpoison.victims.matrix import (
    InfluenceMatrix,
    blocks,
)

GRID = 2.0**-46  # a double has 53 bits, so sums up to 64 on this grid are exact
TIE = 2.0**-38  # 256 steps of the grid: above the rounding of a solve, and far below any real difference
_ALL_DOUBT = 2.0  # more than any difference of two scores: a row with this much slack is never certified
_CACHED_CELLS = 1 << 16  # a block of K that stays in the processor's cache while it is scaled and rounded


def vote_scale(influence: Floats) -> Floats:
    """For each row, the power of two that brings its absolute sum into (0.375, 0.75]."""
    # The step is at 0.75 so that rows summing to 1, give or take rounding, all get the same scale.
    _, exponent = np.frexp(np.abs(influence).sum(axis=1) / 0.75)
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


@one_blas_thread()
def predict_classes(influence: InfluenceMatrix, labels: Ints, n_classes: int) -> Ints:
    """The class index that the victim gives each row. Only rows near a tie need their exact votes."""
    classes, members = np.empty(influence.shape[0], np.int64), np.eye(n_classes)[:, labels]
    for block, rows in blocks(influence, _CACHED_CELLS):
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


def tied_rows(influence: InfluenceMatrix, labels: Ints, n_classes: int) -> Bools:
    """Rows whose class the tie rule chose."""
    tied = np.empty(influence.shape[0], dtype=bool)
    for block, rows in blocks(influence, _CACHED_CELLS):
        scores = np.sort(exact_votes(rows) @ np.eye(n_classes)[labels], axis=1)
        tied[block] = scores[:, -1] - scores[:, -2] <= TIE
    return tied
