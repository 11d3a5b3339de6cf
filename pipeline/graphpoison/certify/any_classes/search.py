"""Best-first branch and bound, a batch at a time. The open regions cover every attack that could beat the incumbent."""

import numpy as np

from graphpoison.certify.any_classes.regions import Regions
from graphpoison.certify.any_classes.relaxation import relax
from graphpoison.certify.any_classes.tiles import Tiles
from graphpoison.certify.limits import PER_CALL, Limits, Outcome
from graphpoison.core.arrays import Bools, Floats, Ints

_BATCH_WORK = 6e6  # so that Python's part is small
_LEAST_BATCH, _LARGEST_BATCH = (
    1 / 64,
    1 / 4,
)  # of the regions seen so far. A large batch strays from best-first
_OPEN_CELLS, _LEAST_CELLS = 1 << 27, 256  # slopes of the open regions, which take 512 MB; and of each one
# A bound that still takes in every row after this share of the work, and this much, will not be of use.
_PATIENCE, _LEAST_PATIENCE = 1 / 16, 2e8


class Search:
    """A search of one table. The incumbent is the attack `_labels`, which wins `_won` rows."""

    def __init__(self, tiles: Tiles, flippable: Bools, budget: int, known: Ints, limits: Limits) -> None:
        self._tiles, self._limits, self._n_rows = tiles, limits, int(tiles.weights.sum())
        self._won, self._labels = tiles.wins(known), known
        self._given_up = 0  # the highest bound among the regions for which there was no room
        self._allowance = self._work = 0.0
        allowed = flippable & (np.arange(len(tiles.needs))[:, None] != tiles.labels)
        root = Regions.everything(allowed, tiles.sway, min(budget, int(flippable.sum())), self._n_rows)
        # The open regions are those of the first `_size` whose bound reaches the target.
        self._pool = root.room_for(max(_OPEN_CELLS // max(allowed.size, _LEAST_CELLS), 4))
        self._pool[:1], self._size, self._nodes = root, 1, 0

    @property
    def _target(self) -> int:
        """What a region must be able to win, to be worth keeping."""
        return max(self._won, self._given_up) + 1

    def run(self, work: float) -> Outcome:
        """Go on for this much more `work`, or until the bound is close enough to the incumbent."""
        limits, self._allowance = self._limits, self._allowance + work
        for _ in range(0 if self._nodes else 2 * limits.rounds):
            if self._pool.bound[0] >= self._target:
                self._visit(self._pool[:1])
        tolerance = int(limits.close_enough * self._tiles.n_covered)
        patience = max(_PATIENCE * limits.work, _LEAST_PATIENCE)
        while True:
            bounds = self._pool.bound[: self._size]
            bound = int(min(max(bounds.max(), self._target - 1), self._n_rows))
            finished = bound < self._target + tolerance or (bound == self._n_rows and self._work > patience)
            if finished or self._work >= self._allowance:
                return Outcome(bound, self._labels, self._won, self._nodes, finished)
            if len(open_bounds := bounds[bounds >= self._target]) > len(self._pool) // 2:
                self._given_up = int(np.median(open_bounds))
            else:
                self._branch(bounds)

    def _branch(self, bounds: Floats) -> None:
        """Put the parts of some regions in the places of those, and of any that are closed."""
        chosen = self._next(bounds)
        parts = self._pool[chosen].split(self._tiles.sway, self._won)
        self._visit(parts)
        bounds[chosen], kept = -1, parts[parts.bound >= self._target]
        places = np.append(np.flatnonzero(bounds < self._target), self._size + np.arange(len(kept)))[
            : len(kept)
        ]
        self._pool[places], self._size = kept, max(self._size, int(places.max(initial=0)) + 1)

    def _next(self, bounds: Floats) -> Ints:
        """The regions with the highest bounds."""
        size = min(_BATCH_WORK * self._nodes / self._work, _LARGEST_BATCH * self._nodes)
        count = min(max(int(max(size, _LEAST_BATCH * self._nodes) / 2), 1), len(bounds))
        chosen = np.argpartition(-bounds, count - 1)[:count]
        return chosen[bounds[chosen] >= self._target]

    def _visit(self, regions: Regions) -> None:
        """Tighten their bounds. Where each forced label has one move, those moves are an attack."""
        decided = ~regions.choices()[0].any(axis=1)
        attacks = np.where(
            regions.forced[decided], regions.slopes[decided].argmax(axis=1), self._tiles.labels
        )
        self._work += PER_CALL + relax(self._tiles, regions, self._target)
        self._nodes += len(regions)
        if decided.any() and (wins := regions.exposed[decided]).max() > self._won:
            self._won, self._labels = int(wins.max()), attacks[wins.argmax()]
        single = ~np.any(regions.choices(), axis=(0, 2))
        regions.bound[single & decided] = -1
        late = single & ~decided  # forbidding moves has left one attack, which is yet to be counted
        if late.any():
            rest = regions[late]
            self._visit(rest)
            regions[late] = rest
