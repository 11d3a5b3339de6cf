"""Spend the budget on the bundles that win most for each flip, and then trade bundles while that wins rows."""

import heapq
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from graphpoison.attacks.flips.votes import SparseVotes
from graphpoison.attacks.problem import FlipProblem, LabelAttack
from graphpoison.attacks.sparse_flips import bundles
from graphpoison.attacks.sparse_flips.board import N_FLIPS, WINS, WORK, Board, gain, pressures, relabel
from graphpoison.attacks.sparse_flips.communities import best_flips, votes_by_community
from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.progress import progress

# Work is counted in votes looked at, about 10 ns each. It follows the stored entries, within these limits.
_QUICK_PASSES, _QUICK_WORK = 10, (2e6, 1e8)
_THOROUGH_PASSES, _THOROUGH_WORK = 300, (1e8, 1e9)
_SLICES = 20  # of the work, for the progress bar
_CANDIDATES = 2  # times the flips that are left: bundles that are tried out before the best are kept
_STILL_GOOD = (
    0.9  # of the next best bundle's wins for each flip; asking for more would grow most bundles again
)
_FILLS = 4  # rounds of trying out; each sees what the earlier ones have won
_FIRSTS = 10  # times the budget: the labels under most pressure, at which new bundles start


class SparseSearch:
    """Attacks on one problem, or on it with another budget or more labels protected, as `FlipSearch` is."""

    def __init__(self, problem: FlipProblem, seed: int, known: Ints | None = None) -> None:
        self._problem, self._seed = problem, seed
        self._known = [] if known is None else [known]
        self._pool, self._log = np.zeros(bundles.POOL, np.int64), np.zeros((2, 4 * bundles.LONGEST), np.int64)

    @cached_property
    def _board(self) -> Board:
        return Board.of(self._problem, SparseVotes.of(self._problem), self._seed)

    def _set(self, labels: Ints) -> None:
        board = self._board
        for label in np.flatnonzero(labels != board.labels).tolist():
            relabel(board, label, labels[label])
        board.worth[:] = np.nan

    def _by_pressure(self) -> Ints:
        board, found = self._board, np.zeros(len(self._board.labels))
        pressures(board, found)
        open_labels = np.flatnonzero(board.free & (board.labels == board.clean) & (found > 0))
        return open_labels[np.argsort(-found[open_labels], kind="stable")]

    def _try(self, first: int, budget: int) -> tuple[float, int]:
        """Grow a bundle, and give its wins for each flip and its length."""
        counters = self._board.counters
        wins, room = counters[WINS], budget - counters[N_FLIPS]
        length = bundles.grow(self._board, first, room, 0.0, self._pool, self._log)
        return (counters[WINS] - wins) / max(length, 1), length

    def _fill(self, budget: int) -> None:
        board = self._board
        for _ in range(_FILLS):
            if (wanted := _CANDIDATES * (budget - board.counters[N_FLIPS])) <= 0:
                break
            tried: set[int] = set()
            waiting: list[tuple[float, int]] = []
            for first in self._by_pressure().tolist():
                if len(tried) >= wanted:
                    break
                if first not in tried:
                    rate, length = self._try(first, budget)
                    tried.update([first, *self._log[0, :length].tolist()])
                    bundles.undo(board, self._log, 0, length)
                    heapq.heappush(waiting, (-rate, first))
            while waiting and board.counters[N_FLIPS] < budget:
                promised, first = heapq.heappop(waiting)
                rate, length = self._try(first, budget)
                if rate <= 0 or (waiting and rate < _STILL_GOOD * -waiting[0][0]):
                    bundles.undo(board, self._log, 0, length)
                    if 0 < rate < -promised:
                        heapq.heappush(waiting, (-rate, first))
        board.worth[:] = np.nan

    def _shed(self, budget: int) -> None:
        """Down to the budget, and further while a flip wins nothing."""
        board = self._board
        while board.counters[N_FLIPS]:
            label = bundles.weakest(board)
            if board.counters[N_FLIPS] <= budget and gain(board, label, board.clean[label], 1.0, 0.0) < 0:
                break
            bundles.take_back(board, label, self._log, 0)

    def _work(self, effort: float) -> float:
        n_votes = len(self._board.votes)
        quick = np.clip(_QUICK_PASSES * n_votes, *_QUICK_WORK)
        return float(quick + effort * np.clip(_THOROUGH_PASSES * n_votes, *_THOROUGH_WORK))

    def attack(self, variant: FlipProblem, effort: float, starts: Sequence[Ints] = ()) -> LabelAttack:
        """The answer is never below any of `starts`, which are poisoned labels within the budget."""
        if votes_by_community(variant):
            return LabelAttack(best_flips(variant), details={"enumerated": 1.0})
        board, budget, found = self._board, min(variant.budget, int(variant.flippable.sum())), []
        board.free[:] = variant.flippable
        for start in [*starts[-1:], *self._known] or [board.clean]:
            self._set(np.where(board.free, start, board.clean))
            self._shed(budget)
            self._fill(budget)
            found.append((int(board.counters[WINS]), board.labels.copy()))
        self._set(max(found, key=lambda pair: pair[0])[1])
        firsts = np.append(self._by_pressure()[: _FIRSTS * budget], board.flips[: board.counters[N_FLIPS]])
        with progress("Searching flips", _SLICES) as bar:
            for _ in range(_SLICES if len(firsts) else 0):
                until = int(board.counters[WORK] + self._work(effort) / _SLICES)
                bundles.improve(board, budget, firsts, until, self._pool, self._log)
                bar.update()
        self._shed(budget)
        self._known = self._known or [board.labels.copy()]
        # The board only guesses at ties with classes that hold no vote. The victim has the last word.
        labels = max([board.labels.copy(), *starts], key=variant.damage) if starts else board.labels.copy()
        return LabelAttack(labels, details={"enumerated": 0.0})

    def worth_of_flips(self, labels: Ints) -> Floats:
        """For each label, about the rows that the attack `labels` would lose without its flip."""
        self._set(labels)
        if self._board.counters[N_FLIPS]:
            bundles.weakest(self._board)
        return np.nan_to_num(self._board.worth) * (labels != self._board.clean)
