"""Tighten the linear bounds of some regions by one round of cuts.

A region's bound points to the labels that seem most harmful. The cuts that are lowest there give a new bound, and
the region keeps the best mean of the two. A mean of two bounds is a bound.
"""

import math
from typing import NamedTuple

import numpy as np

from graphpoison.certify.any_classes.needs import Tiles
from graphpoison.certify.any_classes.regions import Regions
from graphpoison.certify.any_classes.sweep import sweep
from graphpoison.certify.limits import LIKELY_PER_FLIP, PER_COPY, PER_VISIT, UNLIKELY
from graphpoison.core.arrays import Bools, Floats, Ints, Singles
from graphpoison.core.compiled import compiled

# Rounding.
_TO_SINGLE = 1 + 2.0**-22  # so that a slope is not lowered by its rounding to float32
_TO_MEAN = 1 + 2.0**-50  # the same for the mean of two constants, in float64
_TO_SUM = 1 + 2.0**-30  # far more than float64 loses in a sum, and float32 below its range

# Of the new bound in the mean. All are tried, and small ones refine a good bound.
_NEW_SHARES = (1.0, 0.75, 0.5, 0.25, 0.125, 0.0625)
# How widely a point spreads, in units of the leading slopes' mean over the root of the budget. At 0 it is one attack.
_TEMPERATURE = 0.5
# Newton's method makes the chances sum to the budget, which need not be exact.
_NEWTON_STEPS = 6
_LARGEST_STEP = 2.0


class Scratch(NamedTuple):
    """Every array has the shape (labels,)."""

    best: Floats  # each label's largest slope; -1 if it has no move
    old_best: Floats  # the same, in the old bound and in the new
    new_best: Floats
    top: Floats  # the largest of `best` among the free labels, falling
    top_labels: Ints  # and whose they are

    @classmethod
    def of(cls, n_labels: int) -> "Scratch":
        best, old_best, new_best, top = np.empty((4, n_labels))
        return cls(best, old_best, new_best, top, np.empty(n_labels, np.int64))


def relax(tiles: Tiles, regions: Regions, target: int) -> float:
    """Update `regions`, and forbid the moves with which no attack wins `target` rows. Returns the work."""
    n_regions, _, n_labels = regions.slopes.shape
    most_likely = min(LIKELY_PER_FLIP * int(regions.left.max()), n_labels)
    likely = np.zeros((n_regions, most_likely), np.int64)
    chances = np.zeros((n_regions, most_likely), np.float32)
    scratch = Scratch.of(n_labels)
    find_points(regions.slopes, regions.forced, regions.left, scratch, likely, chances)
    new = sweep(tiles, regions, likely, chances)
    regions.exposed[:] = new.exposed
    _mix(
        regions.constant,
        regions.slopes,
        regions.bound,
        regions.forced,
        regions.left,
        new.constant,
        new.slopes,
        target,
        scratch,
    )
    return new.work + PER_COPY * regions.slopes.size + PER_VISIT * regions.forced.size


@compiled
def _best_moves(slopes: Singles | Floats, allowed: Singles, best: Floats) -> None:
    """Each label's largest slope, among the moves whose entry in `allowed` is finite; -1 if it has none."""
    for label in range(len(best)):
        best[label] = -1.0
    for new in range(len(slopes)):
        slope = slopes[new]
        allowed_slope = allowed[new]
        for label in range(len(best)):
            value = np.float64(slope[label])
            best[label] = max(best[label], value if allowed_slope[label] >= 0 else -1.0)


@compiled
def _highest_sum(forced: Bools, count: int, scratch: Scratch) -> float:
    """The sum of `scratch.best` over the forced labels and the `count` largest free ones, which go into `top`."""
    best, _, _, top, top_labels = scratch
    total = 0.0
    for place in range(count):
        top[place] = 0.0
    for label in range(len(best)):
        if forced[label]:
            total += best[label]
        elif count and best[label] > top[count - 1]:
            place = count - 1
            while place and top[place - 1] < best[label]:
                top[place] = top[place - 1]
                top_labels[place] = top_labels[place - 1]
                place -= 1
            top[place] = best[label]
            top_labels[place] = label
    for place in range(count):
        total += top[place]
    return total


@compiled
def find_points(
    slopes: Singles, forced: Bools, left: Ints, scratch: Scratch, likely: Ints, chances: Singles
) -> None:
    """For each region, list the free labels of highest slope in `likely`, and write their `chances`."""
    for region, budget in enumerate(left):
        if budget < 2:  # the last flip's cuts are exact, and need no point
            continue
        count = min(LIKELY_PER_FLIP * budget, len(scratch.best))
        _best_moves(slopes[region], slopes[region], scratch.best)
        _highest_sum(forced[region], count, scratch)
        while count and scratch.top[count - 1] == 0:
            count -= 1
        for place in range(count):
            likely[region, place] = scratch.top_labels[place]
        if count:
            _spread_budget(scratch.top[:count], budget, chances[region])


@compiled
def _spread_budget(slopes: Floats, budget: int, chances: Singles) -> None:
    """Give each of the falling `slopes` log-odds that grow with it, so that the `chances` sum to about `budget`."""
    even_odds_at = slopes[budget - 1] if budget <= len(slopes) else 0.0
    width = 0.0
    for slope in slopes[:budget]:
        width += _TEMPERATURE * slope / budget**1.5
    for _ in range(_NEWTON_STEPS):
        excess = -float(budget)
        curvature = 1e-6
        for place, slope in enumerate(slopes):
            chance = 1 / (1 + math.exp((even_odds_at - slope) / width))
            chances[place] = chance if chance > UNLIKELY else 0.0
            excess += chance
            curvature += chance * (1 - chance)
        step = max(min(excess / curvature, _LARGEST_STEP), -_LARGEST_STEP)
        even_odds_at = max(even_odds_at + width * step, 0.0)


@compiled
def _mix(
    constant: Floats,
    slopes: Singles,
    bound: Floats,
    forced: Bools,
    left: Ints,
    new_constant: Floats,
    new_slopes: Floats,
    target: int,
    scratch: Scratch,
) -> None:
    """Move each region's `constant` and `slopes` part of the way to the new ones, and lower its `bound`."""
    for region, budget in enumerate(left):
        old = slopes[region]
        new = new_slopes[region]
        is_forced = forced[region]
        for label in range(len(is_forced)):
            if is_forced[label]:
                for move in range(len(new)):
                    new[move, label] = 0.0  # the new constant holds what a forced label does
        _best_moves(old, old, scratch.old_best)
        _best_moves(new, old, scratch.new_best)
        share = _best_share(constant[region], new_constant[region], is_forced, budget, scratch)
        constant[region] = (share * new_constant[region] + (1 - share) * constant[region]) * _TO_MEAN
        for move in range(len(old)):
            slope = old[move]
            new_slope = new[move]
            for label in range(len(slope)):
                mean = (share * new_slope[label] + (1 - share) * slope[label]) * _TO_SINGLE
                slope[label] = mean if slope[label] >= 0 else -np.inf

        _best_moves(old, old, scratch.best)
        highest = (constant[region] + _highest_sum(is_forced, budget, scratch)) * _TO_SUM
        bound[region] = min(bound[region], highest)
        if highest >= target:
            _forbid_moves(old, is_forced, budget, highest - target, scratch)


@compiled
def _best_share(
    old_constant: float, new_constant: float, forced: Bools, budget: int, scratch: Scratch
) -> float:
    """The new bound's share in the mean that looks lowest, judging by each label's best move in either."""
    best, old_best, new_best, _, _ = scratch
    lowest = np.inf
    best_share = 1.0
    for share in _NEW_SHARES:
        for label in range(len(best)):
            best[label] = share * new_best[label] + (1 - share) * old_best[label]
        value = share * new_constant + (1 - share) * old_constant + _highest_sum(forced, budget, scratch)
        if value < lowest:
            lowest = value
            best_share = share
    return best_share


@compiled
def _forbid_moves(slopes: Singles, forced: Bools, budget: int, spare: float, scratch: Scratch) -> None:
    """Forbid each move that lowers the best attack's value by more than it has to `spare`.

    A move takes the place of its label's best, or else of the weakest free label in that attack.
    `scratch` must be as `_highest_sum` left it for these slopes.
    """
    weakest = scratch.top[budget - 1] if budget else np.inf
    least_slope = scratch.best  # each label's best slope gives way to the least that a move of it must have
    for label in range(len(least_slope)):
        displaced = least_slope[label] if forced[label] else max(least_slope[label], weakest)
        least_slope[label] = displaced - spare
    for move in range(len(slopes)):
        slope = slopes[move]
        for label in range(len(slope)):
            slope[label] = slope[label] if slope[label] >= least_slope[label] else -np.inf
