"""K as a table of votes, in the layout that the exact counts read.

Votes lie on the tie rule's grid, so scores do not depend on the order of the flips. Half a grid step is added to
settle exact ties as the victim does: no comparison with a row's reference class is ever a draw.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.labels.flips.votes import distinct_rows, read_votes
from graphpoison.attacks.problem import FlipProblem
from graphpoison.core.arrays import Bools, Floats, Ints, row_blocks
from graphpoison.core.resources import in_threads, one_blas_thread
from graphpoison.victims.parts.tie_rule import GRID

_READ_CELLS = 1 << 16  # a block of K that stays in the processor's cache while it is transposed
_TABLE_CELLS = 1 << 24  # 400 MB with the ranked votes
_SAMPLE_SCORES = 120_000  # rows times classes: about 1 MB, which stays in the cache during a search
_MOST_SAMPLED = 20_000  # rows; the standard error of a share is then at most 0.004
_FEWEST_ROWS = 2_000  # however many the labels or classes; the standard error is then at most 0.011
_WORTH_MERGING = 0.9  # merging copies the table, which pays if at most this share of the rows is left
_MEMO_BYTES = 1 << 25  # a few thousand results, as many as a search makes

Result = TypeVar("Result")


class Memo(dict[bytes, Result]):
    """Results by the bytes of a vector of labels. It starts afresh when it is full."""

    def put(self, key: bytes, result: Result, n_bytes: int = 0) -> None:
        if len(self) * (len(key) + n_bytes) > _MEMO_BYTES:
            self.clear()
        self[key] = result


class RankedVotes(NamedTuple):
    """Each row's votes by falling size."""

    votes: Floats  # (rows, labels)
    voters: NDArray[np.int32]  # (rows, labels) whose they are
    largest: Floats  # (rows,) the size of the first


@dataclass(frozen=True)
class VoteTable:
    """The votes of the labels that may change, on the rows that they might turn. Equal rows are held once."""

    problem: FlipProblem
    positions: Ints  # (labels,) where these labels are in the problem
    labels: Ints  # (labels,) their clean classes
    votes: Floats  # (labels, rows)
    clean: Floats  # (classes, rows) the scores before any flip
    reference: Ints  # (rows,)
    weights: Ints  # (rows,) how many of the problem's rows each stands for
    settled_wins: int  # the attacker's, among the rows that were read and cannot change
    complete: bool  # every row of the problem is held or settled
    # `Scores` fills these, since searches from different starts keep coming to the same labels.
    known_wins: Memo[int] = field(default_factory=Memo, init=False)
    known_passes: Memo[tuple[Ints, int]] = field(default_factory=Memo, init=False)

    @property
    def n_rows(self) -> int:
        return len(self.reference)

    @property
    def n_classes(self) -> int:
        return len(self.clean)

    @cached_property
    def total_weight(self) -> int:
        return int(self.weights.sum())

    @cached_property
    def signed_weights(self) -> Ints:
        """The weights, negative where the reference is not class 0."""
        return np.where(self.reference == 0, self.weights, -self.weights)

    @cached_property
    def ranked(self) -> RankedVotes:
        votes = np.empty(self.votes.shape[::-1])
        voters = np.empty(votes.shape, dtype=np.int32)

        def rank(rows: slice) -> None:
            block = np.ascontiguousarray(self.votes[:, rows].T)
            order = np.argsort(-np.abs(block), axis=1)
            voters[rows] = order
            votes[rows] = block.take(order + block.shape[1] * np.arange(len(block))[:, None])

        in_threads(rank, row_blocks(self.n_rows, len(self.labels), _READ_CELLS))
        return RankedVotes(votes, voters, np.abs(votes[:, 0]))

    def flipped(self, labels: Ints) -> Ints:
        """The places at which `labels` differ from the clean ones."""
        return (labels != self.labels).nonzero()[0]

    def spell_out(self, labels: Ints) -> Ints:
        """All of the problem's labels, given those in the table."""
        poisoned = self.problem.labels.astype(np.int64)
        poisoned[self.positions] = labels
        return poisoned


def most_rows_held(problem: FlipProblem) -> int:
    """The rows of the largest table."""
    return max(_FEWEST_ROWS, _TABLE_CELLS // (len(problem.labels) + problem.n_classes))


def sample_size(problem: FlipProblem) -> int:
    """The rows for a search that makes thousands of evaluations."""
    return max(_FEWEST_ROWS, min(_MOST_SAMPLED, _SAMPLE_SCORES // problem.n_classes))


def _read_rows(problem: FlipProblem, rows: Ints) -> tuple[Floats, Floats]:
    """Their votes (rows, labels), and their clean scores (classes, rows) with no draw against the reference."""
    votes, scores = read_votes(problem, rows)
    sides = np.sign(problem.reference[rows].astype(np.int64) - np.arange(problem.n_classes)[:, None])
    return votes, np.ascontiguousarray(scores.T) + GRID / 2 * sides


def _in_play(votes: Floats, scores: Floats, budget: int) -> Bools:
    """False for rows whose prediction survives any `budget` flips, as each moves a gap by at most twice its vote."""
    reach = 2 * budget * np.abs(votes).max(axis=1, initial=0)
    return np.count_nonzero(scores >= scores.max(axis=0) - reach, axis=0) > 1


def _merge_equal_rows(table: VoteTable, rows: Ints) -> VoteTable:
    kept, weights = distinct_rows(table.problem, rows)
    if len(kept) >= _WORTH_MERGING * table.n_rows:
        return table
    votes = table.votes.take(kept, axis=1)
    clean = table.clean.take(kept, axis=1)
    return replace(table, votes=votes, clean=clean, reference=table.reference[kept], weights=weights)


@one_blas_thread()
def _fill(problem: FlipProblem, blocks: Iterable[Ints], capacity: int, drop_settled: bool) -> VoteTable:
    """Read `blocks` until they end or `capacity` rows are held."""
    positions = np.flatnonzero(problem.flippable)
    all_votes = np.empty((len(positions), capacity))
    all_scores = np.empty((problem.n_classes, capacity))
    all_rows = np.empty(capacity, dtype=np.int64)
    n_held = 0
    n_settled = 0
    settled_wins = 0
    for rows in blocks:
        votes, scores = _read_rows(problem, rows)
        if len(positions) < len(problem.labels):
            votes = votes.take(positions, axis=1)
        live = _in_play(votes, scores, problem.budget)
        if drop_settled and not live.all():
            agrees = scores[:, ~live].argmax(axis=0) == problem.reference[rows[~live]]
            settled_wins += int(np.count_nonzero(agrees == problem.targeted))
            n_settled += len(agrees)
            votes = votes[live]
            scores = scores[:, live]
            rows = rows[live]
        taken = min(len(votes), capacity - n_held)
        place = slice(n_held, n_held + taken)
        all_votes[:, place] = votes[:taken].T
        all_scores[:, place] = scores[:, :taken]
        all_rows[place] = rows[:taken]
        n_held += taken
        if n_held == capacity:
            break
    table = VoteTable(
        problem=problem,
        positions=positions,
        labels=problem.labels[positions].astype(np.int64),
        votes=np.ascontiguousarray(all_votes[:, :n_held]),
        clean=np.ascontiguousarray(all_scores[:, :n_held]),
        reference=problem.reference[all_rows[:n_held]].astype(np.int64),
        weights=np.ones(n_held, dtype=np.int64),
        settled_wins=settled_wins,
        complete=n_held + n_settled == len(problem.reference),
    )
    return _merge_equal_rows(table, all_rows[:n_held])


def read_table(
    problem: FlipProblem, seed: int = 0, most_rows: int | None = None, drop_settled: bool = True
) -> VoteTable:
    """A table of all rows in play, or of a seeded sample of them if there are more than `most_rows`.

    It serves the problem's budget and any smaller one.
    """
    n_rows, n_labels = problem.influence.shape
    capacity = min(n_rows, most_rows_held(problem), most_rows or n_rows)
    blocks = row_blocks(n_rows, n_labels + problem.n_classes, _READ_CELLS)
    order = np.arange(n_rows)
    if capacity < n_rows:
        order = np.random.default_rng(seed).permutation(n_rows)
    return _fill(problem, (order[block] for block in blocks), capacity, drop_settled)


def sample_of(table: VoteTable, seed: int) -> VoteTable:
    """The table itself, or a sample of its problem's rows if it is too large for a long search."""
    size = sample_size(table.problem)
    if table.n_rows <= size:
        return table
    return read_table(table.problem, seed, size)


def tables_in_turn(problem: FlipProblem) -> Iterator[VoteTable]:
    """Tables of consecutive rows that together hold the whole problem."""
    n_rows, n_labels = problem.influence.shape
    rows_each = min(sample_size(problem), most_rows_held(problem))
    for first in range(0, n_rows, rows_each):
        rows = np.arange(first, min(first + rows_each, n_rows))
        blocks = row_blocks(len(rows), n_labels + problem.n_classes, _READ_CELLS)
        yield _fill(problem, (rows[block] for block in blocks), len(rows), drop_settled=True)
