"""The series `sum_k P^k B`, summed until each row is accurate relative to its own size.

A Krylov method weighs rows by their size, and so neglects those many hops from a label. Here a row is only
ever combined with its neighbours, by fixed coefficients, so its rounding stays in proportion to it.
"""

import numpy as np

from graphpoison.core.arrays import Floats
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.graph.iterative.fixed_point import FixedPoint, absolute_sums

NEGLIGIBLE = 1e-298  # a residual this small is left alone, before it turns subnormal
_CHECK_EVERY = 4  # sweeps; a check takes several passes over the values
_MOST_SWEEPS = 200_000  # ends a series whose rate is so near 1 that it would hardly ever settle


class Series:
    """For a `P` whose spectral radius is at most `radius`, below 1."""

    def __init__(self, system: FixedPoint, radius: float, symmetric: bool) -> None:
        self.system = system
        # A real spectrum allows Chebyshev's limiting momentum: at radius 0.99, a fourteenth of the sweeps.
        root = np.sqrt(1 - radius**2)
        self.momentum = (1 - root) / (1 + root) if symmetric else 0.0
        rate = radius / (1 + root) if symmetric else radius
        # By then even the smallest float64 has settled.
        self.most_sweeps = int(min(1600 / -np.log(rate), _MOST_SWEEPS)) + 4 * _CHECK_EVERY

    def solve(self, right: Floats, allowed: Floats | float, share: float = 0.0) -> Floats:
        """An `X` whose residual sums, in each row, to at most `allowed` plus `share` of the row's size."""
        values, step = np.zeros(right.shape), np.zeros(right.shape)
        for sweep in range(self.most_sweeps):
            residual = self.system.residual(values, right)
            if sweep % _CHECK_EVERY == 0:
                limit = allowed + share * absolute_sums(values) + self.system.rounding(values, right)
                if (absolute_sums(residual) <= limit + NEGLIGIBLE).all():
                    return values
            if self.momentum:
                step += residual
                step *= self.momentum
                step += residual
            values += step if self.momentum else residual
        raise GraphPoisonError(
            f"Label spreading did not converge in {self.most_sweeps:,} sweeps: alpha is too close to 1 for "
            f"this graph. Lower {option('victim.alpha')}."
        )
