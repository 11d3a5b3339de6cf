"""A flip problem as one threshold per row: a row is lost only if the changed labels' gains reach its need.

Gains are whole numbers, rounded in the attacker's favour, and a row's absolute sum is below 2**24. Sums
of them are therefore exact in float32, which halves the memory and the time of every later step.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from graphpoison.arrays import Bools, Floats, Ints, row_blocks
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.margins import fewest_to_leave, rival_needs, solve_slack
from graphpoison.victims.tie_rule import GRID, exact_votes

Singles: TypeAlias = NDArray[np.float32]

_BLOCK_CELLS = 1 << 17
_ROW_TOTAL_BITS = 22
_ROUND_UP = 1 + 2.0**-40  # covers a few float64 roundings
_SHIFT_STEPS = 2**12
_BANDS = 8
_MIN_BAND = 256


@dataclass(frozen=True)
class Thresholds:
    """An attack that changes the labels `x` wins at most `sum(lost) + sum(x @ gains >= needs)` rows."""

    gains: Singles  # (labels, contested rows); negative where a change helps the row
    needs: Floats  # (contested rows,) whole numbers
    bands: Ints  # (contested rows,) ascending from 1; a band holds rows of one class and like difficulty
    lost: Ints  # (bands,) rows that count as lost under every attack; they make up band 0
    columns: Ints  # (labels,) each label's place among the problem's labels; protected ones are left out
    second: Bools  # (labels,) with two classes, the labels of the second; else all False
    shifts: Floats  # (labels,) whole numbers: how far each flip moves the average row to the second class


def on_rows(problem: FlipProblem, rows: slice) -> FlipProblem:
    """The same problem on a run of its rows, without a copy."""
    error = None if problem.solve_error is None else problem.solve_error[rows]
    return replace(
        problem, influence=problem.influence[rows], reference=problem.reference[rows], solve_error=error
    )


def vote_blocks(
    problem: FlipProblem, cells: int = _BLOCK_CELLS
) -> Iterator[tuple[Floats, Ints, Floats, Floats]]:
    """Block by block: the votes, the reference classes, each rival's need less the slack, and the slack."""
    for block in row_blocks(len(problem.influence), len(problem.labels), cells):
        rows, held = np.asarray(problem.influence[block]), problem.reference[block]
        votes, error = exact_votes(rows), problem.solve_error
        slack = np.zeros(len(rows)) if error is None else solve_slack(rows, error[block], problem.n_classes)
        yield votes, held, rival_needs(votes, problem.labels, problem.n_classes, held, slack), slack


def build_thresholds(problem: FlipProblem, held_cells: int) -> tuple[Thresholds, int]:
    """Read K once, and keep the rows that some attacks win and others may not.

    Stops once those fill `held_cells`, and returns the number of rows read as well.
    """
    columns = np.flatnonzero(problem.flippable)
    labels = problem.labels[columns]
    two_classes = problem.n_classes == 2
    rows_of = _two_class_rows if two_classes else _many_class_rows
    all_gains, all_needs, all_held, hardness, lost = [], [], [], [], 0
    pull, n_read, n_cells = np.zeros(len(columns)), 0, 0
    for votes, held, needs, _ in vote_blocks(problem, min(held_cells, _BLOCK_CELLS)):
        if len(columns) < votes.shape[1]:
            votes = votes[:, columns]
        gains, need, held, surely_lost = rows_of(votes, labels, held, needs, problem.budget)
        whole_gains, whole_needs = _to_whole_numbers(gains, need)
        all_gains.append(np.ascontiguousarray(whole_gains.T))
        all_needs.append(whole_needs)
        all_held.append(held)
        hardness.append(whole_needs / (np.maximum(whole_gains, 0).sum(axis=1) + 1))
        lost += surely_lost
        pull += (1 - 2 * held).astype(np.float32) @ whole_gains
        n_read, n_cells = n_read + len(votes), n_cells + whole_gains.size
        if n_cells >= held_cells:
            break
    shifts = np.rint(pull * (two_classes * _SHIFT_STEPS / np.abs(pull).max(initial=1.0)))
    second = (labels == 1) & two_classes
    order, bands = _bands(np.concatenate(all_held), np.concatenate(hardness))
    table = np.hstack(all_gains)
    for label_gains in table:
        label_gains[:] = label_gains[order]
    lost_by_band = np.zeros(bands.max(initial=0) + 1, dtype=np.int64)
    lost_by_band[0] = lost
    needs = np.concatenate(all_needs)[order]
    return Thresholds(table, needs, bands, lost_by_band, columns, second, shifts), n_read


def _bands(held: Ints, hardness: Floats) -> tuple[Ints, Ints]:
    """An order of the rows by class and hardness, and the band of each row in that order."""
    order = np.lexsort((hardness, held))
    size = max(_MIN_BAND, len(order) // _BANDS)
    classes = held[order]
    rank = np.arange(len(order)) - np.searchsorted(classes, classes)
    return order, np.cumsum(rank % size == 0)


def _two_class_rows(
    votes: Floats, labels: Ints, held: Ints, needs: Floats, budget: int
) -> tuple[Floats, Floats, Ints, int]:
    """With one rival and one way to flip, the threshold is exact, the help that flips give included."""
    need = needs.min(axis=1)
    gains = votes * (2.0 - 4.0 * labels)
    gains *= (1.0 - 2.0 * held)[:, None]
    ordered = np.sort(gains, axis=1)
    surely_lost = np.minimum(ordered[:, :budget], 0).sum(axis=1) >= need
    contested = (np.maximum(ordered[:, ::-1][:, :budget], 0).sum(axis=1) >= need) & ~surely_lost
    return gains[contested], need[contested], held[contested], int(surely_lost.sum())


def _many_class_rows(
    votes: Floats, labels: Ints, held: Ints, needs: Floats, budget: int
) -> tuple[Floats, Floats, Ints, int]:
    """Merge a row's rivals: each label counts for the largest share of any rival's need that it can supply.

    The changes that let a rival win supply all of its need, so their shares sum to 1 or more. Help is not
    counted here, and rows that are wrong already stay wrong.
    """
    fewest = fewest_to_leave(votes, labels, np.ones(len(labels), dtype=bool), held, needs)
    contested = (fewest > 0) & (fewest <= budget)
    votes, held, inverse = votes[contested], held[contested], 1 / needs[contested]
    ordered = np.sort(inverse, axis=1)
    nearest, next_nearest = ordered[:, -1:], ordered[:, -2:-1]
    is_held = np.arange(needs.shape[1]) == held[:, None]
    nearest_other = np.where(inverse == nearest, next_nearest, nearest)
    # By the label's class. A positive vote is best given to a rival, and counts twice if it leaves the held
    # class. A negative vote is best given to the held class, and counts twice for the rival that it leaves.
    per_positive = np.where(is_held, 2 * nearest, nearest_other)
    per_negative = np.where(is_held, 0.0, np.maximum(2 * inverse, nearest))
    shares = votes * per_positive[:, labels]
    if votes.min(initial=0.0) < 0:
        np.maximum(shares, -votes * per_negative[:, labels], out=shares)
    return np.minimum(shares * _ROUND_UP, 1.0), np.ones(len(votes)), held, int(np.sum(fewest == 0))


def _to_whole_numbers(gains: Floats, needs: Floats) -> tuple[Singles, Floats]:
    """Scale each row by a power of two and round up: a whole sum that reaches a need reaches its ceiling."""
    _, exponent = np.frexp(np.abs(gains).sum(axis=1) + GRID)
    scale = np.ldexp(1.0, _ROW_TOTAL_BITS - exponent)
    gains *= scale[:, None]
    return np.ceil(gains, out=gains).astype(np.float32), np.ceil(needs * scale)
