"""The rows in tiles, and what each rival of a row still needs once a region's forced labels have changed.

All the rows of a tile hold the same class. Votes and needs are on the grid of the tie rule, so their sums in float64
are exact.
"""

from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from graphpoison.attacks.labels.flips.votes import BLOCK_CELLS
from graphpoison.certify.lanes import LANES, ONE, ZERO
from graphpoison.certify.rows import ProofRows, largest_sums
from graphpoison.core.arrays import Bools, Floats, Ints, Singles, row_blocks
from graphpoison.core.compiled import compiled
from graphpoison.core.resources import in_threads
from graphpoison.victims.parts.tie_rule import GRID

_LABELS_AT_ONCE = 16  # a row is padded to a multiple of this, so that a loop over it leaves no remainder


class Tiles(NamedTuple):
    """The fields are those of `ProofRows`, with the rows in another order."""

    labels: Ints
    n_covered: int
    spans: Ints  # (tiles, 3) the first row, the row after the last, and the class that they hold
    columns: Floats  # (labels, rows) the votes
    votes: Singles  # (rows, padded labels) the same, rounded
    needs: Floats  # (classes, rows)
    reach: Floats  # (budget + 1, rows) the most that so many flips can give any rival
    held: Ints
    weights: Ints
    impact: Floats  # (labels,) the part of a row's lead that a flip can move, summed over the rows
    signed: bool  # whether any vote is negative

    @classmethod
    def of(cls, rows: ProofRows) -> "Tiles":
        n_rows, n_labels = rows.votes.shape
        least_needs = rows.needs.min(axis=1)
        # Rows with like needs lie together, so that whole tiles are out of reach or lost.
        order = np.lexsort((least_needs, rows.held))
        held = rows.held[order]
        weights = rows.weights[order]
        columns = np.empty((n_labels, n_rows))
        votes = np.zeros((n_rows, ceil(n_labels / _LABELS_AT_ONCE) * _LABELS_AT_ONCE), dtype=np.float32)
        reach = np.zeros((rows.budget + 1, n_rows))

        def fill(block: slice) -> Floats:
            """Fill `columns`, `votes` and `reach`, and return the block's part of `impact`."""
            exact = rows.votes[order[block]]
            columns[:, block] = exact.T
            votes[block, :n_labels] = exact
            reach[1:, block] = largest_sums(exact, rows.labels, held[block], rows.n_classes, rows.budget).T
            leads = np.abs(least_needs[order[block], None]) + GRID
            moved = np.minimum(2 * np.abs(exact) / leads, 1)
            return np.asarray(np.einsum("i,ij", weights[block].astype(np.float64), moved))

        by_block = in_threads(fill, row_blocks(n_rows, n_labels, BLOCK_CELLS))
        class_starts = np.searchsorted(held, np.arange(rows.n_classes + 1))
        spans = [
            (start, min(start + LANES, end), held_class)
            for held_class, (first, end) in enumerate(pairwise(class_starts))
            for start in range(first, end, LANES)
        ]
        return cls(
            labels=rows.labels,
            n_covered=rows.n_covered,
            spans=np.array(spans, dtype=np.int64).reshape(-1, 3),
            columns=columns,
            votes=votes,
            needs=np.ascontiguousarray(rows.needs[order].T),
            reach=reach,
            held=held,
            weights=weights,
            impact=sum(by_block, np.zeros(n_labels)),
            signed=bool(votes.min(initial=0) < 0),
        )

    def wins(self, attack: Ints) -> int:
        """The rows of K that these labels win."""
        changed = np.flatnonzero(attack != self.labels)
        classes = np.arange(len(self.needs))[:, None]
        joins = (attack[changed] == classes).astype(np.float64)
        leaves = (self.labels[changed] == classes).astype(np.float64)
        added = (joins - leaves) @ self.columns[changed]
        added_to_held = np.take_along_axis(added, self.held[None], axis=0)
        return int(self.weights @ (added - added_to_held >= self.needs).any(axis=0))


class Nearest(NamedTuple):
    """Each row's nearest rivals. Every array has the shape (lanes,)."""

    first: Singles  # one over the least need; 0 if the row is lost or out of reach
    second: Singles  # and over the next ones; 0 if no such rival is within reach
    third: Singles
    first_rival: Singles  # the classes that have the first two
    second_rival: Singles


@compiled
def _side(label_class: int, rival: int, held: int) -> float:
    if label_class == rival:
        return 1.0
    return -1.0 if label_class == held else 0.0


@compiled
def _extreme_side(allowed: Singles, label: int, favoured: int, opposed: int) -> float:
    """1 if the label may join `favoured`, -1 if it must join `opposed`, and else 0."""
    if allowed[favoured, label] >= 0:
        return 1.0
    for new in range(len(allowed)):
        if new != opposed and allowed[new, label] >= 0:
            return 0.0
    return -1.0


@compiled
def _take_off(votes: Floats, if_positive: float, if_negative: float, totals: Floats) -> None:
    """Take the larger of two multiples of each vote off the totals."""
    for lane in range(len(votes)):
        totals[lane] -= max(if_positive * votes[lane], if_negative * votes[lane])


@compiled
def apply_flips(
    tiles: Tiles, rows: slice, held: int, forced: Bools, allowed: Singles, needs: Floats, reach: Floats
) -> None:
    """Take off `needs` (classes, lanes) the most that each `forced` label gives by any move that is `allowed`.

    That is exact for a label with one move left, so its help counts, and a row that was wrong can be right.
    `allowed` are a region's slopes. `reach` (lanes,) loses what the label counted for in `largest_sums`.
    """
    for label in range(len(forced)):
        if not forced[label]:
            continue
        votes = tiles.columns[label, rows]
        old = tiles.labels[label]
        if old == held:
            _take_off(votes, 2.0, 0.0, reach)
        else:
            _take_off(votes, 1.0 if len(needs) > 2 else 0.0, -2.0, reach)
        for rival in range(len(needs)):
            if rival != held:
                old_side = _side(old, rival, held)
                highest_side = _extreme_side(allowed, label, rival, held)
                lowest_side = -_extreme_side(allowed, label, held, rival)
                _take_off(votes, highest_side - old_side, lowest_side - old_side, needs[rival])


@compiled
def find_least(needs: Floats, least: Floats) -> None:
    """`least[:] = needs.min(axis=0)`."""
    for lane in range(len(least)):
        least[lane] = np.inf
    for rival in range(len(needs)):
        need = needs[rival]
        for lane in range(len(least)):
            least[lane] = min(least[lane], need[lane])


@compiled
def rank_rivals(needs: Floats, least: Floats, reach: Floats, inverses: Singles, nearest: Nearest) -> None:
    """Write one over each need, and the `nearest`. A rival out of `reach` gets 0, as do all of a row that is lost."""
    first, second, third, first_rival, second_rival = nearest
    for array in nearest:
        for lane in range(len(least)):
            array[lane] = ZERO
    for rival in range(len(needs)):
        need = needs[rival]
        inverse = inverses[rival]
        this_rival = np.float32(rival)
        for lane in range(len(least)):
            value = ONE / np.float32(need[lane])
            inverse[lane] = value if (least[lane] > 0) & (need[lane] <= reach[lane]) else ZERO
        for lane in range(len(least)):
            leader = first_rival[lane]
            runner_up = second_rival[lane]
            is_first = inverse[lane] > first[lane]
            runner_up = this_rival if inverse[lane] > second[lane] else runner_up
            second_rival[lane] = leader if is_first else runner_up
            first_rival[lane] = this_rival if is_first else leader
        for lane in range(len(least)):
            value = inverse[lane]
            best = first[lane]
            next_best = second[lane]
            third[lane] = max(third[lane], min(next_best, value))
            second[lane] = max(next_best, min(best, value))
            first[lane] = max(best, value)
