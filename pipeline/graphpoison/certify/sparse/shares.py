"""What each move can do to each row, as a share of what the row needs. Winning it takes shares of 1 in all.

A label has a few moves: one for each of its *named* classes, which its rows are most tempted by, and a last one that
stands for every other class. Help is left out, which can only raise the bound.
"""

from math import isnan
from typing import NamedTuple

import numpy as np
from scipy import sparse

from graphpoison.attacks.labels.flips.votes import SparseVotes
from graphpoison.certify.per_row import Voters, clear_listed, flips_to_gain, need_of
from graphpoison.core.arrays import Bools, Floats, Ints, Singles
from graphpoison.core.compiled import compiled, inlined
from graphpoison.victims.parts.tie_rule import TIE, tally

_ROUNDED_UP = 1 + 2.0**-22  # so that a share is no smaller in single precision
_LEAST_SHARE = 1e-30  # single precision keeps all its digits down to here


class Shares(NamedTuple):
    """In CSR form, for the rows that are not lost yet and that an attack within the budget can win."""

    starts: Ints
    voters: Voters
    shares: Singles  # (moves, at least the entries)
    weights: Ints  # (rows,) how many rows of K each stands for
    n_lost: int  # rows of K that are outside their reference class already


class _Scratch(NamedTuple):
    """For one row at a time. Every array has a place for each class."""

    scores: Floats  # see `tally`
    listed: Ints
    inverses: Floats  # one over a rival's need; 0 if it is out of reach, and NaN if it is not listed
    rivals: Ints  # those within reach

    @classmethod
    def of(cls, n_classes: int) -> "_Scratch":
        scores, inverses = np.full((2, n_classes), np.nan)
        listed, rivals = np.zeros((2, n_classes), np.int64)
        return cls(scores, listed, inverses, rivals)


@compiled
def _tally_row(rows: SparseVotes, row: int, labels: Ints, scratch: _Scratch) -> int:
    """As `tally`, with the row's reference class among those that are listed."""
    entries = slice(rows.starts[row], rows.starts[row + 1])
    held = rows.reference[row]
    n_listed = tally(rows.voters[entries], rows.votes[entries], labels, scratch.scores, scratch.listed)
    if isnan(scratch.scores[held]):
        scratch.scores[held] = -TIE * held
        scratch.listed[n_listed] = held
        n_listed += 1
    return n_listed


def tempting_classes(rows: SparseVotes, labels: Ints, n_classes: int, count: int) -> Ints:
    """(labels, count): the classes to name for each label, or -1. Any choice is sound."""
    named = np.full((len(labels), count), -1)
    if count == 0:
        return named
    n_rows = len(rows.weights)
    rivals = np.zeros(n_rows, np.int64)
    advantages = np.zeros(n_rows)
    _nearest_rivals(rows, labels, _Scratch.of(n_classes), rivals, advantages)
    by_class = sparse.csr_array((advantages, (rivals, np.arange(n_rows))), (n_classes, n_rows))
    temptation = (by_class @ rows.as_matrix(np.abs(rows.votes), len(labels))).tocoo()  # (classes, labels)

    order = np.lexsort((-temptation.data, temptation.col))
    is_new_class = temptation.row != labels[temptation.col]
    order = order[is_new_class[order]]
    label = temptation.col[order]
    rival = temptation.row[order]
    rank = np.arange(len(label)) - np.searchsorted(label, label)
    kept = rank < count
    named[label[kept], rank[kept]] = rival[kept]
    return named


@compiled
def _nearest_rivals(
    rows: SparseVotes, labels: Ints, scratch: _Scratch, rivals: Ints, advantages: Floats
) -> None:
    """Write each row's nearest rival, and how much more a vote does for it than for a class that holds none."""
    scores = scratch.scores
    for row in range(len(rivals)):
        n_listed = _tally_row(rows, row, labels, scratch)
        held = rows.reference[row]
        nearest = -1
        for rival in scratch.listed[:n_listed]:
            if rival != held and (nearest < 0 or scores[rival] > scores[nearest]):
                nearest = rival
        rivals[row] = nearest
        need = need_of(scores, held, nearest)
        if 0 < need < scores[held]:
            # A row that one flip wins counts no more for being easier still.
            largest_vote = abs(rows.votes[rows.starts[row]])
            advantage = 1 / max(need, largest_vote) - 1 / max(scores[held], largest_vote)
            advantages[row] = rows.weights[row] * advantage
        clear_listed(scores, scratch.listed[:n_listed])


def shares_of(
    rows: SparseVotes, labels: Ints, n_classes: int, free: Bools, named: Ints, budget: int
) -> Shares:
    """The shares of the `free` labels' moves in these rows. `named` is as from `tempting_classes`."""
    n_rows = len(rows.weights)
    n_entries = int(rows.starts[-1] - rows.starts[0])
    room = Shares(
        starts=np.zeros(n_rows + 1, np.int64),
        voters=np.empty(n_entries, np.int32),
        shares=np.empty((named.shape[1] + 1, n_entries), np.float32),
        weights=np.empty(n_rows, np.int64),
        n_lost=0,
    )
    n_kept, n_lost = _fill(rows, labels, free, named, float(budget), _Scratch.of(n_classes), room)
    starts = room.starts[: n_kept + 1]
    return Shares(starts, room.voters[: starts[-1]], room.shares, room.weights[:n_kept], int(n_lost))


@compiled
def _fill(
    rows: SparseVotes, labels: Ints, free: Bools, named: Ints, budget: float, scratch: _Scratch, out: Shares
) -> tuple[int, int]:
    """Returns the number of rows written to `out`, and of rows of K that are lost."""
    scores, listed, inverses, rivals = scratch
    n_kept = n_lost = n_entries = 0
    for row in range(len(rows.weights)):
        n_listed = _tally_row(rows, row, labels, scratch)
        held = rows.reference[row]
        voters = rows.voters[rows.starts[row] : rows.starts[row + 1]]
        votes = rows.votes[rows.starts[row] : rows.starts[row + 1]]

        is_lost = False
        n_rivals = 0
        of_unlisted = 0.0
        for rival in listed[:n_listed]:
            inverses[rival] = 0.0
            if rival == held:
                continue
            need = need_of(scores, held, rival)
            if need <= 0:
                is_lost = True
            elif flips_to_gain(voters, votes, labels, free, held, rival, need, budget) <= budget:
                inverses[rival] = 1 / need
                rivals[n_rivals] = rival
                n_rivals += 1
                # A class that is not listed does no better than a listed one that holds no vote.
                if n_listed < len(scores) and scores[rival] == -TIE * rival:
                    of_unlisted = max(of_unlisted, 1 / need)

        if is_lost:
            n_lost += rows.weights[row]
        elif n_rivals:
            in_reach = rivals[:n_rivals]
            for entry, label in enumerate(voters):
                if not free[label]:
                    continue
                shares = out.shares[:, n_entries]
                old = labels[label]
                if _write_shares(
                    old, votes[entry], held, named[label], inverses, in_reach, of_unlisted, shares
                ):
                    out.voters[n_entries] = label
                    n_entries += 1
            out.weights[n_kept] = rows.weights[row]
            n_kept += 1
            out.starts[n_kept] = n_entries
        clear_listed(scores, listed[:n_listed])
        clear_listed(inverses, listed[:n_listed])
    return n_kept, n_lost


@inlined
def _write_shares(
    old: int,
    vote: float,
    held: int,
    named: Ints,
    inverses: Floats,
    rivals: Ints,
    of_unlisted: float,
    shares: Singles,
) -> bool:
    """Write the `shares` of one row for each move of a label of the class `old`. Returns whether any is positive.

    `inverses` and `rivals` are as in `_Scratch`, and `of_unlisted` stands in for the NaNs.
    """
    of_nearest = of_unlisted
    of_unnamed = of_unlisted  # the nearest among the classes that the last move stands for
    for rival in rivals:
        of_nearest = max(of_nearest, inverses[rival])
        is_unnamed = rival != old
        for name in named:
            is_unnamed &= rival != name
        if is_unnamed:
            of_unnamed = max(of_unnamed, inverses[rival])

    can_harm = False
    for move in range(len(shares)):
        is_last = move == len(named)
        if vote >= 0:  # it harms by joining a rival, and by leaving the held class
            of_new = of_unnamed
            if not is_last:
                of_new = inverses[named[move]] if named[move] >= 0 else 0.0
            if isnan(of_new):
                of_new = of_unlisted
            share = vote * (max(2 * of_new, of_nearest) if old == held else of_new)
        elif old != held:  # it harms by leaving a rival, and by joining the held class
            may_join_held = is_last or named[move] == held
            share = -vote * (max(2 * inverses[old], of_nearest) if may_join_held else inverses[old])
        else:
            share = 0.0
        shares[move] = min(1.0, max(share * _ROUNDED_UP, _LEAST_SHARE)) if share > 0 else 0.0
        can_harm |= share > 0
    return can_harm
