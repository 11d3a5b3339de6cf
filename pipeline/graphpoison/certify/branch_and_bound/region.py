"""A set of attacks, the ways to split it, and the largest value of a linear function on it."""

from dataclasses import dataclass, replace

import numpy as np

from graphpoison.arrays import Bools, Floats, Ints
from graphpoison.certify.branch_and_bound.thresholds import Thresholds

_PRICE_STEPS = 8


@dataclass(frozen=True)
class LinearMaximum:
    value: float  # no attack in the region exceeds it
    point: Floats  # a mixture of attacks that comes near it
    forced: Floats  # for each free label, a value that no attack which changes it exceeds


@dataclass(frozen=True)
class Region:
    """The attacks that change the labels `taken` and at most `budget` of those `free`.

    Of the free ones they change at most `caps[0]` in the first class and `caps[1]` in the second, and the
    sum of their shifts lies in `[low, high]`.
    """

    taken: tuple[int, ...]
    free: Ints
    second: Bools  # (free,)
    shifts: Floats  # (free,)
    budget: int
    caps: tuple[int, int]
    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def everything(cls, system: Thresholds, budget: int) -> "Region":
        free = np.arange(len(system.columns))
        return cls((), free, system.second, system.shifts, budget, (budget, budget))._trimmed()

    def best_attack(self, values: Floats) -> Floats:
        """The best 0/1 vector within budget and caps. Greedy is exact, as they form a matroid."""
        order = np.argsort(-values, kind="stable")
        second = self.second[order]
        fits = np.where(second, second.cumsum() <= self.caps[1], (~second).cumsum() <= self.caps[0])
        attack = np.zeros(len(values))
        attack[order[fits & (values[order] > 0)][: self.budget]] = 1.0
        return attack

    def shift_range(self) -> tuple[float, float]:
        """The least and the largest shift in the region. It is empty if the first exceeds the second."""
        least, largest = (float(self.shifts @ self.best_attack(sign * self.shifts)) for sign in (-1, 1))
        return max(self.low, least), min(self.high, largest)

    def maximise(self, values: Floats) -> LinearMaximum:
        """Bound `values @ x` on a region that is not empty, with a price on the shift beyond its limit.

        Any price of the right sign gives a bound. The search for the best one only makes it tighter.
        """
        point = outside = attack = self.best_attack(values)
        shift = float(self.shifts @ attack)
        priced, refund = values, 0.0
        if not self.low <= shift <= self.high:
            sign, limit = (1.0, self.high) if shift > self.high else (-1.0, -self.low)
            shifts = sign * self.shifts
            inside = self.best_attack(-shifts)
            for _ in range(_PRICE_STEPS):
                price = max(0.0, float(values @ (outside - inside) / (shifts @ (outside - inside))))
                priced, refund = values - price * shifts, price * limit
                attack = self.best_attack(priced)
                if priced @ (attack - inside) < 0.01:
                    break
                inside, outside = (inside, attack) if shifts @ attack > limit else (attack, outside)
            point = inside + (outside - inside) * (limit - shifts @ inside) / (shifts @ (outside - inside))
        rounding = 2.0**-44 * len(values) * (np.abs(values).sum() + np.abs(priced).sum() + abs(refund))
        value = float(priced @ attack + refund + rounding)
        displaced = priced[attack > 0].min() if 0 < self.budget == attack.sum() else 0.0
        return LinearMaximum(value, point, value + np.minimum(priced - displaced, 0.0))

    def keeping(self, keep: Bools) -> "Region":
        """The attacks that change no free label outside `keep`."""
        return self._restricted(keep)._trimmed()

    def split_on_label(self, place: int) -> list["Region"]:
        """The attacks that leave the label `free[place]` alone, and those that change it."""
        rest = self._restricted(np.arange(len(self.free)) != place)
        second, shift = int(self.second[place]), float(self.shifts[place])
        changed = replace(
            rest,
            taken=(*self.taken, int(self.free[place])),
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
        low, high = self.shift_range()
        if high <= low:
            return []
        margin = (high - low) / 5
        middle = float(np.floor(np.clip(point @ self.shifts, low + margin, high - margin)))
        return [replace(self, high=middle), replace(self, low=middle + 1)]

    def _restricted(self, keep: Bools) -> "Region":
        return replace(self, free=self.free[keep], second=self.second[keep], shifts=self.shifts[keep])

    def _trimmed(self) -> "Region":
        """The same attacks, with limits that can all be reached, and no free label that cannot change."""
        first = min(self.caps[0], self.budget, int(np.sum(~self.second)))
        second = min(self.caps[1], self.budget, int(np.sum(self.second)))
        region = replace(self, budget=min(self.budget, first + second), caps=(first, second))
        return region._restricted(np.where(self.second, second, first) > 0)
