"""Linear bounds on the rows won in each band of similar rows, and the best way to add them up."""

from dataclasses import dataclass

import numpy as np

from graphpoison.arrays import Bools, Floats, Ints
from graphpoison.certify.branch_and_bound.limits import Work
from graphpoison.certify.branch_and_bound.region import Region

_SIMPLEX_STEPS = 2000


@dataclass(frozen=True)
class Bundle:
    """No attack `x` in a region wins more than `constants[k] + slopes[k] @ x` rows of the band `bands[k]`."""

    bands: Ints
    constants: Floats
    slopes: Floats  # (bounds, free labels)

    @classmethod
    def empty(cls, n_labels: int) -> "Bundle":
        return cls(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros((0, n_labels)))

    def __add__(self, other: "Bundle") -> "Bundle":
        return Bundle(
            np.concatenate([self.bands, other.bands]),
            np.concatenate([self.constants, other.constants]),
            np.vstack([self.slopes, other.slopes]),
        )

    def __getitem__(self, keep: Bools) -> "Bundle":
        return Bundle(self.bands[keep], self.constants[keep], self.slopes[keep])

    def within(self, wider: Region, part: Region) -> "Bundle":
        """The same bounds, made for the `wider` region, on a `part` of it."""
        constants = self.constants + self.slopes[:, np.isin(wider.free, part.taken)].sum(axis=1)
        return Bundle(self.bands, constants, self.slopes[:, np.isin(wider.free, part.free)])

    def mean(self, weights: Floats, ceilings: Ints) -> tuple[float, Floats]:
        """One linear bound on all bands together, from any weights: a mean of a band's bounds is a bound.

        Weights are cut down to sum to at most 1 in a band, and the rest goes to that band's ceiling.
        """
        weights = np.clip(np.nan_to_num(weights), 0.0, 1.0)
        totals = np.bincount(self.bands, weights, len(ceilings))
        weights = weights / np.maximum(totals, 1.0)[self.bands]
        constant = weights @ self.constants + np.maximum(1.0 - totals, 0.0) @ ceilings
        return float(constant), weights @ self.slopes

    def best_weights(
        self, region: Region, ceilings: Ints, labels: Ints, work: Work
    ) -> tuple[Floats, Floats] | None:
        """Weights for `mean`, and the worst mixture of attacks on `labels`, from a linear programme.

        Nothing rests on the solver: `mean` is sound for any weights.
        """
        from scipy.optimize import linprog

        n_bounds, n_bands = len(self.bands), len(ceilings)
        low, high = region.shift_range()
        second, shifts = region.second[labels], region.shifts[labels]
        limits = np.array([np.ones(len(labels)), ~second, second, shifts, -shifts])
        matrix = np.block(
            [
                [-self.slopes[:, labels], np.eye(n_bands)[self.bands]],
                [limits, np.zeros((len(limits), n_bands))],
            ]
        )
        solution = linprog(
            np.repeat([0.0, -1.0], [len(labels), n_bands]),
            A_ub=matrix,
            b_ub=np.concatenate([self.constants, [region.budget, *region.caps, high, -low]]),
            bounds=[(0, 1)] * len(labels) + [(None, ceiling) for ceiling in ceilings],
            method="highs-ds",
            options={"presolve": False, "maxiter": _SIMPLEX_STEPS},
        )
        work.spend(3e7 + (2000 + 10 * solution.nit) * matrix.size)
        if solution.status != 0:
            return None
        point = np.zeros(len(region.free))
        point[labels] = np.clip(solution.x[: len(labels)], 0.0, 1.0)
        return -solution.ineqlin.marginals[:n_bounds], point
