"""Cuts: for each row, a sum over an attack's moves that is at least 1 if they win the row.

A *move* gives one label one new class. Its *share* t of a row is the most that it gives any rival, over that
rival's need. The moves that win a row have shares that sum to 1 or more. Each counts
`clip(t * scale - price, 0, cap)`, in one of two ways.

*Priced.* With b flips left, any price will do if `scale = 1 + b price` and the cap is 1. A high price ignores
the moves that give little, which suits a row that few attacks reach.

*A cover.* Say that the row takes r flips at least, and that the r - 1 largest gains leave its nearest rival
short by the share s. An attack with k < r shares of s or more must draw (r - k) s or more from its smaller
ones. So `scale = 1 / (r s)` and `cap = 1 / r` will do, with no price. This suits votes of nearly equal weight.

Some labels may then be *granted*: their terms are taken as given, and the others are divided by what is left of 1.

Every such choice is sound. A row takes the one that is lowest at a *point*, which lists some *likely* labels,
each with its chance of changing, the likeliest first.
"""

from typing import NamedTuple

import numpy as np

from graphpoison.certify.any_classes.needs import Nearest, Tiles
from graphpoison.certify.lanes import LANES, ONE, ZERO, Single, clip
from graphpoison.core.arrays import Floats, Ints, Singles
from graphpoison.core.compiled import compiled

# Rounding.
PAD = np.float32(1 + 2.0**-18)  # 64 roundings in float32; a scaled share and its price have fewer than 32
_LEFT_PAD = np.float32(2.0**-22)  # more than float32 loses in a subtraction from at most 1
_LEAST_LEFT = np.float32(2.0**-6)  # the cut is divided by what is left, which must not magnify its rounding

# The prices that are tried, each as the part of the need that the flips pay together: `b price / scale`.
# Of equally low cuts, the first is taken.
PAID_PARTS = tuple(map(np.float32, (1 / 3, 0, 1 / 6, 0.55, 0.8)))
_LAST_PRICE = np.float32(1000)  # high, as the last flip must meet the need alone
_LEAST_IMPROVEMENT = np.float32(1e-4)  # a cut replaces another only if it is lower by more than rounding
_LEAST_GRANTED_CHANCE = np.float32(0.15)  # a label that changes less often is seldom worth granting


class Cuts(NamedTuple):
    """The cuts of one tile. Every array has the shape (lanes,)."""

    scale: Singles
    price: Singles
    cap: Singles
    value: Singles  # at the point
    n_granted: Singles  # so many of the likeliest labels are granted
    left: Singles  # what those leave of 1


@compiled
def set_covers(
    reach: Floats, rows: slice, budget: int, least: Floats, fewest: Floats, short: Floats, cuts: Cuts
) -> None:
    """Give each row its cover. `reach` is that of `Tiles`, and `least` the nearest rival's need.

    `fewest` and `short` are scratch space, for r and for s times the need.
    """
    scale, price, cap, value, n_granted, _ = cuts
    for lane in range(len(least)):
        fewest[lane] = 1.0
        short[lane] = least[lane]
    for n_flips in range(1, budget):
        gained = reach[n_flips, rows]
        for lane in range(len(least)):
            left = least[lane] - gained[lane]
            left_before = short[lane]
            fewest[lane] += 1.0 if left > 0 else 0.0
            short[lane] = left if left > 0 else left_before
    for lane in range(len(least)):
        scale[lane] = np.float32(least[lane]) / np.float32(fewest[lane] * short[lane]) * PAD
    for lane in range(len(least)):
        cap[lane] = ONE / np.float32(fewest[lane])
    for lane in range(len(least)):
        price[lane] = value[lane] = n_granted[lane] = ZERO


@compiled
def measure_shares(
    tiles: Tiles, rows: slice, held: int, likely: Ints, inverses: Singles, nearest: Nearest, shares: Singles
) -> None:
    """Write into `shares` (likely, lanes) the largest share of any move of each `likely` label.

    A positive vote does most by joining the nearest rival, and counts twice if it leaves the `held` class.
    A negative one does most by joining the held class, and counts twice for the rival that it leaves.
    """
    first, second, _, first_rival, _ = nearest
    for place, label in enumerate(likely):
        old = tiles.labels[label]
        votes = tiles.columns[label, rows]
        share = shares[place]
        of_old = inverses[old]
        if_positive = ONE + ONE if old == held else ONE
        if_negative = ZERO if old == held else -ONE
        for lane in range(len(votes)):
            vote = np.float32(votes[lane])
            of_first = first[lane]
            of_second = second[lane]
            joining = of_second if first_rival[lane] == np.float32(old) else of_first
            leaving = max(of_first, of_old[lane] + of_old[lane])
            share[lane] = max(if_positive * vote * joining, if_negative * vote * leaving)


@compiled
def choose_prices(
    shares: Singles, chances: Singles, n_rows: int, budget: int, by_price: Singles, cuts: Cuts
) -> None:
    """Replace each cover by the priced cut that is lowest at the point, if that is lower.

    `by_price` is scratch space for each price's values. It is flat, so that the compiler sees that they lie apart.
    """
    scale, price, cap, value, _, _ = cuts
    per_flip = ONE / np.float32(budget)
    total_chance = ZERO
    for lane in range(len(by_price)):
        by_price[lane] = ZERO
    for place, chance in enumerate(chances):
        share = shares[place]
        total_chance += chance
        for lane in range(n_rows):
            value[lane] += chance * min(share[lane] * scale[lane], cap[lane])
        for lane in range(min(n_rows, LANES)):
            lane_share = share[lane]
            for kind in range(len(PAID_PARTS)):
                low = PAID_PARTS[kind] * per_flip
                by_price[kind * LANES + lane] += chance * clip(lane_share, low, low + ONE - PAID_PARTS[kind])

    is_last_flip = budget == 1  # its price makes the cut exact, so it is always taken
    for kind, paid in enumerate(PAID_PARTS):
        offered = by_price[kind * LANES : kind * LANES + n_rows]
        for lane in range(n_rows):
            offered[lane] = (offered[lane] - total_chance * paid * per_flip) / (ONE - paid)
        new_price = _LAST_PRICE if is_last_flip else paid * per_flip / (ONE - paid)
        _set_where_lower(offered, value, is_last_flip, (ONE + np.float32(budget) * new_price) * PAD, scale)
        _set_where_lower(offered, value, is_last_flip, new_price, price)
        _set_where_lower(offered, value, is_last_flip, ONE, cap)
        for lane in range(n_rows):
            kept = value[lane]
            value[lane] = offered[lane] if _is_lower(offered[lane], kept) | is_last_flip else kept


@compiled
def _is_lower(offered: Single, value: Single) -> np.bool_:
    return offered + _LEAST_IMPROVEMENT < value


@compiled
def _set_where_lower(offered: Singles, value: Singles, always: bool, new: Single, out: Singles) -> None:
    for lane in range(len(offered)):
        kept = out[lane]
        out[lane] = new if _is_lower(offered[lane], value[lane]) | always else kept


@compiled
def grant_labels(shares: Singles, chances: Singles, n_rows: int, cuts: Cuts) -> None:
    """Grant the likeliest labels, while they change more often than the row is lost. That lowers the cut.

    The `shares` of those labels give way to their terms.
    """
    scale, price, cap, value, n_granted, left = cuts
    for lane in range(n_rows):
        left[lane] = ONE
    for place, chance in enumerate(chances):
        if chance < _LEAST_GRANTED_CHANCE:
            break
        terms = shares[place]
        for lane in range(n_rows):
            terms[lane] = clip(terms[lane] * scale[lane] - price[lane], ZERO, cap[lane])
        for lane in range(n_rows):
            term = terms[lane]
            left_before = left[lane]
            value_before = value[lane]
            is_next = n_granted[lane] == np.float32(place)
            grants = is_next & (value_before < chance * left_before) & (left_before - term > _LEAST_LEFT)
            n_granted[lane] += ONE if grants else ZERO
            left[lane] = left_before - (term * PAD + _LEFT_PAD) if grants else left_before
            value[lane] = value_before - chance * term if grants else value_before
    for array in (scale, price, cap, value):
        for lane in range(n_rows):
            array[lane] /= left[lane]
