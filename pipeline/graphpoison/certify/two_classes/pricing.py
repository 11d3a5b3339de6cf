"""Choose each row's cut (see `cuts`), and sum the cuts into one linear bound on the rows won.

A row is offered two inequalities, and takes the one whose cut is lower at the point.

*The priced one* is the row's `g @ x >= need`, with a price on each flip and one on the shift. The prices are Lagrange
multipliers for the region's limits, and improve a little with every call. With the shift S between `low` and
`high`, a price p > 0 on it is paid at one of the two ends: either `p S <= p high`, or
`p S = p low + p (S - low)`. That last term is the *refund*. It is linear and never negative, so it joins the cut.

*The cover.* Say that the row takes r flips at least, and that the r - 1 largest gains leave it short by s. A
winning attack with k < r gains of s or more must draw from its smaller gains all that the k largest leave,
which is (r - k) s or more. So `clip(g, 0, s) @ x >= r s`.
"""

from math import ceil
from typing import NamedTuple

import numpy as np

from graphpoison.certify.lanes import LANES, ONE, ZERO, Single, clip
from graphpoison.certify.two_classes.cuts import Cuts, Point, choose_cuts, fill_tiles, select, sum_cuts
from graphpoison.certify.two_classes.needs import Layout, Presolved
from graphpoison.certify.two_classes.region import LinearBound, Region
from graphpoison.core.arrays import Bools, Ints, Singles
from graphpoison.core.compiled import compiled

LARGEST_TERM = 2**8  # that one row may add to a coefficient of a linear bound, which limits its rounding
_PAD = 2.0**-20  # 16 roundings in float32; a priced gain and a need have fewer than that together
_ALL_GAINS = 2.0  # a row's absolute votes sum to less than 1, and a flip gains at most twice its vote
_VECTOR = 32  # a tile is a multiple of so many rows, so that a loop over it leaves no remainder

# The steps of a price, as shares of its scale. A step grows while the gradient keeps its sign, and shrinks once it
# turns, as in Rprop (Riedmiller and Braun, 1993).
_FIRST_STEP = np.float32(0.1)
_LEAST_STEP = np.float32(0.01)
_LARGEST_STEP = np.float32(0.3)
_LONGER = np.float32(1.3)
_SHORTER = np.float32(0.5)


class Prices(NamedTuple):
    """Each row's prices, as they were last learnt in any region. The next region starts from them."""

    flip: Singles
    shift: Singles

    @classmethod
    def zeros(cls, n_rows: int) -> "Prices":
        return cls(*np.zeros((2, n_rows), np.float32))


class _PriceState(NamedTuple):
    """What `_move_prices` and `_pay_prices` keep for each row."""

    unpaid_need: Singles
    paid_shift: Singles  # the end of the shift's range at which its price is paid
    is_refunded: Singles  # 1 or 0
    flip_scale: Singles  # about the highest price that can be of use
    shift_scale: Singles
    flip_step: Singles  # the last step of each price
    shift_step: Singles


class _RegionLimits(NamedTuple):
    """What the prices are paid for."""

    budget: float
    low: float
    high: float
    largest_shift: float  # of any one label


class RowCuts:
    """The cuts of some open rows. Their prices improve with every call of `bound_at`."""

    def __init__(self, layout: Layout, region: Region, found: Presolved, prices: Prices) -> None:
        self._region = region
        self.rows = found.rows
        low, high = region.shift_range
        self._limits = _RegionLimits(float(region.budget), low, high, float(np.abs(region.shifts).max()))

        # The rows fill equal tiles. Spare lanes repeat the last row, with no weight.
        n_tiles = ceil(len(found.rows) / LANES)
        lanes = ceil(len(found.rows) / (n_tiles * _VECTOR)) * _VECTOR
        places = np.minimum(np.arange(n_tiles * lanes), len(found.rows) - 1)
        rows = found.rows[places]
        self._weights = layout.weights[rows]
        self._weights[len(found.rows) :] = 0
        self.total_weight = int(self._weights.sum())
        # Terms are summed as whole multiples of 1 / unit, and a tile's sum must fit 31 bits.
        heaviest_tile = int(self._weights.reshape(n_tiles, lanes).sum(axis=1).max())
        self._unit = 2.0 ** (30 - heaviest_tile.bit_length())
        self._weights_in_units = (self._weights * self._unit).astype(np.float32)
        self._gains = np.empty((n_tiles, len(region.free), lanes), dtype=np.float32)
        fill_tiles(layout.gains, region.free, rows.reshape(n_tiles, lanes), self._gains)

        self._fields = np.zeros((3, len(Cuts._fields), len(rows)), dtype=np.float32)
        self._priced, self._cover, self._chosen = (Cuts(*fields) for fields in self._fields)
        self._state = _PriceState(*np.zeros((len(_PriceState._fields), len(rows)), dtype=np.float32))
        self._state.unpaid_need[:] = found.needs[places]
        self._start_priced(layout, rows, prices)
        last_step = found.last_step[places]
        self._cover.cap[:] = last_step
        self._cover.need[:] = found.fewest[places] * last_step - region.budget * (_PAD * last_step)

    def _start_priced(self, layout: Layout, rows: Ints, prices: Prices) -> None:
        priced = self._priced
        priced.floor[:] = -_ALL_GAINS
        priced.cap[:] = _ALL_GAINS
        priced.value[:] = 1
        priced.flips_used[:] = self._region.budget  # just what is paid for, so that the first step is 0
        priced.price[:] = prices.flip[rows]
        if self._region.limits_shift:
            priced.shift_price[:] = prices.shift[rows]
        # A price is seldom above a flip's share of the need, or above what the row gains by a shift.
        at_stake = np.minimum(np.abs(self._state.unpaid_need), 2 * layout.largest[rows])
        self._state.flip_scale[:] = at_stake / self._region.budget
        self._state.shift_scale[:] = 2 * layout.gain_per_shift[rows]

    def save_prices(self, prices: Prices) -> None:
        prices.flip[self.rows] = self._priced.price[: len(self.rows)]
        if self._region.limits_shift:
            prices.shift[self.rows] = self._priced.shift_price[: len(self.rows)]

    def bound_at(self, point: Point, price_steps: int) -> LinearBound:
        """A linear bound on these rows that is low at `point`."""
        self._choose(point, price_steps)
        chosen = self._chosen
        is_cut = chosen.value < 1  # the other rows take the constant 1
        if not self._region.limits_shift:
            return self._sum(point, is_cut)
        # A refund's term is `p (S - paid) / N`, with `S = shifts @ x`. These are its factors `p / N`.
        refunds = chosen.inverse.astype(np.float64) * chosen.shift_price * self._state.is_refunded
        farthest_shift = max(abs(self._limits.low), abs(self._limits.high), self._limits.largest_shift)
        is_cut &= np.abs(refunds) * farthest_shift <= LARGEST_TERM
        refunds *= (1 + _PAD) * self._weights * is_cut
        paid = float((refunds * self._state.paid_shift).sum())
        return self._sum(point, is_cut) + LinearBound(-paid, refunds.sum() * self._region.shifts)

    def _choose(self, point: Point, price_steps: int) -> None:
        """Improve the prices, and then give each row the lower of its priced cut and its cover."""
        region = self._region
        lanes = self._gains.shape[2]
        scratch = np.empty((len(point.likely), lanes), dtype=np.float32), np.empty(lanes)
        shift = 0.0
        if region.limits_shift:
            shift = float(np.clip(point.chances @ region.shifts, *region.shift_range))
        for _ in range(price_steps):
            _move_prices(self._priced, self._state, self._limits.budget, region.limits_shift, shift)
            _pay_prices(self._priced, self._state, self._limits, shift)
            choose_cuts(self._gains, point, self._priced, True, *scratch)
        choose_cuts(self._gains, point, self._cover, False, *scratch)
        priced, cover, chosen = self._fields
        select(self._cover.value < self._priced.value, cover, priced, chosen)

    def _sum(self, point: Point, is_cut: Bools) -> LinearBound:
        """The chosen cuts of these rows, without their refunds, and 1 for every other row."""
        sums = np.zeros((2, len(point.chances)), dtype=np.int64)
        sum_cuts(self._gains, point, self._chosen, self._weights_in_units * is_cut, sums)
        # Each term lost less than 1 by becoming whole, and a few roundings in float32 before that.
        if_flipped, if_kept = (sums + len(is_cut)) * ((1 + _PAD) / self._unit)
        if_kept[point.chances == 0] = 0  # those labels are never expected
        uncut = self.total_weight - self._weights @ is_cut
        return LinearBound(float(uncut + if_kept.sum()), if_flipped - if_kept)


@compiled
def _next_step(last_step: Single, excess: Single) -> Single:
    """The step of a price: upwards if more is used than paid for."""
    size = abs(last_step) * (_LONGER if excess * last_step > 0 else _SHORTER)
    size = clip(size, _LEAST_STEP, _LARGEST_STEP) if last_step != 0 else _FIRST_STEP
    step = size if excess > 0 else -size
    return step if excess != 0 else ZERO


@compiled
def _move_prices(cuts: Cuts, state: _PriceState, budget: float, limits_shift: bool, shift: float) -> None:
    """Move the prices by what the last cuts used, and clear those counts. `shift` is the point's."""
    for row in range(len(cuts.price)):
        step = _next_step(state.flip_step[row], cuts.flips_used[row] - np.float32(budget))
        state.flip_step[row] = step
        # The budget is an upper limit only, so its price must not be negative.
        cuts.price[row] = clip(cuts.price[row] + step * state.flip_scale[row], ZERO, np.float32(np.inf))
        cuts.flips_used[row] = 0
    if not limits_shift:
        return
    for row in range(len(cuts.price)):
        paid = state.paid_shift[row]
        refunded = state.is_refunded[row] * (np.float32(shift) - paid) * cuts.usage_scale[row]
        step = _next_step(state.shift_step[row], cuts.shift_used[row] - paid - refunded)
        state.shift_step[row] = step
        cuts.shift_price[row] += step * state.shift_scale[row]
        cuts.shift_used[row] = 0


@compiled
def _pay_prices(cuts: Cuts, state: _PriceState, limits: _RegionLimits, shift: float) -> None:
    """Set the need and the refund that go with the prices. `shift` is the point's."""
    budget, low, high, largest_shift = limits
    for row in range(len(cuts.price)):
        price = cuts.price[row]
        shift_price = cuts.shift_price[row]
        # The refund is worth taking if the point's shift is near the end that harms the row least.
        from_mildest = shift - low if shift_price > 0 else high - shift
        is_refunded = from_mildest < clip(cuts.value[row], ZERO, ONE) * (high - low)
        paid_shift = high if (shift_price > 0) != is_refunded else low
        paid = price * budget + shift_price * paid_shift
        # Rounding acts on the gains and the prices of at most `budget` flips, which come to at most `size`.
        dearest_flip = price + abs(shift_price) * largest_shift
        size = min(budget * cuts.cap[row], _ALL_GAINS) + budget * dearest_flip
        cuts.need[row] = state.unpaid_need[row] - paid - _PAD * size
        cuts.refund[row] = shift_price * (shift - paid_shift) if is_refunded else 0.0
        state.paid_shift[row] = paid_shift
        state.is_refunded[row] = is_refunded
