"""The proof for a vote of copies that each learn from their own part of the labelled rows.

A changed label *spoils* one copy, and a changed row two at most: that of the part which it leaves, and that of the part
which it joins. A spoilt copy may answer anything, and differently for each row. Against a rival class, spoiling a copy
gains 2 if it voted for the row's class, nothing if it voted for the rival, and else 1.

The same copies are spoilt for all rows. So the whole set is a problem of flips whose labels are the parts, and
`flips` bounds it. Chen et al. (2022) pose that as an integer program.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from graphpoison.attacks.problem import FlipProblem
from graphpoison.core.arrays import Bools, Floats, Ints, row_blocks
from graphpoison.data.split import Split
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.copies import Votes, count_votes
from graphpoison.victims.parts.decision import Rule

_ROUNDING = (
    1e-9  # of a lead with a threshold, for each copy and class; the tie rule's offsets are far below it
)
_SLACK = 0.25  # of a vote, in the attacker's favour; above all rounding, and too little to stand for a vote


@dataclass(frozen=True)
class PartBound:
    """The bounds on some rows. It answers as a `RowBound` does."""

    votes: Ints  # (rows, parts)
    held: Ints  # (rows,) the class that the vote predicts
    head_starts: Floats  # (classes,)
    is_exposed: Bools  # (parts,) whether the attacker can spoil it
    changes_rows: bool  # the attacker moves, inserts and deletes labelled rows too

    @classmethod
    def of(cls, split: Split, scores: Votes, changes_rows: bool) -> "PartBound":
        """Flips cannot spoil a part that is empty, or whose labels are all verified."""
        is_exposed = np.full(scores.votes.shape[1], changes_rows)
        is_exposed[scores.parts if split.protected is None else scores.parts[~split.protected]] = True
        rule = Rule.of(split)
        held = rule.predict(scores, split.labels)
        return cls(scores.votes, held, rule.head_starts, is_exposed, changes_rows)

    def __getitem__(self, rows: Ints | slice) -> "PartBound":
        return replace(self, votes=self.votes[rows], held=self.held[rows])

    @property
    def _spoilt_per_change(self) -> int:
        return 2 if self.changes_rows else 1

    @property
    def most_withstood(self) -> int:
        """The largest budget that even a unanimous vote withstands, without a threshold."""
        return self.votes.shape[1] // 2 // self._spoilt_per_change

    def _needs(self) -> Floats:
        """(rows, classes): what each rival must gain to win. It is infinite for the row's own class."""
        n_classes = len(self.head_starts)
        n_parts = self.votes.shape[1]
        classes = np.arange(n_classes)
        held = self.held[:, None]
        counts = count_votes(self.votes, n_classes)
        ahead = self.head_starts - self.head_starts[held]
        leads = np.take_along_axis(counts, held, axis=1) - counts - ahead * n_parts
        if_level = leads + (classes > held)  # a later class loses a draw
        if_ahead = np.ceil(leads - _ROUNDING * n_parts * n_classes)
        needs = np.where(ahead == 0, if_level, if_ahead).clip(min=1)
        return np.where(classes == held, np.inf, needs)

    def _fewest_by_rival(self, is_exposed: Bools) -> Floats:
        """(rows, classes): the fewest of these copies to spoil. Those that gain 2 go first."""
        needs = self._needs()
        counts = count_votes(self.votes[:, is_exposed], len(self.head_starts))
        n_loyal = np.take_along_axis(counts, self.held[:, None], axis=1)
        fewest = np.maximum(np.ceil(needs / 2), needs - n_loyal)
        return np.where(fewest <= is_exposed.sum() - counts, fewest, np.inf)

    def _fewest_copies(self, is_exposed: Bools) -> Floats:
        fewest = np.empty(len(self.held))
        for block in row_blocks(len(fewest), len(self.head_starts)):
            fewest[block] = self[block]._fewest_by_rival(is_exposed).min(axis=1)
        return fewest

    @cached_property
    def fewest_by_row(self) -> Floats:
        """With fewer changes, a row keeps its class. So many need not be enough."""
        return np.asarray(np.ceil(self._fewest_copies(self.is_exposed) / self._spoilt_per_change))

    def most_turned_by(self, parts: Ints) -> int:
        """The most rows that can turn if all of these parts are spoilt."""
        is_exposed = np.isin(np.arange(len(self.is_exposed)), parts)
        return int(np.isfinite(self._fewest_copies(is_exposed)).sum())

    def most_turned(self, at_stake: Bools, budget: int, effort: float = 0) -> int:
        """The most of the rows `at_stake` that `budget` changes can turn."""
        from graphpoison.certify.flips import flip_bound

        in_reach = np.flatnonzero(at_stake & (self.fewest_by_row <= budget))
        n_spoilt = self._spoilt_per_change * budget
        if not len(in_reach) or n_spoilt >= self.is_exposed.sum():
            return len(in_reach)
        found = flip_bound(self[in_reach]._as_flips(n_spoilt), effort)
        return round(found.upper_bound * len(in_reach))

    def _as_flips(self, n_spoilt: int) -> FlipProblem:
        """A problem with two classes and a label for each exposed part, in which a flip stands for a spoilt copy.

        A row's rivals within reach are merged into the nearest: a copy counts for the largest share of any rival's
        need that it gives. That is exact for one rival, and favours the attacker for more. A last, protected label
        sets each row's lead to the need.
        """
        needs = np.where(self._fewest_by_rival(self.is_exposed) <= n_spoilt, self._needs(), np.inf)
        nearest = needs.argmin(axis=1)
        least, next_least = np.partition(needs, 1, axis=1)[:, :2].T
        votes = self.votes[:, self.is_exposed]
        gains = np.where(votes == nearest[:, None], (least / next_least)[:, None], 1.0)
        gains[votes == self.held[:, None]] = 2.0

        weights = gains / 2  # a flip takes its weight from one class and adds it to the other
        influence = InfluenceMatrix(np.column_stack([weights, least - _SLACK - weights.sum(axis=1)]))
        labels = np.zeros(influence.shape[1], np.int64)
        is_lead = np.arange(len(labels)) == votes.shape[1]
        return FlipProblem(influence, labels, 2, np.zeros(len(votes), np.int64), n_spoilt, protected=is_lead)
