"""Read K into a board of bounded size, and judge finalists on all rows when the board is only a sample."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from graphpoison.arrays import Floats, Ints, row_blocks
from graphpoison.attacks.flips.checks import check_finite
from graphpoison.attacks.flips.objective import Board, Meter
from graphpoison.attacks.flips.objective_many_classes import ManyClassBoard
from graphpoison.attacks.flips.objective_two_classes import TwoClassBoard
from graphpoison.attacks.problem import FlipProblem
from graphpoison.victims.tie_rule import GRID, class_scores, exact_votes

_READ_CELLS = 1 << 17  # a block of K that stays in the processor's cache while it is transposed
_BOARD_CELLS = 1 << 24
_SAMPLE_SCORES = 120_000  # rows times classes
_FEWEST_ROWS = 2_000


def largest_board(problem: FlipProblem) -> int:
    """The most rows that a board may hold."""
    return max(_FEWEST_ROWS, _BOARD_CELLS // (len(problem.labels) + problem.n_classes))


def sample_size(problem: FlipProblem) -> int:
    """The rows for a search that makes thousands of evaluations."""
    return max(_FEWEST_ROWS, _SAMPLE_SCORES // max(problem.n_classes, 6))


def _read_rows(problem: FlipProblem, rows: slice | Ints) -> tuple[Floats, Floats]:
    """For some rows: their votes (rows, labels) and their clean state, in the form that the board keeps."""
    influence = np.asarray(problem.influence[rows], dtype=np.float64)
    check_finite(influence, "the influence matrix")
    votes, reference = exact_votes(influence), problem.reference[rows]
    scores = class_scores(votes, problem.labels, problem.n_classes).T
    scores += GRID / 2 * np.sign(reference.astype(np.int64) - np.arange(problem.n_classes)[:, None])
    if problem.n_classes > 2:
        return votes, scores
    side = np.where((reference == 0) != problem.targeted, 1.0, -1.0)
    votes *= side[:, None]
    votes *= np.where(problem.labels == 0, 2.0, -2.0)
    return votes, side * (scores[0] - scores[1])


def _in_play(votes: Floats, clean: Floats, budget: int) -> np.ndarray:
    """False for rows whose prediction provably survives any `budget` flips."""
    if clean.ndim == 1:
        push = np.where(clean > 0, votes.max(axis=1, initial=0), -votes.min(axis=1, initial=0))
        return budget * push >= np.abs(clean)
    second, first = np.sort(clean, axis=0)[-2:]
    return 2 * budget * np.abs(votes).max(axis=1, initial=0) >= first - second


@dataclass(frozen=True)
class Arena:
    problem: FlipProblem
    board: Board
    complete: bool  # every row is on the board, or settled
    settled_wins: int  # among the rows that were read and cannot change

    def spell_out(self, labels: Ints) -> Ints:
        """All of the problem's labels, given those on the board."""
        poisoned = self.problem.labels.astype(np.int64)
        poisoned[self.board.positions] = labels
        return poisoned

    def count_wins(self, candidates: list[Ints]) -> Ints:
        """The wins of each candidate on all rows of the problem."""
        parts = [self] if self.complete else arenas_in_turn(self.problem)
        counts = np.zeros(len(candidates), dtype=np.int64)
        for part in parts:
            counts += part.board.count_wins(candidates) + part.settled_wins
        return counts

    def best_of(self, candidates: list[Ints]) -> Ints:
        """The candidate that wins most rows of the problem; among equals, the one with fewest flips."""
        flips = np.array([len(self.board.flipped(labels)) for labels in candidates])
        return candidates[np.lexsort((flips, -self.count_wins(candidates)))[0]]


def _fill(problem: FlipProblem, blocks: Iterable[slice | Ints], capacity: int, drop_settled: bool) -> Arena:
    """Read `blocks` until they end or `capacity` rows are on the board."""
    positions = np.flatnonzero(problem.flippable)
    all_votes = np.empty((len(positions), capacity))
    all_clean = np.empty(capacity if problem.n_classes == 2 else (problem.n_classes, capacity))
    all_reference = np.empty(capacity, dtype=np.int64)
    kind = TwoClassBoard if problem.n_classes == 2 else ManyClassBoard
    labels = problem.labels[positions].astype(np.int64)

    def board(votes: Floats, clean: Floats, reference: Ints) -> Board:
        return kind(votes, clean, reference, labels, positions, problem.n_classes, problem.targeted, Meter())

    n_held = n_settled = settled_wins = 0
    for rows in blocks:
        votes, clean = _read_rows(problem, rows)
        reference = problem.reference[rows].astype(np.int64)
        if len(positions) < len(problem.labels):
            votes = votes.take(positions, axis=1)
        if drop_settled and not (live := _in_play(votes, clean, problem.budget)).all():
            settled = board(votes[:0].T, clean[..., ~live], reference[~live])
            settled_wins += settled.wins(settled.clean)
            n_settled += settled.n_rows
            votes, clean, reference = votes[live], clean[..., live], reference[live]
        taken = min(len(votes), capacity - n_held)
        place = slice(n_held, n_held + taken)
        all_votes[:, place], all_clean[..., place] = votes[:taken].T, clean[..., :taken]
        all_reference[place] = reference[:taken]
        n_held += taken
        if n_held == capacity:
            break
    held = board(all_votes[:, :n_held], np.ascontiguousarray(all_clean[..., :n_held]), all_reference[:n_held])
    return Arena(problem, held, n_held + n_settled == len(problem.reference), settled_wins)


def read_arena(
    problem: FlipProblem, seed: int = 0, most_rows: int | None = None, drop_settled: bool = True
) -> Arena:
    """A board of all rows in play, or of a seeded sample of them if there are more than `most_rows`."""
    n_rows, n_labels = problem.influence.shape
    capacity = min(n_rows, largest_board(problem), most_rows or n_rows)
    blocks = row_blocks(n_rows, n_labels + problem.n_classes, _READ_CELLS)
    if capacity == n_rows:
        return _fill(problem, blocks, capacity, drop_settled)
    order = np.random.default_rng(seed).permutation(n_rows)
    return _fill(problem, (order[block] for block in blocks), capacity, drop_settled)


def arenas_in_turn(problem: FlipProblem, rows_each: int = 1 << 14) -> Iterator[Arena]:
    """Arenas of consecutive rows that together hold the whole problem."""
    n_rows, n_labels = problem.influence.shape
    rows_each = min(rows_each, largest_board(problem))
    for first in range(0, n_rows, rows_each):
        size = min(rows_each, n_rows - first)
        blocks = row_blocks(size, n_labels + problem.n_classes, _READ_CELLS)
        yield _fill(
            problem, (slice(first + b.start, first + b.stop) for b in blocks), size, drop_settled=True
        )
