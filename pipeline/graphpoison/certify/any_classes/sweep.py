"""One pass over the tiles, which gives each region of a batch a new linear bound: the sum of its rows' cuts.

The cuts are chosen with the rows in the lanes. They are summed with the labels in the lanes, so that a row which is
settled costs nothing. In that sum a row tells its two nearest rivals apart, and takes every other to be as near as
the third, which can only raise the bound.
"""

from dataclasses import dataclass
from itertools import product
from math import ceil
from typing import NamedTuple

import numpy as np

from graphpoison.certify.any_classes.cuts import (
    PAD,
    PAID_PARTS,
    Cuts,
    choose_prices,
    grant_labels,
    measure_shares,
    set_covers,
)
from graphpoison.certify.any_classes.needs import Nearest, Tiles, apply_flips, find_least, rank_rivals
from graphpoison.certify.any_classes.regions import Regions
from graphpoison.certify.lanes import LANES, ONE, ZERO, Single, clip
from graphpoison.core import resources
from graphpoison.core.arrays import Bools, Floats, Ints, Singles, row_blocks
from graphpoison.core.compiled import compiled

_BLOCK_CELLS = 1 << 20  # with more votes the threads share out the tiles, and with fewer the regions
_MOST_BLOCKS = 16  # as each block of tiles needs its own copy of the slopes
_THREAD_CELLS = 1 << 19  # votes times regions that are worth a thread

_SUM_PAD = 1 + (LANES + 8) * 2.0**-23  # for a tile's sum in float32. No term is negative
_UNLIKELY = np.float32(2**30)  # a rank beyond every likely label's, so that it is never granted


@dataclass(frozen=True)
class Sweep:
    """No attack in region i wins more rows than `constant[i]` plus the `slopes[i]` of its free labels' moves."""

    constant: Floats
    slopes: Floats  # (regions, classes, labels)
    exposed: Ints  # see `Regions`
    work: float


class _Batch(NamedTuple):
    """Some `Regions` and their points. Every array has one entry for each region."""

    forced: Bools
    allowed: Singles  # the slopes so far, which are -inf for a forbidden move
    left: Ints
    n_forced: Ints
    n_likely: Ints
    likely: Ints
    chances: Singles


class _Totals(NamedTuple):
    """What the tiles add up to. Every array has one entry for each region."""

    exposed: Ints
    uncut: Ints  # rows of K that take the constant 1 as their cut
    work: Ints
    slopes: Floats


class Marks(NamedTuple):
    """What the sum of a tile's cuts must know of each label. Both have the shape (padded labels,)."""

    classes: Singles
    ranks: Singles  # among the likely labels, from 1 on; negated if the label has the tile's held class


class _Scratch(NamedTuple):
    """For one tile in one region. The last axis is the lanes, unless it says otherwise."""

    needs: Floats  # for each class
    inverses: Singles  # one over those
    least: Floats  # the nearest rival's need
    reach: Floats  # the most that the free labels can give any rival
    fewest: Floats  # see `set_covers`
    short: Floats
    nearest: Nearest
    shares: Singles  # for each likely label
    by_price: Singles  # see `choose_prices`
    cuts: Cuts
    marks: Marks
    sums: Singles  # (classes + 2, padded labels); see `sum_tile`

    @classmethod
    def of(cls, tiles: Tiles, n_likely: int) -> "_Scratch":
        n_classes = len(tiles.needs)
        n_padded = tiles.votes.shape[1]
        least, reach, fewest, short = np.zeros((4, LANES))
        return cls(
            needs=np.zeros((n_classes, LANES)),
            inverses=np.zeros((n_classes, LANES), np.float32),
            least=least,
            reach=reach,
            fewest=fewest,
            short=short,
            nearest=Nearest(*np.zeros((len(Nearest._fields), LANES), np.float32)),
            shares=np.zeros((n_likely, LANES), np.float32),
            by_price=np.zeros(len(PAID_PARTS) * LANES, np.float32),
            cuts=Cuts(*np.zeros((len(Cuts._fields), LANES), np.float32)),
            marks=Marks(*np.zeros((2, n_padded), np.float32)),
            sums=np.zeros((n_classes + 2, n_padded), np.float32),
        )


def sweep(tiles: Tiles, regions: Regions, likely: Ints, chances: Singles) -> Sweep:
    """Sum the cuts that are lowest at each region's point.

    A point is a row of `likely` and of `chances`, both (regions, some). Its chances fall, and may end in zeros.
    """
    # The blocks do not depend on the cores, so the order of the sums does not either.
    n_blocks = min(1 + tiles.votes.size // _BLOCK_CELLS, _MOST_BLOCKS, len(tiles.spans))
    n_parts_worth_a_thread = 1 + tiles.votes.size * len(regions) // _THREAD_CELLS
    n_parts = min(ceil(resources.core_count() / n_blocks), n_parts_worth_a_thread)
    n_forced = regions.forced.sum(axis=1)
    n_likely = np.count_nonzero(chances, axis=1)
    batch = _Batch(regions.forced, regions.slopes, regions.left, n_forced, n_likely, likely, chances)
    exposed, uncut, work = np.zeros((3, n_blocks, len(regions)), np.int64)
    slopes = np.zeros((n_blocks, *regions.slopes.shape))

    def run(task: tuple[int, slice]) -> None:
        block, part = task
        _sweep(
            tiles,
            tiles.spans[block::n_blocks].copy(),
            _Batch._make(array[part] for array in batch),
            _Scratch.of(tiles, likely.shape[1]),
            _Totals._make(array[block, part] for array in (exposed, uncut, work, slopes)),
        )

    parts = row_blocks(len(regions), 1, ceil(len(regions) / n_parts))
    resources.in_threads(run, product(range(n_blocks), parts))
    return Sweep(
        constant=(exposed + uncut).sum(axis=0).astype(np.float64),
        slopes=slopes[0] if n_blocks == 1 else slopes.sum(axis=0),
        exposed=exposed.sum(axis=0),
        work=float(work.sum()),
    )


@compiled
def _sweep(tiles: Tiles, spans: Ints, batch: _Batch, scratch: _Scratch, totals: _Totals) -> None:
    """All regions take their turn on a tile while it is in the cache.

    The work is in the units of `limits`. Its three terms are fitted to the times of the needs, the cuts and their sum.
    """
    n_classes = len(tiles.needs)
    n_labels = len(tiles.labels)
    passes_per_row = 1
    if n_classes > 2:
        passes_per_row = 4 if tiles.signed else 2
    for tile in range(len(spans)):
        start, stop, held = spans[tile]
        rows = slice(start, stop)
        n_rows = stop - start
        for region in range(len(batch.left)):
            exposed, n_open = _settle_rows(tiles, rows, held, batch, region, scratch)
            totals.exposed[region] += exposed
            totals.work[region] += (
                n_labels + (n_rows + 64) * (8 + n_classes * (3 + batch.n_forced[region])) // 4
            )
            if n_open == 0:
                continue
            totals.uncut[region] += _cut_rows(
                tiles, rows, held, batch, region, scratch, totals.slopes[region]
            )
            totals.work[region] += (n_rows + 32) * (8 + n_classes + 2 * batch.n_likely[region]) // 2
            totals.work[region] += (n_open * passes_per_row + 8 * n_classes) * (100 + n_labels) // 7


@compiled
def _copy(values: Floats, out: Floats) -> None:
    for lane in range(len(values)):
        out[lane] = values[lane]


@compiled
def _settle_rows(
    tiles: Tiles, rows: slice, held: int, batch: _Batch, region: int, scratch: _Scratch
) -> tuple[int, int]:
    """Set the tile's needs and reach in this region. Returns the exposed rows of K, and the lanes still open."""
    weights = tiles.weights[rows]
    least = scratch.least[: len(weights)]
    reach = scratch.reach
    left = batch.left[region]
    for rival in range(len(tiles.needs)):
        _copy(tiles.needs[rival, rows], scratch.needs[rival])
    _copy(tiles.reach[left + batch.n_forced[region], rows], reach)
    apply_flips(tiles, rows, held, batch.forced[region], batch.allowed[region], scratch.needs, reach)
    find_least(scratch.needs, least)

    reach_of_any_labels = tiles.reach[left, rows]
    for lane in range(len(weights)):
        reach[lane] = min(reach[lane], reach_of_any_labels[lane])
    exposed = 0
    n_open = 0
    for lane in range(len(weights)):
        weight = weights[lane]
        exposed += weight if least[lane] <= 0 else 0
        n_open += 1 if (least[lane] > 0) & (least[lane] <= reach[lane]) else 0
    return exposed, n_open


@compiled
def _cut_rows(
    tiles: Tiles, rows: slice, held: int, batch: _Batch, region: int, scratch: _Scratch, slopes: Floats
) -> int:
    """Choose the cuts of the open rows, and add them to `slopes`. Returns the rows of K that are left uncut."""
    n_rows = rows.stop - rows.start
    least = scratch.least[:n_rows]
    left = batch.left[region]
    likely = batch.likely[region, : batch.n_likely[region]]
    chances = batch.chances[region, : batch.n_likely[region]]
    rank_rivals(scratch.needs, least, scratch.reach, scratch.inverses, scratch.nearest)
    set_covers(tiles.reach, rows, left, least, scratch.fewest, scratch.short, scratch.cuts)
    measure_shares(tiles, rows, held, likely, scratch.inverses, scratch.nearest, scratch.shares)
    choose_prices(scratch.shares, chances, n_rows, left, scratch.by_price, scratch.cuts)
    grant_labels(scratch.shares, chances, n_rows, scratch.cuts)
    mark_labels(tiles.labels, held, likely, scratch.marks)
    return sum_tile(tiles, rows, held, scratch.marks, scratch.nearest, scratch.cuts, scratch.sums, slopes)


@compiled
def mark_labels(labels: Ints, held: int, likely: Ints, marks: Marks) -> None:
    for label in range(len(labels)):
        marks.classes[label] = labels[label]
        marks.ranks[label] = -_UNLIKELY if labels[label] == held else _UNLIKELY
    for place, label in enumerate(likely):
        rank = place + 1
        marks.ranks[label] = -rank if labels[label] == held else rank


class _RowCut(NamedTuple):
    """One row's cut, times the row's weight. A move's term is `clip(vote * factor, low, high) - low`."""

    n_granted: Single
    first: Single  # the factor of a vote that counts once for the nearest rival
    second: Single  # and for the next ones
    third: Single
    low: Single  # the price
    high: Single  # the price plus the cap


@compiled
def sum_tile(
    tiles: Tiles,
    rows: slice,
    held: int,
    marks: Marks,
    nearest: Nearest,
    cuts: Cuts,
    sums: Singles,
    slopes: Floats,
) -> int:
    """Add the cuts of the open rows to `slopes` (classes, labels).

    `sums` is scratch space. It has a line for each class, one for what the moves to all rivals have in common, and one
    that takes the terms of a second rival which does not exist.

    Returns the weight of the rows whose cut is 1 or more at the point. They are left out, and count as lost.
    """
    votes = tiles.votes[rows]
    weights = tiles.weights[rows]
    n_classes = len(slopes)
    to_any = sums[n_classes]
    no_rival = np.float32(n_classes + 1)
    for line in range(n_classes + 1):
        for label in range(sums.shape[1]):
            sums[line, label] = ZERO

    uncut = 0
    for lane in range(len(weights)):
        if nearest.first[lane] == 0:
            continue
        if cuts.value[lane] >= 1:
            uncut += weights[lane]
            continue
        weight = np.float32(weights[lane])
        scale = weight * cuts.scale[lane]
        low = weight * cuts.price[lane]
        cut = _RowCut(
            n_granted=cuts.n_granted[lane],
            first=scale * nearest.first[lane],
            second=scale * nearest.second[lane],
            third=scale * nearest.third[lane],
            low=low,
            high=(low + weight * min(cuts.cap[lane], ONE)) * PAD,
        )
        if n_classes == 2:
            _add_for_two(votes[lane], marks.ranks, cut, sums[held])
            continue
        first = nearest.first_rival[lane]
        second = nearest.second_rival[lane] if cut.second > 0 else no_rival
        _add_positive(votes[lane], marks.ranks, cut, to_any, sums[int(first)], sums[int(second)])
        if tiles.signed:
            _add_negative(votes[lane], marks, cut, first, second, to_any, sums[held])

    for new in range(n_classes):
        common_factor = ZERO if new == held else ONE
        beyond_common = sums[held if n_classes == 2 else new]
        slope = slopes[new]
        for label in range(len(slope)):
            slope[label] += _SUM_PAD * (common_factor * to_any[label] + beyond_common[label])
    return uncut


@compiled
def _doubled(factor: Single, first: Single) -> Single:
    """The factor of a vote that moves between the held class and a rival: twice for that rival, once for the rest."""
    return max(first, factor + factor)


@compiled
def _add_positive(
    votes: Singles, ranks: Singles, cut: _RowCut, to_any: Singles, to_first: Singles, to_second: Singles
) -> None:
    """Add a row's terms for its positive votes: for a move to any rival, and what the two nearest get beyond that.

    Such a vote counts for the rival that it joins. If it leaves the held class, it counts for every rival.
    """
    n_granted, first, second, third, low, high = cut
    first_doubled = _doubled(first, first)
    second_doubled = _doubled(second, first)
    third_doubled = _doubled(third, first)
    for label in range(len(votes)):
        vote = votes[label]
        rank = ranks[label]
        leaves_held = rank < 0
        vote = vote if abs(rank) > n_granted else ZERO
        term = clip(vote * (third_doubled if leaves_held else third), low, high)
        to_any[label] += term - low
        to_first[label] += clip(vote * (first_doubled if leaves_held else first), low, high) - term
        to_second[label] += clip(vote * (second_doubled if leaves_held else second), low, high) - term


@compiled
def _add_negative(
    votes: Singles,
    marks: Marks,
    cut: _RowCut,
    first_rival: Single,
    second_rival: Single,
    to_any: Singles,
    to_held: Singles,
) -> None:
    """A negative vote counts for the rival that it leaves. If it joins the held class, it counts for every rival."""
    n_granted, first, second, third, low, high = cut
    classes, ranks = marks
    first_doubled = _doubled(first, first)
    second_doubled = _doubled(second, first)
    third_doubled = _doubled(third, first)
    for label in range(len(votes)):
        vote = -votes[label]
        vote = vote if ranks[label] > n_granted else ZERO  # which leaves out the held class's labels too
        leaves_first = classes[label] == first_rival
        leaves_second = classes[label] == second_rival
        factor = second if leaves_second else third
        to_any[label] += clip(vote * (first if leaves_first else factor), low, high) - low
        doubled = second_doubled if leaves_second else third_doubled
        to_held[label] += clip(vote * (first_doubled if leaves_first else doubled), low, high) - low


@compiled
def _add_for_two(votes: Singles, ranks: Singles, cut: _RowCut, to_other: Singles) -> None:
    """With two classes a label has one move. Its vote counts twice: for the rival if it leaves the held class."""
    n_granted, first, _, _, low, high = cut
    doubled = first + first
    for label in range(len(votes)):
        vote = votes[label]
        rank = ranks[label]
        leaves_held = rank < 0
        vote = vote if abs(rank) > n_granted else ZERO
        to_other[label] += clip(vote * (doubled if leaves_held else -doubled), low, high) - low
