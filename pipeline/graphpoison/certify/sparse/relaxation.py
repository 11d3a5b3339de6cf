"""A bound for a sparse K: the sum of the rows' cuts is linear, and its largest value is found by sorting.

Cuts are tight only near their point, so the point climbs by mirror ascent, and a running mean of the linear bounds
met on the way is the one that counts. Parts of K that share no label meet only in that sort, which divides the budget.
"""

from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from graphpoison.attacks.labels.flips.votes import SparseVotes
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.limits import RECENCY
from graphpoison.certify.sparse.cuts import Point, sum_cuts
from graphpoison.certify.sparse.shares import Shares, shares_of, tempting_classes
from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.progress import progress
from graphpoison.core.resources import in_threads

_PADDING = 1 + 1e-8  # far above the rounding of sums over ten million rows
_N_PARTS = 4  # of the rows, for threads. The number is fixed, so that sums do not depend on the cores

_MOST_MOVES = 6  # for each label
_MOST_SHARES = 4_000_000  # a larger K gets fewer moves, as it gains more from further rounds

# The most rounds of cuts, and the most shares that they may read in all, at about 20 ns each.
_FEWEST_ROUNDS = 2
_BASE_ROUNDS = 30  # at effort 0
_BASE_READS = 8e6
_ROUNDS_PER_EFFORT = 250
_READS_PER_EFFORT = 1.5e8

_LARGEST_STEP = 2.0  # of the log of a chance; a label with a huge slope would throw the point off
_LEAST_CHANCE = 1e-6  # a move can come back from here within a few rounds


class Relaxation:
    """Bounds for a problem and its variants. Each starts from the point at which the one before it ended."""

    def __init__(self, problem: FlipProblem) -> None:
        self._rows = SparseVotes.of(problem)
        self._n_classes = problem.n_classes
        self._labels = problem.labels.astype(np.int64)
        self._longest_row = int(np.diff(self._rows.starts).max())
        affordable_moves = _MOST_SHARES // max(1, len(self._rows.votes))
        self._n_moves = max(1, min(_MOST_MOVES, problem.n_classes - 1, affordable_moves))
        self._chances = np.ones((self._n_moves, len(self._labels)))
        self._parts: list[Shares] = []
        self._parts_key: tuple[int, bytes] | None = (
            None  # the budget and free labels for which those were made
        )

    def bound(self, variant: FlipProblem, effort: float, low_enough: float = 0) -> int:
        """No attack puts more rows outside their reference class. It stops early at `low_enough` rows."""
        parts = self._shares(variant)
        budget = min(variant.budget, len(self._labels))
        n_lost = sum(part.n_lost for part in parts)
        most_won = sum(int(part.weights.sum()) for part in parts)
        n_rounds = _count_rounds(self._n_moves * sum(len(part.voters) for part in parts), effort)

        chances = np.sqrt(self._chances)  # flatter, as the last point was for another variant
        mean_constant = 0.0
        mean_slopes = np.zeros(chances.shape)
        with progress("Proving the bound", n_rounds) as bar:
            for n_done in range(n_rounds):
                if most_won == 0 or n_lost + most_won <= low_enough:
                    break
                self._chances = np.maximum(_within_budget(chances, budget), _LEAST_CHANCE)
                constant, slopes = self._sum_cuts(parts)
                weight = RECENCY / (n_done + RECENCY)
                mean_constant += weight * (constant - mean_constant)
                mean_slopes = (1 - weight) * mean_slopes + weight * slopes
                top_slopes = np.partition(mean_slopes.max(axis=0), -budget)[-budget:]
                most_won = min(most_won, int((mean_constant + top_slopes.sum()) * _PADDING))

                # A move's chance rises if its slope is above the price of a flip, and falls otherwise.
                price = max(top_slopes.min(), top_slopes.mean() / _LARGEST_STEP, _LEAST_CHANCE)
                steps = np.minimum(slopes / price - 1, _LARGEST_STEP) / np.sqrt(1 + n_done)
                chances = self._chances * np.exp(steps)
                bar.update()
        return n_lost + most_won

    @cached_property
    def _named(self) -> Ints:
        return tempting_classes(self._rows, self._labels, self._n_classes, self._n_moves - 1)

    def _shares(self, variant: FlipProblem) -> list[Shares]:
        """In a few parts of the rows. Those of the last variant are kept."""
        budget = min(variant.budget, self._longest_row)
        free = variant.flippable
        key = budget, free.tobytes()
        if key == self._parts_key:
            return self._parts
        self._parts = []  # frees their memory first
        self._parts_key = None
        rows = self._rows
        named = self._named

        def shares_between(ends: tuple[int, int]) -> Shares:
            start, stop = ends
            part = rows._replace(
                starts=rows.starts[start : stop + 1],
                reference=rows.reference[start:stop],
                weights=rows.weights[start:stop],
            )
            return shares_of(part, self._labels, self._n_classes, free, named, budget)

        ends = np.linspace(0, len(rows.weights), _N_PARTS + 1).astype(int)
        self._parts = in_threads(shares_between, pairwise(ends))
        self._parts_key = key
        return self._parts

    def _sum_cuts(self, parts: list[Shares]) -> tuple[float, Floats]:
        """As `sum_cuts`, for all the parts at the current point."""
        point = Point(self._chances, self._chances.sum(axis=0))
        by_part = in_threads(partial(sum_cuts, point=point, longest_row=self._longest_row), parts)
        constants, slopes = zip(*by_part, strict=True)
        return sum(constants), np.sum(slopes, axis=0)


def _count_rounds(n_shares: int, effort: float) -> int:
    n_shares = max(1, n_shares)
    base = max(_FEWEST_ROUNDS, min(_BASE_ROUNDS, _BASE_READS / n_shares))
    return int(base + effort * min(_ROUNDS_PER_EFFORT, _READS_PER_EFFORT / n_shares))


def _within_budget(chances: Floats, budget: int) -> Floats:
    """The (moves, labels) chances, scaled so that the labels' totals sum to the budget with none above 1."""
    totals = chances.sum(axis=0)
    falling = np.sort(totals)[::-1]
    # `scales[k]` spends the budget if the k largest are held at 1. The least k that leaves no other above 1 is right.
    sums_from = np.cumsum(falling[::-1])[::-1]
    scales = (budget - np.arange(budget)) / sums_from[:budget]
    fits = scales * falling[:budget] <= 1
    fits[-1] = True  # which rounding might hide
    return chances * np.minimum(scales[fits.argmax()], 1 / totals)
