"""The rows of a flip problem in the form that the search reads: exact votes, and each rival's need."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from graphpoison.arrays import Floats, Ints, row_blocks
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.margins import BLOCK_CELLS, rival_needs, solve_slack
from graphpoison.resources import in_threads
from graphpoison.victims.tie_rule import GRID, exact_votes

Singles: TypeAlias = NDArray[np.float32]

TABLE_CELLS = 1 << 25  # the most votes in one table
BYTES_PER_CELL = 16  # a vote, its place in the order, and its copy in `columns`
_BATCHES = 16  # K is read in parts of this share of a table, so that little is held twice
_SHIFT_STEPS = 2**12  # of the largest shift: finer than any split needs, and exact in float32


@dataclass(frozen=True)
class Table:
    """Row i is lost if some rival r has `sum_j votes[i, j] (side(new_j) - side(labels[j])) >= needs[i, r]`.

    The side of a class is 1 for the rival, -1 for the row's `held` class, and 0 for any other.
    """

    labels: Ints  # (labels,) their classes before the attack
    n_covered: int  # the rows of K that this table answers for; those that are far out of reach are left out
    votes: Floats  # (rows, labels)
    order: NDArray[np.int32]  # (rows, labels) each row's labels, by ascending vote
    needs: Floats  # (rows, classes)
    held: Ints  # (rows,) the reference classes
    weights: Ints  # (rows,) how many equal rows of K each stands for
    largest: Floats  # (rows,) the largest absolute vote
    columns: Singles  # (labels, rows) the votes once more, as the cuts read them
    mass: Floats  # (labels,) each label's absolute votes, summed over the rows
    shifts: Floats  # (labels,) how far a flip moves the average row to the second of two classes; else 0
    pull: Floats  # (rows,) about what a row gains, or loses, by a shift of 1

    @property
    def n_classes(self) -> int:
        return self.needs.shape[1]

    def best_of(self, attacks: Ints, rows: Ints) -> tuple[int, Ints]:
        """The first of `attacks` that wins most rows of K behind `rows`, with that count. The sums are exact."""
        changed, classes = np.flatnonzero((attacks != self.labels).any(axis=0)), np.arange(self.n_classes)
        after, before = (labels[..., changed] == classes[:, None, None] for labels in (attacks, self.labels))
        moves, counts = after.astype(np.float64) - before, np.zeros(len(attacks), dtype=np.int64)
        for block in row_blocks(len(rows), len(attacks) * self.n_classes + len(changed), BLOCK_CELLS):
            some = rows[block]
            added = moves @ self.votes[some, changed[:, None]]  # (classes, attacks, rows)
            to_held = added[self.held[some], :, np.arange(len(some))].T
            added -= self.needs[some].T[:, None]
            counts += (added.max(axis=0) >= to_held) @ self.weights[some]
        return int(counts.max()), attacks[counts.argmax()].copy()


def distinct_rows(problem: FlipProblem) -> tuple[Ints, Ints]:
    """One row from each set of equal rows, and the size of the set. Victims that vote make many."""
    influence, reference, error = problem.influence, problem.reference, problem.solve_error
    # Equal rows have equal keys. A key only proposes a twin, which is then compared entry by entry.
    probe = np.random.default_rng(0).random(influence.shape[1])
    keys = in_threads(lambda block: np.einsum("ij,j", influence[block], probe), row_blocks(*influence.shape))
    _, firsts, sets = np.unique(
        np.concatenate(keys) * (1 + reference), return_index=True, return_inverse=True
    )
    twins = firsts[sets]
    copies = np.flatnonzero(twins != np.arange(len(twins)))
    for block in row_blocks(len(copies), influence.shape[1], BLOCK_CELLS):
        rows, others = copies[block], twins[copies[block]]
        same = (influence[rows] == influence[others]).all(axis=1) & (reference[rows] == reference[others])
        if error is not None:
            same &= error[rows] == error[others]
        twins[rows] = np.where(same, others, rows)
    return np.unique(twins, return_counts=True)


def read_tables(problem: FlipProblem, most_cells: int = TABLE_CELLS) -> Iterator[Table]:
    """Read K once, into tables that serve any attack of at most `problem.budget` flips, protected or not."""
    rows, weights = distinct_rows(problem)
    n_labels, capacity = len(problem.labels), min(len(rows), max(1, most_cells // len(problem.labels)))
    batch, start = max(1, most_cells // n_labels // _BATCHES), 0
    while start < len(rows):
        arrays: list[NDArray[Any]] = []
        first, size = start, 0
        while start < len(rows) and size + min(batch, len(rows) - start) <= capacity:
            stop = min(start + batch, len(rows))
            places = np.array_split(np.arange(start, stop), -(-(stop - start) * n_labels // BLOCK_CELLS))
            for parts in in_threads(lambda some: _read_rows(problem, rows[some], weights[some]), places):
                arrays = arrays or [np.empty((capacity, *part.shape[1:]), part.dtype) for part in parts]
                for array, part in zip(arrays, parts, strict=True):
                    array[size : size + len(part)] = part
                size += len(parts[0])
            start = stop
        yield _table(problem, int(weights[first:start].sum()), [array[:size] for array in arrays])


def _read_rows(problem: FlipProblem, rows: Ints, weights: Ints) -> tuple[NDArray[Any], ...]:
    """Votes, order, needs, held classes and weights of those `rows` that may be within reach."""
    influence, held = np.asarray(problem.influence[rows]), problem.reference[rows]
    votes, error = exact_votes(influence), problem.solve_error
    slack = None if error is None else solve_slack(influence, error[rows], problem.n_classes)
    needs = rival_needs(votes, problem.labels, problem.n_classes, held, slack)
    order = np.argsort(votes, axis=1).astype(np.int32)
    # A flip gains at most twice its absolute vote, and the largest votes are at the two ends of the order.
    top, bottom = (np.take_along_axis(votes, end[:, : problem.budget], 1) for end in (order[:, ::-1], order))
    near = needs.min(axis=1) <= 2 * (np.maximum(top, 0) - np.minimum(bottom, 0)).sum(axis=1)
    parts = votes, order, needs, held.astype(np.int64), weights
    return parts if near.all() else tuple(part[near] for part in parts)


def _table(problem: FlipProblem, n_covered: int, parts: list[NDArray[Any]]) -> Table:
    """Add what the search steers by. Only `largest` and `columns` enter a proof."""
    votes, order, needs, held, weights = parts
    labels = np.array(problem.labels, dtype=np.int64)
    largest = np.abs(np.take_along_axis(votes, order[:, [0, -1]], 1)).max(axis=1)
    columns = np.empty(votes.shape[::-1], dtype=np.float32)

    def transpose(block: slice) -> Floats:
        columns[:, block] = votes[block].T
        return np.asarray(np.einsum("i,ij", weights[block].astype(np.float64), np.abs(votes[block])))

    mass = sum(
        in_threads(transpose, row_blocks(len(votes), len(labels), BLOCK_CELLS)), np.full(len(labels), GRID)
    )
    shifts, pull = np.zeros(len(labels)), np.zeros(len(votes))
    if problem.n_classes == 2:
        totals = np.einsum("i,ij", weights.astype(np.float64), votes)
        shifts = np.rint(totals * (1 - 2 * labels) * (_SHIFT_STEPS / max(np.abs(totals).max(), GRID)))
        pull = 2 * np.abs(np.einsum("ij,j", votes, np.sign(totals))) / max(np.abs(shifts).sum(), 1)
    return Table(labels, n_covered, votes, order, needs, held, weights, largest, columns, mass, shifts, pull)
