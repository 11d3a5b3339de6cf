"""The one reader of K for the flip searches and the proofs: its rows as exact votes, and which rows are equal."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.attacks.problem import FlipProblem
from graphpoison.core.arrays import Floats, Ints, Sparse, row_blocks
from graphpoison.core.compiled import compiled
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import in_threads
from graphpoison.victims.parts.tie_rule import class_scores, exact_votes, solve_slack, stored_votes

BLOCK_CELLS = 1 << 17  # of K at a time: the several passes over a block find it in the cache
_THIN = 0.2  # of the entries; a fuller K costs the dense searches little more, and their attack is the stronger there
_FEW_LABELS = 256  # up to here the dense searches, which branch, cost about as much as the sparse ones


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
    """One place among `rows` for each set of equal rows, and the size of the set. Victims that vote make many."""
    influence, error = problem.influence, problem.solve_error
    rows = np.arange(influence.shape[0]) if rows is None else rows
    # Equal rows have equal keys. A key only proposes a twin, which is then compared entry by entry.
    reference = problem.reference[rows]

    def keys_of(block: slice) -> Floats:
        return influence[rows[block]].row_hashes()

    keys = in_threads(keys_of, row_blocks(len(rows), influence.size // influence.shape[0], BLOCK_CELLS))
    _, firsts, sets = np.unique(
        np.concatenate([[], *keys]) * (1 + reference), return_index=True, return_inverse=True
    )
    twins = firsts[sets]
    if len(copies := np.flatnonzero(twins != np.arange(len(twins)))):
        own, others = rows[copies], rows[twins[copies]]
        same = influence.rows_equal(own, others) & (problem.reference[own] == problem.reference[others])
        if error is not None:
            same &= error[own] == error[others]
        twins[copies[~same]] = copies[~same]
    return np.unique(twins, return_counts=True)


@compiled
def _sort_rows(starts: Ints, voters: NDArray[np.int32], votes: Floats) -> None:
    """By falling size, with Shell's method, which needs no memory."""
    for row in range(len(starts) - 1):
        start, gap = starts[row], starts[row + 1] - starts[row]
        while gap > 1:
            gap = max(1, gap * 5 // 11)
            for entry in range(start + gap, starts[row + 1]):
                vote, voter, place = votes[entry], voters[entry], entry
                while place - gap >= start and abs(votes[place - gap]) < abs(vote):
                    votes[place], voters[place], place = votes[place - gap], voters[place - gap], place - gap
                votes[place], voters[place] = vote, voter


def ranked_votes(rows: Sparse) -> tuple[Ints, NDArray[np.int32], Floats]:
    """As `stored_votes`, with each row's largest first and none that is 0."""
    starts, voters, votes = stored_votes(rows)
    if not votes.all():
        starts, voters, votes = (
            np.append(0, np.cumsum(votes != 0))[starts],
            voters[votes != 0],
            votes[votes != 0],
        )
    _sort_rows(starts, voters, votes)
    return starts, voters, votes


class SparseVotes(NamedTuple):
    """The distinct rows of a sparse K, as `ranked_votes`."""

    starts: Ints
    voters: NDArray[np.int32]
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
        """With other entries. It shares their arrays, so call nothing that sorts it."""
        starts = (
            self.starts.astype(np.int32) if len(entries) < 2**31 else self.starts
        )  # or SciPy copies the voters
        return sparse.csr_array((entries, self.voters, starts), (len(self.weights), n_labels))
