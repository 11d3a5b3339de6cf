"""The search for the mixture of attacks at which the cuts are highest. No proof rests on this file.

The sum of the rows' best cuts is a concave function of the point, and the slopes of the latest linear bound
are its gradient. Mirror ascent adds the gradient to the log-odds of each flip, and then lowers them all until
the expected numbers of flips keep the region's limits. With two classes the function curves far more sharply
in the shift than in any other direction, so the shift takes steps of its own.
"""

import math

import numpy as np

from graphpoison.certify.two_classes.region import Region
from graphpoison.core.arrays import Floats
from graphpoison.core.compiled import compiled

_FIRST_RATE = 2.0  # log-odds gained by a label whose slope is twice the typical one; later steps adapt
_FASTER, _SLOWER = 1.2, 0.5  # a step grows while the gradient keeps its direction, and shrinks once it turns
_LARGEST_STEP = 1.5  # of log-odds; a gradient says little about points further away
_LIFT = 0.5  # of all log-odds, to spend any budget that is left; the projection takes back the rest
_SPARE_SHARE = 0.02  # of the budget is spread over the unlikely labels, so that their chances can recover
_LARGEST_LOGIT = 6.0  # so that a likely label can become unlikely again in a few steps
_MARGIN = 0.2  # the shift starts this share of its range away from either end, and steps at most as far
_FIRST_SHIFT_STEP = 0.3  # as a change of a typical label's log-odds; small, as the curve is sharp there
_NEWTON_STEPS, _SMALLEST_STEP = 20, 0.01  # of the projection, which need not be exact
_TINY = 1e-9  # keeps a quotient finite


def chances(logits: Floats) -> Floats:
    """From log-odds to probabilities."""
    return np.asarray(1 / (1 + np.exp(-logits)))


class Ascent:
    """Holds `point`, the chance that each free label is changed, and `logits`, its log-odds."""

    def __init__(self, region: Region, logits: Floats) -> None:
        self._region, self._lowest = region, math.log(_SPARE_SHARE * region.budget / len(logits))
        self._rate, self._shift_step = _FIRST_RATE, 0.0
        self._before: Floats | None = None
        classes = zip((~region.second, region.second), region.caps, strict=True)
        counts = [
            (np.ones(len(logits)), region.budget),
            *(pair for pair in classes if 0 < pair[1] < region.budget),
        ]
        self._features = np.array([members for members, _ in counts], dtype=np.float64)
        self._limits = np.array([most for _, most in counts], dtype=np.float64)
        self._least_prices = np.zeros(len(counts))
        self._move_to(logits, _LIFT)
        low, high = region.shift_range
        self._steers_shift = low < high
        if self._steers_shift:
            self._unit, margin = float(np.abs(region.shifts).max()), _MARGIN * (high - low)
            shift = min(max(float(region.shifts @ self.point), low + margin), high - margin)
            self._features = np.vstack([self._features, region.shifts / self._unit])
            self._limits = np.append(self._limits, shift / self._unit)
            self._least_prices = np.append(self._least_prices, -np.inf)  # the shift is to be met exactly
            self._move_to(self.logits, 0.0)

    def step(self, slopes: Floats) -> None:
        """Move along the gradient `slopes`. Labels whose chance is far from 0 and 1 set its scale."""
        variances = self.point * (1 - self.point) + _TINY
        if self._steers_shift:
            slopes = self._step_shift(slopes, variances)
        variances /= variances.sum()
        level = float(slopes @ variances)
        direction = (slopes - max(level, 0)) / (np.abs(slopes) @ variances + _TINY)
        if self._before is not None:
            self._rate *= _FASTER if (self.point - self._before) @ direction > 0 else _SLOWER
        self._before = self.point
        change = np.minimum(np.maximum(self._rate * direction, -_LARGEST_STEP), _LARGEST_STEP)
        self._move_to(self.logits + change, _LIFT * (level > 0))

    def _step_shift(self, slopes: Floats, variances: Floats) -> Floats:
        """Regress the slopes on the shifts. Move the shift by the sign of the fit, and return the residual."""
        (low, high), total = self._region.shift_range, float(variances.sum())
        centred = self._region.shifts - self._region.shifts @ variances / total
        variance = float(centred**2 @ variances) / total + _TINY
        fit = float((slopes * centred) @ variances) / total / variance
        if self._shift_step == 0:
            self._shift_step = math.copysign(
                min(_MARGIN * (high - low), _FIRST_SHIFT_STEP * total * math.sqrt(variance)), fit
            )
        else:
            self._shift_step *= _FASTER if fit * self._shift_step > 0 else -_SLOWER
        shift = self._limits[-1] * self._unit
        # An end of the range is approached and never reached, as the log-odds there may be infinite.
        shift = min(max(shift + self._shift_step, (3 * low + shift) / 4), (3 * high + shift) / 4)
        self._limits[-1] = shift / self._unit
        return slopes - fit * centred

    def _move_to(self, logits: Floats, lift: float) -> None:
        logits = np.maximum(logits, self._lowest) + lift
        _project(logits, self._features, self._limits, self._least_prices, np.zeros(len(self._limits)))
        self.logits: Floats = np.minimum(logits, _LARGEST_LOGIT)
        self.point: Floats = chances(self.logits)


@compiled
def _project(logits: Floats, features: Floats, limits: Floats, least_prices: Floats, prices: Floats) -> None:
    """Lower `logits` by `prices @ features` until `features @ chances <= limits`, by Newton's method."""
    for _ in range(_NEWTON_STEPS):
        largest = 0.0
        for k in range(len(limits)):
            excess, curvature = -limits[k], _TINY
            for label in range(len(logits)):
                chance = 1 / (1 + math.exp(-logits[label]))
                excess += features[k, label] * chance
                curvature += features[k, label] * features[k, label] * chance * (1 - chance)
            step = max(
                min(excess / curvature, _LARGEST_STEP), max(-_LARGEST_STEP, least_prices[k] - prices[k])
            )
            prices[k] += step
            largest = max(largest, abs(step))
            for label in range(len(logits)):
                logits[label] -= step * features[k, label]
        if largest < _SMALLEST_STEP:
            break
