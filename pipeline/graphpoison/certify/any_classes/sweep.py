"""One pass over the tiles, which gives each region of a batch a new linear bound."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from graphpoison.certify.any_classes.cuts import (
    N_LINES,
    N_PRICES,
    choose_prices,
    grant_labels,
    measure_shares,
    set_covers,
)
from graphpoison.certify.any_classes.needs import N_NEAREST, apply_flips, find_least, rank_rivals
from graphpoison.certify.any_classes.regions import Regions
from graphpoison.certify.any_classes.slopes import mark_labels, sum_tile
from graphpoison.certify.any_classes.tiles import LANES, Tiles
from graphpoison.core import resources
from graphpoison.core.arrays import Bools, Floats, Ints, Singles, row_blocks
from graphpoison.core.compiled import compiled

_BLOCK_CELLS = 1 << 20  # with more votes the threads share out the tiles, and with fewer the regions
_MOST_BLOCKS = 16  # each holds slopes of its own
_THREAD_CELLS = 1 << 19  # votes times regions that are scores a thread
_EXPOSED, _UNCUT, _WORK = range(3)  # the columns of `counts`


@dataclass(frozen=True)
class Sweep:
    """No attack in region i wins more rows than `constant[i]` plus the `slopes[i]` of its free labels' moves."""

    constant: Floats
    slopes: Floats  # (regions, classes, labels)
    exposed: Ints  # see `Regions`
    work: float


def sweep(tiles: Tiles, regions: Regions, likely: Ints, chances: Singles) -> Sweep:
    """Sum the cuts that are lowest at each region's point. Its `chances` fall, and end in zeros."""
    n_classes, n_padded, n_tiles = len(tiles.needs), tiles.votes.shape[1], len(tiles.spans)
    n_blocks = min(1 + tiles.votes.size // _BLOCK_CELLS, _MOST_BLOCKS, n_tiles)
    n_parts = min(
        -(-resources.core_count() // n_blocks), 1 + tiles.votes.size * len(regions) // _THREAD_CELLS
    )
    counts, slopes = (
        np.zeros((n_blocks, len(regions), 3), np.int64),
        np.zeros((n_blocks, *regions.slopes.shape)),
    )
    of_tiles = tiles.labels, tiles.columns, tiles.votes, tiles.needs, tiles.reach, tiles.weights, tiles.signed
    sizes = np.stack([regions.left, regions.forced.sum(axis=1), np.count_nonzero(chances, axis=1)], axis=1)

    def run(task: tuple[int, slice]) -> None:
        block, part = task
        exact = tuple(np.zeros((lines, LANES)) for lines in (n_classes, 4))
        shapes = [(lines, LANES) for lines in (n_classes, N_NEAREST, likely.shape[1], N_LINES)]
        shapes += [(2, n_padded), (n_classes + 2, n_padded)]
        by_price = np.zeros(N_PRICES * LANES, np.float32)
        singles = tuple(np.zeros(shape, np.float32) for shape in shapes)
        batch = regions.forced[part], regions.slopes[part], sizes[part], likely[part], chances[part]
        spans = tiles.spans[block::n_blocks].copy()
        _sweep(of_tiles, spans, batch, exact, singles, by_price, counts[block, part], slopes[block, part])

    parts = row_blocks(len(regions), 1, -(-len(regions) // n_parts))
    resources.in_threads(run, product(range(n_blocks), parts))
    exposed, uncut, work = counts.sum(axis=0).T
    total = slopes[0] if n_blocks == 1 else slopes.sum(axis=0)
    return Sweep((exposed + uncut).astype(np.float64), total, exposed, float(work.sum()))


@compiled
def _copy(values: Floats, out: Floats) -> None:
    for lane in range(len(values)):
        out[lane] = values[lane]


@compiled
def _sweep(
    of_tiles: tuple[Ints, Floats, Singles, Floats, Floats, Ints, bool],
    spans: Ints,
    batch: tuple[Bools, Singles, Ints, Ints, Singles],
    exact: tuple[Floats, ...],
    singles: tuple[Singles, ...],
    by_price: Singles,
    counts: Ints,
    slopes: Floats,
) -> None:
    """All regions take their turn on a tile while it is in the cache. The work is counted as in `limits`."""
    labels, columns, votes, clean, most, all_weights, signed = of_tiles
    forced, allowed, sizes, all_likely, all_chances = batch
    (needs, lines), (inverses, nearest, shares, cuts, marks, sums) = exact, singles
    n_classes, n_labels = len(clean), len(labels)
    per_vote = 1 if n_classes == 2 else 4 if signed else 2
    for tile in range(len(spans)):
        span, (start, stop, own) = spans[tile], (spans[tile, 0], spans[tile, 1], spans[tile, 2])
        n_rows, weights, reach, least = (
            stop - start,
            all_weights[start:stop],
            lines[0],
            lines[1, : stop - start],
        )
        for region in range(len(sizes)):
            left, n_forced, n_likely = sizes[region, 0], sizes[region, 1], sizes[region, 2]
            for rival in range(n_classes):
                _copy(clean[rival, start:stop], needs[rival])
            _copy(most[left + n_forced, start:stop], reach)
            apply_flips(columns, labels, span, forced[region], allowed[region], needs, reach)
            find_least(needs, least)
            of_free, exposed, n_open = most[left, start:stop], 0, 0
            for lane in range(n_rows):
                reach[lane] = min(reach[lane], of_free[lane])
            for lane in range(n_rows):
                exposed += weights[lane] * (least[lane] <= 0)
                n_open += (least[lane] > 0) & (least[lane] <= reach[lane])
            counts[region, _EXPOSED] += exposed
            counts[region, _WORK] += n_labels + (n_rows + 64) * (8 + n_classes * (3 + n_forced)) // 4
            if n_open == 0:
                continue
            likely, chances = all_likely[region, :n_likely], all_chances[region, :n_likely]
            rank_rivals(needs, least, reach, inverses, nearest)
            set_covers(most, start, left, least, lines[2:], cuts)
            measure_shares(columns, labels, span, likely, inverses, nearest, shares)
            choose_prices(shares, chances, n_rows, left, by_price, cuts)
            grant_labels(shares, chances, n_rows, cuts)
            mark_labels(labels, own, likely, marks)
            counts[region, _UNCUT] += sum_tile(
                votes[start:stop], weights, own, signed, marks, nearest, cuts, sums, slopes[region]
            )
            counts[region, _WORK] += (n_rows + 32) * (8 + n_classes + 2 * n_likely) // 2
            counts[region, _WORK] += (n_open * per_vote + 8 * n_classes) * (100 + n_labels) // 8
