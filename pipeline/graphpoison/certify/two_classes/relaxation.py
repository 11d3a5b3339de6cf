"""Bound a region by its linear relaxation: the highest value of a mean of linear bounds.

Each round chooses the cuts at the current point, which gives one more linear bound. Every mean of those holds for
all attacks in the region, so the result is sound after any number of rounds, wherever the points lie.

The sum of the rows' best cuts is a concave function of the point, and the latest slopes are its gradient. So the
point climbs by mirror ascent (Nemirovski and Yudin, 1983), towards the mixture of attacks that does most harm.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from graphpoison.certify.limits import (
    LIKELY_PER_FLIP,
    PER_CALL,
    PER_LIKELY,
    PER_ROW,
    PER_TERM,
    RECENCY,
    UNLIKELY,
)
from graphpoison.certify.two_classes.cuts import Point
from graphpoison.certify.two_classes.pricing import LARGEST_TERM, RowCuts
from graphpoison.certify.two_classes.region import SHIFT_MARGIN, LinearBound, Maximum, Region
from graphpoison.core.arrays import Floats
from graphpoison.core.compiled import compiled
from graphpoison.core.resources import in_threads

# The rounds.
_LEAST_PROGRESS = 0.2  # they end once more could close no more than this share of the gap
_NEW_SHARE = 0.25  # of the latest bound, when it is mixed into the best; alone it is tight only at its point
_FIRST_PRICE_STEPS = 4  # in the first round, if a new limit on the shift has made the prices stale

# The ascent. Steps are in log-odds.
_FIRST_RATE = 2.0  # the step of a label whose slope is twice the typical one
_FASTER = 1.2  # of the rate, while the gradient keeps its direction
_SLOWER = 0.5  # once it turns
_LARGEST_STEP = 1.5  # a gradient says little about points further away
_LIFT = 0.5  # of all labels, to spend any budget that is left; the projection takes back the rest
_SPARE_SHARE = 0.02  # of the budget is spread over the unlikely labels, so that their chances can recover

# The projection, which need not be exact.
_NEWTON_STEPS = 20
_SMALLEST_STEP = 0.01
_TINY = 1e-9  # keeps a quotient finite


@dataclass(frozen=True)
class Relaxation:
    bound: float  # no attack in the region wins more rows
    if_flipped: Floats  # (free,) a bound on the attacks that flip this label
    linear: LinearBound  # the one that gave `bound`
    logits: Floats  # (free,) of the point at which the ascent stopped
    work: float


def relax(
    region: Region,
    blocks: list[RowCuts],
    lost: int,
    logits: Floats,
    known: LinearBound | None,
    incumbent: int,
    work: float,
    rounds: int,
) -> Relaxation:
    """Ascend from `logits` until the bound is down to `incumbent`, the `work` is done, or more promises little.

    `blocks` hold the open rows, and `lost` more rows of K count as lost. `known` is a wider region's bound.
    """
    n_rows = sum(len(block.rows) for block in blocks)
    n_free = len(region.free)
    most_likely = LIKELY_PER_FLIP * (region.budget + 3)
    # A row adds a limited term to each coefficient that an attack meets. The sums and means that follow
    # lose less of each than 2^13 roundings in float64 would.
    n_terms = sum(block.total_weight for block in blocks) * (region.budget + most_likely + 2)
    rounding = 2.0**-40 * (LARGEST_TERM * n_terms + lost)

    best = mean = known or LinearBound(math.inf, np.zeros(n_free))
    bound, if_flipped = _maximise(region, best, rounding)
    ascent = Ascent(region, logits)
    spent = 0.0
    for n_done in range(rounds if known else 2 * rounds):
        point = ascent.likeliest(most_likely)
        price_steps = _FIRST_PRICE_STEPS if n_done == 0 and region.limits_shift else 1
        parts = in_threads(partial(RowCuts.bound_at, point=point, price_steps=price_steps), blocks)
        latest = sum(parts, LinearBound(lost, np.zeros(n_free)))
        choice_work = PER_LIKELY * (price_steps + 1) * len(point.likely)
        spent += PER_CALL + n_rows * (PER_ROW + PER_TERM * n_free + choice_work)

        mean = mean.mixed(latest, RECENCY / (RECENCY + n_done)) if n_done else latest
        candidates = [mean]
        if bound < math.inf:
            candidates.append(best.mixed(latest, _NEW_SHARE))
        for linear in candidates:
            maximum = _maximise(region, linear, rounding)
            if_flipped = np.minimum(if_flipped, maximum.if_flipped)
            if maximum.overall < bound:
                bound = maximum.overall
                best = linear

        # No mean of cuts is much lower at the point than the latest, so that is where more rounds would end.
        at_point = latest.constant + latest.slopes @ ascent.point
        is_settled = bound - at_point < _LEAST_PROGRESS * (bound - incumbent)
        if bound < incumbent + 1:
            break
        if n_done > 0 and (is_settled or spent > work):
            break
        ascent.step(latest.slopes)
    return Relaxation(bound, if_flipped, best, ascent.logits, spent)


def _maximise(region: Region, linear: LinearBound, rounding: float) -> Maximum:
    constant = linear.constant + rounding
    maximum = region.maximise(linear.slopes)
    return Maximum(constant + maximum.overall, constant + maximum.if_flipped)


def chances(logits: Floats) -> Floats:
    """From log-odds to probabilities."""
    return np.asarray(1 / (1 + np.exp(-logits)))


class Ascent:
    """Holds `point`, the chance that each free label is flipped, and `logits`, its log-odds.

    A step adds the gradient to the log-odds, and then lowers them until the expected number of flips keeps the budget.
    The cuts curve far more sharply in the shift than in any other direction, so the shift takes separate steps.
    """

    def __init__(self, region: Region, logits: Floats) -> None:
        self._region = region
        self._lowest_logit = math.log(_SPARE_SHARE * region.budget / len(logits))
        self._rate = _FIRST_RATE
        self._shift_step = 0.0
        self._last_point: Floats | None = None
        # The point keeps `features @ point` to `targets`: first the number of flips, and then any shift.
        self._features = np.ones((1, len(logits)))
        self._targets = np.array([float(region.budget)])
        self._move_to(logits, _LIFT)

        low, high = region.shift_range
        self._steers_shift = low < high
        if self._steers_shift:
            margin = SHIFT_MARGIN * (high - low)
            shift = min(max(float(region.shifts @ self.point), low + margin), high - margin)
            self._shift_unit = float(np.abs(region.shifts).max())
            self._features = np.vstack([self._features, region.shifts / self._shift_unit])
            self._targets = np.append(self._targets, shift / self._shift_unit)
            self._move_to(self.logits, 0.0)

    def likeliest(self, count: int) -> Point:
        """The point, with no chance for any but the `count` likeliest labels."""
        likely = np.argsort(-self.point, kind="stable")[:count]
        likely = likely[self.point[likely] > UNLIKELY]
        kept = np.zeros(len(self.point), dtype=np.float32)
        kept[likely] = self.point[likely]
        return Point(kept, likely, self._region.shifts.astype(np.float32))

    def step(self, slopes: Floats) -> None:
        """Move along the gradient `slopes`. Labels whose chance is far from 0 and 1 set its scale."""
        variances = self.point * (1 - self.point) + _TINY
        weights = variances / variances.sum()
        if self._steers_shift:
            slopes = self._step_shift(slopes, weights)
        mean_slope = float(slopes @ weights)
        direction = (slopes - max(mean_slope, 0)) / (np.abs(slopes) @ weights + _TINY)
        if self._last_point is not None:
            keeps_direction = (self.point - self._last_point) @ direction > 0
            self._rate *= _FASTER if keeps_direction else _SLOWER
        self._last_point = self.point
        change = np.minimum(np.maximum(self._rate * direction, -_LARGEST_STEP), _LARGEST_STEP)
        self._move_to(self.logits + change, _LIFT if mean_slope > 0 else 0.0)

    def _step_shift(self, slopes: Floats, weights: Floats) -> Floats:
        """Regress the slopes on the shifts. Move the shift by the sign of the fit, and return the residual."""
        low, high = self._region.shift_range
        centred = self._region.shifts - self._region.shifts @ weights
        fit = float((slopes * centred) @ weights) / (float(centred**2 @ weights) + _TINY)
        if self._shift_step == 0:
            self._shift_step = math.copysign(SHIFT_MARGIN * (high - low), fit)
        elif fit * self._shift_step > 0:
            self._shift_step *= _FASTER
        else:
            self._shift_step *= -_SLOWER
        shift = self._targets[1] * self._shift_unit
        # An end of the range is approached and never reached, as the log-odds there may be infinite.
        shift = min(max(shift + self._shift_step, (3 * low + shift) / 4), (3 * high + shift) / 4)
        self._targets[1] = shift / self._shift_unit
        return slopes - fit * centred

    def _move_to(self, logits: Floats, lift: float) -> None:
        self.logits: Floats = np.maximum(logits, self._lowest_logit) + lift
        _project(self.logits, self._features, self._targets)
        self.point: Floats = chances(self.logits)


@compiled
def _project(logits: Floats, features: Floats, targets: Floats) -> None:
    """Move `logits` along each of the `features` until `features @ chances` meets `targets`, by Newton's method.

    The first target is the budget, which need not be spent. So the logits never rise along that feature in all.
    """
    lowered_for_budget = 0.0
    for _ in range(_NEWTON_STEPS):
        largest_step = 0.0
        for index in range(len(targets)):
            feature = features[index]
            excess = -targets[index]
            curvature = _TINY
            for label in range(len(logits)):
                chance = 1 / (1 + math.exp(-logits[label]))
                excess += feature[label] * chance
                curvature += feature[label] * feature[label] * chance * (1 - chance)
            step = max(min(excess / curvature, _LARGEST_STEP), -_LARGEST_STEP)
            if index == 0:
                step = max(step, -lowered_for_budget)
                lowered_for_budget += step
            largest_step = max(largest_step, abs(step))
            for label in range(len(logits)):
                logits[label] -= step * feature[label]
        if largest_step < _SMALLEST_STEP:
            break
