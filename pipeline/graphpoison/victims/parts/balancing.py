"""Take the hubs out of K, by scaling its rows and its columns in turn (Sinkhorn and Knopp, 1967)."""

import numpy as np

from graphpoison.core.arrays import Floats

# Where a piece of the graph has more than its share of the rows, every step lowers its labels again, and in the
# end the faintest leak from outside outweighs them. So later steps may change the first by this factor at most.
_MOST_REFINED = 8.0


def balancing_factors(matrix: Floats, steps: int) -> Floats:
    """Factors for the columns of a non-negative K, after which the labels' masses are nearly equal.

    Each label also counts as a row that listens to itself alone. That keeps its mass above zero, and keeps
    a handful of unlabelled rows from being shared out evenly whatever their places.
    """

    def step(factors: Floats) -> Floats:
        masses = 1 + factors * ((1 / (matrix @ factors)) @ matrix)
        return np.asarray(factors * masses.mean() / masses)

    factors = first = step(np.ones(matrix.shape[1]))
    for _ in range(steps - 1):
        factors = np.clip(step(factors), first / _MOST_REFINED, first * _MOST_REFINED)
    return factors
