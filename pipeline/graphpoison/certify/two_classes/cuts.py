"""Cuts: linear functions of the attack that are never negative, and at least 1 if it wins a given row.

The row is lost only if `g @ x >= need`, for the 0/1 vector `x` of flips. Each step keeps that implication:

1. *Floor and cap.* `g` becomes `clip(g, floor, cap)`. `pricing` says which limits are sound.
2. *Prices.* `u_j = g_j - price_j`, and the need falls by the most that an attack in the region can pay.
3. *Expected flips.* For any set E of labels, `u @ x = sum_E u_j + sum_E -u_j (1 - x_j) + sum_rest u_j x_j`.
   So a flip in E is granted outright, or its help is counted outright, and `N = need - sum_E u_j` is left.
4. *Clipping.* Negative terms are dropped, and no term counts for more than N. If N > 0,

       sum_E clip(-u_j / N, 0, 1) (1 - x_j) + sum_rest clip(u_j / N, 0, 1) x_j >= 1.

Any prices and any E are sound. They are chosen to make the cut low at a *point*: a mixture of attacks, in
which each label is flipped with some chance.

The gains are held as `gains[tile, label, lane]`, and row `tile * lanes + lane` of the cuts goes with them.
"""

from typing import NamedTuple

import numpy as np

from graphpoison.certify.lanes import ONE, ZERO, Single, clip
from graphpoison.core.arrays import Bools, Floats, Ints, Singles
from graphpoison.core.compiled import compiled

_LEAST_NEED = 2.0**-100  # its inverse, times any gain, is finite in float32
# A level stays this far below 1, where the help of labels that are hardly ever flipped would be expected. It also
# errs upwards by this much, as a level that is too low grants so many flips that no need is left.
_LEVEL_MARGIN = np.float32(0.001)
_LEAST_PRICED_PART = np.float32(0.01)  # keeps a quotient finite


class Point(NamedTuple):
    """Where the cuts are to be low."""

    chances: Singles  # (free,) of each label's flip; 0 unless it is likely
    likely: Ints  # the labels that may be expected
    shifts: Singles  # (free,) as in `Region`


class Cuts(NamedTuple):
    """One cut for each row. Every array has the shape (rows,)."""

    # Steps 1 and 2, which `pricing` sets.
    floor: Singles
    cap: Singles
    price: Singles  # of a flip
    shift_price: Singles  # of a shift of 1
    need: Singles  # what is left once the prices are paid
    refund: Singles  # its value at the point
    # Steps 3 and 4, which `choose_cuts` sets.
    level: Singles  # a guess at the chance of the row's loss, which decides the expected flips
    inverse: Singles  # 1 / N, or 0 if N is not positive
    value: Singles  # of the cut at the point
    # What an attack that wins the row uses, on average. A price is too low if that exceeds what is paid for.
    flips_used: Singles
    shift_used: Singles
    usage_scale: Singles  # one over the part of the value that depends on the prices, which terms of 1 do not


@compiled
def _priced(gain: Single, floor: Single, cap: Single, price: Single, for_shift: Single) -> Single:
    """Steps 1 and 2."""
    return clip(gain, floor, cap) - (price + for_shift)


@compiled
def _is_expected(gain: Single, chance: Single, level: Single) -> np.bool_:
    """Expect the harm that is likelier than the row's loss, `level`, and the help that its loss cannot avoid."""
    is_likely_harm = (gain > 0) & (chance > level)
    is_sure_help = (gain <= 0) & (level > ONE - chance)
    return is_likely_harm | is_sure_help


@compiled
def fill_tiles(columns: Singles, free: Ints, rows: Ints, gains: Singles) -> None:
    """`gains[tile, j, lane] = columns[free[j], rows[tile, lane]]`.

    Unsigned indices spare the check for a negative one, which would keep the loop from being vectorised.
    """
    for place in range(len(free)):
        column = columns[free[place]]
        for tile in range(len(rows)):
            out = gains[tile, place]
            for lane in range(len(out)):
                out[lane] = column[np.uint64(rows[tile, lane])]


@compiled
def select(takes_first: Bools, first: Singles, second: Singles, out: Singles) -> None:
    """`np.where` for (fields, rows) arrays, without its slow branch for each number."""
    for field in range(len(out)):
        for row in range(len(takes_first)):
            of_first = first[field, row]
            of_second = second[field, row]
            out[field, row] = of_first if takes_first[row] else of_second


@compiled
def choose_cuts(
    gains: Singles, point: Point, cuts: Cuts, counts_usage: bool, priced: Singles, need_left: Floats
) -> None:
    """Steps 3 and 4, for every row. `priced` (likely, lanes) and `need_left` (lanes,) are scratch space."""
    lanes = len(need_left)
    for tile in range(len(gains)):
        rows = slice(tile * lanes, (tile + 1) * lanes)
        _set_levels(gains[tile], point, cuts, rows, priced)
        _set_inverses(priced, point, cuts, rows, need_left)
        _set_values(priced, point, cuts, rows, counts_usage)


@compiled
def _set_levels(gains: Singles, point: Point, cuts: Cuts, rows: slice, priced: Singles) -> None:
    """Write the likely labels' `u` into `priced`. The level is the value of the cut that expects no flip."""
    floor = cuts.floor[rows]
    cap = cuts.cap[rows]
    price = cuts.price[rows]
    shift_price = cuts.shift_price[rows]
    need = cuts.need[rows]
    refund = cuts.refund[rows]
    level = cuts.level[rows]
    whole_terms = cuts.usage_scale[rows]  # the chances of the labels that meet the need alone, at first
    for lane in range(len(need)):
        level[lane] = refund[lane]
        whole_terms[lane] = ZERO
    for place, label in enumerate(point.likely):
        gain = gains[label]
        u = priced[place]
        shift = point.shifts[label]
        chance = point.chances[label]
        for lane in range(len(need)):
            u[lane] = _priced(gain[lane], floor[lane], cap[lane], price[lane], shift * shift_price[lane])
        for lane in range(len(need)):
            level[lane] += chance * clip(u[lane], ZERO, need[lane])
            whole_terms[lane] += chance if u[lane] >= need[lane] else ZERO
    for lane in range(len(need)):
        plain_value = level[lane] / need[lane] + _LEVEL_MARGIN if need[lane] > 0 else ONE
        level[lane] = clip(ONE - _LEVEL_MARGIN, ZERO, plain_value)
    usage_scale = cuts.usage_scale[rows]
    for lane in range(len(need)):
        unpriced_part = usage_scale[lane] if need[lane] > 0 else ZERO
        usage_scale[lane] = ONE / clip(level[lane] - unpriced_part, _LEAST_PRICED_PART, ONE)


@compiled
def _set_inverses(priced: Singles, point: Point, cuts: Cuts, rows: slice, need_left: Floats) -> None:
    """Take the expected flips off the need, which leaves N."""
    need = cuts.need[rows]
    level = cuts.level[rows]
    inverse = cuts.inverse[rows]
    for lane in range(len(need)):
        need_left[lane] = need[lane]
    for place, label in enumerate(point.likely):
        u = priced[place]
        chance = point.chances[label]
        for lane in range(len(need)):
            need_left[lane] -= u[lane] if _is_expected(u[lane], chance, level[lane]) else ZERO
    for lane in range(len(need)):
        inverse[lane] = 1 / need_left[lane] if need_left[lane] > _LEAST_NEED else 0.0


@compiled
def _set_values(priced: Singles, point: Point, cuts: Cuts, rows: slice, counts_usage: bool) -> None:
    """Sum the terms at the point. If it `counts_usage`, add up their derivatives in the prices too."""
    refund = cuts.refund[rows]
    level = cuts.level[rows]
    inverse = cuts.inverse[rows]
    value = cuts.value[rows]
    usage_scale = cuts.usage_scale[rows]
    flips_used = cuts.flips_used[rows]
    shift_used = cuts.shift_used[rows]
    for lane in range(len(value)):
        value[lane] = refund[lane] * inverse[lane] if inverse[lane] > 0 else ONE
    for place, label in enumerate(point.likely):
        chance = point.chances[label]
        usage = priced[place]  # each `u` gives way to the label's usage
        for lane in range(len(value)):
            u = usage[lane]
            expected = _is_expected(u, chance, level[lane])
            # An expected label has a term for not being flipped, and any other for being flipped.
            gain = -u if expected else u
            term_chance = ONE - chance if expected else chance
            term = clip(gain * inverse[lane], ZERO, ONE)
            value[lane] += term_chance * term
            derivative = term_chance * usage_scale[lane] if (gain > 0) & (term < ONE) else ZERO
            usage[lane] = ONE - derivative if expected else derivative
        if counts_usage:
            shift = point.shifts[label]
            for lane in range(len(value)):
                flips_used[lane] += usage[lane]
                shift_used[lane] += usage[lane] * shift


@compiled
def sum_cuts(gains: Singles, point: Point, cuts: Cuts, weights: Singles, sums: Ints) -> None:
    """Add the terms of each row's cut, times its weight: of `x_j` to `sums[0, j]`, of `1 - x_j` to `sums[1, j]`.

    Terms are cut down to whole numbers, whose sum is exact and can be vectorised. A tile's weights must sum
    to less than 2^31.
    """
    lanes = gains.shape[2]
    for tile in range(len(gains)):
        rows = slice(tile * lanes, (tile + 1) * lanes)
        floor = cuts.floor[rows]
        cap = cuts.cap[rows]
        price = cuts.price[rows]
        shift_price = cuts.shift_price[rows]
        level = cuts.level[rows]
        inverse = cuts.inverse[rows]
        weight = weights[rows]
        for label, chance in enumerate(point.chances):
            gain = gains[tile, label]
            shift = point.shifts[label]
            if_flipped = np.int32(0)
            if_kept = np.int32(0)
            if chance == 0:  # most labels: never expected, so the shorter loop will do
                for lane in range(lanes):
                    u = _priced(gain[lane], floor[lane], cap[lane], price[lane], shift * shift_price[lane])
                    term = np.int32(clip(u * inverse[lane], ZERO, ONE) * weight[lane])
                    if_flipped = np.int32(if_flipped + term)
            else:
                for lane in range(lanes):
                    u = _priced(gain[lane], floor[lane], cap[lane], price[lane], shift * shift_price[lane])
                    term = np.int32(clip(abs(u) * inverse[lane], ZERO, ONE) * weight[lane])
                    expected = _is_expected(u, chance, level[lane])
                    harms = u > 0
                    if_flipped = np.int32(if_flipped + (term if harms & (not expected) else 0))
                    if_kept = np.int32(if_kept + (term if expected & (not harms) else 0))
            sums[0, label] += if_flipped
            sums[1, label] += if_kept
