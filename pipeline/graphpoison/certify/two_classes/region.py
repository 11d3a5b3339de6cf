"""A set of attacks, the ways to split it, and the largest value of a linear function on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from graphpoison.core.arrays import Bools, Floats, Ints

_PRICE_STEPS = 8  # of the search for the shift's price, which seldom takes more than five
_SETTLED_ROWS = 0.01  # a price is good enough once the next could gain less than this


@dataclass(frozen=True)
class Region:
    """The attacks that make the `flips`, and change at most `budget` of the labels `free` as well.

    Of the free ones they change at most `caps[0]` in the first class and `caps[1]` in the second, and the
    sum of their shifts lies in `[low, high]`.
    """

    flips: tuple[int, ...]
    free: Ints
    second: Bools  # (free,)
    shifts: Floats  # (free,) whole numbers
    budget: int
    caps: tuple[int, int]
    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def everything(cls, free: Ints, second: Bools, shifts: Floats, budget: int) -> "Region":
        return cls((), free, second, shifts, budget, (budget, budget))._trimmed()

    @property
    def limits_shift(self) -> bool:
        return self.low > -np.inf or self.high < np.inf

    @cached_property
    def shift_range(self) -> tuple[float, float]:
        """The least and the largest shift in the region. It is empty if the first exceeds the second."""
        least = largest = 0.0
        if self.shifts.any():
            least, largest = (float(self.shifts @ self.best_attack(sign * self.shifts)) for sign in (-1, 1))
        return max(self.low, least), min(self.high, largest)

    def attack(self, labels: Ints, more: Ints | tuple[()] = ()) -> Ints:
        """The `labels` after the region's own flips, and those of `more`."""
        attack = labels.copy()
        attack[[*self.flips, *more]] ^= 1
        return attack

    def best_attack(self, values: Floats) -> Floats:
        """The best 0/1 vector within budget and caps. Greedy is exact, as they form a matroid."""
        order = np.argsort(-values, kind="stable")
        fits = values[order] > 0
        if self.caps != (self.budget, 0) and self.caps != (self.budget, self.budget):
            second = self.second[order]
            fits &= np.where(second, second.cumsum() <= self.caps[1], (~second).cumsum() <= self.caps[0])
        attack = np.zeros(len(values))
        attack[order[fits][: self.budget]] = 1.0
        return attack

    def maximise(self, values: Floats) -> tuple[float, Floats]:
        """Bound `values @ x` on a region that is not empty; and for each label, on the attacks that change it.

        Where `shifts @ x <= limit`, any price p >= 0 gives `values @ x <= (values - p shifts) @ x + p limit`.
        The search for the best price only makes the bound tighter.
        """
        outside = attack = self.best_attack(values)
        priced, paid = values, 0.0
        if self.limits_shift and not self.low <= (shift := float(self.shifts @ attack)) <= self.high:
            shifts, limit = (self.shifts, self.high) if shift > self.high else (-self.shifts, -self.low)
            inside = self.best_attack(-shifts)
            for _ in range(_PRICE_STEPS):
                price = max(0.0, float(values @ (outside - inside) / (shifts @ (outside - inside))))
                priced, paid = values - price * shifts, price * limit
                attack = self.best_attack(priced)
                if priced @ (attack - inside) < _SETTLED_ROWS:
                    break
                inside, outside = (inside, attack) if shifts @ attack > limit else (attack, outside)
        # A float64 sum of n terms is off by less than n 2^-53 times their absolute sum. This is far more.
        rounding = 2.0**-44 * len(values) * (np.abs(values).sum() + np.abs(priced).sum() + abs(paid))
        value = float(priced @ attack + paid + rounding)
        # A label that must change takes the place of the weakest in the attack, if no place is left.
        displaced = priced[attack > 0].min() if 0 < self.budget == attack.sum() else 0.0
        return value, value + np.minimum(priced - displaced, 0.0)

    def keeping(self, keep: Bools) -> "Region":
        """The attacks that change no free label outside `keep`."""
        return self if keep.all() else self._restricted(keep)._trimmed()

    def split_on_label(self, place: int) -> list["Region"]:
        """The attacks that leave the label `free[place]` alone, and those that change it."""
        rest = self._restricted(np.arange(len(self.free)) != place)
        second, shift = int(self.second[place]), float(self.shifts[place])
        changed = replace(
            rest,
            flips=(*self.flips, int(self.free[place])),
            budget=self.budget - 1,
            caps=(self.caps[0] - (1 - second), self.caps[1] - second),
            low=self.low - shift,
            high=self.high - shift,
        )
        return [rest._trimmed(), changed._trimmed()]

    def split_on_count(self, point: Floats) -> list["Region"]:
        """Either the first class has at most k flips, or the second has fewer than `budget - k`."""
        if sum(self.caps) <= self.budget:
            return []
        k = int(np.clip(point @ ~self.second, self.budget - self.caps[1], self.caps[0] - 1))
        halves = (k, self.caps[1]), (self.caps[0], self.budget - k - 1)
        return [replace(self, caps=caps)._trimmed() for caps in halves]

    def split_on_shift(self, point: Floats) -> list["Region"]:
        """Split by the net shift, a whole number: no attack can push the average row both ways."""
        low, high = self.shift_range
        if high <= low:
            return []
        margin = (high - low) / 5  # so that neither part is nearly the whole
        middle = float(np.floor(np.clip(point @ self.shifts, low + margin, high - margin)))
        return [replace(self, high=middle), replace(self, low=middle + 1)]

    def _restricted(self, keep: Bools) -> "Region":
        return replace(self, free=self.free[keep], second=self.second[keep], shifts=self.shifts[keep])

    def _trimmed(self) -> "Region":
        """The same attacks, with limits that can all be reached, and no free label that cannot change."""
        n_second = int(np.count_nonzero(self.second))
        first = min(self.caps[0], self.budget, len(self.free) - n_second)
        second = min(self.caps[1], self.budget, n_second)
        region = replace(self, budget=min(self.budget, first + second), caps=(first, second))
        return region._restricted(np.where(self.second, second, first) > 0)
