"""The one reader of K for the flip searches and the proofs: its rows as exact votes, and which rows are equal.

A *vote* is an entry of K, rounded to the grid of the tie rule, so that sums of votes do not depend on their order.
A label's vote in a row goes to that label's class.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.attacks.problem import FlipProblem
from graphpoison.core.arrays import Bools, Floats, Ints, Sparse, row_blocks
from graphpoison.core.compiled import compiled
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import in_threads
from graphpoison.victims.parts.tie_rule import class_scores, exact_votes, solve_slack, stored_votes

BLOCK_CELLS = 1 << 17  # of K at a time: the several passes over a block find it in the cache
# A sparse K that is fuller, or has no more labels, is read as a dense one. That costs little more, and gives
# stronger attacks and tighter bounds.
_THIN = 0.2  # the share of its entries that are stored
_FEW_LABELS = 256


def stays_sparse(problem: FlipProblem) -> bool:
    """Whether attack and proof work on the stored entries. A targeted attack has too few rows to need it."""
    is_stored = problem.influence.is_sparse and problem.solve_error is None
    is_thin = len(problem.labels) > _FEW_LABELS and problem.influence.size <= _THIN * problem.n_cells
    return is_stored and is_thin and not problem.targeted


def read_votes(problem: FlipProblem, rows: slice | Ints) -> tuple[Floats, Floats]:
    """For a few rows: their votes (rows, labels) and their clean scores (rows, classes)."""
    influence = np.asarray(problem.influence[rows].toarray(), dtype=np.float64)
    if not np.isfinite(influence).all():
        raise GraphPoisonError("There is a NaN or an infinity in the influence matrix. Fix those entries.")
    votes = exact_votes(influence)
    return votes, class_scores(votes, problem.labels, problem.n_classes)


def read_slack(problem: FlipProblem, rows: slice | Ints) -> Floats | None:
    """For the same rows, the votes that a proof must allow for the error of the solve."""
    if problem.solve_error is None:
        return None
    return solve_slack(problem.influence[rows].toarray(), problem.solve_error[rows], problem.n_classes)


def distinct_rows(problem: FlipProblem, rows: Ints | None = None) -> tuple[Ints, Ints]:
    """Group `rows`, or all rows, by their entries, reference and solve error. Victims that vote make many equal rows.

    Returns one place among `rows` for each group, and the size of the group.
    """
    influence = problem.influence
    if rows is None:
        rows = np.arange(influence.shape[0])
    blocks = row_blocks(len(rows), influence.size // influence.shape[0], BLOCK_CELLS)
    hashes = in_threads(lambda block: influence[rows[block]].row_hashes(), blocks)
    keys = np.concatenate([[], *hashes]) * (1 + problem.reference[rows])
    # Equal rows have equal keys. A key only proposes a twin, which is then compared entry by entry.
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    twins = firsts[groups]
    copies = np.flatnonzero(twins != np.arange(len(twins)))
    if len(copies):
        mismatched = copies[~_are_equal(problem, rows[copies], rows[twins[copies]])]
        twins[mismatched] = mismatched
    return np.unique(twins, return_counts=True)


def _are_equal(problem: FlipProblem, rows: Ints, others: Ints) -> Bools:
    equal = problem.influence.rows_equal(rows, others)
    equal &= problem.reference[rows] == problem.reference[others]
    if problem.solve_error is not None:
        equal &= problem.solve_error[rows] == problem.solve_error[others]
    return equal


@compiled
def _sort_rows(starts: Ints, voters: NDArray[np.int32], votes: Floats) -> None:
    """By falling size, with Shell's method, which needs no memory. The gaps are Gonnet's."""
    for row in range(len(starts) - 1):
        start = starts[row]
        gap = starts[row + 1] - start
        while gap > 1:
            gap = max(1, gap * 5 // 11)
            for entry in range(start + gap, starts[row + 1]):
                vote = votes[entry]
                voter = voters[entry]
                place = entry
                while place - gap >= start and abs(votes[place - gap]) < abs(vote):
                    votes[place] = votes[place - gap]
                    voters[place] = voters[place - gap]
                    place -= gap
                votes[place] = vote
                voters[place] = voter


def ranked_votes(rows: Sparse) -> tuple[Ints, NDArray[np.int32], Floats]:
    """As `stored_votes`, with each row's largest first and none that is 0."""
    starts, voters, votes = stored_votes(rows)
    if not votes.all():
        kept = votes != 0
        starts = np.append(0, np.cumsum(kept))[starts]
        voters = voters[kept]
        votes = votes[kept]
    _sort_rows(starts, voters, votes)
    return starts, voters, votes


class SparseVotes(NamedTuple):
    """The distinct rows of a sparse K in the CSR layout, with each row's largest vote first."""

    starts: Ints  # (rows + 1,) each row's first entry
    voters: NDArray[np.int32]  # the label of each entry
    votes: Floats
    reference: Ints
    weights: Ints  # how many rows of K each stands for

    @classmethod
    def of(cls, problem: FlipProblem) -> "SparseVotes":
        """Read once for a problem and the copies that differ in budget or protection."""
        memo = problem.memo
        if memo.get("influence") is not problem.influence or memo["reference"] is not problem.reference:
            rows, weights = distinct_rows(problem)
            ranked = ranked_votes(problem.influence[rows].expanded())
            votes = cls(*ranked, problem.reference[rows].astype(np.int64), weights)
            memo.update(influence=problem.influence, reference=problem.reference, votes=votes)
        found: SparseVotes = memo["votes"]
        return found

    def as_matrix(self, entries: NDArray[Any], n_labels: int) -> Sparse:
        """A matrix with other entries in the votes' places. It shares their arrays, so call nothing that sorts it."""
        starts: NDArray[np.integer[Any]] = self.starts
        if len(entries) < 2**31:
            starts = starts.astype(np.int32)  # or SciPy would copy the voters to a wider type
        return sparse.csr_array((entries, self.voters, starts), (len(self.weights), n_labels))
