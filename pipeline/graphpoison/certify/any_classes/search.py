"""Bound and branch for any number of classes, on a batch of regions at a time."""

import numpy as np

from graphpoison.certify.any_classes.needs import Tiles
from graphpoison.certify.any_classes.regions import Regions
from graphpoison.certify.any_classes.relaxation import relax
from graphpoison.certify.best_first import BestFirst, ScoredAttack
from graphpoison.certify.limits import PER_CALL, Limits
from graphpoison.core.arrays import Bools, Floats, Ints

_BATCH_WORK = 12 * PER_CALL  # so that Python's part is small
_LEAST_BATCH = 1 / 64  # of the regions bounded so far, as each batch scans all the open ones
_OPEN_CELLS = 1 << 27  # slopes of the open regions, which then take 512 MB
_LEAST_CELLS = 256  # a region counts as at least so many, as it holds more than its slopes
# A bound that still takes in every row after this share of the work, and this much, will not be of use.
_PATIENCE = 1 / 16
_LEAST_PATIENCE = 2e8

_CLOSED = -1  # the bound of a region that needs no more attention


class Search(BestFirst):
    """The open regions are those among the first `_size` of `_pool` whose bound reaches the target."""

    def __init__(self, tiles: Tiles, flippable: Bools, budget: int, known: Ints, limits: Limits) -> None:
        incumbent = ScoredAttack(tiles.wins(known), known)
        super().__init__(limits, int(tiles.weights.sum()), tiles.n_covered, incumbent)
        self._tiles = tiles
        self._patience = max(_PATIENCE * limits.work, _LEAST_PATIENCE)
        classes = np.arange(len(tiles.needs))[:, None]
        allowed = flippable & (classes != tiles.labels)
        root = Regions.everything(allowed, tiles.impact, min(budget, int(flippable.sum())), self._n_rows)
        self._pool = root.room_for(max(_OPEN_CELLS // max(allowed.size, _LEAST_CELLS), 4))
        self._pool[:1] = root
        self._size = 1

    @property
    def _target(self) -> int:
        """What a region must be able to win, to be worth keeping."""
        return self._cutoff + 1

    def _bound_root(self) -> None:
        for _ in range(2 * self._limits.rounds):
            if self._pool.bound[0] >= self._target:
                self._visit(self._pool[:1])

    def _highest_bound(self) -> float:
        return float(self._pool.bound[: self._size].max())

    def _branch(self) -> None:
        """If the parts might not fit the pool, the lower half of the open regions is dropped instead."""
        bounds = self._pool.bound[: self._size]
        open_bounds = bounds[bounds >= self._target]
        if len(open_bounds) > len(self._pool) // 2:
            self._discarded = int(np.median(open_bounds))
            return
        chosen = self._next_batch(bounds)
        parts = self._pool[chosen].split(self._tiles.impact, self._incumbent.won)
        self._visit(parts)
        bounds[chosen] = _CLOSED
        self._keep(parts[parts.bound >= self._target])

    def _next_batch(self, bounds: Floats) -> Ints:
        """The open regions with the highest bounds."""
        n_parts = max(_BATCH_WORK * self._nodes / self._spent, _LEAST_BATCH * self._nodes)
        count = min(max(int(n_parts / 2), 1), len(bounds))
        chosen = np.argpartition(-bounds, count - 1)[:count]
        return chosen[bounds[chosen] >= self._target]

    def _keep(self, regions: Regions) -> None:
        """Put them in the places of closed regions, and any others at the end of the pool."""
        closed = np.flatnonzero(self._pool.bound[: self._size] < self._target)[: len(regions)]
        new_size = self._size + len(regions) - len(closed)
        self._pool[np.append(closed, np.arange(self._size, new_size))] = regions
        self._size = new_size

    def _visit(self, regions: Regions) -> None:
        """Tighten their bounds, and close those that hold a single attack."""
        # Where each forced label has one move, those moves are an attack, which wins just the exposed rows.
        decided = ~regions.choices().undecided.any(axis=1)
        moves = regions.slopes[decided].argmax(axis=1)
        attacks = np.where(regions.forced[decided], moves, self._tiles.labels)
        self._charge(PER_CALL + relax(self._tiles, regions, self._target), len(regions))
        wins = regions.exposed[decided]
        if len(wins):
            self._offer(ScoredAttack(int(wins.max()), attacks[wins.argmax()]))

        undecided, free = regions.choices()
        single = np.asarray(~(undecided | free).any(axis=1))
        regions.bound[single & decided] = _CLOSED
        uncounted = single & ~decided  # forbidding moves has only now left one attack
        if uncounted.any():
            rest = regions[uncounted]
            self._visit(rest)
            regions[uncounted] = rest
