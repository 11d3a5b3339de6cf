"""Bound a region by its linear relaxation: the highest point of a mean of linear bounds.

Each round prices the cuts at the current point, which gives one more linear bound. Every mean of those limits
all attacks in the region, so the result is sound after any number of rounds.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from graphpoison.certify.limits import PER_CALL, PER_LIKELY, PER_ROW, PER_TERM
from graphpoison.certify.two_classes.ascent import Ascent
from graphpoison.certify.two_classes.pricing import LARGEST_TERM, LinearBound, RowCuts
from graphpoison.certify.two_classes.region import Region
from graphpoison.core.arrays import Floats
from graphpoison.core.resources import in_threads

_LEAST_PROGRESS = 0.2  # stop sooner once further rounds can close no more than this share of the gap
_RECENCY = 3  # the mean weighs round t by about t to the power of this less 1, as early points are poor
# Of the latest bound when it is mixed into the best; small, as alone it is tight only at its point.
_NEW_SHARE = 0.25
_FIRST_SWEEPS = 4  # steps of the prices in the first round, if a limit on the shift has made them stale
_LIKELY_PER_FLIP = 8  # a point seldom spreads over more labels, and each costs as much as ten others
_UNLIKELY = 0.01  # a label changed less often than this does not steer the choice of cuts


@dataclass(frozen=True)
class Relaxation:
    bound: float  # no attack in the region wins more rows
    if_changed: Floats  # for each free label, a bound on the attacks that change it
    linear: LinearBound  # the one that gave `bound`
    logits: Floats  # of the point at which the ascent stopped
    work: float


def relax(
    region: Region,
    blocks: list[RowCuts],
    lost: int,
    logits: Floats,
    known: LinearBound | None,
    target: int,
    work: float,
    rounds: int,
) -> Relaxation:
    """Ascend from `logits` until the bound is down to `target`, the `work` is done, or more promises little.

    `blocks` hold the open rows, and `lost` more count as lost. `known` is a wider region's bound.
    """
    n_rows, n_free = sum(len(block.rows) for block in blocks), len(region.free)
    most_likely = _LIKELY_PER_FLIP * (region.budget + 3)
    # A row adds a limited term to each coefficient that an attack meets. The sums and means that follow
    # lose less of each than 2^13 roundings in float64 would.
    n_terms = sum(block.n_rows for block in blocks) * (region.budget + most_likely + 2)
    rounding = 2.0**-40 * (LARGEST_TERM * n_terms + lost)
    best = average = known or LinearBound(math.inf, np.zeros(n_free))
    bound, if_changed = _maximise(region, best, rounding)
    ascent, spent = Ascent(region, logits), 0.0
    for round_ in range(rounds if known else 2 * rounds):
        likely = np.argsort(-ascent.point, kind="stable")[:most_likely]
        likely = likely[ascent.point[likely] > _UNLIKELY]
        point = np.zeros(n_free, dtype=np.float32)
        point[likely] = ascent.point[likely]
        sweeps = _FIRST_SWEEPS if round_ == 0 and region.limits_shift else 1
        parts = in_threads(partial(RowCuts.bound_at, point=point, likely=likely, sweeps=sweeps), blocks)
        latest = sum(parts, LinearBound(lost, np.zeros(n_free)))
        spent += PER_CALL + n_rows * (PER_ROW + PER_TERM * n_free + PER_LIKELY * (sweeps + 1) * len(likely))
        average = average.mixed(latest, _RECENCY / (_RECENCY + round_)) if round_ else latest
        for linear in [average, best.mixed(latest, _NEW_SHARE)] if bound < math.inf else [average]:
            value, by_label = _maximise(region, linear, rounding)
            if_changed = np.minimum(if_changed, by_label)
            if value < bound:
                bound, best = value, linear
        reached = latest.constant + latest.slopes @ ascent.point
        settled = bound - reached < _LEAST_PROGRESS * (bound - target)
        if bound < target + 1 or (round_ > 0 and (settled or spent > work)):
            break
        ascent.step(latest.slopes)
    return Relaxation(bound, if_changed, best, ascent.logits, spent)


def _maximise(region: Region, linear: LinearBound, rounding: float) -> tuple[float, Floats]:
    value, if_changed = region.maximise(linear.slopes)
    return linear.constant + rounding + value, linear.constant + rounding + if_changed
