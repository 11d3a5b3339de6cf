"""The RMS shift of the predictions if all the amounts of one group may lie anywhere within the labels' range.

Write each such label as the middle of the range, plus or minus half its width. A row then moves by at most
`|K (middle - y)| + half |K| 1`, summed over the group, and some choice moves it that far. The bound lets every row
have its own choice. The squared shift is convex, so the attack climbs from one corner of the range to the next.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from graphpoison.attacks.problem import ShiftProblem
from graphpoison.certify.regression import ROUNDING
from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse, row_blocks
from graphpoison.victims.influence import InfluenceMatrix

_CLIMBS = 5  # steps from each start; nearly every climb has ended by then
_SAMPLED_ENTRIES = 500_000  # of K, on which the attack climbs. It is scored on all of them.


def _blocks(matrix: InfluenceMatrix) -> Iterator[tuple[Matrix, Ints]]:
    """Distinct rows as they are stored, and how many rows each stands for."""
    distinct = matrix.distinct_rows()
    rows, counts = distinct.rows, distinct.counts
    for block in row_blocks(len(counts), matrix.size // len(counts)):
        yield rows[block], counts[block]


def _by_group(values: Floats, groups: Ints, n_groups: int) -> Sparse:
    free = np.flatnonzero(groups >= 0)
    return sparse.csr_array((values[free], (free, groups[free])), (len(groups), n_groups))


def _climbed(problem: ShiftProblem, groups: Ints, starts: list[Floats], seed: int) -> list[Floats]:
    """The groups climb side by side: a row's shift by one group is a sum over that pair's entries."""
    matrix, labels, generator = problem.influence, problem.labels, np.random.default_rng(seed)
    n_rows = matrix.shape[0]
    row_size = matrix.row_sizes().mean()
    rows = np.sort(generator.permutation(n_rows)[: 1 + int(_SAMPLED_ENTRIES / max(1, row_size))])
    entries = sparse.coo_array(matrix[rows].expanded())
    pairs = np.unique(
        entries.row.astype(np.int64) * (groups.max() + 2) + groups[entries.col] + 1, return_inverse=True
    )[1]
    found = []
    for moves in starts:
        for _ in range(_CLIMBS):
            shifts = np.bincount(pairs, entries.data * moves[entries.col])
            slopes = np.bincount(entries.col, entries.data * shifts[pairs], len(labels))
            moves = np.select([slopes > 0, slopes < 0], [labels.max() - labels, labels.min() - labels], moves)
        found.append(moves)
    return found


def worst_shifts(problem: ShiftProblem, groups: Ints, n_groups: int, seed: int) -> tuple[Floats, Floats]:
    """Each group's attack and bound. A label whose group is -1 cannot move."""
    labels, n_rows = problem.labels, len(problem.reference)
    up, down, half = labels.max() - labels, labels.min() - labels, np.ptp(labels) / 2
    climbed = _climbed(problem, groups, [up, down, np.where(up > -down, up, down)], seed)
    ones, middle, *others = (
        _by_group(own, groups, n_groups)
        for own in (np.ones(len(labels)), (up + down) / 2, up, down, *climbed)
    )
    squares = np.zeros((1 + len(others), n_groups))
    for rows, counts in _blocks(problem.influence):
        farthest = abs(rows @ middle) + half * (abs(rows) @ ones)
        squares += [counts @ shifts**2 for shifts in (farthest, *(rows @ moves for moves in others))]
    bound, *attacks = np.sqrt(squares / n_rows)
    if problem.solve_error is not None:
        bound += np.sqrt(np.mean(problem.solve_error**2)) * np.abs(labels).max()
    return np.max(attacks, axis=0), bound * (1 + ROUNDING)
