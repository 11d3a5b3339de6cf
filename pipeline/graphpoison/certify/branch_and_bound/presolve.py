"""The rows that are still undecided within a region of attacks."""

from dataclasses import dataclass

import numpy as np

from graphpoison.arrays import Bools, Floats, Ints, row_blocks
from graphpoison.certify.branch_and_bound.limits import Work
from graphpoison.certify.branch_and_bound.region import Region
from graphpoison.certify.branch_and_bound.thresholds import Singles, Thresholds


@dataclass(frozen=True)
class Contest:
    """An attack in the region that changes the free labels `x` wins at most `self.count(x)` rows."""

    rows: Bools  # which of the system's rows are undecided
    gains: Singles  # (free labels, undecided rows)
    needs: Floats  # what the labels taken leave to be gained
    fewest: Singles  # the fewest changes that reach the need; 0 where it is not positive
    last_step: Singles  # what is left of the need after the largest gains, one fewer than that
    bands: Ints
    lost: Ints  # by band
    bound: int  # the rows within reach, each on its own, under the worst division of the budget

    @property
    def ceilings(self) -> Ints:
        return self.lost + np.bincount(self.bands, minlength=len(self.lost))

    def count(self, attack: Floats) -> int:
        return int(self.lost.sum() + np.sum(self.gains[attack > 0].sum(axis=0) >= self.needs))


def narrow(system: Thresholds, region: Region, rows: Bools, lost: Ints, work: Work) -> Contest:
    """Drop, from the `rows` that a wider region left undecided, those that all or none of `region` wins."""
    indices = np.flatnonzero(rows)
    needs = system.needs[indices] - system.gains[list(region.taken)].sum(axis=0)[indices]
    gains = system.gains
    if len(region.free) < len(gains) or len(indices) < len(rows):
        gains = np.empty((len(region.free), len(indices)), dtype=np.float32)
        for place, label in enumerate(region.free):
            system.gains[label].take(indices, out=gains[place], mode="clip")
    least, most = np.empty((2, len(indices)))
    fewest, last_step = np.empty((2, len(indices)), dtype=np.float32)
    within_reach = np.zeros(sum(region.caps) - region.budget + 1, dtype=np.int64)
    for block in row_blocks(len(indices), len(gains), 1 << 18):
        least[block], by_division, largest = _gain_range(gains[:, block], region)
        short = largest < needs[block]
        fewest[block] = short.sum(axis=0)
        last_step[block] = needs[block] - (largest * short).max(axis=0)
        most[block] = by_division.max(axis=0)
        within_reach += np.count_nonzero(by_division >= needs[block], axis=1)
    undecided = (least < needs) & (needs <= most)
    rows = rows.copy()
    rows[indices] = undecided
    work.spend(30 * gains.size + (1000 + 60 * region.budget) * len(indices) + 20_000 * len(gains))
    if not undecided.all():
        gains = gains.compress(undecided, axis=1)
    bands = system.bands[indices]
    bound = int(lost.sum() + within_reach.max())
    lost = lost + np.bincount(bands[needs <= least], minlength=len(lost))
    return Contest(
        rows, gains, needs[undecided], fewest[undecided], last_step[undecided], bands[undecided], lost, bound
    )


def _gain_range(gains: Singles, region: Region) -> tuple[Singles, Singles, Singles]:
    """Each row's least total gain; its largest by division of the budget; and by number of changes."""
    lowest, highest, tops = [], [], []
    for members, cap in zip((~region.second, region.second), region.caps, strict=True):
        ordered = np.ascontiguousarray(gains[members].T)
        ordered.sort(axis=1)
        tops.append(np.maximum(ordered[:, ::-1][:, :cap], 0))
        lowest.append(_running_sums(np.minimum(ordered[:, :cap].T, 0, order="C")))
        highest.append(_running_sums(tops[-1].T))
    first = np.arange(region.budget - region.caps[1], region.caps[0] + 1)
    second = region.budget - first
    largest = _running_sums(np.sort(np.hstack(tops), axis=1).T[::-1][: region.budget])
    return (lowest[0][first] + lowest[1][second]).min(axis=0), highest[0][first] + highest[1][second], largest


def _running_sums(terms: Singles) -> Singles:
    """Line k holds the sum of the first k lines. A loop is several times faster here than `cumsum`."""
    sums = np.zeros((len(terms) + 1, terms.shape[1]), dtype=np.float32)
    for count, term in enumerate(terms):
        np.add(sums[count], term, out=sums[count + 1])
    return sums
