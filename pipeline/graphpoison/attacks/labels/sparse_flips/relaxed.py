"""Starts for the search, from fractional flips. They find the attacks that are too wide for a bundle to grow into."""

import numpy as np
from scipy.special import expit

from graphpoison.core.arrays import Bools, Floats, Ints, Singles, Sparse

# The width of the smooth count, in leads. At the first a row counts long before it falls, and at the last hardly so.
_WIDE, _NARROW = 0.35, 0.08
_STEP_SIZE = 0.3  # of Frank-Wolfe: a flip needs two steps in a row to displace another
_FIRST_SPREAD = 3  # times the budget: the labels that a start is spread over


def _top(values: Floats, count: int) -> Singles:
    chosen = np.zeros(len(values), np.float32)
    chosen[np.argpartition(-values, count - 1)[:count]] = 1
    return chosen


def relaxed_flips(
    shares: Sparse, weights: Ints, free: Bools, preference: Floats, budget: int, steps: int
) -> Ints:
    """The labels to flip, surest first. `shares` (rows, labels) is the part of each row's lead that a flip takes.

    It starts spread over the labels of highest `preference`, and climbs a smooth count of the rows won.
    """
    barred, spread = np.where(free, 0, np.inf), min(_FIRST_SPREAD * budget, int(free.sum()))
    point, weighed = (
        _top(preference - barred, spread) * np.float32(budget / spread),
        weights.astype(np.float32),
    )
    for width in np.geomspace(_WIDE, _NARROW, steps).tolist():
        support = np.flatnonzero(point)
        won = expit((shares[:, support] @ point[support] - 1) / width)
        point += _STEP_SIZE * (_top((weighed * won * (1 - won)) @ shares - barred, budget) - point)
    return np.argsort(barred - point, kind="stable")[:budget]
