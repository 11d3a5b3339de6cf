"""A region: a set of attacks on two classes. It can be split, listed, and bounded under a linear function.

An attack in a region is a 0/1 vector `x` that says which of the region's free labels are flipped.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from graphpoison.core.arrays import Bools, Floats, Ints

SHIFT_MARGIN = 0.2  # of its range: a split on the shift, or a first point, stays this far from either end
_PRICE_STEPS = 8  # of the search for the shift's price, which seldom takes more than five
_SETTLED_ROWS = 0.01  # a price is good enough once the next could gain less than this
_MOST_LISTED_FLIPS = 20  # beyond this there are over a million attacks, and counting them could overflow


@dataclass(frozen=True)
class LinearBound:
    """No attack `x` in a region wins more than `constant + slopes @ x` rows."""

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


class Maximum(NamedTuple):
    """Upper limits on a function of the attack."""

    overall: float  # among all the attacks in a region
    if_flipped: Floats  # (free,) among those that flip this label


@dataclass(frozen=True)
class Region:
    """The attacks that make the `flips`, and flip at most `budget` of the `free` labels as well.

    The `shifts` of those further flips have a sum between `low` and `high`.
    """

    flips: tuple[int, ...]
    free: Ints
    shifts: Floats  # (free,) whole numbers: how far each flip pushes the average row towards the second class
    budget: int
    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def everything(cls, free: Ints, shifts: Floats, budget: int) -> "Region":
        return cls((), free, shifts, budget)._trimmed()

    @property
    def limits_shift(self) -> bool:
        return self.low > -np.inf or self.high < np.inf

    @cached_property
    def shift_range(self) -> tuple[float, float]:
        """The least and the largest shift in the region. It is empty if the first exceeds the second."""
        least = float(self.shifts @ self.best_attack(-self.shifts))
        largest = float(self.shifts @ self.best_attack(self.shifts))
        return max(self.low, least), min(self.high, largest)

    def labels_after(self, labels: Ints, more_flips: Ints | tuple[()] = ()) -> Ints:
        """The `labels` after the region's flips, and `more_flips`."""
        attack = labels.copy()
        attack[[*self.flips, *more_flips]] ^= 1
        return attack

    # Listing

    @property
    def n_attacks(self) -> float:
        """The length of `list_attacks`, or inf if that is out of the question."""
        if self.budget > _MOST_LISTED_FLIPS:
            return math.inf
        return float(sum(math.comb(len(self.free), size) for size in range(self.budget + 1)))

    def list_attacks(self, labels: Ints) -> Ints:
        """(attacks, labels): the labels after each attack. Limits on the shift are ignored, as by `presolve`."""
        parts = []
        for size in range(self.budget + 1):
            flipped = np.array(list(itertools.combinations(self.free.tolist(), size)), dtype=np.int64)
            attacks = np.tile(self.labels_after(labels), (len(flipped), 1))
            np.put_along_axis(attacks, flipped, 1 - labels[flipped], axis=1)
            parts.append(attacks)
        return np.concatenate(parts)

    # Linear functions

    def best_attack(self, values: Floats) -> Floats:
        """The `x` within the budget that has the largest `values @ x`, whatever its shift."""
        largest = np.argsort(-values, kind="stable")[: self.budget]
        attack = np.zeros(len(values))
        attack[largest[values[largest] > 0]] = 1.0
        return attack

    def maximise(self, values: Floats) -> Maximum:
        """Bound `values @ x` on a region that is not empty."""
        attack = self.best_attack(values)
        priced = values
        paid = 0.0
        shift = float(self.shifts @ attack)
        if shift > self.high:
            priced, paid, attack = self._price_limit(values, attack, self.shifts, self.high)
        elif shift < self.low:
            priced, paid, attack = self._price_limit(values, attack, -self.shifts, -self.low)
        # A float64 sum of n terms is off by less than n 2^-53 times their absolute sum. This is far more.
        rounding = 2.0**-44 * len(values) * (np.abs(values).sum() + np.abs(priced).sum() + abs(paid))
        overall = float(priced @ attack + paid + rounding)
        # If the attack spends the whole budget, a label that must be flipped takes the place of its weakest.
        is_full = self.budget > 0 and attack.sum() == self.budget
        displaced = priced[attack > 0].min() if is_full else 0.0
        return Maximum(overall, overall + np.minimum(priced - displaced, 0.0))

    def _price_limit(self, values: Floats, outside: Floats, shifts: Floats, limit: float) -> "_Priced":
        """Take the limit `shifts @ x <= limit`, which the attack `outside` breaks, into the values.

        Any price p >= 0 gives `values @ x <= (values - p shifts) @ x + p limit`, so the search for the best one only
        makes the bound tighter. It tries the price at which the best attacks on either side of the limit are equal.
        """
        inside = self.best_attack(-shifts)
        for _ in range(_PRICE_STEPS):
            price = max(0.0, float(values @ (outside - inside) / (shifts @ (outside - inside))))
            priced = values - price * shifts
            attack = self.best_attack(priced)
            if priced @ (attack - inside) < _SETTLED_ROWS:
                break
            if shifts @ attack > limit:
                outside = attack
            else:
                inside = attack
        return _Priced(priced, price * limit, attack)

    # Smaller regions

    def keeping(self, keep: Bools) -> "Region":
        """The attacks that flip no free label outside `keep`."""
        if keep.all():
            return self
        return replace(self, free=self.free[keep], shifts=self.shifts[keep])._trimmed()

    def split_on_label(self, place: int) -> list["Region"]:
        """The attacks that leave the label `free[place]` alone, and those that flip it."""
        shift = float(self.shifts[place])
        left_alone = replace(self, free=np.delete(self.free, place), shifts=np.delete(self.shifts, place))
        flipped = replace(
            left_alone,
            flips=(*self.flips, int(self.free[place])),
            budget=self.budget - 1,
            low=self.low - shift,
            high=self.high - shift,
        )
        return [left_alone._trimmed(), flipped._trimmed()]

    def split_on_shift(self, point: Floats) -> list["Region"]:
        """The attacks whose shift is at most about that of `point`, and the others; none if all have one shift."""
        low, high = self.shift_range
        if high <= low:
            return []
        margin = SHIFT_MARGIN * (high - low)
        middle = float(np.floor(np.clip(point @ self.shifts, low + margin, high - margin)))
        return [replace(self, high=middle), replace(self, low=middle + 1)]

    def _trimmed(self) -> "Region":
        """The same attacks, with a budget that can be spent, and no free label once it has been."""
        if self.budget == 0:
            return replace(self, free=self.free[:0], shifts=self.shifts[:0])
        return replace(self, budget=min(self.budget, len(self.free)))


class _Priced(NamedTuple):
    values: Floats  # (free,) less the price of each label's shift
    paid: float  # the price of the largest shift allowed
    attack: Floats  # the best `x` for those values
