"""Row by row, what a region of attacks can do.

A row is lost if `gains @ x >= need`, where `x` says which free labels change. The region's own flips are taken
off the need first. So a flip that helps a row counts as help, and a row that was wrong can be right.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from graphpoison.certify.limits import PER_CALL, PER_COPY, PER_ROW, PER_VISIT
from graphpoison.certify.two_classes.layout import Layout
from graphpoison.certify.two_classes.region import Region
from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.core.compiled import compiled

SAFE, OPEN, LOST = range(3)  # what can become of a row


@dataclass(frozen=True)
class Presolved:
    """Some rows within a region. The arrays from `rows` on are for those that it leaves open."""

    lost: int  # rows of K that every attack wins
    within_reach: Ints  # open rows of K, for each division of the budget between the classes
    rows: Ints
    needs: Floats
    fewest: Floats  # the fewest flips that meet the need; 0 where it is not positive
    last_step: Floats  # what the largest gains, one fewer than that, leave of the need
    work: float


def presolve(layout: Layout, region: Region, rows: Ints) -> Presolved:
    """Sort `rows`, which a wider region left open."""
    votes, labels, budget, flips = (
        layout.votes,
        layout.labels,
        region.budget,
        np.array(region.flips, np.int64),
    )
    statuses, needs, held = np.empty(len(rows), dtype=np.int64), layout.needs[rows], layout.held[rows]
    _apply_flips(votes, labels, rows, held, flips, needs)
    is_free, within_reach = np.zeros(len(labels), bool), np.zeros(sum(region.caps) - budget + 1, np.int64)
    is_free[region.free] = True
    weights, covers, limits = layout.weights[rows], np.zeros((2, len(rows))), np.array([*region.caps, budget])
    of_rows = rows, held, weights, layout.largest[rows], needs
    steps = _reach(
        votes,
        layout.order,
        labels,
        is_free,
        limits,
        of_rows,
        np.zeros((2, budget + 1)),
        covers,
        statuses,
        within_reach,
    )
    keep = statuses == OPEN
    work = PER_CALL / 2 + PER_VISIT * steps + (2 * PER_ROW + 4 * PER_COPY * len(flips)) * len(rows)
    lost = int(weights @ (statuses == LOST))
    return Presolved(lost, within_reach, rows[keep], needs[keep], covers[0, keep], covers[1, keep], work)


@compiled
def _apply_flips(votes: Floats, labels: Ints, rows: Ints, held: Ints, flips: Ints, needs: Floats) -> None:
    """Take what the `flips` gain off the needs. The sums are exact."""
    for place in range(len(rows)):
        for label in flips:
            needs[place] -= (2.0 if labels[label] == held[place] else -2.0) * votes[rows[place], label]


@compiled
def _reach(
    votes: Floats,
    order: NDArray[np.int32],
    labels: Ints,
    is_free: Bools,
    limits: Ints,
    of_rows: tuple[Ints, Ints, Ints, Floats, Floats],
    sums: Floats,
    covers: Floats,
    statuses: Ints,
    within_reach: Ints,
) -> int:
    """Set each row's largest gains against its need. `limits` holds the caps and the budget. Returns the work."""
    rows, held, weights, largest, needs = of_rows
    budget, least_first, steps = limits[2], limits[2] - limits[1], 0
    for place in range(len(rows)):
        need, most = needs[place], 2 * budget * largest[place]
        statuses[place] = LOST if need + most <= 0 else SAFE
        if need + most <= 0 or need > most:
            continue
        # Towards -1, the largest help: a row whose need is met is lost unless that can undo it.
        for towards in range(-1 if need <= 0 else 1, 2, 2):
            losing = held[place] if towards > 0 else 1 - held[place]
            steps += _largest_gains(
                votes[rows[place]], order[rows[place]], labels, is_free, limits, losing, sums
            )
            for first in range(least_first, limits[0] + 1):
                total = towards * (sums[0, first] + sums[1, budget - first])
                if towards > 0 and total >= need:
                    within_reach[first - least_first] += weights[place]
                    statuses[place] = OPEN
                elif towards < 0 and total < need:
                    statuses[place] = OPEN
            if towards < 0 and statuses[place] == SAFE:
                statuses[place] = LOST
                break
        # The cover: take the largest gains that the caps allow, one by one, until they meet the need.
        first = second = 0
        while statuses[place] == OPEN and sums[0, first] + sums[1, second] < need:
            covers[0, place] = first + second + 1
            covers[1, place] = need - sums[0, first] - sums[1, second]
            gain_first = sums[0, first + 1] - sums[0, first] if first < limits[0] else -1.0
            gain_second = sums[1, second + 1] - sums[1, second] if second < limits[1] else -1.0
            first, second = (first + 1, second) if gain_first > gain_second else (first, second + 1)
    return steps


@compiled
def _largest_gains(
    votes: Floats,
    order: NDArray[np.int32],
    labels: Ints,
    is_free: Bools,
    caps: Ints,
    losing: int,
    sums: Floats,
) -> int:
    """Set `sums[g, k]` to the most that k flips in class g take from the class `losing`. Returns the work.

    That class loses by flips of its positive votes, which are at the top of the order, and of the other's negative.
    """
    steps = sums.shape[1]
    for end in range(2):
        group, filled = losing ^ end, 0
        for rank in range(len(order) if caps[group] else 0):
            label = order[rank if end else len(order) - 1 - rank]
            vote = -votes[label] if end else votes[label]
            if vote <= 0 or filled == caps[group]:
                break
            steps += 1
            sums[group, filled + 1] = sums[group, filled] + 2 * vote
            filled += is_free[label] & (labels[label] == group)
        for count in range(filled + 1, sums.shape[1]):
            sums[group, count] = sums[group, filled]
    return steps
