"""Finish a small region by scoring each of its attacks under the victim's own rule."""

import itertools
import math

import numpy as np

from graphpoison.certify.limits import PER_ATTACK, PER_CALL, PER_SCORE
from graphpoison.certify.two_classes.region import Region
from graphpoison.core.arrays import Ints

_MOST_FLIPS = 20  # beyond this there are over a million attacks, and counting them could overflow


def enumeration_work(region: Region, n_rows: int) -> float:
    """The most work that it takes to list the region's attacks and score them on `n_rows` rows."""
    if region.budget > _MOST_FLIPS:
        return math.inf
    n_attacks = sum(math.comb(len(region.free), size) for size in range(region.budget + 1))
    return float(PER_CALL / 2 + n_attacks * (PER_ATTACK + PER_SCORE * n_rows))


def list_attacks(labels: Ints, region: Region) -> Ints:
    """(attacks, labels). Limits on the shift are ignored, as they are by `presolve`."""
    parts = []
    for size in range(region.budget + 1):
        places = np.array(list(itertools.combinations(range(len(region.free)), size)), dtype=np.int64)
        n_second = region.second[places].sum(axis=1)
        changed = region.free[places[(size - n_second <= region.caps[0]) & (n_second <= region.caps[1])]]
        attacks = np.tile(region.attack(labels), (len(changed), 1))
        np.put_along_axis(attacks, changed, 1 - labels[changed], axis=1)
        parts.append(attacks)
    return np.concatenate(parts)
