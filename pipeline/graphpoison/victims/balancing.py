"""Take the hubs out of K, by scaling its rows and its columns in turn (Sinkhorn and Knopp, 1967)."""

import numpy as np

from graphpoison.arrays import Floats


def balancing_factors(matrix: Floats, steps: int) -> Floats:
    """Factors for the columns of a non-negative K, after which the labels' masses are nearly equal.

    Each label also counts as a row that listens to itself alone. That keeps its mass above zero, and keeps
    a handful of unlabelled rows from being shared out evenly whatever their places.
    """
    factors = np.ones(matrix.shape[1])
    for _ in range(steps):
        masses = 1 + factors * ((1 / (matrix @ factors)) @ matrix)
        factors /= masses / masses.mean()
    return factors
