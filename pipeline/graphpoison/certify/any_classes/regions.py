"""Regions: sets of attacks, each with a linear bound on the rows that they win. They are handled in batches."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from graphpoison.core.arrays import Bools, Floats, Ints, Singles

_RUNNER_UP_SHARE = 0.75  # a move gets a part to itself if the label's next best has less of its slope
_LEAST_FREE_GAP = 0.3  # if the free labels make up less of the gap, a forced label's classes are split


class Choices(NamedTuple):
    """The labels on which a region can be split. Both have the shape (regions, labels)."""

    undecided: Bools  # forced, with several moves left
    free: Bools  # not forced, and still able to change


@dataclass(frozen=True)
class Regions:
    """In a region the `forced` labels change, and at most `left` others. A move is forbidden if its slope is -inf.

    No attack in it wins more rows than `constant` plus the slopes of its moves. No other slope is negative.
    """

    slopes: Singles  # (regions, classes, labels) for the move that gives the label that class
    forced: Bools  # (regions, labels)
    left: Ints  # (regions,)
    constant: Floats
    bound: Floats  # on the rows won; it may come from an earlier linear bound
    exposed: Ints  # rows that need no further flip, if the forced labels take the classes that harm them most

    @classmethod
    def everything(cls, allowed: Bools, impact: Floats, budget: int, n_rows: int) -> "Regions":
        """One region, with the moves `allowed` (classes, labels). Its first slopes are each label's `impact`."""
        return cls(
            slopes=np.where(allowed, impact, -np.inf).astype(np.float32)[None],
            forced=np.zeros((1, len(impact)), dtype=bool),
            left=np.array([budget]),
            constant=np.array([float(n_rows)]),
            bound=np.array([np.inf]),
            exposed=np.array([0]),
        )

    def __len__(self) -> int:
        return len(self.left)

    def __getitem__(self, which: Ints | Bools | slice) -> "Regions":
        return Regions(*(array[which] for array in vars(self).values()))

    def __setitem__(self, which: Ints | Bools | slice, other: "Regions") -> None:
        for array, values in zip(vars(self).values(), vars(other).values(), strict=True):
            array[which] = values

    def room_for(self, count: int) -> "Regions":
        """Regions of this shape, yet to be filled. They take no memory until then."""
        return Regions(*(np.empty((count, *array.shape[1:]), array.dtype) for array in vars(self).values()))

    def choices(self) -> Choices:
        n_moves = (self.slopes >= 0).sum(axis=1, dtype=np.int32)
        undecided = self.forced & (n_moves > 1)
        free = ~self.forced & (n_moves > 0) & (self.left > 0)[:, None]
        return Choices(undecided, free)

    def split(self, impact: Floats, incumbent: int) -> "Regions":
        """Two parts of each region: in the first, one label makes one of some moves, and in the second it does not.

        The moves are the label's best, if that stands out. If not, a free label is forced to make any of its
        moves, as each choice of class multiplies the regions, and most sets of labels fail without one.
        """
        each = np.arange(len(self))
        label = self._label_to_split(impact, incumbent)
        was_forced = self.forced[each, label]
        slopes = self.slopes[each, :, label]
        order = np.argsort(-slopes, axis=1, kind="stable")
        stands_out = slopes[each, order[:, 1]] < _RUNNER_UP_SHARE * slopes[each, order[:, 0]]
        n_moves = (slopes >= 0).sum(axis=1)
        n_chosen = np.where(was_forced, n_moves // 2, n_moves)
        n_chosen[stands_out] = 1
        chosen = order.argsort(axis=1) < n_chosen[:, None]

        parts = self[np.repeat(each, 2)]
        first = 2 * each
        parts.slopes[first, :, label] = np.where(chosen, slopes, -np.inf)
        parts.slopes[first + 1, :, label] = np.where(chosen, -np.inf, slopes)
        parts.forced[first, label] = True
        parts.left[first[~was_forced]] -= 1
        return parts

    def _label_to_split(self, impact: Floats, incumbent: int) -> Ints:
        """The free label of highest slope; or, if the free labels matter little, the heaviest undecided one."""
        undecided, free = self.choices()
        # No split on a free label can save the exposed rows.
        is_stuck = self.bound - self.exposed <= _LEAST_FREE_GAP * (self.bound - incumbent)
        splits_classes = undecided.any(axis=1) & (is_stuck | ~free.any(axis=1))
        promise = self.slopes.max(axis=1).clip(min=0)
        n_classes = self.slopes.shape[1]
        if n_classes == 2:
            # A forced label's help is then exact, and slopes leave help out. So a label's whole impact counts too.
            promise = promise * np.sqrt(impact)
        best_free = np.where(free, promise, -1).argmax(axis=1)
        best_undecided = np.where(undecided, impact, -1).argmax(axis=1)
        return np.where(splits_classes, best_undecided, best_free)
