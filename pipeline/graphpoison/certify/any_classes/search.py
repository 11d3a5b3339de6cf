"""Bound and branch for any number of classes, on a batch of regions at a time."""

import numpy as np

from graphpoison.certify.any_classes.regions import Regions
from graphpoison.certify.any_classes.relaxation import relax
from graphpoison.certify.any_classes.tiles import Tiles
from graphpoison.certify.best_first import BestFirst
from graphpoison.certify.limits import PER_CALL, Limits
from graphpoison.core.arrays import Bools, Floats, Ints

_BATCH_WORK = 6e6  # a dozen times `PER_CALL`, so that Python's part is small
# Shares of the regions bounded so far. Each batch scans all open regions, but a large one strays from best-first.
_LEAST_BATCH, _LARGEST_BATCH = 1 / 64, 1 / 4
_OPEN_CELLS = 1 << 27  # slopes of the open regions, which then take 512 MB
_LEAST_CELLS = 256  # a region counts as at least so many, as it holds more than its slopes
# A bound that still takes in every row after this share of the work, and this much, will not be of use.
_PATIENCE, _LEAST_PATIENCE = 1 / 16, 2e8


class Search(BestFirst):
    """The open regions are those among the first `_size` of `_pool` whose bound reaches the target."""

    def __init__(self, tiles: Tiles, flippable: Bools, budget: int, known: Ints, limits: Limits) -> None:
        super().__init__(limits, int(tiles.weights.sum()), tiles.n_covered, tiles.wins(known), known)
        self._tiles, self._patience = tiles, max(_PATIENCE * limits.work, _LEAST_PATIENCE)
        allowed = flippable & (np.arange(len(tiles.needs))[:, None] != tiles.labels)
        root = Regions.everything(allowed, tiles.impact, min(budget, int(flippable.sum())), self._n_rows)
        self._pool = root.room_for(max(_OPEN_CELLS // max(allowed.size, _LEAST_CELLS), 4))
        self._pool[:1], self._size = root, 1

    @property
    def _target(self) -> int:
        """What a region must be able to win, to be scores keeping."""
        return self._cutoff + 1

    def _bound_root(self) -> None:
        for _ in range(2 * self._limits.rounds):
            if self._pool.bound[0] >= self._target:
                self._visit(self._pool[:1])

    def _highest_bound(self) -> float:
        return float(self._pool.bound[: self._size].max())

    def _branch(self) -> None:
        """The parts take the places of closed regions. If they might not fit, the lower half is dropped first."""
        bounds = self._pool.bound[: self._size]
        if len(open_bounds := bounds[bounds >= self._target]) > len(self._pool) // 2:
            self._discarded = int(np.median(open_bounds))
            return
        chosen = self._next(bounds)
        parts = self._pool[chosen].split(self._tiles.impact, self._won)
        self._visit(parts)
        bounds[chosen], kept = -1, parts[parts.bound >= self._target]
        places = np.append(np.flatnonzero(bounds < self._target), self._size + np.arange(len(kept)))[
            : len(kept)
        ]
        self._pool[places], self._size = kept, max(self._size, int(places.max(initial=0)) + 1)

    def _next(self, bounds: Floats) -> Ints:
        """The regions with the highest bounds."""
        size = min(_BATCH_WORK * self._nodes / self._spent, _LARGEST_BATCH * self._nodes)
        count = min(max(int(max(size, _LEAST_BATCH * self._nodes) / 2), 1), len(bounds))
        chosen = np.argpartition(-bounds, count - 1)[:count]
        return chosen[bounds[chosen] >= self._target]

    def _visit(self, regions: Regions) -> None:
        """Tighten their bounds. Where each forced label has one move, those moves are an attack."""
        decided = ~regions.choices()[0].any(axis=1)
        attacks = np.where(
            regions.forced[decided], regions.slopes[decided].argmax(axis=1), self._tiles.labels
        )
        self._charge(PER_CALL + relax(self._tiles, regions, self._target), len(regions))
        if len(wins := regions.exposed[decided]):
            self._offer(int(wins.max()), attacks[wins.argmax()])
        single = ~np.any(regions.choices(), axis=(0, 2))
        regions.bound[single & decided] = -1
        late = single & ~decided  # forbidding moves has left one attack, which is yet to be counted
        if late.any():
            rest = regions[late]
            self._visit(rest)
            regions[late] = rest
