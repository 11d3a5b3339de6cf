"""A bound for a sparse K: the sum of the rows' cuts is linear, and its largest value is found by sorting.

Cuts are tight only near their point, so the point climbs by mirror ascent, and a running mean of the linear bounds
met on the way is the one that counts. Parts of K that share no label meet only in that sort, which divides the budget.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np

from graphpoison.attacks.labels.flips.votes import SparseVotes
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.sparse.cuts import add_cuts
from graphpoison.certify.sparse.shares import Shares, shares_of, tempting_classes
from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.progress import progress
from graphpoison.core.resources import in_threads

_MOVES = 6  # for each label; with 10 and with 77 classes, more lowered the bound by about a hundredth of it
_MOST_SHARES = 4_000_000  # a larger K gets fewer moves, as it gains more from further rounds
_PARTS = 4  # of the rows, for threads. The number is fixed, so that sums do not depend on the cores
# Rounds of cuts, and the shares that they may read in all, at about 20 ns each: at effort 0, and for each unit more.
_QUICK_ROUNDS, _QUICK_WORK, _FEWEST_ROUNDS = 30, 8e6, 2
_THOROUGH_ROUNDS, _THOROUGH_WORK = 250, 1.5e8
_MEMORY = 3  # round t enters the mean with the weight 3 / (t + 3), so that the poor early ones fade
_LARGEST_STEP = 2.0  # of a slope's relative excess; a hub's would throw the point off
_LEAST_CHANCE = 1e-6  # a move can come back from here within a few rounds
_PADDING = 1 + 1e-8  # far above the rounding of sums over ten million rows


def _within_budget(point: Floats, budget: int) -> Floats:
    """Scaled so that the labels' chances, none above 1, sum to the budget."""
    totals = point.sum(axis=0)
    falling = np.sort(totals)[::-1]
    scales = (budget - np.arange(budget)) / np.cumsum(falling[::-1])[::-1][:budget]
    scale = scales[np.argmax(np.append(scales[:-1] * falling[: budget - 1] <= 1, True))]
    return point * np.minimum(scale, 1 / totals)


def _largest(slopes: Floats, budget: int) -> Floats:
    return np.partition(slopes.max(axis=0), -budget)[-budget:]


class Relaxation:
    """Bounds for a problem and its variants. Each starts from the point at which the one before it ended."""

    def __init__(self, problem: FlipProblem) -> None:
        self._read, self._n_classes = SparseVotes.of(problem), problem.n_classes
        self._labels, self._longest = problem.labels.astype(np.int64), int(np.diff(self._read.starts).max())
        n_moves = max(1, min(_MOVES, problem.n_classes - 1, _MOST_SHARES // max(1, len(self._read.votes))))
        self._point = np.ones((n_moves, len(self._labels)))
        self._kept: dict[tuple[int, bytes], list[Shares]] = {}

    @cached_property
    def _named(self) -> Ints:
        return tempting_classes(self._read, self._labels, self._n_classes, len(self._point) - 1)

    def _shares(self, variant: FlipProblem) -> list[Shares]:
        read, budget, free = self._read, min(variant.budget, self._longest), variant.flippable
        if (key := (budget, free.tobytes())) not in self._kept:
            self._kept, named = {}, self._named
            ends = pairwise(np.linspace(0, len(read.weights), _PARTS + 1).astype(int))
            parts = [
                read._replace(
                    starts=read.starts[a : b + 1], reference=read.reference[a:b], weights=read.weights[a:b]
                )
                for a, b in ends
            ]
            self._kept[key] = in_threads(
                lambda part: shares_of(part, self._labels, self._n_classes, free, named, budget), parts
            )
        return self._kept[key]

    def _cuts(self, parts: list[Shares], point: Floats) -> tuple[float, Floats]:
        totals = point.sum(axis=0)

        def of_part(part: Shares) -> tuple[float, Floats]:
            slopes = np.zeros(point.shape)
            return add_cuts(part, point, totals, np.empty((4, self._longest * len(point))), slopes), slopes

        constants, slopes = zip(*in_threads(of_part, parts), strict=True)
        return sum(constants), np.sum(slopes, axis=0)

    def bound(self, variant: FlipProblem, effort: float, enough: float = 0) -> int:
        """No attack puts more rows outside their reference class. It stops early at `enough` rows."""
        parts, budget = self._shares(variant), min(variant.budget, len(self._labels))
        n_lost, best = sum(part.n_lost for part in parts), sum(int(part.weights.sum()) for part in parts)
        n_shares = max(1, len(self._point) * sum(len(part.voters) for part in parts))
        rounds = max(_FEWEST_ROUNDS, min(_QUICK_ROUNDS, _QUICK_WORK / n_shares))
        rounds = int(rounds + effort * min(_THOROUGH_ROUNDS, _THOROUGH_WORK / n_shares))
        point, mean_constant, mean_slopes = np.sqrt(self._point), 0.0, np.zeros(self._point.shape)
        with progress("Proving the bound", rounds) as bar:
            for done in range(rounds):
                if best == 0 or n_lost + best <= enough:
                    break
                point = np.maximum(_within_budget(point, budget), _LEAST_CHANCE)
                constant, slopes = self._cuts(parts, point)
                weight = _MEMORY / (done + _MEMORY)
                mean_constant += weight * (constant - mean_constant)
                mean_slopes = (1 - weight) * mean_slopes + weight * slopes
                top = _largest(mean_slopes, budget)
                best = min(best, int((mean_constant + top.sum()) * _PADDING))
                price = max(top.min(), top.mean() / _LARGEST_STEP, _LEAST_CHANCE)
                self._point = point
                point = point * np.exp(np.minimum(slopes / price - 1, _LARGEST_STEP) / np.sqrt(1 + done))
                bar.update()
        return n_lost + best
