"""Finish a small region by scoring each of its attacks under the victim's own rule."""

import itertools
import math

import numpy as np

from graphpoison.arrays import Ints
from graphpoison.certify.branch_and_bound.limits import PER_ATTACK, PER_CALL, PER_SCORE
from graphpoison.certify.branch_and_bound.region import UNDECIDED, Region
from graphpoison.certify.branch_and_bound.table import Table

_MOST_FLIPS = 20  # beyond this there are over a million attacks, and counting them could overflow


def enumeration_work(region: Region, n_rows: int, n_classes: int) -> float:
    """The most work that it takes to list the region's attacks and score them on `n_rows` rows."""
    n_undecided = sum(new_class == UNDECIDED for _, new_class in region.flips)
    if region.budget + n_undecided > _MOST_FLIPS:
        return math.inf
    sizes = range(region.budget + 1)
    n_attacks = sum(math.comb(len(region.free), k) * (n_classes - 1) ** (k + n_undecided) for k in sizes)
    return float(PER_CALL / 2 + n_attacks * (PER_ATTACK + PER_SCORE * n_rows * n_classes))


def list_attacks(table: Table, region: Region) -> Ints:
    """(attacks, labels). Limits on the shift are ignored, as they are by `presolve`."""
    decided, undecided = table.labels.copy(), []
    for label, new_class in region.flips:
        if new_class == UNDECIDED:
            undecided.append(label)
        else:
            decided[label] = new_class
    parts = []
    for size in range(region.budget + 1):
        places = _as_rows(list(itertools.combinations(range(len(region.free)), size)))
        n_second = region.second[places].sum(axis=1)
        places = places[(size - n_second <= region.caps[0]) & (n_second <= region.caps[1])]
        sets = np.hstack([region.free[places], _as_rows([tuple(undecided)]).repeat(len(places), axis=0)])
        # A changed label moves on by 1 or more classes, around the circle.
        steps = _as_rows(list(itertools.product(range(1, table.n_classes), repeat=sets.shape[1])))
        changed, steps = sets.repeat(len(steps), axis=0), np.tile(steps, (len(sets), 1))
        attacks = np.tile(decided, (len(changed), 1))
        np.put_along_axis(attacks, changed, (decided[changed] + steps) % table.n_classes, axis=1)
        parts.append(attacks)
    return np.concatenate(parts)


def _as_rows(tuples: list[tuple[int, ...]]) -> Ints:
    return np.array(tuples, dtype=np.int64)
