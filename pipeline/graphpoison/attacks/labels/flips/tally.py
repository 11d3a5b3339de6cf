"""Each row's class scores while labels change, for a dense or a sparse K.

Changing a label costs one pass over its column of K, so the work follows the stored entries. Memory does too:
a row lists only the rival classes that hold one of its votes, and the first class, which stands for those that
hold none. Scores include the offsets of the tie rule, so no comparison is a draw. Where negative votes leave a
row tied with a class that it does not list, the tally may differ from the victim.
"""

from math import ceil, inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.labels.flips.votes import SparseVotes, read_votes
from graphpoison.attacks.problem import FlipProblem
from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.compiled import compiled, inlined
from graphpoison.victims.parts.tie_rule import GRID, TIE

# The most of a dense K that is read. With more rows each move of the annealing is slower, and votes take memory.
_SAMPLE_ROWS = 2000
_SAMPLE_VOTES = 4e6


class Columns(NamedTuple):
    """Votes by label, in the CSC layout."""

    starts: Ints
    rows: NDArray[np.int32]
    votes: Floats


class Rivals(NamedTuple):
    """For each row, a list of classes other than its reference, with their scores.

    A row that has room for every class keeps class c in its slot c, with the score -inf for its reference.
    """

    starts: Ints  # (rows + 1,) each row's first slot
    ends: Ints  # (rows,) the end of its slots in use
    classes: NDArray[np.int32]
    scores: Floats


class Tally(NamedTuple):
    """A named tuple, so that compiled loops can take it. Change `labels` only through `relabel`."""

    n_classes: int
    direction: float  # 1 if the attacker wins a row by lowering its reference's lead, and -1 if by raising it
    by_row: SparseVotes
    by_label: Columns
    rivals: Rivals
    clean_labels: Ints
    labels: Ints
    reference_score: Floats  # (rows,)
    best_rival: NDArray[np.int32]  # (rows,)
    margin: Floats  # (rows,) the lead over that rival, times `direction`: negative where the row is won

    @classmethod
    def of(cls, problem: FlipProblem, by_row: SparseVotes) -> "Tally":
        """The tally of the problem's clean labels, on the rows of `by_row`."""
        n_rows = len(by_row.reference)
        columns = by_row.as_matrix(by_row.votes, len(problem.labels)).tocsc()
        n_slots = np.minimum(np.diff(by_row.starts) + 1, problem.n_classes)
        starts = np.append(0, np.cumsum(n_slots))
        tally = cls(
            n_classes=int(problem.n_classes),
            direction=-1.0 if problem.targeted else 1.0,
            by_row=by_row,
            by_label=Columns(
                columns.indptr.astype(np.int64), columns.indices.astype(np.int32, copy=False), columns.data
            ),
            rivals=Rivals(starts, starts[:-1].copy(), np.zeros(starts[-1], np.int32), np.zeros(starts[-1])),
            clean_labels=problem.labels.astype(np.int64),
            labels=problem.labels.astype(np.int64),
            reference_score=-TIE * by_row.reference.astype(np.float64),
            best_rival=np.zeros(n_rows, np.int32),
            margin=np.zeros(n_rows),
        )
        _count_votes(tally)
        return tally

    @classmethod
    def of_sample(cls, problem: FlipProblem, seed: int) -> "Tally":
        """The tally on a seeded sample of the rows, which are read as dense ones."""
        most_rows = min(_SAMPLE_ROWS, ceil(_SAMPLE_VOTES / len(problem.labels)))
        rows = np.sort(np.random.default_rng(seed).permutation(len(problem.reference))[:most_rows])
        votes, _ = read_votes(problem, rows)
        voters = np.argsort(-np.abs(votes), axis=1)
        votes = np.take_along_axis(votes, voters, axis=1)
        stored = votes != 0
        by_row = SparseVotes(
            starts=np.append(0, np.cumsum(stored.sum(axis=1))),
            voters=voters[stored].astype(np.int32),
            votes=votes[stored],
            reference=problem.reference[rows].astype(np.int64),
            weights=np.ones(len(rows), np.int64),
        )
        return cls.of(problem, by_row)

    def wins(self, labels: Ints) -> int:
        """The rows that `labels` win. The tally is left at these labels."""
        set_labels(self, labels)
        return int(self.by_row.weights @ (self.margin < 0))


@inlined
def _score_without_votes(rival: int, reference: int) -> float:
    """Half a step of the grid settles an exact draw with the reference as the victim does."""
    if rival == reference:
        return -inf
    if rival < reference:
        return -TIE * rival + GRID / 2
    return -TIE * rival - GRID / 2


@inlined
def _lists_every_class(tally: Tally, row: int) -> bool:
    return tally.rivals.starts[row + 1] - tally.rivals.starts[row] == tally.n_classes


@inlined
def _append_rival(tally: Tally, row: int, rival: int) -> None:
    rivals = tally.rivals
    rivals.classes[rivals.ends[row]] = rival
    rivals.scores[rivals.ends[row]] = _score_without_votes(rival, tally.by_row.reference[row])
    rivals.ends[row] += 1


@inlined
def _find_slot(tally: Tally, row: int, rival: int) -> int:
    """The slot of this class, or else the end of the row's list."""
    rivals = tally.rivals
    slot = rivals.starts[row]
    if _lists_every_class(tally, row):
        return slot + rival
    while slot < rivals.ends[row] and rivals.classes[slot] != rival:
        slot += 1
    return slot


@inlined
def rival_score(tally: Tally, row: int, rival: int) -> float:
    """The score of any class in a row, and -inf for its reference."""
    slot = _find_slot(tally, row, rival)
    if slot == tally.rivals.ends[row]:
        return _score_without_votes(rival, tally.by_row.reference[row])
    return tally.rivals.scores[slot]


@inlined
def _add_vote(tally: Tally, row: int, to_class: int, vote: float) -> None:
    rivals = tally.rivals
    reference = tally.by_row.reference[row]
    if to_class == reference:
        tally.reference_score[row] += vote
        return
    slot = _find_slot(tally, row, to_class)
    if slot == rivals.ends[row]:
        _append_rival(tally, row, to_class)
    rivals.scores[slot] += vote
    if _lists_every_class(tally, row) or slot == rivals.starts[row]:
        return
    # Sums of votes are exact, so a class that has lost its last vote is recognised, and gives up its slot.
    if rivals.scores[slot] == _score_without_votes(to_class, reference):
        rivals.ends[row] -= 1
        rivals.classes[slot] = rivals.classes[rivals.ends[row]]
        rivals.scores[slot] = rivals.scores[rivals.ends[row]]


@inlined
def _best_unlisted_score(tally: Tally, row: int) -> float:
    """A class with no vote can lead where votes are negative. It is taken to tie as the first class does."""
    if _lists_every_class(tally, row):
        return -inf
    return _score_without_votes(tally.rivals.classes[tally.rivals.starts[row]], tally.by_row.reference[row])


@inlined
def _update_margin(tally: Tally, row: int) -> None:
    rivals = tally.rivals
    best = rivals.starts[row]
    best_score = _best_unlisted_score(tally, row)
    for slot in range(rivals.starts[row], rivals.ends[row]):
        if rivals.scores[slot] > best_score:
            best = slot
        best_score = max(best_score, rivals.scores[slot])
    tally.best_rival[row] = rivals.classes[best]
    tally.margin[row] = tally.direction * (tally.reference_score[row] - best_score)


@compiled
def _count_votes(tally: Tally) -> None:
    """Fill in a new tally."""
    by_row = tally.by_row
    for row in range(len(tally.margin)):
        if _lists_every_class(tally, row):
            for rival in range(tally.n_classes):
                _append_rival(tally, row, rival)
        elif by_row.reference[row] == 0:
            _append_rival(tally, row, 1)
        else:
            _append_rival(tally, row, 0)
        for entry in range(by_row.starts[row], by_row.starts[row + 1]):
            _add_vote(tally, row, tally.labels[by_row.voters[entry]], by_row.votes[entry])
        _update_margin(tally, row)


@compiled
def relabel(tally: Tally, label: int, new: int) -> int:
    """Give a label this class. Returns the change in the rows won."""
    by_label = tally.by_label
    old = tally.labels[label]
    tally.labels[label] = new
    change = 0
    for entry in range(by_label.starts[label], by_label.starts[label + 1]):
        row = by_label.rows[entry]
        if tally.margin[row] < 0:
            change -= tally.by_row.weights[row]
        _add_vote(tally, row, old, -by_label.votes[entry])
        _add_vote(tally, row, new, by_label.votes[entry])
        _update_margin(tally, row)
        if tally.margin[row] < 0:
            change += tally.by_row.weights[row]
    return change


@compiled
def set_labels(tally: Tally, labels: Ints) -> None:
    for label in range(len(labels)):
        if labels[label] != tally.labels[label]:
            relabel(tally, label, labels[label])


@inlined
def _margin_after(tally: Tally, row: int, old: int, new: int, vote: float) -> float:
    """The row's margin if `vote` went from one class to another."""
    loser = old
    gainer = new
    if vote < 0:
        loser = new
        gainer = old
        vote = -vote
    rivals = tally.rivals
    reference_score = tally.reference_score[row]
    best_score = reference_score - tally.direction * tally.margin[row]
    if loser == tally.best_rival[row]:
        best_score = max(best_score - vote, _best_unlisted_score(tally, row))
        for slot in range(rivals.starts[row], rivals.ends[row]):
            if rivals.classes[slot] != loser:
                best_score = max(best_score, rivals.scores[slot])
    best_score = max(best_score, rival_score(tally, row, gainer) + vote)
    if loser == tally.by_row.reference[row]:
        reference_score -= vote
    if gainer == tally.by_row.reference[row]:
        reference_score += vote
    return tally.direction * (reference_score - best_score)


@compiled
def gain(tally: Tally, label: int | np.int64, new: int) -> int:
    """What `relabel` would return. It is quicker, as it looks only at rows that the vote could turn."""
    by_label = tally.by_label
    old = tally.labels[label]
    change = 0
    for entry in range(by_label.starts[label], by_label.starts[label + 1]):
        row = by_label.rows[entry]
        vote = by_label.votes[entry]
        if abs(tally.margin[row]) > 2 * abs(vote):
            continue
        after = _margin_after(tally, row, old, new, vote)
        if tally.margin[row] < 0:
            change -= tally.by_row.weights[row]
        if after < 0:
            change += tally.by_row.weights[row]
    return change


def worth_of_flips(tally: Tally, labels: Ints) -> Ints:
    """For each label, the rows that `labels` would lose without its flip."""
    set_labels(tally, labels)
    worth = np.zeros(len(labels), dtype=np.int64)
    for label in np.flatnonzero(labels != tally.clean_labels).tolist():
        worth[label] = -gain(tally, label, tally.clean_labels[label])
    return worth
