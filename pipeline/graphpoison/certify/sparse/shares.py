"""What each move can do to each row, as a share of what the row needs. Winning it takes shares of 1 in all.

A label has a few moves: one for each of the classes that its rows are most tempted by, and a last one that stands for
every other class. Help is left out, which can only raise the bound.
"""

from math import isnan, nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.attacks.labels.flips.votes import SparseVotes
from graphpoison.certify.sparse.needs import flips_to_gain, need_of
from graphpoison.core.arrays import Bools, Floats, Ints, Singles
from graphpoison.core.compiled import compiled, inlined
from graphpoison.victims.parts.tie_rule import TIE, tally

_ROUNDED_UP = 1 + 2.0**-22  # so that a share is no smaller in single precision
_LEAST_SHARE = 1e-30  # single precision keeps all its digits down to here


class Shares(NamedTuple):
    """For the rows that are not lost yet and that an attack within the budget can win."""

    starts: Ints
    voters: NDArray[np.int32]
    shares: Singles  # (moves, at least the entries)
    weights: Ints
    n_lost: int  # rows of K that are outside their reference class already


@compiled
def _tally_row(read: SparseVotes, row: int, labels: Ints, scores: Floats, classes: Ints) -> int:
    start, stop, held = read.starts[row], read.starts[row + 1], read.reference[row]
    count = tally(read.voters[start:stop], read.votes[start:stop], labels, scores, classes)
    if isnan(scores[held]):
        classes[count], scores[held], count = held, -TIE * held, count + 1
    return count


@compiled
def _nearest_rivals(
    read: SparseVotes, labels: Ints, scores: Floats, classes: Ints, rivals: Ints, edges: Floats
) -> None:
    """Each row's best rival, and how much more a vote does for it than for a class that holds none."""
    for row in range(len(rivals)):
        count, held = _tally_row(read, row, labels, scores, classes), read.reference[row]
        best = -1
        for own in classes[:count]:
            best = own if own != held and (best < 0 or scores[own] > scores[best]) else best
        need, rivals[row] = need_of(scores, held, best), best
        if 0 < need < scores[held]:
            floor = abs(
                read.votes[read.starts[row]]
            )  # a row that one flip wins counts no more for being easier still
            edges[row] = read.weights[row] * (1 / max(need, floor) - 1 / max(scores[held], floor))
        for own in classes[:count]:
            scores[own] = nan


def tempting_classes(read: SparseVotes, labels: Ints, n_classes: int, count: int) -> Ints:
    """(labels, count): the classes that get moves of their own, or -1. Any choice is sound."""
    named = np.full((len(labels), count), -1)
    if count:
        n_rows = len(read.weights)
        rivals, edges = np.zeros(n_rows, np.int64), np.zeros(n_rows)
        _nearest_rivals(read, labels, np.full(n_classes, nan), np.zeros(n_classes, np.int64), rivals, edges)
        by_class = sparse.csr_array((edges, (rivals, np.arange(n_rows))), (n_classes, n_rows))
        pull = (by_class @ read.as_matrix(np.abs(read.votes), len(labels))).tocoo()
        order = np.lexsort((-pull.data, pull.col))
        order = order[(pull.row != labels[pull.col])[order]]
        label, rival = pull.col[order], pull.row[order]
        rank = np.arange(len(label)) - np.searchsorted(label, label)
        named[label[rank < count], rank[rank < count]] = rival[rank < count]
    return named


@inlined
def _write_shares(
    own: int,
    vote: float,
    held: int,
    named: Ints,
    rates: Floats,
    rivals: Ints,
    unlisted: float,
    shares: Singles,
) -> bool:
    """One label's shares of a row. `rates` holds 1 / need for the `rivals` in reach, and NaN for an unlisted class."""
    best = other = unlisted
    for rival in rivals:
        best, is_other = max(best, rates[rival]), rival != own
        for name in named:
            is_other = is_other and rival != name
        other = max(other, rates[rival]) if is_other else other
    matters = False
    for move in range(len(shares)):
        rate = other if move == len(named) else 0.0 if named[move] < 0 else rates[named[move]]
        rate = unlisted if isnan(rate) else rate
        if vote < 0:  # it harms by leaving a rival, and by joining the held class
            may_join = move == len(named) or named[move] == held
            share = 0.0 if own == held else -vote * (max(2 * rates[own], best) if may_join else rates[own])
        else:  # it harms by leaving the held class, and by joining a rival
            share = vote * (max(2 * rate, best) if own == held else rate)
        shares[move] = min(1.0, max(share * _ROUNDED_UP, _LEAST_SHARE)) if share > 0 else 0.0
        matters = matters or share > 0
    return matters


@compiled
def _fill(
    read: SparseVotes,
    labels: Ints,
    free: Bools,
    named: Ints,
    budget: float,
    scratch: Floats,
    classes: Ints,
    found: Shares,
    counts: Ints,
) -> None:
    """`counts` gets the numbers of rows kept and of rows of K that are lost."""
    scores, rates, listed, rivals, size = scratch[0], scratch[1], classes[0], classes[1], 0
    for row in range(len(read.weights)):
        count, held = _tally_row(read, row, labels, scores, listed), read.reference[row]
        voters = read.voters[read.starts[row] : read.starts[row + 1]]
        votes = read.votes[read.starts[row] : read.starts[row + 1]]
        is_lost, n_rivals, unlisted = False, 0, 0.0
        for rival in listed[:count]:
            need, rates[rival] = need_of(scores, held, rival), 0.0
            if rival != held and need <= 0:
                is_lost = True
            elif (
                rival != held
                and flips_to_gain(voters, votes, labels, free, held, rival, need, budget) <= budget
            ):
                rates[rival], rivals[n_rivals], n_rivals = 1 / need, rival, n_rivals + 1
                # A class that is not listed does no better than a listed one that holds no vote.
                if count < len(scores) and scores[rival] == -TIE * rival:
                    unlisted = max(unlisted, 1 / need)
        if is_lost:
            counts[1] += read.weights[row]
        elif n_rivals:
            for entry in range(len(voters)):
                label, found.voters[size] = voters[entry], voters[entry]
                size += free[label] and _write_shares(
                    labels[label],
                    votes[entry],
                    held,
                    named[label],
                    rates,
                    rivals[:n_rivals],
                    unlisted,
                    found.shares[:, size],
                )
            found.weights[counts[0]], found.starts[counts[0] + 1] = read.weights[row], size
            counts[0] += 1
        for own in listed[:count]:
            scores[own], rates[own] = nan, nan


def shares_of(
    read: SparseVotes, labels: Ints, n_classes: int, free: Bools, named: Ints, budget: int
) -> Shares:
    n_rows, n_entries = len(read.weights), int(read.starts[-1] - read.starts[0])
    found = Shares(
        np.zeros(n_rows + 1, np.int64),
        np.empty(n_entries, np.int32),
        np.empty((named.shape[1] + 1, n_entries), np.float32),
        np.empty(n_rows, np.int64),
        0,
    )
    scratch, classes, counts = (
        np.full((2, n_classes), nan),
        np.zeros((2, n_classes), np.int64),
        np.zeros(2, np.int64),
    )
    _fill(read, labels, free, named, float(budget), scratch, classes, found, counts)
    n_kept, size = counts[0], found.starts[counts[0]]
    return Shares(
        found.starts[: n_kept + 1],
        found.voters[:size],
        found.shares,
        found.weights[:n_kept],
        int(counts[1]),
    )
