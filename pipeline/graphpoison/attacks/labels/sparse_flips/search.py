"""Spend the budget on the bundles that win most for each flip, and then trade bundles while that wins rows."""

import heapq
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from graphpoison.attacks.labels.flips.votes import SparseVotes
from graphpoison.attacks.labels.sparse_flips import bundles
from graphpoison.attacks.labels.sparse_flips.board import (
    N_FLIPS,
    WINS,
    WORK,
    Board,
    gain,
    relabel,
    write_shares,
)
from graphpoison.attacks.labels.sparse_flips.relaxed import relaxed_flips
from graphpoison.attacks.problem import FlipProblem, LabelAttack
from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.progress import progress

# Work is counted in votes looked at, about 25 ns each. The starts see all of K, and trades only polish them.
_QUICK_WORK = 1.5e6
_THOROUGH_WORK = 6e7
_RELAX_STEPS = 12  # of a relaxed start; its flips hardly change after these
_PASSES_PER_START = 8  # over the votes: what such a start costs
_QUICK_STARTS, _THOROUGH_STARTS = 3, 12  # relaxed ones, as far as the work allows
_SLICES = 20  # of the work, for the progress bar
_CANDIDATES = 2  # times the flips that are left: bundles that are tried out before the best are kept
_STILL_GOOD = 0.9  # of the next bundle's wins for each flip; asking for more would grow most bundles again
_FILL_SHARE = 0.25  # of the work, on top of it; the trades make better use of more
_SHED_STEPS = 6  # this part of the excess goes at once, as weighing all the flips anew is costly
_FILLS = 4  # rounds of trying out; each sees what the earlier ones have won
_FIRSTS = 10  # times the budget: the labels under most pressure, at which new bundles start


class SparseSearch:
    """Attacks on one problem, or on it with another budget or more labels protected, as `FlipSearch` is."""

    def __init__(self, problem: FlipProblem, seed: int, known: Ints | None = None) -> None:
        self._known = [] if known is None else [known]
        self._pool, self._log = np.zeros(bundles.POOL, np.int64), np.zeros((2, 4 * bundles.LONGEST), np.int64)
        self._board = board = Board.of(problem, SparseVotes.of(problem), seed)
        shares = np.empty(len(board.votes), np.float32)  # of the clean rows, as `relaxed_flips` takes them
        write_shares(board, shares)
        starts = board.label_starts.astype(np.int32) if len(shares) < 2**31 else board.label_starts
        self._shares = sparse.csc_array((shares, board.rows, starts), (len(board.own), len(board.labels)))

    def _set(self, labels: Ints) -> None:
        board = self._board
        for label in np.flatnonzero(labels != board.labels).tolist():
            relabel(board, label, labels[label])
        board.worth[:] = np.nan

    def _pressure(self) -> Floats:
        """For each label, the rows that rest on it and are still to be won, each by its share."""
        return np.asarray((self._board.weights * (self._board.lead > 0)).astype(np.float32) @ self._shares)

    def _by_pressure(self) -> Ints:
        board, found = self._board, self._pressure()
        open_labels = np.flatnonzero(
            board.free & (board.labels == board.clean) & (np.diff(board.label_starts) > 0)
        )
        return open_labels[np.argsort(-found[open_labels], kind="stable")]

    def _relaxed_starts(self, budget: int, count: int) -> Iterator[None]:
        """Put each on the board in turn: one over all classes, and then one for each class under most pressure."""
        board, shares = self._board, self._shares
        self._set(board.clean)
        pressure = self._pressure()
        leading = np.argsort(np.where(board.free, -pressure, np.inf), kind="stable")[:budget]
        classes = np.argsort(-np.bincount(board.clean[leading], minlength=board.n_classes), kind="stable")
        for own in [None, *classes][:count]:
            self._set(board.clean)
            preference = pressure if own is None else pressure * (board.clean == own)
            for label in relaxed_flips(
                shares, board.weights, board.free, preference, budget, _RELAX_STEPS
            ).tolist():
                bundles.grow(board, label, 1, 0.0, self._pool, self._log)
            yield

    def _try(self, first: int, budget: int) -> tuple[float, int]:
        """Grow a bundle, and give its wins for each flip and its length."""
        counters = self._board.counters
        wins, room = counters[WINS], budget - counters[N_FLIPS]
        length = bundles.grow(self._board, first, room, 0.0, self._pool, self._log)
        return (counters[WINS] - wins) / max(length, 1), length

    def _fill(self, budget: int, work: float) -> None:
        board, until = self._board, self._board.counters[WORK] + work
        for _ in range(_FILLS):
            if (wanted := _CANDIDATES * (budget - board.counters[N_FLIPS])) <= 0 or board.counters[
                WORK
            ] > until:
                break
            tried: set[int] = set()
            waiting: list[tuple[float, int]] = []
            for first in self._by_pressure().tolist():
                if len(tried) >= wanted or board.counters[WORK] > until:
                    break
                if first not in tried:
                    rate, length = self._try(first, budget)
                    tried.update([first, *self._log[0, :length].tolist()])
                    bundles.undo(board, self._log, 0, length)
                    heapq.heappush(waiting, (-rate, first))
            while waiting and board.counters[N_FLIPS] < budget:
                promised, first = heapq.heappop(waiting)
                rate, length = self._try(first, budget)
                if rate <= 0 or (
                    board.counters[WORK] < until and waiting and rate < _STILL_GOOD * -waiting[0][0]
                ):
                    bundles.undo(board, self._log, 0, length)
                    if 0 < rate < -promised:
                        heapq.heappush(waiting, (-rate, first))
        board.worth[:] = np.nan

    def _by_worth(self) -> list[int]:
        """The flips, the weakest first."""
        board = self._board
        if len(flips := board.flips[: board.counters[N_FLIPS]]):
            bundles.weakest(board)
        return list(flips[np.argsort(board.worth[flips], kind="stable")].tolist())

    def _shed(self, budget: int) -> None:
        """Down to the budget, and further while a flip wins nothing."""
        board, n_before = self._board, -1
        while (excess := board.counters[N_FLIPS] - budget) > 0:
            for label in self._by_worth()[: 1 + excess // _SHED_STEPS]:
                bundles.take_back(board, label, self._log, 0)
        while board.counters[N_FLIPS] != n_before:
            n_before = board.counters[N_FLIPS]
            for label in self._by_worth():
                if gain(board, label, board.clean[label], 1.0, 0.0) >= 0:
                    bundles.take_back(board, label, self._log, 0)

    def _starts(self, budget: int, effort: float, work: float, earlier: Sequence[Ints]) -> Iterator[None]:
        """Put each on the board in turn: no attack, the relaxed ones, and the `earlier` ones made to fit."""
        board = self._board
        self._set(board.clean)
        yield
        affordable = max(1, work / max(1, len(board.votes)) / _PASSES_PER_START)
        yield from self._relaxed_starts(
            budget, int(min(_QUICK_STARTS + effort * _THOROUGH_STARTS, affordable))
        )
        for labels in earlier or [board.clean]:
            self._set(np.where(board.free, labels, board.clean))
            self._shed(budget)
            self._fill(budget, _FILL_SHARE * work)
            yield

    def attack(self, variant: FlipProblem, effort: float, starts: Sequence[Ints] = ()) -> LabelAttack:
        """The answer is never below any of `starts`, which are poisoned labels within the budget."""
        board, budget = self._board, min(variant.budget, int(variant.flippable.sum()))
        if budget == 0:
            return LabelAttack(board.clean.copy(), details={"enumerated": 1.0})
        board.free[:], work = variant.flippable, _QUICK_WORK + effort * _THOROUGH_WORK
        tried = self._starts(budget, effort, work, [*starts[-1:], *self._known])
        self._set(
            max(((board.counters[WINS], board.labels.copy()) for _ in tried), key=lambda pair: pair[0])[1]
        )
        firsts = np.append(self._by_pressure()[: _FIRSTS * budget], board.flips[: board.counters[N_FLIPS]])
        ends = board.counters[WORK] + work / _SLICES * np.arange(1, _SLICES + 1)
        with progress("Searching flips", _SLICES) as bar:
            for until in ends if len(firsts) else ():
                bundles.improve(board, budget, firsts, int(until), self._pool, self._log)
                bar.update()
        self._shed(budget)
        self._known = self._known or [board.labels.copy()]
        # The board only guesses at ties with classes that hold no vote. The victim has the last word.
        labels = max([board.labels.copy(), *starts], key=variant.damage) if starts else board.labels.copy()
        return LabelAttack(labels, details={"enumerated": 0.0})

    def worth_of_flips(self, labels: Ints) -> Floats:
        """For each label, about the rows that the attack `labels` would lose without its flip."""
        self._set(labels)
        self._by_worth()
        return np.nan_to_num(self._board.worth) * (labels != self._board.clean)
