"""What the flip solvers maximise on a table of votes: the rows that the attacker wins, counted exactly.

The compiled loops count *wrong* rows, which are not predicted to be of their reference class. Each first brings its
`_RunningScores` up to the labels that it is given, at a cost that grows with the number of labels that differ.
`Scores` turns their counts into wins. In a `VoteTable`, no comparison with the reference's score is a draw.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from graphpoison.attacks.labels.flips.table import RankedVotes, VoteTable, tables_in_turn
from graphpoison.core.arrays import Bools, Floats, Ints
from graphpoison.core.compiled import compiled, inlined

Candidates: TypeAlias = Sequence[Ints] | Ints  # vectors of a table's labels
Counts = TypeVar("Counts", int, Ints)

# With two classes and up to this many labels, comparing every vote in vector registers beats ranking them.
_FEW_LABELS = 128


class _RunningScores(NamedTuple):
    """The arrays of a `VoteTable`, and its scores under `labels`."""

    votes: Floats  # (labels, rows)
    reference: Ints
    weights: Ints
    labels: Ints
    scores: Floats  # (classes, rows)
    leads: Floats  # (rows,) the reference class's score less the best other one


@compiled
def _relabel(running: _RunningScores, labels: Ints) -> None:
    for label in range(len(labels)):
        if labels[label] != running.labels[label]:
            old_scores = running.scores[running.labels[label]]
            new_scores = running.scores[labels[label]]
            votes = running.votes[label]
            for row in range(len(votes)):
                old_scores[row] -= votes[row]
                new_scores[row] += votes[row]
            running.labels[label] = labels[label]


@compiled
def _count_wrong(running: _RunningScores, labels: Ints) -> int:
    """The wrong rows under these labels. It brings the `leads` up to date too."""
    _relabel(running, labels)
    leads = running.leads
    reference = running.reference
    # The best other score comes first. It is taken class by class, so that the loop over rows is vectorised.
    leads[:] = -inf
    for rival in range(len(running.scores)):
        scores = running.scores[rival]
        for row in range(len(leads)):
            score = -inf if reference[row] == rival else scores[row]
            leads[row] = max(leads[row], score)
    wrong = 0
    for row in range(len(leads)):
        leads[row] = running.scores[reference[row], row] - leads[row]
        wrong += _if_positive(-leads[row], running.weights[row])
    return wrong


@inlined
def _if_positive(gap: float, weight: int) -> int:
    return weight if gap > 0 else 0


@inlined
def _write_gaps(running: _RunningScores, row: int, gaps: Floats) -> tuple[int, float, float]:
    """Write how far each class is ahead of the reference. Returns the best rival, its gap, and the next gap."""
    reference = running.reference[row]
    reference_score = running.scores[reference, row]
    best_rival = 0
    first = -inf
    second = -inf
    for rival in range(len(gaps)):
        gap = -inf if rival == reference else running.scores[rival, row] - reference_score
        gaps[rival] = gap
        if gap > first:
            best_rival = rival
        second = max(second, min(first, gap))
        first = max(first, gap)
    return best_rival, first, second


@inlined
def _count_row(running: _RunningScores, ranked: RankedVotes, row: int, gaps: Floats, counts: Ints) -> int:
    """Add to `counts` (labels, classes + 1) how each flip changes whether this row is wrong. Returns the votes read."""
    any_class = len(gaps)
    reference = running.reference[row]
    weight = running.weights[row]
    lead = abs(running.leads[row])
    best_rival, first, second = _write_gaps(running, row, gaps)
    predicted = best_rival if first > 0 else reference
    for rank in range(len(running.labels)):
        vote = ranked.votes[row, rank]
        if 2 * abs(vote) < lead:
            return rank
        label = ranked.voters[row, rank]
        old = running.labels[label]
        if old != predicted and 0 < vote < lead:
            continue  # a vote counts twice only by leaving the class that leads

        # Take the vote from its class: that lowers one gap, or raises all if the class is the reference.
        rise = vote if old == reference else 0.0
        rival_gap = first + rise
        other_gap = second + rise
        if old == best_rival:
            rival_gap -= vote
        else:
            other_gap = max(other_gap, gaps[old] - vote)
        gap = max(rival_gap, other_gap)
        counts[label, any_class] += _if_positive(gap, weight) - _if_positive(first, weight)

        # Give it to a new class. That matters if the class is the reference, if the vote lifts the
        # class ahead, or if a negative vote drags down the only class that is ahead.
        counts[label, reference] += _if_positive(gap - vote, weight) - _if_positive(gap, weight)
        if gap < 0 < gap + vote:
            if second + rise + vote < 0:
                counts[label, best_rival] += weight
            else:
                for rival in range(len(gaps)):
                    counts[label, rival] += _if_positive(gaps[rival] + rise + vote, weight)
        elif rival_gap + vote < 0 < rival_gap and other_gap < 0:
            counts[label, best_rival] -= weight
    return len(running.labels)


@compiled
def _count_after_decisive_votes(
    running: _RunningScores, candidates: Ints, ranked: RankedVotes, gaps: Floats, counts: Ints
) -> int:
    """Add to `counts` (candidates, labels, classes + 1) the wrong rows after one more flip.

    The count for giving a label some class is the entry of that class plus the last entry, which all classes
    share. A flip moves a lead by at most twice its vote, so each row reads its votes by falling size and stops at
    half its lead. `gaps` (classes,) is scratch space. Returns the number of votes read.
    """
    n_read = 0
    for index in range(len(candidates)):
        wrong = _count_wrong(running, candidates[index])
        of_candidate = counts[index]
        for label in range(len(running.labels)):
            of_candidate[label, len(gaps)] += wrong
        for row in range(len(running.leads)):
            if 2 * ranked.largest[row] >= abs(running.leads[row]):
                n_read += _count_row(running, ranked, row, gaps, of_candidate)
    return n_read


@compiled
def _count_after_every_vote(
    running: _RunningScores, candidates: Ints, signed_weights: Ints, firsts: Ints, counts: Ints
) -> None:
    """For two classes: add to `counts` (candidates, labels) the signed weight of class 1's rows after one more flip.

    Labels before a candidate's entry in `firsts` are skipped.
    """
    leads_of_first = running.leads
    for index in range(len(candidates)):
        _relabel(running, candidates[index])
        for row in range(len(leads_of_first)):
            leads_of_first[row] = running.scores[0, row] - running.scores[1, row]
        for label in range(firsts[index], len(running.labels)):
            votes = running.votes[label]
            shift = 2.0 if running.labels[label] == 0 else -2.0
            total = 0
            for row in range(len(votes)):
                total += _if_positive(shift * votes[row] - leads_of_first[row], signed_weights[row])
            counts[index, label] += total


class Scores:
    """A table's scores under the labels last asked about, so that similar labels are quick to count.

    `work` adds up the scores and votes that were read. Searches stop by it, and not by a clock, so that runs repeat.
    """

    def __init__(self, table: VoteTable) -> None:
        self.table = table
        self.work = 0
        self._running = _RunningScores(
            votes=table.votes,
            reference=table.reference,
            weights=table.weights,
            labels=table.labels.copy(),
            scores=table.clean.copy(),
            leads=np.empty(table.n_rows),
        )

    def _as_wins(self, wrong: Counts) -> Counts:
        if self.table.problem.targeted:
            return self.table.total_weight - wrong
        return wrong

    def wins(self, labels: Ints) -> int:
        """The rows of the table that these labels win."""
        key = labels.tobytes()
        wins = self.table.known_wins.get(key)
        if wins is None:
            wins = self._as_wins(_count_wrong(self._running, labels))
            self.table.known_wins.put(key, wins)
        self.work += self.table.n_rows
        return wins

    def wins_of_each(self, candidates: Candidates) -> Ints:
        return np.array([self.wins(labels) for labels in candidates], dtype=np.int64)

    def leads(self, labels: Ints) -> Floats:
        """For each row, its reference class's score less the best other one."""
        _count_wrong(self._running, labels)
        return self._running.leads.copy()

    def wins_after(self, candidates: Candidates, firsts: Ints | None = None) -> Ints:
        """(candidates, labels, classes): the wins after one more flip, and -1 for the class that a label has.

        With `firsts`, each candidate's entries for the labels before that one mean nothing.
        """
        table = self.table
        labels = np.array(candidates, dtype=np.int64, order="C")
        if table.n_classes == 2 and len(table.labels) <= _FEW_LABELS:
            if firsts is None:
                firsts = np.zeros(len(labels), dtype=np.int64)
            # Wrong rows = rows of reference 1 + rows of reference 0 in class 1 - rows of reference 1 in class 1.
            wrong = np.full(labels.shape, table.weights @ table.reference)
            _count_after_every_vote(self._running, labels, table.signed_weights, firsts, wrong)
            wrong = wrong[:, :, None]
            self.work += len(labels) * table.votes.size // 16  # a vector register compares many at once
        else:
            counts = np.zeros((*labels.shape, table.n_classes + 1), dtype=np.int64)
            gaps = np.empty(table.n_classes)
            self.work += _count_after_decisive_votes(self._running, labels, table.ranked, gaps, counts)
            self.work += len(labels) * table.clean.size // 4
            wrong = counts[:, :, :-1] + counts[:, :, -1:]
        return np.where(labels[:, :, None] == np.arange(table.n_classes), -1, self._as_wins(wrong))

    def wins_after_one(self, labels: Ints) -> Ints:
        """`wins_after` for one candidate. The table remembers the answer, so do not write to it."""
        key = labels.tobytes()
        work_before = self.work
        known = self.table.known_passes.get(key)
        if known is None:
            wins = self.wins_after([labels])[0]
            known = (wins, self.work - work_before)
            self.table.known_passes.put(key, known, wins.nbytes)
        wins, work = known
        # Remembered work counts too, or a result would depend on which thread came first.
        self.work = work_before + work
        return wins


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

    def wins_by_flip(self, scores: Scores, labels: Ints) -> Ints:
        """(labels, classes): the wins after each further flip, and -1 for labels that are flipped or protected."""
        can_flip = self.free & (labels == self.table.labels)
        return np.where(can_flip[:, None], scores.wins_after_one(labels), -1)


def wins_on_all_rows(table: VoteTable, candidates: Candidates) -> Ints:
    """The wins of each candidate on the whole problem, which is read again if the table is only a sample."""
    parts = [table] if table.complete else tables_in_turn(table.problem)
    return np.sum([Scores(part).wins_of_each(candidates) + part.settled_wins for part in parts], axis=0)


def best_on_all_rows(table: VoteTable, candidates: Candidates) -> Ints:
    """The candidate that wins most rows of the problem; among equals, the one with fewest flips."""
    n_flips = np.count_nonzero(np.asarray(candidates) != table.labels, axis=1)
    return candidates[np.lexsort((n_flips, -wins_on_all_rows(table, candidates)))[0]]
