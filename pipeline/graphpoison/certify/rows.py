"""The rows of a flip problem as the proofs read them: exact votes, and each rival's need."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.labels.flips.votes import BLOCK_CELLS, distinct_rows, read_slack, read_votes
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.margins import rival_needs
from graphpoison.core.arrays import Floats, Ints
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


def largest_sums(votes: Floats, labels: Ints, held: Ints, n_classes: int, budget: int) -> Floats:
    """(rows, budget): the most that 1, 2, ... flips can give any one rival. The sums are exact.

    A positive vote gains twice if it leaves the `held` class, and once if it goes from one rival to another.
    A negative one can gain only by leaving a rival, and then twice.
    """
    gains = np.where(
        labels == held[:, None], 2 * np.maximum(votes, 0), np.maximum(votes * (n_classes > 2), -2 * votes)
    )
    gains.sort(axis=1)
    return np.asarray(gains[:, : -budget - 1 : -1].cumsum(axis=1))


def read_groups(problem: FlipProblem, most_cells: int = GROUP_CELLS) -> Iterator[ProofRows]:
    """Read K once, into groups of rows that serve any attack of at most `problem.budget` flips, protected or not."""
    rows, weights = distinct_rows(problem)
    n_labels, capacity = len(problem.labels), min(len(rows), max(1, most_cells // len(problem.labels)))
    labels, budget = np.array(problem.labels, dtype=np.int64), min(problem.budget, n_labels)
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
        n_covered = int(weights[first:start].sum())
        yield ProofRows(labels, budget, n_covered, *(array[:size] for array in arrays))


def _read_rows(problem: FlipProblem, rows: Ints, weights: Ints) -> tuple[NDArray[Any], ...]:
    """Votes, needs, held classes and weights of those `rows` that may be within reach."""
    (votes, scores), held = read_votes(problem, rows), problem.reference[rows]
    needs = rival_needs(scores, held, read_slack(problem, rows))
    near = needs.min(axis=1) <= largest_sums(
        votes, problem.labels, held, problem.n_classes, problem.budget
    ).max(axis=1, initial=0)
    parts = votes, needs, held.astype(np.int64), weights
    return parts if near.all() else tuple(part[near] for part in parts)
