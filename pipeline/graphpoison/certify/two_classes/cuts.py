"""Cuts: linear functions of the attack that are never negative, and at least 1 if it wins a given row.

The row is lost only if `g @ x >= need`, for the 0/1 vector `x` of flips. Each step keeps that implication:

1. *Floor and cap.* `g` becomes `clip(g, floor, cap)`. `pricing` says which limits are sound.
2. *Prices.* `u_j = g_j - price_j`, and the need falls by the most that an attack in the region can pay.
3. *Expected flips.* For any set E of labels, `u @ x = sum_E u_j + sum_E -u_j (1 - x_j) + sum_rest u_j x_j`.
   So a flip in E is granted outright, or its help is counted outright, and `N = need - sum_E u_j` is left.
4. *Clipping.* Negative terms are dropped, and no term counts for more than N. If N > 0,

       sum_E clip(-u_j / N, 0, 1) (1 - x_j) + sum_rest clip(u_j / N, 0, 1) x_j >= 1.

Any prices and any E are sound. They are chosen to make the cut low at a *point*: a mixture of attacks, in
which label j is changed with the chance `point[j]`.

Rows are handled in *tiles*, side by side in the lanes of the processor's vectors: `gains[tile, label, lane]`.
`cuts[line, tile, lane]` holds the numbers that define each row's cut.
"""

from typing import TypeAlias

import numpy as np

from graphpoison.certify.singles import ONE, ZERO, clip
from graphpoison.core.arrays import Floats, Ints, Singles
from graphpoison.core.compiled import compiled

# The lines of `cuts`. PRICE has one for each of two classes. INVERSE is 1 / N. At the point, RATIO is the value
# of the cut and REFUND that of the refund (see `pricing`). LEVEL decides which flips are expected, and SPREAD
# scales the gradient in the prices.
NEED, FLOOR, CAP, REFUND, LEVEL, INVERSE, RATIO, SPREAD, PRICE, _, SHIFT_PRICE, N_LINES = range(12)

Single: TypeAlias = np.float32

_LEAST_NEED = 2.0**-100  # its inverse, times any gain, is finite in float32
# The highest level; at 1, the help of labels that hardly ever change would be expected.
_ALMOST_SURE = np.float32(0.999)
# The level errs upwards, as one that is too low grants so much that no need is left.
_ABOVE_PLAIN, _ABOVE_LAST = np.float32(0.001), np.float32(0.15)
_LEAST_SHARE = np.float32(0.01)  # keeps a quotient finite


@compiled
def _priced(gain: Single, floor: Single, cap: Single, price: Single, for_shift: Single) -> Single:
    """Steps 1 and 2."""
    return clip(gain, floor, cap) - (price + for_shift)


@compiled
def _is_expected(gain: Single, chance: Single, level: Single) -> np.bool_:
    """Expect the harm that is likelier than the row's loss, `level`, and the help that its loss cannot avoid."""
    return (chance if gain > 0 else level) > (level if gain > 0 else ONE - chance)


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
def take_lower(first: Singles, second: Singles, out: Singles) -> None:
    """For each row, the lines of the cut with the lower RATIO. All three are (lines, rows)."""
    for line in range(len(out)):
        for row in range(out.shape[1]):
            one, other = first[line, row], second[line, row]
            out[line, row] = other if second[RATIO, row] < first[RATIO, row] else one


@compiled
def choose_cuts(
    gains: Singles,
    second: Ints,
    shifts: Singles,
    point: Singles,
    likely: Ints,
    cuts: Singles,
    priced: Singles,
    left: Floats,
    usage: Singles,
) -> None:
    """Choose the expected flips among the `likely` labels, and set INVERSE to 1 / N, or to 0 if N is not positive.

    RATIO is the cut's value at the point, and on entry the value of the last cut. `usage` gets the flips in
    each class and the shift of an attack that wins the row: a price is too low if that exceeds what is paid for.
    """
    for tile in range(len(gains)):
        need, floor, cap, refund = cuts[NEED, tile], cuts[FLOOR, tile], cuts[CAP, tile], cuts[REFUND, tile]
        level, inverse, ratio = cuts[LEVEL, tile], cuts[INVERSE, tile], cuts[RATIO, tile]
        spread, per_shift = cuts[SPREAD, tile], cuts[SHIFT_PRICE, tile]
        # The chance of the row's loss is the ratio itself. Guess it from the last, and from a cut with no E.
        for lane in range(len(left)):
            level[lane], spread[lane] = refund[lane], ZERO
        for item in range(len(likely)):
            label, out = likely[item], priced[item]
            gain, price = gains[tile, label], cuts[PRICE + second[label], tile]
            shift, chance = shifts[label], point[label]
            for lane in range(len(left)):
                out[lane] = _priced(gain[lane], floor[lane], cap[lane], price[lane], shift * per_shift[lane])
            for lane in range(len(left)):
                level[lane] += chance * clip(out[lane], ZERO, need[lane])
                spread[lane] += chance if out[lane] >= need[lane] else ZERO
        for lane in range(len(left)):
            plain = level[lane] / need[lane] + _ABOVE_PLAIN if need[lane] > 0 else ONE
            level[lane] = clip(clip(ratio[lane] + _ABOVE_LAST, ZERO, _ALMOST_SURE), ZERO, plain)
            left[lane] = need[lane]
        for item in range(len(likely)):
            out, chance = priced[item], point[likely[item]]
            for lane in range(len(left)):
                left[lane] -= out[lane] if _is_expected(out[lane], chance, level[lane]) else ZERO
        for lane in range(len(left)):
            inverse[lane] = 1 / left[lane] if left[lane] > _LEAST_NEED else 0.0
        for lane in range(len(left)):
            ratio[lane] = refund[lane] * inverse[lane] if inverse[lane] > 0 else ONE
            # One over the part of the ratio that depends on the prices, which terms of 1 do not.
            spread[lane] = ONE / clip(
                level[lane] - (spread[lane] if need[lane] > 0 else ZERO), _LEAST_SHARE, ONE
            )
        for item in range(len(likely)):
            out, chance = priced[item], point[likely[item]]
            for lane in range(len(left)):
                expected = _is_expected(out[lane], chance, level[lane])
                gain_, odds = (-out[lane], ONE - chance) if expected else (out[lane], chance)
                term = clip(gain_ * inverse[lane], ZERO, ONE)
                ratio[lane] += odds * term
                # The derivative of the ratio in the label's price, up to a factor for each row.
                used = odds * spread[lane] if (gain_ > 0) & (term < ONE) else ZERO
                out[lane] = ONE - used if expected else used
            if len(usage):
                flips, pushed, shift = usage[second[likely[item]], tile], usage[2, tile], shifts[likely[item]]
                for lane in range(len(left)):
                    flips[lane] += out[lane]
                    pushed[lane] += out[lane] * shift


@compiled
def sum_cuts(
    gains: Singles, second: Ints, shifts: Singles, point: Singles, cuts: Singles, weights: Singles, sums: Ints
) -> None:
    """Add the terms of each row's cut, times its weight: of `x_j` to `sums[0, j]`, of `1 - x_j` to `sums[1, j]`.

    Terms are cut down to whole numbers, whose sum is exact and can be vectorised. A tile's weights must sum
    to less than 2^31. `point` must be 0 for all but the labels that were likely.
    """
    for tile in range(len(gains)):
        floor, cap, per_shift = cuts[FLOOR, tile], cuts[CAP, tile], cuts[SHIFT_PRICE, tile]
        level, inverse, weight = cuts[LEVEL, tile], cuts[INVERSE, tile], weights[tile]
        for label in range(len(point)):
            gain, price = gains[tile, label], cuts[PRICE + second[label], tile]
            shift, chance = shifts[label], point[label]
            if_changed = if_unchanged = np.int32(0)
            if chance == 0:
                for lane in range(len(weight)):
                    u = _priced(gain[lane], floor[lane], cap[lane], price[lane], shift * per_shift[lane])
                    term = np.int32(clip(u * inverse[lane], ZERO, ONE) * weight[lane])
                    if_changed = np.int32(if_changed + term)
            else:
                for lane in range(len(weight)):
                    u = _priced(gain[lane], floor[lane], cap[lane], price[lane], shift * per_shift[lane])
                    term = np.int32(clip(abs(u) * inverse[lane], ZERO, ONE) * weight[lane])
                    expected, harms = _is_expected(u, chance, level[lane]), u > 0
                    if_changed = np.int32(if_changed + term * (harms > expected))
                    if_unchanged = np.int32(if_unchanged + term * (expected > harms))
            sums[0, label] += if_changed
            sums[1, label] += if_unchanged
