"""Choose each row's cut (see `cuts`), and sum the cuts into one linear bound on the rows won.

A row is offered two inequalities, and takes the one whose cut is lower at the point.

*Its own,* `g @ x >= need`, with a price on a flip in each class and one on the shift. The prices are Lagrange
multipliers for the region's limits, and improve a little with every call. With the shift S between `low` and
`high`, a price p > 0 on it is paid at one of the two ends: either `p S <= p high`, or
`p S = p low + p (S - low)`. That last term is the *refund*. It is linear and never negative, so it joins the cut.

*A cover.* Say that the row takes r flips at least, and that the r - 1 largest gains leave it short by s. A
winning attack with k < r gains of s or more must draw from its smaller gains all that the k largest leave,
which is (r - k) s or more. So `clip(g, 0, s) @ x >= r s`. Where r is the whole budget, no flip may gain less than
s, which a price of nearly s expresses.
"""

from dataclasses import dataclass

import numpy as np

from graphpoison.certify.singles import ZERO, clip
from graphpoison.certify.two_classes.cuts import (
    CAP,
    FLOOR,
    INVERSE,
    N_LINES,
    NEED,
    PRICE,
    RATIO,
    REFUND,
    SHIFT_PRICE,
    SPREAD,
    choose_cuts,
    fill_tiles,
    sum_cuts,
    take_lower,
)
from graphpoison.certify.two_classes.layout import Layout
from graphpoison.certify.two_classes.presolve import Presolved
from graphpoison.certify.two_classes.region import Region
from graphpoison.core.arrays import Floats, Ints, Singles
from graphpoison.core.compiled import compiled

LANES = 256  # the most rows in a tile: long loops pay for their start, and a tile still fits the cache
LARGEST_TERM = 2**8  # that one row may add to a coefficient of a linear bound, which limits its rounding
_VECTOR = 32  # rows that a loop takes in one step
_PAD = 2.0**-20  # 16 roundings in float32; a priced gain and a need have fewer than that together
_ALL_GAINS = 2.0  # a row's absolute votes sum to less than 1, and a flip gains at most twice its vote
_NEARLY_ALL = 1 - 2.0**-6  # of s: a cover's price where every flip is needed. At 1, no need would be left
# Steps of a price, as shares of its scale: never so small that it stops, or so large that it swings.
_FIRST_STEP, _LEAST_STEP, _LARGEST_STEP = np.float32(0.1), np.float32(0.01), np.float32(0.3)
# A step grows while its gradient keeps its sign, and halves once it turns.
_FURTHER, _SHORTER = np.float32(1.3), np.float32(0.5)
_MOST_REFUNDED_CHANCE = np.float32(0.9)  # a row that is lost more often than this gains nothing by a refund
# The lines of a row's state. From _PAID on there is one for each of the three prices.
_RAW_NEED, _REFUNDED, _PAID, _SCALE, _MOVE, _N_STATE = 0, 1, 2, 5, 8, 11


@dataclass(frozen=True)
class LinearBound:
    """No attack `x` on the free labels of a region wins more than `constant + slopes @ x` rows."""

    constant: float
    slopes: Floats

    def __add__(self, other: "LinearBound") -> "LinearBound":
        return LinearBound(self.constant + other.constant, self.slopes + other.slopes)

    def mixed(self, other: "LinearBound", share: float) -> "LinearBound":
        """A mean of two bounds is a bound."""
        return LinearBound(
            (1 - share) * self.constant + share * other.constant,
            (1 - share) * self.slopes + share * other.slopes,
        )


class RowCuts:
    """The cuts of some open rows. `prices` improve with every call of `bound_at`."""

    def __init__(self, layout: Layout, region: Region, found: Presolved, prices: Singles) -> None:
        self.region, self.rows = region, found.rows
        n_rows, budget = len(found.rows), region.budget
        n_tiles = -(-n_rows // LANES)
        lanes = -(-n_rows // (n_tiles * _VECTOR)) * _VECTOR
        places = np.minimum(np.arange(n_tiles * lanes), n_rows - 1).reshape(n_tiles, lanes)
        rows = found.rows[places]
        self._counts = weights = layout.weights[rows]
        weights.reshape(-1)[n_rows:] = 0  # spare lanes repeat the last row
        # Terms are summed as whole multiples of 1 / unit, and a tile's sum must fit 31 bits.
        self._unit = 2.0 ** (30 - int(weights.sum(axis=1).max()).bit_length())
        self.n_rows = int(weights.sum())
        self._weights = (weights * self._unit).astype(np.float32)
        self._gains = np.empty((n_tiles, len(region.free), lanes), dtype=np.float32)
        fill_tiles(layout.gains, region.free, rows, self._gains)
        self._second, self._shifts = region.second.astype(np.int64), region.shifts.astype(np.float32)

        self._own, self._cover = own, cover = np.zeros((2, N_LINES, n_tiles, lanes), dtype=np.float32)
        self._state = state = np.zeros((_N_STATE, n_tiles, lanes), dtype=np.float32)
        state[_RAW_NEED], own[RATIO], cover[RATIO] = found.needs[places], 1, 1
        own[FLOOR], own[CAP] = -_ALL_GAINS, _ALL_GAINS
        fewest, step = found.fewest[places], found.last_step[places]
        cover[CAP], cover[PRICE : PRICE + 2] = step, step * _NEARLY_ALL * (fewest == budget)
        cover[NEED] = fewest * step - budget * (cover[PRICE] + _PAD * step)  # r s, less prices and rounding

        self._n_prices = 3 if region.limits_shift else 2 if region.caps[1] else 1
        own[PRICE : PRICE + self._n_prices] = prices[: self._n_prices, rows]
        # A price is seldom above a flip's share of the need, or above what the row gains by a shift.
        state[_SCALE : _SCALE + 2] = np.minimum(np.abs(state[_RAW_NEED]), 2 * layout.largest[rows]) / budget
        state[_SCALE + 2] = 2 * layout.gain_per_shift[rows]
        self._limits = np.array([*region.caps, budget, *region.shift_range, np.abs(region.shifts).max(), 0])
        self._usage = np.zeros((3, n_tiles, lanes), dtype=np.float32)

    def bound_at(self, point: Singles, likely: Ints, sweeps: int) -> LinearBound:
        """A linear bound on these rows that is low at `point`, which is 0 outside `likely`."""
        region, own, cover, state, usage = self.region, self._own, self._cover, self._state, self._usage
        labels, lanes = (self._gains, self._second, self._shifts, point), self._gains.shape[2]
        scratch = np.empty((len(likely), lanes), dtype=np.float32), np.empty(lanes)
        if region.limits_shift:
            self._limits[-1] = np.clip(point @ region.shifts, *region.shift_range)
        for _ in range(sweeps):
            _reprice(_flat(own), _flat(state), _flat(usage), self._limits, self._n_prices)
            choose_cuts(*labels, likely, own, *scratch, usage)
        choose_cuts(*labels, likely, cover, *scratch, usage[:0])
        cuts = np.empty_like(own)
        take_lower(_flat(own), _flat(cover), _flat(cuts))
        useful = cuts[RATIO] < 1  # the other rows count as 1
        if region.limits_shift:
            refunds = cuts[INVERSE].astype(np.float64) * cuts[SHIFT_PRICE] * state[_REFUNDED]
            useful &= np.abs(refunds) * np.abs(self._limits[3:6]).max() <= LARGEST_TERM
        sums = np.zeros((2, len(point)), dtype=np.int64)
        sum_cuts(*labels, cuts, self._weights * useful, sums)
        # Each term lost less than 1 by becoming whole, and a few roundings in float32 before that.
        slopes, if_unchanged = (sums + useful.size) * ((1 + _PAD) / self._unit)
        if_unchanged *= point > 0
        constant = float(self.n_rows - np.vdot(self._counts, useful) + if_unchanged.sum())
        slopes -= if_unchanged
        if region.limits_shift:
            # The refund's term is `p (S - paid) / N`, with `S = shifts @ x`.
            refunds *= (1 + _PAD) * self._counts * useful
            constant -= float((refunds * state[_PAID + 2]).sum())
            slopes += refunds.sum() * region.shifts
        return LinearBound(constant, slopes)

    def save_prices(self, prices: Singles) -> None:
        own = self._own[PRICE : PRICE + self._n_prices]
        prices[: self._n_prices, self.rows] = _flat(own)[:, : len(self.rows)]


def _flat(lines: Singles) -> Singles:
    """A view of (lines, tiles, lanes) as (lines, rows)."""
    return lines.reshape(len(lines), -1)


@compiled
def _reprice(own: Singles, state: Singles, usage: Singles, limits: Floats, n_prices: int) -> None:
    """Move the prices by the last `usage`, which is cleared, and set the NEED and the REFUND that go with them."""
    first_cap, second_cap, budget, low, high = limits[0], limits[1], limits[2], limits[3], limits[4]
    largest_shift, shift = limits[5], limits[6]
    for line in range(n_prices):
        price, paid = own[PRICE + line], state[_PAID + line]
        move, scale = state[_MOVE + line], state[_SCALE + line]
        used, least = usage[line], np.float32(0 if line < 2 else -np.inf)  # a count has an upper limit only
        for row in range(len(price)):
            excess = used[row] - paid[row]
            if line == 2:
                excess -= state[_REFUNDED, row] * (np.float32(shift) - paid[row]) * own[SPREAD, row]
            size = abs(move[row]) * (_FURTHER if excess * move[row] > 0 else _SHORTER)
            size = clip(size, _LEAST_STEP, _LARGEST_STEP) if move[row] != 0 else _FIRST_STEP
            move[row] = size if excess > 0 else -size if excess < 0 else ZERO
            price[row] = clip(price[row] + move[row] * scale[row], least, np.float32(np.inf))
            used[row] = 0
    for row in range(own.shape[1]):
        first, second, per_shift = own[PRICE, row], own[PRICE + 1, row], own[SHIFT_PRICE, row]
        # An attack pays most if it takes as many flips as it can from the dearer class.
        n_first = first_cap if first >= second else budget - second_cap
        # The refund pays if the point's shift is near the end that harms the row least.
        from_mildest = shift - low if per_shift > 0 else high - shift
        refunded = from_mildest < clip(own[RATIO, row], ZERO, _MOST_REFUNDED_CHANCE) * (high - low)
        paid_shift = high if (per_shift > 0) != refunded else low
        # Rounding acts on the gains and the prices of at most `budget` flips, which come to at most `size`.
        dearest = first + second + abs(per_shift) * largest_shift
        size = min(budget * own[CAP, row], _ALL_GAINS) + budget * dearest
        paid_in_all = first * n_first + second * (budget - n_first) + per_shift * paid_shift
        own[NEED, row] = state[_RAW_NEED, row] - paid_in_all - _PAD * size
        own[REFUND, row] = refunded * per_shift * (shift - paid_shift)
        state[_PAID, row], state[_PAID + 1, row] = n_first, budget - n_first
        state[_PAID + 2, row], state[_REFUNDED, row] = paid_shift, refunded
