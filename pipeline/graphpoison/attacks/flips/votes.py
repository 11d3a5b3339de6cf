"""The one reader of K for the flip searches and the proofs: its rows as exact votes, and which rows are equal."""

import numpy as np

from graphpoison.attacks.problem import FlipProblem
from graphpoison.core.arrays import Floats, Ints, row_blocks
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import in_threads
from graphpoison.victims.matrix import as_array
from graphpoison.victims.tie_rule import class_scores, exact_votes, solve_slack

BLOCK_CELLS = 1 << 17  # of K at a time: the several passes over a block find it in the cache


def read_votes(problem: FlipProblem, rows: slice | Ints) -> tuple[Floats, Floats]:
    """For a few rows: their votes (rows, labels) and their clean scores (rows, classes)."""
    influence = np.asarray(as_array(problem.influence[rows]), dtype=np.float64)
    if not np.isfinite(influence).all():
        raise GraphPoisonError("There is a NaN or an infinity in the influence matrix. Mend those entries.")
    votes = exact_votes(influence)
    return votes, class_scores(votes, problem.labels, problem.n_classes)


def read_slack(problem: FlipProblem, rows: slice | Ints) -> Floats | None:
    """For the same rows, the votes that a proof must allow for the error of the solve."""
    if problem.solve_error is None:
        return None
    return solve_slack(as_array(problem.influence[rows]), problem.solve_error[rows], problem.n_classes)


def distinct_rows(problem: FlipProblem, rows: Ints | None = None) -> tuple[Ints, Ints]:
    """One place among `rows` for each set of equal rows, and the size of the set. Victims that vote make many."""
    influence, error = problem.influence, problem.solve_error
    rows = np.arange(influence.shape[0]) if rows is None else rows
    reference = problem.reference[rows]
    # Equal rows have equal keys. A key only proposes a twin, which is then compared entry by entry.
    probe = np.random.default_rng(0).random(influence.shape[1])
    keys = in_threads(
        lambda block: np.einsum("ij,j", as_array(influence[rows[block]]), probe),
        row_blocks(len(rows), len(probe), BLOCK_CELLS),
    )
    _, firsts, sets = np.unique(
        np.concatenate([[], *keys]) * (1 + reference), return_index=True, return_inverse=True
    )
    twins = firsts[sets]
    copies = np.flatnonzero(twins != np.arange(len(twins)))
    for block in row_blocks(len(copies), len(probe), BLOCK_CELLS):
        own, others = copies[block], twins[copies[block]]
        same = (as_array(influence[rows[own]]) == as_array(influence[rows[others]])).all(axis=1)
        same &= reference[own] == reference[others]
        if error is not None:
            same &= error[rows[own]] == error[rows[others]]
        twins[own] = np.where(same, others, own)
    return np.unique(twins, return_counts=True)
