"""The rows of a problem with two classes, and what each still needs within a region.

A row is lost if `gains @ x >= need`, where `x` says which free labels are flipped. The region's fixed flips are taken
off the need first. So a flip that helps a row counts as help, and a row that was wrong can be right. Votes and needs
are on the grid of the tie rule, so their sums in float64 are exact.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.labels.flips.votes import BLOCK_CELLS
from graphpoison.certify.best_first import ScoredAttack
from graphpoison.certify.limits import PER_CALL, PER_COPY, PER_ROW, PER_VISIT
from graphpoison.certify.rows import ProofRows
from graphpoison.certify.two_classes.region import Region
from graphpoison.core.arrays import Bools, Floats, Ints, Singles, row_blocks
from graphpoison.core.compiled import compiled, inlined
from graphpoison.core.resources import in_threads
from graphpoison.victims.parts.tie_rule import GRID

_SHIFT_STEPS = 2**12  # of the largest shift: finer than any split needs, and exact in float32


@dataclass(frozen=True)
class Layout:
    """`ProofRows` of two classes. Row i is lost if the `gains[j, i]` of the flipped labels j reach `needs[i]`.

    A gain is twice the vote, and is negated unless the label is of the row's `held` class.
    """

    labels: Ints
    n_covered: int
    votes: Floats  # (rows, labels)
    order: NDArray[np.int32]  # (rows, labels) each row's labels, by ascending vote
    gains: Singles  # (labels, rows) rounded, as the cuts read them
    needs: Floats  # (rows,)
    held: Ints
    weights: Ints
    largest: Floats  # (rows,) the largest absolute vote
    # These only steer the search.
    total_votes: Floats  # (labels,) each label's absolute votes, summed over the rows
    shifts: Floats  # (labels,) how far a flip moves the average row to the second class
    gain_per_shift: Floats  # (rows,) about what a row gains, or loses, by a shift of 1

    @classmethod
    def of(cls, rows: ProofRows) -> "Layout":
        votes = rows.votes
        n_rows, n_labels = votes.shape
        weights = rows.weights.astype(np.float64)
        order = np.empty((n_rows, n_labels), dtype=np.int32)
        gains = np.empty((n_labels, n_rows), dtype=np.float32)

        def fill(block: slice) -> Floats:
            """Fill `order` and `gains`, and return the block's part of `total_votes`."""
            order[block] = np.argsort(votes[block], axis=1)
            gains[:, block] = (votes[block] * np.where(rows.labels == rows.held[block, None], 2.0, -2.0)).T
            return np.asarray(np.einsum("i,ij", weights[block], np.abs(votes[block])))

        by_block = in_threads(fill, row_blocks(n_rows, n_labels, BLOCK_CELLS))
        net_votes = np.einsum("i,ij", weights, votes)
        towards_second = np.where(rows.labels == 0, net_votes, -net_votes)
        shifts = np.rint(towards_second * (_SHIFT_STEPS / max(np.abs(net_votes).max(), GRID)))
        gain_of_all_shifts = 2 * np.abs(np.einsum("ij,j", votes, np.sign(net_votes)))
        return cls(
            labels=rows.labels,
            n_covered=rows.n_covered,
            votes=votes,
            order=order,
            gains=gains,
            needs=rows.needs.min(axis=1),
            held=rows.held,
            weights=rows.weights,
            largest=np.abs(np.take_along_axis(votes, order[:, [0, -1]], 1)).max(axis=1),
            total_votes=sum(by_block, np.full(n_labels, GRID)),
            shifts=shifts,
            gain_per_shift=gain_of_all_shifts / max(np.abs(shifts).sum(), 1),
        )

    def best_of(self, attacks: Ints, rows: Ints, lost: int = 0) -> ScoredAttack:
        """The first of the (attacks, labels) that wins most of `rows`. Each wins `lost` more rows of K besides."""
        changed = np.flatnonzero((attacks != self.labels).any(axis=0))
        to_second = 2.0 * (attacks - self.labels)[:, changed]
        won = np.full(len(attacks), lost, dtype=np.int64)
        for block in row_blocks(len(rows), len(attacks) + len(changed), BLOCK_CELLS):
            some = rows[block]
            gained = to_second @ self.votes[some, changed[:, None]] * (1 - 2 * self.held[some])
            won += (gained >= self.needs[some]) @ self.weights[some]
        return ScoredAttack(int(won.max()), attacks[won.argmax()].copy())


@dataclass(frozen=True)
class Presolved:
    """Some rows within a region. A row is *open* if some attacks in it win the row, and some do not."""

    lost: int  # rows of K that every attack wins
    within_reach: (
        Ints  # (budget + 1,) open rows of K that can be won with so many of the flips in the first class
    )
    rows: Ints  # the open ones, which the later arrays follow
    needs: Floats
    fewest: Floats  # the fewest flips that meet the need; 0 where it is not positive
    last_step: Floats  # what the largest gains, one fewer than that, leave of the need
    work: float


class _Findings(NamedTuple):
    """See `Presolved`. All but the last are for each row that is presolved."""

    is_lost: Bools
    is_open: Bools
    fewest: Floats
    last_step: Floats
    within_reach: Ints


def presolve(layout: Layout, region: Region, rows: Ints) -> Presolved:
    """Set aside those `rows` that the region decides. Its limits on the shift are ignored."""
    held = layout.held[rows]
    needs = layout.needs[rows]
    flips = np.array(region.flips, np.int64)
    _apply_flips(layout.votes, layout.labels, rows, held, flips, needs)

    is_free = np.zeros(len(layout.labels), bool)
    is_free[region.free] = True
    weights = layout.weights[rows]
    within_reach = np.zeros(region.budget + 1, np.int64)
    is_lost, is_open = np.zeros((2, len(rows)), bool)
    fewest, last_step = np.zeros((2, len(rows)))
    found = _Findings(is_lost, is_open, fewest, last_step, within_reach)
    lists = np.zeros((3, region.budget + 1))
    n_visits = _decide_rows(
        layout.votes,
        layout.order,
        layout.largest,
        layout.labels,
        is_free,
        rows,
        held,
        needs,
        weights,
        lists,
        found,
    )
    return Presolved(
        lost=int(weights @ found.is_lost),
        within_reach=within_reach + weights @ (found.is_open & (needs <= 0)),
        rows=rows[found.is_open],
        needs=needs[found.is_open],
        fewest=found.fewest[found.is_open],
        last_step=found.last_step[found.is_open],
        work=PER_CALL / 2 + PER_VISIT * n_visits + (2 * PER_ROW + 4 * PER_COPY * len(flips)) * len(rows),
    )


@compiled
def _apply_flips(votes: Floats, labels: Ints, rows: Ints, held: Ints, flips: Ints, needs: Floats) -> None:
    """Take what the `flips` gain off the `needs` of the `rows`."""
    for place in range(len(rows)):
        for label in flips:
            factor = 2.0 if labels[label] == held[place] else -2.0
            needs[place] -= factor * votes[rows[place], label]


@compiled
def _decide_rows(
    votes: Floats,
    order: NDArray[np.int32],
    largest: Floats,
    labels: Ints,
    is_free: Bools,
    rows: Ints,
    held: Ints,
    needs: Floats,
    weights: Ints,
    lists: Floats,
    found: _Findings,
) -> int:
    """Set each row's need against the most harm or help that the budget allows. Returns the votes visited.

    `lists` is scratch space for `_largest_gains`.
    """
    sums = lists[2]
    budget = len(sums) - 1
    n_visits = 0
    for place, row in enumerate(rows):
        need = needs[place]
        most_moved = 2 * budget * largest[row]
        if need + most_moved <= 0:
            found.is_lost[place] = True
        elif need <= 0:
            # The need is met, so the row is lost unless help can undo that.
            n_visits += _largest_gains(votes[row], order[row], labels, is_free, 1 - held[place], lists)
            found.is_lost[place] = -sums[budget] >= need
            found.is_open[place] = -sums[budget] < need
        elif need <= most_moved:
            n_visits += _largest_gains(votes[row], order[row], labels, is_free, held[place], lists)
            if sums[budget] >= need:
                fewest = 1
                while sums[fewest] < need:
                    fewest += 1
                found.is_open[place] = True
                found.fewest[place] = fewest
                found.last_step[place] = need - sums[fewest - 1]
                of_first_class = lists[held[place]]
                of_second_class = lists[1 - held[place]]
                _count_reach(of_first_class, of_second_class, need, weights[place], found.within_reach)
    return n_visits


@inlined
def _count_reach(first: Floats, second: Floats, need: float, weight: int, within_reach: Ints) -> None:
    """Count a row for each division of the budget that meets its need, given each class's largest gains in order."""
    budget = len(within_reach) - 1
    gained = 0.0
    for gain in second[:budget]:
        gained += gain
    for n_first in range(budget + 1):
        if n_first > 0:
            gained += first[n_first - 1] - second[budget - n_first]
        if gained >= need:
            within_reach[n_first] += weight


@compiled
def _largest_gains(
    votes: Floats, order: NDArray[np.int32], labels: Ints, is_free: Bools, losing: int, lists: Floats
) -> int:
    """Set `lists[2, k]` to the most that k flips take from the class `losing` in one row. Returns the votes visited.

    That class loses if one of its positive votes is flipped, or a negative one of the other class. The largest gains
    of those two kinds are at the two ends of the `order`. They go into the first two lists, which are then merged.
    """
    positive = lists[0]
    negative = lists[1]
    sums = lists[2]
    n_visits = _list_gains(votes, order[::-1], labels, is_free, losing, 2.0, positive)
    n_visits += _list_gains(votes, order, labels, is_free, 1 - losing, -2.0, negative)
    n_positive = 0
    for count in range(len(sums) - 1):
        next_positive = positive[n_positive]
        next_negative = negative[count - n_positive]
        sums[count + 1] = sums[count] + max(next_positive, next_negative)
        if next_positive >= next_negative:
            n_positive += 1
    return n_visits + len(sums)


@inlined
def _list_gains(
    votes: Floats,
    order: NDArray[np.int32],
    labels: Ints,
    is_free: Bools,
    of_class: int,
    factor: float,
    gains: Floats,
) -> int:
    """Fill `gains` with `factor` times the votes of that class's free labels, while that is positive, and then 0."""
    n_listed = 0
    n_visits = 0
    for label in order:
        gain = factor * votes[label]
        if gain <= 0 or n_listed == len(gains) - 1:
            break
        n_visits += 1
        # Each gain is written, and overwritten unless the label counts. A branch would be slower.
        gains[n_listed] = gain
        n_listed += 1 if is_free[label] & (labels[label] == of_class) else 0
    for place in range(n_listed, len(gains)):
        gains[place] = 0.0
    return n_visits
