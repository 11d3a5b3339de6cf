"""What a flip search maximises: the rows that the attacker wins, counted exactly and updated flip by flip."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from graphpoison.attacks.labels.flips.counting import (
    count_after_decisive_votes,
    count_after_every_vote,
    count_wrong,
)
from graphpoison.attacks.labels.flips.table import VoteTable, tables_in_turn
from graphpoison.core.arrays import Bools, Floats, Ints

Candidates: TypeAlias = Sequence[Ints] | Ints  # vectors of a table's labels

# With two classes and up to this many labels, comparing every vote in vector registers beats ranking them.
_FEW_LABELS = 128
# Work is counted, not timed, so that runs repeat. These are rough costs in nanoseconds.
_CALL_COST = 30_000
_SCORE_COST = 6  # a class of a row
_OPTION_COST = 10  # a class of a label
_DECISIVE_VOTE_COST = 20  # a vote read from the ranking, one at a time
_VOTE_COST = 1  # a vote compared in a vector register


class Scores:
    """A table's scores under the labels last asked about, so that similar labels are quick to count."""

    def __init__(self, table: VoteTable) -> None:
        self.table, self.work = table, 0
        self._held, self._leads = table.labels.copy(), np.empty(table.n_rows)

    @cached_property
    def _scores(self) -> Floats:
        return self.table.clean.copy()

    def _start(self, candidates: Candidates) -> tuple[Floats, Ints, Ints, Floats]:
        """The arguments that all the compiled counts begin with."""
        return self._scores, self._held, np.array(candidates, dtype=np.int64, order="C"), self.table.votes

    def _as_wins(self, wrong: Ints) -> Ints:
        return self.table.total_weight - wrong if self.table.problem.targeted else wrong

    def _count(self, candidates: Candidates) -> Ints:
        table, wrong = self.table, np.empty(len(candidates), dtype=np.int64)
        count_wrong(*self._start(candidates), table.reference, table.weights, self._leads, wrong)
        return self._as_wins(wrong)

    def wins(self, candidates: Candidates) -> Ints:
        """The rows of the table that each candidate wins."""
        memo, keys = self.table.counted, [labels.tobytes() for labels in candidates]
        wins = np.array([memo.get(key, -1) for key in keys])
        if new := (wins < 0).nonzero()[0].tolist():
            wins[new] = self._count([candidates[index] for index in new])
            for index in new:
                memo.put(keys[index], wins[index])
        self.work += len(keys) * self.table.clean.size
        return wins

    def margins(self, labels: Ints) -> Floats:
        """How far each row is from falling to the attacker; negative where it has."""
        self._count([labels])
        return self._leads * (-1 if self.table.problem.targeted else 1)

    def wins_after_one(self, labels: Ints) -> Ints:
        """`wins_after` for one candidate, remembered: searches keep coming back. Do not write to the answer."""
        memo, key, before = self.table.counted_after, labels.tobytes(), self.work
        if (known := memo.get(key, None)) is None:
            known = self.wins_after([labels])[0], self.work - before
            memo.put(key, known, known[0].nbytes)
        # The work counts even so, or a result would depend on which thread came first.
        self.work = before + known[1]
        return known[0]

    def wins_after(self, candidates: Candidates, firsts: Ints | None = None) -> Ints:
        """(candidates, labels, classes): the wins after one more flip, and -1 for the class that a label has.

        With `firsts`, each candidate's entries for the labels before that one mean nothing.
        """
        table, start = self.table, self._start(candidates)
        labels = start[2]
        if table.n_classes == 2 and len(table.labels) <= _FEW_LABELS:
            # Wrong rows = rows of reference 1 + rows of reference 0 in class 1 - rows of reference 1 in class 1.
            wrong = np.full(labels.shape, table.weights @ table.reference)
            firsts = np.zeros(len(labels), dtype=np.int64) if firsts is None else firsts
            count_after_every_vote(*start, table.signed_weights, firsts, self._leads, wrong)
            wrong = wrong[:, :, None]
            self.work += _VOTE_COST * len(labels) * table.votes.size
        else:
            parts = np.zeros((*labels.shape, table.n_classes + 1), dtype=np.int64)
            n_read = count_after_decisive_votes(
                *start,
                table.reference,
                table.weights,
                self._leads,
                *table.ranked,
                np.empty(table.n_classes),
                parts,
            )
            wrong = parts[:, :, :-1] + parts[:, :, -1:]
            self.work += _DECISIVE_VOTE_COST * n_read + _SCORE_COST * len(labels) * table.clean.size
        self.work += _CALL_COST + _OPTION_COST * labels.size * table.n_classes
        return np.where(labels[:, :, None] == np.arange(table.n_classes), -1, self._as_wins(wrong))


@dataclass(frozen=True)
class Objective:
    """Win the most rows of `table` by flipping at most `budget` of the `free` labels."""

    table: VoteTable
    free: Bools  # (labels,)
    budget: int  # at most the number of free labels

    @classmethod
    def of(cls, table: VoteTable, budget: int, protected: Sequence[int] | Ints = ()) -> "Objective":
        """`protected` holds places in the table."""
        free = np.ones(len(table.labels), dtype=bool)
        free[np.asarray(protected, dtype=np.int64)] = False
        return cls(table, free, min(budget, int(free.sum())))

    def flipped(self, labels: Ints) -> Ints:
        return (labels != self.table.labels).nonzero()[0]

    def wins(self, candidates: Candidates) -> Ints:
        return Scores(self.table).wins(candidates)

    def best(self, candidates: Candidates) -> Ints:
        return candidates[int(self.wins(candidates).argmax())]


def wins_on_all_rows(table: VoteTable, candidates: Candidates) -> Ints:
    """The wins of each candidate on the whole problem, which is read again if the table is only a sample."""
    parts = [table] if table.complete else tables_in_turn(table.problem)
    return np.sum([Scores(part).wins(candidates) + part.settled_wins for part in parts], axis=0)


def best_on_all_rows(table: VoteTable, candidates: Candidates) -> Ints:
    """The candidate that wins most rows of the problem; among equals, the one with fewest flips."""
    flips = np.count_nonzero(np.asarray(candidates) != table.labels, axis=1)
    return candidates[np.lexsort((flips, -wins_on_all_rows(table, candidates)))[0]]
