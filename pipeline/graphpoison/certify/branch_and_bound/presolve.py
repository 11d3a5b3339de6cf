"""Row by row, what a region of attacks can do: one inequality `gains @ x >= need` that a lost row must meet.

Here `x` says which free labels change. The region's own flips are taken off each rival's need first: exactly
where their new class is decided, and else as if each went to the class that serves that rival best. So a flip
that helps a row counts as help, and a row that was wrong can be right.

With two classes the inequality is exact. With more, the rivals are merged. If rival r wins, then
`sum_j g_jr x_j >= need_r`. With `need` the least of the needs, `sum_j max_r (g_jr need / need_r) x_j >= need`.
Either way a label's gain is its vote times a *factor* that depends only on the row, the label's class and
the sign of the vote.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from graphpoison.arrays import Bools, Floats, Ints
from graphpoison.certify.branch_and_bound.limits import PER_CALL, PER_COPY, PER_ROW, PER_VISIT
from graphpoison.certify.branch_and_bound.region import UNDECIDED, Region
from graphpoison.certify.branch_and_bound.table import Table
from graphpoison.compiled import kernel

# What can become of a row. EXPOSED rows count as lost here, but a part of the region may yet save them.
SAFE, CONTESTED, EXPOSED, LOST = range(4)


@dataclass(frozen=True)
class Presolved:
    """Some rows of the table within a region. The arrays from `rows` on are for the contested ones."""

    undecided: Ints  # the rows that a part of the region must look at again
    lost: int  # rows of K that every attack wins
    exposed: int  # rows of K that need no free flip, if the undecided classes go against them
    within_reach: Ints  # contested rows of K, for each division of the budget between two classes
    rows: Ints
    needs: Floats
    factors: Floats  # (rows, 2, classes) of positive and of negative votes
    fewest: Floats  # the fewest flips that meet the need; 0 where it is not positive
    last_step: Floats  # what the largest gains, one fewer than that, leave of the need
    work: float


def presolve(table: Table, region: Region, rows: Ints) -> Presolved:
    """Sort `rows`, which a wider region left undecided."""
    votes, held, labels, budget = table.votes, table.held, table.labels, region.budget
    flips = np.array(region.flips, dtype=np.int64).reshape(-1, 2)
    fates, by_rival = np.empty(len(rows), dtype=np.int64), np.empty((len(rows), table.n_classes))
    _apply_flips(votes, table.needs, held, labels, table.largest, rows, flips, budget, by_rival, fates)

    # That settles the rows that are far from the threshold. The others need their largest gains.
    places = np.flatnonzero(fates == CONTESTED)
    near, near_fates, covers = rows[places], np.empty_like(places), np.zeros((2, len(places)))
    needs, factors = np.empty(len(places)), np.empty((len(places), 2, table.n_classes))
    _merge_rivals(by_rival, places, held[near], budget, needs, factors)
    is_free, within_reach = np.zeros(len(labels), bool), np.zeros(sum(region.caps) - budget + 1, np.int64)
    is_free[region.free] = True
    given = votes, table.order, labels, is_free, np.array([*region.caps, budget]), near, table.weights[near]
    steps = _reach(*given, needs, factors, np.zeros((2, budget + 1)), covers, near_fates, within_reach)
    fates[places], keep = near_fates, near_fates == CONTESTED

    weights, per_row = table.weights[rows], 2 * PER_ROW + PER_COPY * (2 * table.n_classes + 4 * len(flips))
    return Presolved(
        undecided=rows[(fates == CONTESTED) | (fates == EXPOSED)],
        lost=int(weights @ (fates == LOST)),
        exposed=int(weights @ (fates == EXPOSED)),
        within_reach=within_reach,
        rows=near[keep],
        needs=needs[keep],
        factors=factors if keep.all() else factors.compress(keep, axis=0),
        fewest=covers[0, keep],
        last_step=covers[1, keep],
        work=PER_CALL / 2 + PER_VISIT * steps + per_row * len(rows),
    )


@kernel
def _apply_flips(
    votes: Floats,
    all_needs: Floats,
    held: Ints,
    labels: Ints,
    largest: Floats,
    rows: Ints,
    flips: Ints,
    budget: int,
    needs: Floats,
    fates: Ints,
) -> None:
    """Take the most that the `flips` can give each rival off its need. The sums are exact."""
    n_classes = needs.shape[1]
    for place in range(len(rows)):
        row, own = rows[place], held[rows[place]]
        # `for_all` is what every rival gains. A rival ends with at most `doubt` less than is granted here:
        # a free flip helps by at most twice its vote, and an undecided one is at most that below its best.
        for_all, doubt = 0.0, 2 * budget * largest[row]
        for rival in range(n_classes):
            needs[place, rival] = all_needs[row, rival]
        for flip in range(len(flips)):
            vote, old, new = votes[row, flips[flip, 0]], labels[flips[flip, 0]], flips[flip, 1]
            needs[place, old] += vote
            for_all += vote if old == own else 0.0
            if new != UNDECIDED:
                needs[place, new] -= vote
                for_all -= vote if new == own else 0.0
            else:
                # A positive vote is best given to the rival, a negative one to the row's class.
                doubt += 2 * abs(vote)
                if vote > 0:
                    for_all += vote
                    needs[place, old] += vote  # it cannot go to the class that it comes from
                elif old != own:
                    for_all -= vote
        least = np.inf
        for rival in range(n_classes):
            needs[place, rival] -= for_all
            least = min(least, needs[place, rival])
        if least + doubt <= 0:
            fates[place] = LOST
        elif least > 2 * budget * largest[row]:
            fates[place] = SAFE
        else:
            fates[place] = EXPOSED if least <= 0 and n_classes > 2 else CONTESTED


@kernel
def _merge_rivals(
    needs: Floats, places: Ints, held: Ints, budget: int, need: Floats, factors: Floats
) -> None:
    """One need for each row of `places`, and the factors of its votes."""
    n_classes = needs.shape[1]
    for row in range(len(places)):
        place, own = places[row], held[row]
        if n_classes == 2:
            need[row] = needs[place, 1 - own]
            factors[row, 0, own] = factors[row, 1, 1 - own] = 2.0
            factors[row, 1, own] = factors[row, 0, 1 - own] = -2.0
            continue
        nearest, least, next_least = 0, np.inf, np.inf
        for rival in range(n_classes):
            next_least = min(next_least, max(least, needs[place, rival]))
            if needs[place, rival] < least:
                nearest, least = rival, needs[place, rival]
        # A positive vote goes to the nearest rival that it does not come from, and counts twice if it leaves the
        # row's class. A negative one goes to the row's class, and counts twice for the rival that it leaves.
        for old in range(n_classes):
            factors[row, 0, old], factors[row, 1, old] = 1.0, max(2 * least / needs[place, old], 1.0)
        factors[row, 0, nearest] = least / next_least
        factors[row, 0, own], factors[row, 1, own] = 2.0, 0.0
        need[row] = least * (
            1 - (budget + 4) * 2.0**-51
        )  # for the rounding of the factors, and of their sums


@kernel
def _reach(
    votes: Floats,
    order: NDArray[np.int32],
    labels: Ints,
    is_free: Bools,
    limits: Ints,
    rows: Ints,
    weights: Ints,
    needs: Floats,
    factors: Floats,
    sums: Floats,
    covers: Floats,
    fates: Ints,
    within_reach: Ints,
) -> int:
    """Set each row's largest gains against its need. `limits` holds the caps and the budget. Returns the work."""
    budget, least_first, steps = limits[2], limits[2] - limits[1], 0
    for place in range(len(rows)):
        fates[place] = SAFE
        # Towards -1, the largest help: a row whose need is met is lost unless that can undo it.
        for towards in range(-1 if needs[place] <= 0 else 1, 2, 2):
            steps += _largest_gains(
                votes[rows[place]], order[rows[place]], labels, is_free, limits, factors[place], towards, sums
            )
            for first in range(least_first, limits[0] + 1):
                total = towards * (sums[0, first] + sums[1, budget - first])
                if towards > 0 and total >= needs[place]:
                    within_reach[first - least_first] += weights[place]
                    fates[place] = CONTESTED
                elif towards < 0 and total < needs[place]:
                    fates[place] = CONTESTED
            if towards < 0 and fates[place] == SAFE:
                fates[place] = LOST
                break
        # The cover: take the largest gains that the caps allow, one by one, until they meet the need.
        first = second = 0
        while fates[place] == CONTESTED and sums[0, first] + sums[1, second] < needs[place]:
            covers[0, place] = first + second + 1
            covers[1, place] = needs[place] - sums[0, first] - sums[1, second]
            gain_first = sums[0, first + 1] - sums[0, first] if first < limits[0] else -1.0
            gain_second = sums[1, second + 1] - sums[1, second] if second < limits[1] else -1.0
            first, second = (first + 1, second) if gain_first > gain_second else (first, second + 1)
    return steps


@kernel
def _largest_gains(
    votes: Floats,
    order: NDArray[np.int32],
    labels: Ints,
    is_free: Bools,
    caps: Ints,
    factors: Floats,
    towards: int,
    sums: Floats,
) -> int:
    """Set `sums[g, k]` to the sum of the k largest of `towards * gains` in class g, if positive. Returns the work."""
    steps, filled = sums.shape[1], 0
    for k in range(sums.shape[1]):
        sums[0, k] = sums[1, k] = 0.0
    for end in range(2):  # positive votes from the top of the order, then negative ones from the bottom
        group = 0
        if (
            factors.shape[1] == 2
        ):  # of two classes, one gains by its positive votes, the other by its negative
            group, filled = int(towards * factors[end, 1] > 0), 0
        size = caps[group]
        for rank in range(len(order) if size > 0 else 0):
            label = order[rank if end else len(order) - 1 - rank]
            vote = -votes[label] if end else votes[label]
            if 2 * vote <= sums[group, size]:
                break
            steps += 1
            gain = towards * factors[end, labels[label]] * vote * is_free[label]
            if gain > sums[group, size]:
                k = filled = min(filled + 1, size)
                while k > 1 and sums[group, k - 1] < gain:
                    sums[group, k] = sums[group, k - 1]
                    k -= 1
                sums[group, k] = gain
    for k in range(1, sums.shape[1]):
        sums[0, k] += sums[0, k - 1]
        sums[1, k] += sums[1, k - 1]
    return steps
