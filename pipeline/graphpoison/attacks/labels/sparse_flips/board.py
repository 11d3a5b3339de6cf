"""The scores of a sparse K's rows while labels change, and what one more change would win.

A row keeps its reference class's score, and a short list of the rival classes that hold any of its votes.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.labels.flips.votes import SparseVotes
from graphpoison.attacks.problem import FlipProblem
from graphpoison.core.arrays import Bools, Floats, Ints, Singles
from graphpoison.core.compiled import compiled, inlined
from graphpoison.victims.parts.tie_rule import GRID, TIE

WINS, N_FLIPS, WORK, RANDOM = range(4)  # places in `Board.counters`


class Board(NamedTuple):
    n_classes: int
    # By row, as in `SparseVotes`.
    starts: Ints
    voters: NDArray[np.int32]
    reference: Ints
    weights: Ints
    per_flip: Floats  # 1 over what a typical flip takes off the row's lead
    own: Floats  # the reference class's score
    lead: Floats  # over the best rival; negative where the attacker has won the row
    nearest: NDArray[np.int32]  # that rival
    rival_starts: Ints
    n_rivals: Ints
    rivals: NDArray[np.int32]
    rival_scores: Floats
    # By label.
    label_starts: Ints
    rows: NDArray[np.int32]
    votes: Floats
    clean: Ints
    labels: Ints
    free: Bools
    worth: Floats  # of a flip: what taking it back would lose, or NaN if that is out of date
    flips: Ints  # the first `N_FLIPS` are the flipped labels
    counters: Ints

    @classmethod
    def of(cls, problem: FlipProblem, read: SparseVotes, seed: int) -> "Board":
        n_rows, n_labels = len(read.weights), len(problem.labels)
        by_label = read.as_matrix(read.votes, n_labels).tocsc()
        sizes, squares = (
            read.as_matrix(size(read.votes), n_labels) @ np.ones(n_labels) for size in (np.abs, np.square)
        )
        room = np.append(0, np.cumsum(np.minimum(np.diff(read.starts), problem.n_classes - 1)))
        board = cls(
            problem.n_classes,
            read.starts,
            read.voters,
            read.reference,
            read.weights,
            np.divide(sizes, 2 * squares, out=np.zeros(n_rows), where=squares > 0),
            np.zeros(n_rows),
            np.zeros(n_rows),
            np.zeros(n_rows, np.int32),
            room,
            np.zeros(n_rows, np.int64),
            np.zeros(room[-1], np.int32),
            np.zeros(room[-1]),
            by_label.indptr.astype(np.int64),
            by_label.indices.astype(np.int32, copy=False),
            by_label.data,
            problem.labels.astype(np.int64),
            problem.labels.astype(np.int64),
            problem.flippable.copy(),
            np.full(n_labels, np.nan),
            np.zeros(n_labels, np.int64),
            np.array([0, 0, 0, seed % 2**31 + 1]),
        )
        _count_votes(board, read.votes)
        return board


@inlined
def draw(board: Board, below: int) -> int:
    """A random whole number, by the generator of Park and Miller."""
    board.counters[RANDOM] = board.counters[RANDOM] * 48271 % 2147483647
    return board.counters[RANDOM] % below


@inlined
def _add(board: Board, row: int, to: int, vote: float) -> None:
    if to == board.reference[row]:
        board.own[row] += vote
        return
    place, end = board.rival_starts[row], board.rival_starts[row] + board.n_rivals[row]
    while place < end and board.rivals[place] != to:
        place += 1
    if place == end:
        board.rivals[place], board.rival_scores[place] = to, vote
        board.n_rivals[row] += 1
    elif board.rival_scores[place] != -vote:
        board.rival_scores[place] += vote
    else:  # the sums are exact, so a class that loses its last vote leaves the list
        board.rivals[place], board.rival_scores[place] = board.rivals[end - 1], board.rival_scores[end - 1]
        board.n_rivals[row] -= 1


@compiled
def _with_tie_rule(score: float, rival: int, held: int) -> float:
    return score + TIE * (held - rival) + (GRID if rival < held else -GRID) / 2


@inlined
def _lead_after(board: Board, row: int, old: int, new: int, vote: float) -> float:
    """The row's lead if `vote` went from one class to another. A class with no vote is taken to be the first."""
    held, start, n_listed = board.reference[row], board.rival_starts[row], board.n_rivals[row]
    best, misses_old, misses_new = -inf, old != held, new != held
    for place in range(start, start + n_listed):
        rival = board.rivals[place]
        score = board.rival_scores[place] + vote * (int(rival == new) - int(rival == old))
        best = max(best, _with_tie_rule(score, rival, held))
        misses_old, misses_new = misses_old and rival != old, misses_new and rival != new
    if misses_new:
        best = max(best, _with_tie_rule(vote, new, held))
    if misses_old:
        best = max(best, _with_tie_rule(-vote, old, held))
    if n_listed + misses_old + misses_new < board.n_classes - 1:
        best = max(best, _with_tie_rule(0.0, int(held == 0), held))
    return board.own[row] + vote * (int(new == held) - int(old == held)) - best


@inlined
def _measure(board: Board, row: int) -> None:
    was_won, held = board.lead[row] < 0, board.reference[row]
    board.lead[row], board.nearest[row], best = _lead_after(board, row, held, held, 0.0), held == 0, -inf
    for place in range(board.rival_starts[row], board.rival_starts[row] + board.n_rivals[row]):
        if board.rival_scores[place] > best:
            board.nearest[row], best = board.rivals[place], board.rival_scores[place]
    board.counters[WINS] += board.weights[row] * (int(board.lead[row] < 0) - int(was_won))


@compiled
def _count_votes(board: Board, votes: Floats) -> None:
    for row in range(len(board.own)):
        for entry in range(board.starts[row], board.starts[row + 1]):
            _add(board, row, board.labels[board.voters[entry]], votes[entry])
        _measure(board, row)


@compiled
def relabel(board: Board, label: int, new: int) -> None:
    old, clean, counters = board.labels[label], board.clean[label], board.counters
    if old == new:
        return
    for entry in range(board.label_starts[label], board.label_starts[label + 1]):
        row = board.rows[entry]
        _add(board, row, old, -board.votes[entry])
        _add(board, row, new, board.votes[entry])
        _measure(board, row)
    board.labels[label] = new
    counters[WORK] += 3 * (board.label_starts[label + 1] - board.label_starts[label])
    if old == clean:
        board.flips[counters[N_FLIPS]] = label
        counters[N_FLIPS] += 1
    elif new == clean:
        counters[N_FLIPS] -= 1
        place = counters[N_FLIPS]
        while board.flips[place] != label:
            place -= 1
        board.flips[place] = board.flips[counters[N_FLIPS]]


@compiled
def _promise(lead: float, nearness: float, weight: float) -> float:
    """1 for a row that is won, and up to `weight` for one that is nearly so."""
    left = max(0.0, 1 - lead * nearness)
    return 1.0 if lead < 0 else weight * left * left


@compiled
def gain(board: Board, label: int, new: int, reach: float, weight: float) -> float:
    """The rows won by giving `label` this class. Those within `reach` flips of falling count for up to `weight`."""
    total, old, per_reach = 0.0, board.labels[label], 1 / reach
    for entry in range(board.label_starts[label], board.label_starts[label + 1]):
        row, vote = board.rows[entry], board.votes[entry]
        lead, nearness = board.lead[row], board.per_flip[row] * per_reach
        if abs(lead) <= 2 * abs(vote):
            after = _lead_after(board, row, old, new, vote)
        else:  # the row stays on its side, so it is near enough to count its best rival alone
            held, rival = board.reference[row], board.nearest[row]
            after = lead + vote * (
                int(new == held) - int(old == held) + int(old == rival) - int(new == rival)
            )
        total += board.weights[row] * (_promise(after, nearness, weight) - _promise(lead, nearness, weight))
    board.counters[WORK] += 1 + board.label_starts[label + 1] - board.label_starts[label]
    return total


@compiled
def write_shares(board: Board, shares: Singles) -> None:
    """For each vote, in the order of `votes`: the share of its row's lead that its label's flip would take.

    The flip is taken to go to the row's best rival, or to leave that for the reference class, which helps.
    """
    for label in range(len(board.labels)):
        for entry in range(board.label_starts[label], board.label_starts[label + 1]):
            row, own = board.rows[entry], board.labels[label]
            side = 2 if own == board.reference[row] else -2 / (board.n_classes - 1)
            shares[entry] = min(1.0, max(-1.0, side * board.votes[entry] / board.lead[row])) * (
                board.lead[row] > 0
            )
