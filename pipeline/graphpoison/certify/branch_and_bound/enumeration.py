"""Finish a region by going through its attacks, skipping those that cannot win enough rows."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from graphpoison.certify.branch_and_bound.limits import CALL, Work
from graphpoison.certify.branch_and_bound.presolve import Contest
from graphpoison.certify.branch_and_bound.region import Region
from graphpoison.certify.branch_and_bound.thresholds import Singles

_PER_PREFIX = 6 * CALL
_DEEPEST = 30


def enumeration_cost(region: Region, n_rows: int) -> float:
    """The most work that `enumerate_attacks` can take."""
    if region.budget > _DEEPEST:
        return math.inf
    sets = [math.comb(len(region.free), size) for size in range(region.budget + 1)]
    return float(sum(sets) * 2 * n_rows + sum(sets[:-1]) * (_PER_PREFIX + CALL + 10 * n_rows))


def enumerate_attacks(
    contest: Contest, region: Region, settle: Callable[[Sequence[int], int], int], work: Work
) -> None:
    """Call `settle(places, count)` on each set of free labels whose count is above the floor that it returns.

    Limits on the shift are ignored. That only adds attacks, and the contest holds for those as well.
    """
    # Strong labels come first: they raise the floor early, and the weak rest is then skipped whole.
    order = np.argsort(-np.maximum(contest.gains, 0).sum(axis=1), kind="stable")
    gains, classes = contest.gains[order], region.second[order].astype(np.int64)
    best_from = np.maximum(gains, 0)
    for place in range(len(gains) - 2, -1, -1):
        np.maximum(best_from[place], best_from[place + 1], out=best_from[place])
    lost = int(contest.lost.sum())
    floor = settle((), contest.count(np.zeros(len(gains))))

    def extend(chosen: tuple[int, ...], start: int, needs: Singles, room: tuple[int, int]) -> None:
        nonlocal floor
        left = region.budget - len(chosen)
        work.spend(_PER_PREFIX + 10 * len(needs))
        if start == len(gains) or lost + np.count_nonzero(left * best_from[start] >= needs) <= floor:
            return
        fits = (np.array(room) > 0)[classes[start:]]
        wins = np.packbits(gains[start:] >= needs, axis=1)
        counts = fits * (lost + np.bitwise_count(wins).sum(axis=1, dtype=np.int32))
        work.spend(2 * gains[start:].size)
        while counts.max() > floor:
            best = int(counts.argmax())
            floor = settle((*chosen, int(order[start + best])), int(counts[best]))
            counts[best] = 0
        if left > 1:
            for place in (start + np.flatnonzero(fits)).tolist():
                less_room = (room[0], room[1] - 1) if classes[place] else (room[0] - 1, room[1])
                extend((*chosen, int(order[place])), place + 1, needs - gains[place], less_room)

    if region.budget > 0:
        extend((), 0, contest.needs.astype(np.float32), region.caps)
