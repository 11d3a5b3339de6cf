"""Regions: sets of attacks, each with a linear bound on the rows that they win. They are handled in batches."""

from dataclasses import dataclass

import numpy as np

from graphpoison.core.arrays import Bools, Floats, Ints, Singles

# A move gets a branch to itself if the label's next best has less of its slope than this.
_RUNNER_UP_SHARE = 0.75
# If the free labels account for less of the gap, branch on a forced label's class instead.
_LEAST_FREE_GAP = 0.3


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
        slopes = np.where(allowed, impact, -np.inf).astype(np.float32)[None]
        numbers = (np.array([value]) for value in (budget, float(n_rows), np.inf, 0))
        return cls(slopes, np.zeros((1, len(impact)), dtype=bool), *numbers)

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

    def choices(self) -> tuple[Bools, Bools]:
        """(regions, labels) twice: the forced labels with several moves, and the others that may still change."""
        n_moves = (self.slopes >= 0).sum(axis=1, dtype=np.int32)
        return self.forced & (n_moves > 1), ~self.forced & (n_moves > 0) & (self.left > 0)[:, None]

    def split(self, impact: Floats, incumbent: int) -> "Regions":
        """Two parts of each region: in the first, one label makes one of some moves, and in the second it does not.

        The moves are the label's best, if that stands out. If not, a free label is forced to make any of its
        moves, as each choice of class multiplies the regions, and most sets of labels fail without one.
        """
        each, (undecided, free) = np.arange(len(self)), self.choices()
        # No split on a free label can save the exposed rows.
        stuck = self.bound - self.exposed <= _LEAST_FREE_GAP * (self.bound - incumbent)
        on_class = undecided.any(axis=1) & (stuck | ~free.any(axis=1))
        scores = np.where(free, self.slopes.max(axis=1).clip(min=0) * np.sqrt(impact), -1)
        label = np.where(on_class[:, None], np.where(undecided, impact, -1), scores).argmax(axis=1)
        slopes = self.slopes[each, :, label]
        order, n_moves = np.argsort(-slopes, axis=1, kind="stable"), (slopes >= 0).sum(axis=1)
        stands_out = slopes[each, order[:, 1]] < _RUNNER_UP_SHARE * slopes[each, order[:, 0]]
        count = np.where(stands_out, 1, np.where(on_class, n_moves // 2, n_moves))
        chosen = order.argsort(axis=1) < count[:, None]

        parts = self[np.repeat(each, 2)]
        parts.slopes[2 * each, :, label] = np.where(chosen, slopes, -np.inf)
        parts.slopes[2 * each + 1, :, label] = np.where(chosen, -np.inf, slopes)
        parts.forced[2 * each, label] = True
        parts.left[::2] -= ~on_class
        return parts
