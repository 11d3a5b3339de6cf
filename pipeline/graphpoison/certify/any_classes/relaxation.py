"""Tighten the linear bounds of some regions by one round of cuts.

A region's bound points to the labels that seem most harmful. The cuts that are lowest there give a new bound, and
the region keeps the best mean of the two. A mean of two bounds is a bound.
"""

import math

import numpy as np

from graphpoison.certify.any_classes.regions import Regions
from graphpoison.certify.any_classes.sweep import sweep
from graphpoison.certify.any_classes.tiles import Tiles
from graphpoison.core.arrays import Bools, Floats, Ints, Singles
from graphpoison.core.compiled import compiled

_LIKELY_PER_FLIP, _MORE_LIKELY = 6, 8  # a point seldom spreads over more labels
# Of the chances, times the leading slopes' mean over the root of the budget; at 0 the point would be one attack.
_TEMPERATURE = 0.5
_LEAST_CHANCE = 0.01  # a label with a smaller chance does not steer the choice of cuts
_NEWTON_STEPS, _LARGEST_STEP = 6, 2.0  # the chances need not sum exactly
# Of the new bound in the mean; all are tried, and small ones refine a good bound.
_NEW_SHARES = (1.0, 0.75, 0.5, 0.25, 0.125, 0.0625)
_TO_SINGLE = 1 + 2.0**-22  # so that a slope is not lowered by its rounding to float32
_TO_SUM = 1 + 2.0**-30  # far more than float64 loses in a sum, and float32 below its range
_PER_MOVE, _PER_LABEL = 4, 25  # the work of `_find_points` and `_mix`, in the units of `limits`


def relax(tiles: Tiles, regions: Regions, target: int) -> float:
    """Update `regions`, and forbid the moves with which no attack wins `target` rows. Returns the work."""
    n_regions, _, n_labels = regions.slopes.shape
    most = min(_LIKELY_PER_FLIP * int(regions.left.max()) + _MORE_LIKELY, n_labels)
    likely, chances = np.zeros((n_regions, most), np.int64), np.zeros((n_regions, most), np.float32)
    limits, scratch = (regions.forced, regions.left), (np.empty((4, n_labels)), np.empty(n_labels, np.int64))
    _find_points(regions.slopes, *limits, *scratch, likely, chances)
    new = sweep(tiles, regions, likely, chances)
    regions.exposed[:] = new.exposed
    _mix(new.constant, new.slopes, *limits, target, *scratch, regions.constant, regions.slopes, regions.bound)
    return new.work + _PER_MOVE * regions.slopes.size + _PER_LABEL * regions.forced.size


@compiled
def _best_moves(slopes: Singles | Floats, allowed: Singles, best: Floats) -> None:
    """Each label's largest slope, among the moves whose entry in `allowed` is finite; -1 if it has none."""
    for label in range(len(best)):
        best[label] = -1.0
    for new in range(len(slopes)):
        slope, is_allowed = slopes[new], allowed[new]
        for label in range(len(best)):
            value = np.float64(slope[label])
            best[label] = max(best[label], value if is_allowed[label] >= 0 else -1.0)


@compiled
def _highest(best: Floats, forced: Bools, count: int, top: Floats, whose: Ints) -> float:
    """The sum of `best` over the forced labels and the `count` largest free ones, which go into `top` and `whose`."""
    total = 0.0
    for place in range(count):
        top[place] = 0.0
    for label in range(len(best)):
        if forced[label]:
            total += best[label]
        elif count and best[label] > top[count - 1]:
            place = count - 1
            while place and top[place - 1] < best[label]:
                top[place], whose[place] = top[place - 1], whose[place - 1]
                place -= 1
            top[place], whose[place] = best[label], label
    for place in range(count):
        total += top[place]
    return total


@compiled
def _find_points(
    slopes: Singles, forced: Bools, left: Ints, lines: Floats, whose: Ints, likely: Ints, chances: Singles
) -> None:
    """Give the free labels with the largest slopes odds that grow with them, and `left` flips in all."""
    best, top = lines[0], lines[1]
    for region in range(len(left)):
        budget = left[region]
        if budget < 2:  # the last flip's cuts are exact
            continue
        count = min(_LIKELY_PER_FLIP * budget + _MORE_LIKELY, len(best))
        _best_moves(slopes[region], slopes[region], best)
        _highest(best, forced[region], count, top, whose)
        while count and top[count - 1] == 0:
            count -= 1
        level, scale = top[min(budget, len(best)) - 1], 0.0
        for place in range(min(budget, count)):
            scale += _TEMPERATURE * top[place] / budget**1.5
        for _ in range(_NEWTON_STEPS if count else 0):
            excess, curvature = -1.0 * budget, 1e-6
            for place in range(count):
                chance = 1 / (1 + math.exp((level - top[place]) / scale))
                chances[region, place], likely[region, place] = (
                    chance * (chance > _LEAST_CHANCE),
                    whose[place],
                )
                excess, curvature = excess + chance, curvature + chance * (1 - chance)
            level = max(level + scale * max(min(excess / curvature, _LARGEST_STEP), -_LARGEST_STEP), 0.0)


@compiled
def _mix(
    new_constant: Floats,
    new_slopes: Floats,
    forced: Bools,
    left: Ints,
    target: int,
    lines: Floats,
    whose: Ints,
    constant: Floats,
    slopes: Singles,
    bound: Floats,
) -> None:
    """Move `constant` and `slopes` part of the way to the new ones, and lower `bound`."""
    old, new, best, top = lines[0], lines[1], lines[2], lines[3]
    for region in range(len(left)):
        own, fresh, fixed, budget = slopes[region], new_slopes[region], forced[region], left[region]
        for label in range(len(fixed)):
            for move in range(len(own) if fixed[label] else 0):
                fresh[move, label] = 0.0  # the new constant holds what a forced label does
        _best_moves(own, own, old)
        _best_moves(fresh, own, new)
        lowest, share = np.inf, 1.0
        for tried in _NEW_SHARES:
            for label in range(len(best)):
                best[label] = tried * new[label] + (1 - tried) * old[label]
            value = tried * new_constant[region] + (1 - tried) * constant[region]
            value += _highest(best, fixed, budget, top, whose)
            if value < lowest:
                lowest, share = value, tried
        constant[region] = (share * new_constant[region] + (1 - share) * constant[region]) * (1 + 2.0**-50)
        for move in range(len(own)):
            slope, added = own[move], fresh[move]
            for label in range(len(best)):
                mean = (share * added[label] + (1 - share) * slope[label]) * _TO_SINGLE
                slope[label] = mean if slope[label] >= 0 else -np.inf
        _best_moves(own, own, best)
        value = (constant[region] + _highest(best, fixed, budget, top, whose)) * _TO_SUM
        bound[region] = min(bound[region], value)
        # A move takes the place of its label's best, or else of the weakest free label in the best attack.
        weakest = top[budget - 1] if budget else np.inf
        for label in range(len(best) if value >= target else 0):
            best[label] = target - value + (best[label] if fixed[label] else max(best[label], weakest))
        for move in range(len(own) if value >= target else 0):
            slope = own[move]
            for label in range(len(best)):
                slope[label] = slope[label] if slope[label] >= best[label] else -np.inf
