"""The RMS shift of the predictions if all the regression targets of one group may lie anywhere in the labels' range.

Write each such label as the middle of the range, plus or minus half its width. A row then moves by at most
`|K (middle - y)| + half |K| 1`, summed over the group, and some choice moves it that far. The bound lets every row
have its own choice. The squared shift is convex, so the attack climbs from one corner of the range to the next.
"""

import numpy as np
from scipy import sparse

from graphpoison.attacks.problem import ShiftProblem
from graphpoison.certify.groups.flips import GroupRisks
from graphpoison.certify.regression import ROUNDING
from graphpoison.core.arrays import Floats, Ints, Sparse, row_blocks

_CLIMBS = 5  # steps from each start; nearly every climb has ended by then
_SAMPLED_ENTRIES = 500_000  # of K, on which the attack climbs. It is scored on all of them.


def worst_shifts(problem: ShiftProblem, groups: Ints, n_groups: int, seed: int) -> GroupRisks:
    """Attack and bound each group. `groups` gives each label's group, or -1 if it cannot move."""
    labels = problem.labels
    up = labels.max() - labels
    down = labels.min() - labels
    farther = np.where(up > -down, up, down)
    attacks = [up, down, *_climbed(problem, groups, [up, down, farther], seed)]
    attacks_by_group = [_by_group(moves, groups, n_groups) for moves in attacks]
    members = _by_group(np.ones(len(labels)), groups, n_groups)
    to_middle = _by_group((up + down) / 2, groups, n_groups)
    half_width = np.ptp(labels) / 2

    attack_squares = np.zeros((len(attacks), n_groups))
    bound_squares = np.zeros(n_groups)
    distinct = problem.influence.distinct_rows()
    weights = distinct.counts
    for block in row_blocks(len(weights), problem.influence.size // len(weights)):
        rows = distinct.rows[block]
        farthest = abs(rows @ to_middle) + half_width * (abs(rows) @ members)
        bound_squares += weights[block] @ farthest**2
        attack_squares += [weights[block] @ (rows @ moves) ** 2 for moves in attacks_by_group]

    n_rows = len(problem.reference)
    bound = np.sqrt(bound_squares / n_rows)
    if problem.solve_error is not None:
        bound += np.sqrt(np.mean(problem.solve_error**2)) * np.abs(labels).max()
    return GroupRisks(np.sqrt(attack_squares.max(axis=0) / n_rows), bound * (1 + ROUNDING))


def _by_group(values: Floats, groups: Ints, n_groups: int) -> Sparse:
    """(labels, groups): each label's value, in the column of its group."""
    free = np.flatnonzero(groups >= 0)
    return sparse.csr_array((values[free], (free, groups[free])), (len(groups), n_groups))


def _climbed(problem: ShiftProblem, groups: Ints, starts: list[Floats], seed: int) -> list[Floats]:
    """The moves of the labels at the corners that are reached from these. All groups climb side by side."""
    matrix = problem.influence
    labels = problem.labels
    n_sampled = 1 + int(_SAMPLED_ENTRIES / max(1, matrix.row_sizes().mean()))
    rows = np.sort(np.random.default_rng(seed).permutation(matrix.shape[0])[:n_sampled])
    entries = sparse.coo_array(matrix[rows].expanded())
    # Number each pair of a row and a group. The row's shift by that group is a sum over the pair's entries.
    pair_keys = entries.row.astype(np.int64) * (groups.max() + 2) + groups[entries.col] + 1
    _, pairs = np.unique(pair_keys, return_inverse=True)
    corners = []
    for moves in starts:
        for _ in range(_CLIMBS):
            shifts = np.bincount(pairs, entries.data * moves[entries.col])
            slopes = np.bincount(entries.col, entries.data * shifts[pairs], len(labels))
            moves = np.select([slopes > 0, slopes < 0], [labels.max() - labels, labels.min() - labels], moves)
        corners.append(moves)
    return corners
