"""Sum the rows' cuts into linear bounds, and learn each row's prices on the way (see `cuts`)."""

import numpy as np

from graphpoison.arrays import Bools, Floats, Ints, row_blocks
from graphpoison.certify.branch_and_bound.cut_pool import Bundle
from graphpoison.certify.branch_and_bound.cuts import EPS, Cut, choose_cover, choose_cut
from graphpoison.certify.branch_and_bound.limits import Work
from graphpoison.certify.branch_and_bound.presolve import Contest
from graphpoison.certify.branch_and_bound.region import Region
from graphpoison.certify.branch_and_bound.thresholds import Singles

UNLIKELY = 0.003  # a label changed less often than this does not steer the choice of cuts
LARGEST_TERM = 2**8  # that one row may add to a linear bound, which limits the bound's rounding
_BLOCK_ROWS = 1024  # the length of a float32 sum, which limits its rounding
_BLOCK_LABELS = 64


class RowCuts:
    """The cuts of one contest. `prices` (3, rows) improve with every call of `bounds_at`."""

    def __init__(self, contest: Contest, region: Region, prices: Singles) -> None:
        self.contest, self.region, self.prices = contest, region, prices
        self.stakes = np.zeros(len(region.free))  # how much each label matters to the rows in the balance
        self._low, self._high = region.shift_range()
        self._features = np.column_stack([~region.second, region.second, region.shifts]).astype(np.float32)
        self._largest_gain = np.maximum(contest.gains.max(axis=0), -contest.gains.min(axis=0))
        self._largest_shift = float(np.abs(region.shifts).max())
        self._shift_size = max(self._largest_shift, abs(self._low), abs(self._high))
        shift_is_limited = bool(np.isfinite([region.low, region.high]).any())
        per_label = np.minimum(np.abs(contest.needs), self._largest_gain) / region.budget
        per_shift = np.abs(np.sign(self._features[:, 2]) @ contest.gains) / (np.abs(region.shifts).sum() + 1)
        self._scales = np.array([per_label, per_label, per_shift * shift_is_limited], dtype=np.float32)
        self.prices[2] *= shift_is_limited
        self._steps = np.full(prices.shape, 0.1, dtype=np.float32)
        self._signs = np.zeros(prices.shape, dtype=np.float32)
        self._ratios = np.ones(len(contest.needs), dtype=np.float32)

    def bounds_at(self, point: Floats, work: Work) -> Bundle:
        """One linear bound for each band, chosen to be low at the mixture of attacks `point`."""
        contest, n_bands = self.contest, len(self.contest.lost)
        n_likely = min(int(np.count_nonzero(point > UNLIKELY)), 3 * self.region.budget + 24)
        likely = np.argsort(-point, kind="stable")[:n_likely]
        chance, features = point[likely].astype(np.float32), self._features[likely]
        if_changed, if_unchanged = np.zeros((2, len(point), n_bands))
        per_shift = np.zeros((2, n_bands))  # the refunds' slope, and their offset
        shift = float(np.clip(point @ self.region.shifts, self._low, self._high))
        whole_rows = contest.ceilings
        promising = self._rows_not_surely_won(likely, chance)
        self.stakes *= 0.5
        for block in row_blocks(len(promising), 1, _BLOCK_ROWS):
            rows = promising[block]
            gains, prices = contest.gains.take(rows, axis=1), self.prices.take(rows, axis=1)
            needs, paid, refunded = self._priced_needs(rows, prices, shift)
            overshoot = refunded * (shift - paid[2])
            priced = gains[likely] - features @ prices
            cut = choose_cut(priced, needs, prices[2] * overshoot, chance, self._ratios[rows])
            self._ratios[rows] = cut.ratio
            gradient = cut.price_gradient(chance, features, paid)
            gradient[2] += overshoot
            self._move_prices(rows, prices, gradient)
            cover = choose_cover(gains[likely], contest.fewest[rows], contest.last_step[rows], chance)
            covered = cover.ratio < cut.ratio
            cut, prices = cut.replaced(covered, cover), prices * ~covered
            refunds = refunded * prices[2].astype(np.float64)
            useful = (cut.ratio < 1) & (np.abs(refunds) * self._shift_size <= LARGEST_TERM * cut.need)
            weights = np.zeros((len(rows), n_bands), dtype=np.float32)
            weights[np.arange(len(rows)), contest.bands[rows]] = useful / cut.need
            sums = self._clipped_sums(gains, prices, cut, weights)
            sums[likely] = cut.if_changed @ weights
            if_changed += sums
            if_unchanged[likely] += cut.if_unchanged @ weights
            per_shift += np.array([refunds, refunds * paid[2]]) @ weights
            whole_rows -= np.bincount(contest.bands[rows[useful]], minlength=n_bands)
            in_balance = (1 - cut.ratio) * cut.ratio
            self.stakes[likely] += (cut.if_changed + cut.if_unchanged) @ (in_balance / cut.need)
        per_row = 25 * len(point) + 85 * n_likely + 2000
        work.spend(9 * n_likely * len(contest.needs) + per_row * len(promising) + 6e6)
        # The float32 sums have non-negative terms only, so their length bounds their relative error.
        inflate = 1 + (min(_BLOCK_ROWS, len(promising)) + 8) * 0.51 * EPS
        constants = whole_rows + inflate * (if_unchanged.sum(axis=0) - per_shift[1])
        slopes = if_changed - if_unchanged + np.outer(self.region.shifts, per_shift[0])
        return Bundle(np.arange(n_bands), constants, inflate * slopes.T)

    def _rows_not_surely_won(self, likely: Ints, chance: Singles) -> Ints:
        """Rows that the mixture may fall short of. For the others no cut would beat the constant 1."""
        needs = self.contest.needs.astype(np.float32)
        reached, limit = np.zeros_like(needs), np.maximum(needs, 0)
        covered, steps = np.zeros_like(needs), self.contest.last_step
        for label, label_chance in zip(likely, chance, strict=True):
            reached += label_chance * np.minimum(self.contest.gains[label], limit)
            covered += label_chance * np.minimum(self.contest.gains[label], steps)
        return np.flatnonzero(
            (reached < needs) | (covered < self.contest.fewest * steps) | (self._ratios < 1)
        )

    def _clipped_sums(self, gains: Singles, prices: Singles, cut: Cut, weights: Singles) -> Singles:
        """(labels, bands) sums of priced gains, clipped to between 0 and the cut's limit, over the need."""
        sums, zeros = np.empty((len(gains), weights.shape[1]), dtype=np.float32), np.zeros_like(cut.need)
        for part in row_blocks(len(gains), 1, _BLOCK_LABELS):
            terms = self._features[part] @ prices
            np.subtract(gains[part], terms, out=terms)
            np.minimum(terms, cut.clip, out=terms)
            sums[part] = np.maximum(terms, zeros, out=terms) @ weights
        return sums

    def _priced_needs(self, rows: Ints, prices: Singles, shift: float) -> tuple[Floats, Floats, Bools]:
        """The needs less what an attack pays; the counts and the shift paid for; and which rows get a refund.

        A row takes the refund if the mixture's `shift` is near the limit that harms the row least.
        """
        budget, caps = self.region.budget, self.region.caps
        first = np.where(prices[0] >= prices[1], caps[0], budget - caps[1])
        wants_high = prices[2] > 0
        from_mildest = np.where(wants_high, shift - self._low, self._high - shift)
        refunded = from_mildest < np.minimum(self._ratios[rows], 0.9) * (self._high - self._low)
        paid = np.array([first, budget - first, np.where(wants_high ^ refunded, self._high, self._low)])
        # A priced gain is off by a few roundings of its parts, and an attack adds up `budget` of them.
        parts = self._largest_gain[rows] + prices[0] + prices[1] + np.abs(prices[2]) * self._largest_shift
        needs = self.contest.needs[rows] - (prices * paid).sum(axis=0) - 4 * EPS * budget * parts
        return needs, paid, refunded

    def _move_prices(self, rows: Ints, prices: Singles, gradient: Floats) -> None:
        """Step against the gradient's sign: further while it holds, less far once it turns."""
        signs = np.sign(gradient).astype(np.float32)
        agreement = signs * self._signs.take(rows, axis=1)
        steps = np.clip(
            self._steps.take(rows, axis=1) * (1 + 0.4 * agreement - 0.1 * agreement**2), 0.01, 0.3
        )
        prices = prices - signs * steps * self._scales.take(rows, axis=1)
        np.maximum(prices[:2], 0, out=prices[:2])  # a count has an upper limit only
        self.prices[:, rows], self._steps[:, rows], self._signs[:, rows] = prices, steps, signs
