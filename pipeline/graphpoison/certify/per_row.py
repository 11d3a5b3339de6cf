"""The certificate of one row: the fewest label changes that change its prediction.

A prediction changes exactly when some *rival* class beats the class that the row holds. Against one rival each label
has a best new class, whatever the others do. So the largest gains, taken in order, are the shortest way to the rival's
*need*. Votes and needs are on the grid of the tie rule and far below 64, so all sums and comparisons are exact.
"""

from math import inf, nan
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.labels.flips.votes import BLOCK_CELLS, ranked_votes, read_slack, read_votes
from graphpoison.attacks.problem import FlipProblem
from graphpoison.core.arrays import Bools, Floats, Ints, row_blocks
from graphpoison.core.compiled import compiled, inlined
from graphpoison.core.resources import in_threads, one_blas_thread
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.tie_rule import GRID, leader, tally

Voters: TypeAlias = NDArray[np.int32]  # the label of each vote in sparse rows


@one_blas_thread()
def fewest_flips(
    influence: InfluenceMatrix | Floats,
    labels: Ints,
    n_classes: int,
    protected: Bools | None = None,
    solve_error: Floats | None = None,
) -> Floats:
    """For each row, the fewest changes of unprotected labels that change its prediction; inf if none can.

    The count is exact. With `solve_error` it is a lower bound that holds for every K within that error, and it is 0
    where even the clean prediction is uncertain.

    >>> fewest_flips(np.array([[0.3, 0.3, 0.3, 0.1], [0.1, 0.1, 0.1, 0.7]]), np.array([0, 0, 0, 1]), 2)
    array([2., 1.])
    """
    influence = InfluenceMatrix.of(influence)
    no_reference = np.zeros(0, np.int64)
    problem = FlipProblem(
        influence, labels, n_classes, no_reference, budget=0, protected=protected, solve_error=solve_error
    )
    if influence.is_sparse and solve_error is None:
        return _fewest_in_sparse_rows(problem)
    return _fewest_in_dense_rows(problem)


# Dense rows


def rival_needs(scores: Floats, held: Ints, slack: Floats | None) -> Floats:
    """(rows, classes): class k beats a row's `held` class exactly when it gains this much on it, or more.

    The need is at most 0 where k wins already, and infinite for the held class itself. Any `slack` for the error of
    the solve is taken off.
    """
    rows = np.arange(len(scores))
    needs = scores[rows, held][:, None] - scores
    is_later = np.arange(scores.shape[1]) > held[:, None]
    needs += np.where(is_later, GRID, 0.0)  # a later class loses a draw
    if slack is not None:
        needs -= slack[:, None]
    needs[rows, held] = np.inf
    return np.asarray(needs)


def _fewest_in_dense_rows(problem: FlipProblem) -> Floats:
    fewest = np.empty(problem.influence.shape[0])
    flippable = problem.flippable

    def certify(block: slice) -> None:
        votes, scores = read_votes(problem, block)
        held = scores.argmax(axis=1)
        needs = rival_needs(scores, held, read_slack(problem, block))
        if not flippable.all():
            votes = votes[:, flippable]
        fewest[block] = _fewest_to_leave(votes, problem.labels[flippable], held, needs)

    in_threads(certify, row_blocks(len(fewest), len(problem.labels), BLOCK_CELLS))
    return fewest


def _fewest_to_leave(votes: Floats, labels: Ints, held: Ints, needs: Floats) -> Floats:
    """For each row, the fewest changes of these labels after which some rival beats its `held` class."""
    fewest = np.full(len(votes), np.inf)
    largest_gain = 2 * np.abs(votes).max(axis=1, initial=0.0)
    rows = np.arange(len(votes))
    # Nearest rival first. Once one needs more than fewer flips could give, so do all that follow.
    for rivals in np.argsort(needs, axis=1).T[:-1]:
        fewer = np.minimum(fewest[rows] - 1, len(labels))
        rows = rows[needs[rows, rivals[rows]] <= fewer * largest_gain[rows]]
        if len(rows) == 0:
            break
        gains = _best_gains(votes[rows], labels, held[rows], rivals[rows])
        fewest[rows] = np.minimum(fewest[rows], _fewest_to_reach(gains, needs[rows, rivals[rows]]))
    return fewest


def _best_gains(votes: Floats, labels: Ints, held: Ints, rivals: Ints) -> Floats:
    """(rows, labels): the most that a row's rival gains on its `held` class from each label, in its best class.

    A label's *side* is 1 if it is the rival, -1 if it is the held class, and else 0. It adds its vote times its side
    to the difference. The best class adds the absolute vote, so the gain is `|v| - v side`.
    """
    sides = (labels == rivals[:, None]).view(np.int8) - (labels == held[:, None]).view(np.int8)
    gains = np.abs(votes)
    gains -= votes * sides
    return np.asarray(gains)


def _fewest_to_reach(gains: Floats, needs: Floats) -> Floats:
    """For each row, the fewest of its non-negative `gains` that sum to its need. Sorts `gains` in place."""
    gains.sort(axis=1)
    n_too_few = (np.cumsum(gains[:, ::-1], axis=1) < needs[:, None]).sum(axis=1)
    fewest = np.where(n_too_few < gains.shape[1], n_too_few + 1.0, np.inf)
    fewest[needs <= 0] = 0
    return fewest


# Sparse rows, whose votes come largest first


def _fewest_in_sparse_rows(problem: FlipProblem) -> Floats:
    stored = problem.influence.distinct_rows()
    starts, voters, votes = ranked_votes(stored.rows)
    scores = np.full(problem.n_classes, np.nan)
    classes = np.empty(problem.n_classes, np.int64)
    fewest = np.empty(stored.rows.shape[0])
    labels = problem.labels.astype(np.int64)
    _count_flips(starts, voters, votes, labels, problem.flippable, scores, classes, fewest)
    return fewest[stored.index]


@compiled
def _count_flips(
    starts: Ints,
    all_voters: Voters,
    all_votes: Floats,
    labels: Ints,
    free: Bools,
    scores: Floats,
    classes: Ints,
    fewest: Floats,
) -> None:
    """Fill `fewest`. `scores` and `classes` are scratch space for `tally`."""
    for row in range(len(fewest)):
        voters = all_voters[starts[row] : starts[row + 1]]
        votes = all_votes[starts[row] : starts[row + 1]]
        n_listed = tally(voters, votes, labels, scores, classes)
        held = leader(scores, classes, n_listed)
        fewest[row] = inf
        for rival in classes[:n_listed]:
            if rival != held:
                need = need_of(scores, held, rival)
                n_flips = flips_to_gain(voters, votes, labels, free, held, rival, need, fewest[row] - 1)
                fewest[row] = min(fewest[row], n_flips)
        clear_listed(scores, classes[:n_listed])


@compiled
def clear_listed(by_class: Floats, listed: Ints) -> None:
    """Make an array ready for the next row's `tally`."""
    for class_index in listed:
        by_class[class_index] = nan


@compiled
def need_of(scores: Floats, held: int, rival: int) -> float:
    """What the rival must gain to beat the held class. A later class loses a draw."""
    lead = scores[held] - scores[rival]
    return lead + GRID if rival > held else lead


@inlined
def _next_counting(
    times: int, start: int, voters: Voters, votes: Floats, labels: Ints, free: Bools, held: int, rival: int
) -> int:
    """The first entry from `start` on whose flip gains the rival its vote so many `times`, or else the row's length.

    A vote counts twice if its label can cross from the side on which it harms the rival to the other, and once if its
    label is on neither side.
    """
    for entry in range(start, len(votes)):
        label_class = labels[voters[entry]]
        if times == 2:
            counts = label_class == (held if votes[entry] > 0 else rival)
        else:
            counts = label_class != held and label_class != rival
        if counts and free[voters[entry]]:
            return entry
    return len(votes)


@compiled
def flips_to_gain(
    voters: Voters, votes: Floats, labels: Ints, free: Bools, held: int, rival: int, need: float, most: float
) -> float:
    """The fewest flips that gain the rival its positive `need` in one row, or inf if that takes more than `most`.

    A label gains its vote once or twice, so the largest gains come from merging two sorted lists.
    """
    if not len(votes) or need > 2 * abs(votes[0]) * most:
        return inf
    double = _next_counting(2, 0, voters, votes, labels, free, held, rival)
    single = _next_counting(1, 0, voters, votes, labels, free, held, rival)
    n_flips = 0
    while n_flips < most and min(double, single) < len(votes):
        double_gain = 2 * abs(votes[double]) if double < len(votes) else 0.0
        single_gain = abs(votes[single]) if single < len(votes) else 0.0
        need -= max(double_gain, single_gain)
        n_flips += 1
        if need <= 0:
            return n_flips
        if double_gain >= single_gain:
            double = _next_counting(2, double + 1, voters, votes, labels, free, held, rival)
        else:
            single = _next_counting(1, single + 1, voters, votes, labels, free, held, rival)
    return inf
