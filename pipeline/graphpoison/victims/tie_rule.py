"""The one rule that turns K and class labels into predictions, for victim, attack and proof alike.

Floating-point sums depend on their order, so an attack that updates scores flip by flip could disagree
with the victim about a near tie. Here each row of K is scaled by a power of two, to an absolute sum of
at most 1, and rounded to a multiple of `GRID`. Sums of such *votes* below 64 are exact in any order.
Class k starts `k * TIE` behind, so scores that differ by rounding alone go to the first class.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Bools, Floats, Ints, row_blocks
from graphpoison.core.resources import one_blas_thread

GRID = 2.0**-46
TIE = 2.0**-38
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


def class_scores(votes: Floats, labels: Ints, n_classes: int) -> Floats:
    """(rows, classes) scores. The prediction is `argmax`, which takes the first of equal scores."""
    return votes @ np.eye(n_classes)[labels] - TIE * np.arange(n_classes)


@one_blas_thread()
def predict_classes(influence: Floats, labels: Ints, n_classes: int) -> Ints:
    """The class index that the victim gives each row. Only rows near a tie need their exact votes."""
    classes, members = np.empty(len(influence), np.int64), np.eye(n_classes)[:, labels]
    for block in row_blocks(len(influence), len(labels), _CACHED_CELLS):
        rows = influence[block]
        scores = members @ rows.T
        # Above 1 / vote_scale for every row, with room for the rounding of the plain scores.
        unit = 8 * len(labels) * float(max(rows.max(), -rows.min())) + 2.0**-1000
        near_top = scores >= scores.max(axis=0) - unit * (len(labels) * GRID + n_classes * TIE)
        classes[block] = near_top.argmax(axis=0)
        if len(close := np.flatnonzero(near_top.sum(axis=0) != 1)):
            classes[block][close] = class_scores(exact_votes(rows[close]), labels, n_classes).argmax(axis=1)
    return classes


def predict(influence: Floats, labels: NDArray[Any], n_classes: int | None) -> NDArray[Any]:
    """Class indices, or values where `n_classes` is None."""
    return (
        np.asarray(influence @ labels) if n_classes is None else predict_classes(influence, labels, n_classes)
    )


def tied_rows(influence: Floats, labels: Ints, n_classes: int) -> Bools:
    """Rows whose class the tie rule chose."""
    tied = np.empty(len(influence), dtype=bool)
    for block in row_blocks(len(influence), len(labels), _CACHED_CELLS):
        scores = np.sort(exact_votes(influence[block]) @ np.eye(n_classes)[labels], axis=1)
        tied[block] = scores[:, -1] - scores[:, -2] <= TIE
    return tied
