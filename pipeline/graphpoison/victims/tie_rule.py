"""The one rule that turns K and class labels into predictions, for victim, attack and proof alike.

Floating-point sums depend on their order, so an attack that updates scores flip by flip could disagree
with the victim about a near tie. Here each row of K is scaled by a power of two, to an absolute sum of
at most 1, and rounded to a multiple of `GRID`. Sums of such *votes* below 64 are exact in any order.
Class k starts `k * TIE` behind, so scores that differ by rounding alone go to the first class.
"""

import numpy as np

from graphpoison.arrays import Bools, Floats, Ints, row_blocks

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


def _scores(influence: Floats, labels: Ints, n_classes: int) -> Floats:
    scores = np.empty((len(influence), n_classes))
    for block in row_blocks(len(influence), len(labels), _CACHED_CELLS):
        scores[block] = class_scores(exact_votes(influence[block]), labels, n_classes)
    return scores


def predict_classes(influence: Floats, labels: Ints, n_classes: int) -> Ints:
    """The class index that the victim gives each row."""
    return _scores(influence, labels, n_classes).argmax(axis=1)


def tied_rows(influence: Floats, labels: Ints, n_classes: int) -> Bools:
    """Rows whose class the tie rule chose."""
    scores = np.sort(_scores(influence, labels, n_classes) + TIE * np.arange(n_classes), axis=1)
    return scores[:, -1] - scores[:, -2] <= TIE
