"""The rows of a flip problem as the branch and bound reads them: exact votes, and each rival's need."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from graphpoison.attacks.labels.flips.votes import BLOCK_CELLS, distinct_rows, read_slack, read_votes
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.per_row import rival_needs
from graphpoison.core.arrays import Floats, Ints, row_blocks
from graphpoison.core.resources import in_threads

GROUP_CELLS = 1 << 25  # the most votes in one group of rows
_BATCHES = 16  # K is read in parts of this share of a group, so that little is held twice


@dataclass(frozen=True)
class ProofRows:
    """Row i is lost if some rival r has `sum_j votes[i, j] (side(new_j) - side(labels[j])) >= needs[i, r]`.

    The side of a class is 1 for the rival, -1 for the row's `held` class, and 0 for any other.
    """

    labels: Ints  # (labels,) their classes before the attack
    budget: int  # the most flips that it serves
    n_covered: int  # the rows of K that this group answers for; those that are far out of reach are left out
    votes: Floats  # (rows, labels)
    needs: Floats  # (rows, classes)
    held: Ints  # (rows,) the reference classes
    weights: Ints  # (rows,) how many equal rows of K each stands for

    @property
    def n_classes(self) -> int:
        return self.needs.shape[1]


class _Rows(NamedTuple):
    """The fields of `ProofRows` that have one entry for each row."""

    votes: Floats
    needs: Floats
    held: Ints
    weights: Ints


def largest_sums(votes: Floats, labels: Ints, held: Ints, n_classes: int, budget: int) -> Floats:
    """(rows, budget): the most that 1, 2, ... flips can give any one rival. The sums are exact.

    A positive vote gains twice if it leaves the `held` class, and once if it goes from one rival to another.
    A negative one can gain only by leaving a rival, and then twice.
    """
    between_rivals = votes if n_classes > 2 else 0.0
    is_held = labels == held[:, None]
    gains = np.where(is_held, 2 * np.maximum(votes, 0), np.maximum(between_rivals, -2 * votes))
    gains.sort(axis=1)
    return np.asarray(gains[:, ::-1][:, :budget].cumsum(axis=1))


def read_groups(problem: FlipProblem, most_cells: int = GROUP_CELLS) -> Iterator[ProofRows]:
    """Read K once, into groups of rows that serve any attack of at most `problem.budget` flips, protected or not."""
    rows, weights = distinct_rows(problem)
    labels = np.array(problem.labels, dtype=np.int64)
    capacity = min(len(rows), max(1, most_cells // len(labels)))
    batch_size = max(1, most_cells // len(labels) // _BATCHES)
    n_read = 0
    while n_read < len(rows):
        first = n_read
        group = _Rows(
            votes=np.empty((capacity, len(labels))),
            needs=np.empty((capacity, problem.n_classes)),
            held=np.empty(capacity, np.int64),
            weights=np.empty(capacity, np.int64),
        )
        n_kept = 0
        # Rows out of reach take no room, so a group takes batches for as long as the next is sure to fit.
        while n_read < len(rows) and n_kept + min(batch_size, len(rows) - n_read) <= capacity:
            batch = slice(n_read, n_read + batch_size)
            for part in _read_batch(problem, rows[batch], weights[batch]):
                for array, values in zip(group, part, strict=True):
                    array[n_kept : n_kept + len(values)] = values
                n_kept += len(part.held)
            n_read += batch_size
        n_covered = int(weights[first:n_read].sum())
        budget = min(problem.budget, len(labels))
        kept = _Rows._make(array[:n_kept] for array in group)
        yield ProofRows(labels, budget, n_covered, *kept)


def _read_batch(problem: FlipProblem, rows: Ints, weights: Ints) -> list[_Rows]:
    """Those of the `rows` that may be within reach, in several parts."""

    def read(block: slice) -> _Rows:
        votes, scores = read_votes(problem, rows[block])
        held = problem.reference[rows[block]]
        needs = rival_needs(scores, held, read_slack(problem, rows[block]))
        sums = largest_sums(votes, problem.labels, held, problem.n_classes, problem.budget)
        in_reach = needs.min(axis=1) <= sums.max(axis=1, initial=0)
        if in_reach.all():
            return _Rows(votes, needs, held, weights[block])
        return _Rows(votes[in_reach], needs[in_reach], held[in_reach], weights[block][in_reach])

    return in_threads(read, row_blocks(len(rows), len(problem.labels), BLOCK_CELLS))
