"""Iterative refinement: residuals in float64, corrections from the fastest method that still gains."""

from collections.abc import Callable
from threading import Lock

import numpy as np

from graphpoison.core.arrays import Floats
from graphpoison.graph.iterative.correctors import Corrector
from graphpoison.graph.iterative.fixed_point import FixedPoint, absolute_sums

_OUTLIER = 100  # one row's residual may be this many times the mean that is aimed at
_LEAST_GAIN = 3  # a correction that gains less hands over to the next method


class Refinement:
    def __init__(self, system: FixedPoint, ladder: list[Callable[[], Corrector]]) -> None:
        self.system, self.ladder = system, ladder
        self.built: dict[int, Corrector] = {}
        self.lock = Lock()

    def _corrector(self, rung: int) -> Corrector:
        with self.lock:
            if rung not in self.built:
                self.built[rung] = self.ladder[rung]()
            return self.built[rung]

    def solve(self, right: Floats, aim: float) -> Floats:
        """An `X` whose residual sums to about `aim` a row, or the best one found. The caller must check."""

        def excess(values: Floats, residual: Floats) -> float:
            # What rounding could explain is not worth another correction.
            beyond = np.maximum(absolute_sums(residual) - self.system.rounding(values, right), 0)
            return float(np.maximum(beyond.mean(), beyond.max() / _OUTLIER) / aim)

        values, residual, rung = np.zeros(right.shape), right, 0
        left = excess(values, residual)
        with np.errstate(all="ignore"):  # a breakdown gives NaN, which gains nothing
            while left > 1 and rung < len(self.ladder):
                trial = self._corrector(rung)(residual, min(0.3 / left, 0.1))
                trial += values
                trial_residual = self.system.residual(trial, right)
                trial_left = excess(trial, trial_residual)
                if not trial_left * _LEAST_GAIN <= left:
                    rung += 1
                if trial_left < left:
                    values, residual, left = trial, trial_residual, trial_left
        return values
