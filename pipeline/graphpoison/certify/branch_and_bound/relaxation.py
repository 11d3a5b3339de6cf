"""Bound a region by cutting planes over mixtures of attacks.

Every mean of the linear bounds met so far limits all attacks in the region, so the result is sound after
any number of steps.
"""

from dataclasses import dataclass

import numpy as np

from graphpoison.arrays import Floats, Ints
from graphpoison.certify.branch_and_bound.cut_pool import Bundle
from graphpoison.certify.branch_and_bound.limits import Work
from graphpoison.certify.branch_and_bound.pricing import UNLIKELY, RowCuts
from graphpoison.certify.branch_and_bound.region import Region

_ROUNDS = 8
_REMEMBERED_STEPS = 3  # unused bounds older than this are dropped, to keep the linear programme small
_SETTLED = 0.15  # branch once further steps can close no more than this share of the gap


@dataclass(frozen=True)
class Relaxation:
    bound: int
    forced: Floats  # for each free label, a bound on the attacks that change it
    point: Floats  # the mixture at which the ascent stopped
    slopes: Floats  # of the last mean: what each label is worth there
    bundle: Bundle


def relax(
    cuts: RowCuts, bundle: Bundle, point: Floats, floor: int, rounding: float, work: Work
) -> Relaxation:
    """Ascend from `point` until the bound is down to `floor`, or further steps promise little.

    `bundle` holds bounds that are known already, and `rounding` covers the float64 error of a mean.
    """
    region, ceilings = cuts.region, cuts.contest.ceilings
    bound = int(ceilings.sum())
    forced, slopes, target = np.full(len(point), float(bound)), np.zeros(len(point)), point
    for round_ in range(_ROUNDS):
        if round_ > 0:
            # A Frank-Wolfe step gives new bounds for less than a linear programme costs.
            latest = cuts.bounds_at(point, work)
            bundle += latest
            point = point + (region.maximise(latest.slopes.sum(axis=0)).point - point) / (4 * round_ + 4)
        latest = cuts.bounds_at(point, work)
        bundle += latest
        reached = latest.constants.sum() + latest.slopes.sum(axis=0) @ point
        candidates = _candidates(region, point + target, [slopes, latest.slopes.sum(axis=0)])
        solved = bundle.best_weights(region, ceilings, candidates, work)
        if solved is None:
            break
        weights, target = solved
        constant, slopes = bundle.mean(weights, ceilings)
        top = region.maximise(slopes)
        bound = min(bound, int(np.floor(constant + rounding + top.value)))
        forced = np.minimum(forced, np.floor(constant + rounding + top.forced))
        recent = np.arange(len(weights))[::-1] < _REMEMBERED_STEPS * len(ceilings)
        bundle = bundle[(weights > 0) | recent]
        # The programme's answer overshoots, as the bounds are tight only near where they were made.
        point = point + (target - point) * 0.3
        settled = bound - reached < _SETTLED * (bound - floor)
        hopeless = reached > cuts.contest.bound  # the plain count is the better bound here
        if bound <= floor or work.left <= 0 or (round_ > 0 and (settled or hopeless)):
            break
    return Relaxation(bound, forced, point, slopes, bundle)


def _candidates(region: Region, point: Floats, recent_slopes: list[Floats]) -> Ints:
    """The labels worth a place in the linear programme. The bound is still taken over all labels."""
    wanted = point > UNLIKELY
    for slopes in recent_slopes:
        wanted |= region.maximise(slopes).point > 0
    return np.flatnonzero(wanted)
