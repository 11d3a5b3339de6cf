"""Count the rows that a set of flips wins, exactly, and cheaply enough to do so flip by flip.

A board holds the votes of the labels that may change, on the rows in play. A *state* is what the votes
add up to under some labels. Votes lie on a grid, so a state does not depend on the order of the flips, and
half a grid step is added to settle exact ties as the victim does: no comparison here is ever a draw.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from graphpoison.arrays import Floats, Ints

Reals: TypeAlias = NDArray[np.floating[Any]]  # float32 in searches, float64 in checks of the gradient


@dataclass
class Meter:
    """Work done, in units of about one vote compared. It stands in for the clock, so that runs repeat."""

    spent: float = 0.0


@dataclass(frozen=True)
class Board(ABC):
    votes: Floats  # (labels, rows)
    clean: Floats  # the state before any flip; its last axis is the rows
    reference: Ints  # (rows,)
    labels: Ints  # (labels,) the clean classes
    positions: Ints  # (labels,) where these labels are in the problem
    n_classes: int
    targeted: bool
    meter: Meter

    @property
    def n_rows(self) -> int:
        return len(self.reference)

    @cached_property
    def coarse_votes(self) -> Reals:
        """Votes in single precision, for gradients."""
        return self.votes.astype(np.float32)

    @cached_property
    def typical_margin(self) -> float:
        """The scale of the scores: the median distance of a row from changing sides."""
        median = float(np.median(np.abs(self.margins(self.clean))))
        # Where most rows are tied the margins say nothing, and the votes set the scale.
        return max(median, float(np.abs(self.votes[:, :256]).mean()) / 4, 1e-6)

    def only(self, chosen: Ints | slice) -> Self:
        """The board on which just the `chosen` labels may change."""
        return replace(
            self, votes=self.votes[chosen], labels=self.labels[chosen], positions=self.positions[chosen]
        )

    def flipped(self, labels: Ints) -> Ints:
        return np.flatnonzero(labels != self.labels)

    def state(self, labels: Ints) -> Floats:
        state = self.clean.copy()
        for label in self.flipped(labels):
            self.move(state, label, self.labels[label], labels[label])
        return state

    def count_wins(self, candidates: list[Ints]) -> Ints:
        """The wins of each vector of labels. It is quickest when neighbours in the list are alike."""
        state, held = self.clean.copy(), self.labels
        counts = np.zeros(len(candidates), dtype=np.int64)
        for index, labels in enumerate(candidates):
            for label in np.flatnonzero(labels != held):
                self.move(state, label, held[label], labels[label])
            counts[index], held = self.wins(state), labels
        return counts

    def wins(self, state: Floats) -> int:
        return int(np.count_nonzero(self.margins(state) < 0))

    @abstractmethod
    def margins(self, state: Floats) -> Floats:
        """How far each row is from falling to the attacker; negative where it has."""

    @abstractmethod
    def move(self, state: Floats, label: int | np.integer, old: int, new: int) -> None:
        """Change one label from class `old` to another class `new`, in place."""

    @abstractmethod
    def wins_after(self, state: Floats) -> Ints:
        """(labels, classes): the wins after one more flip, and -1 for a label's own class.

        The entries of labels that `state` has already flipped mean nothing.
        """

    @abstractmethod
    def push_on(self, row: int) -> Floats:
        """(labels, classes): how far each flip moves one row towards the attacker, from the clean state."""

    @abstractmethod
    def soft_damage(self, shares: Reals, sharpness: Reals) -> tuple[Reals, Reals]:
        """The share of rows won, with tanh(T x) for sign(x), and its gradient, for a batch of mixed labels.

        `shares` (batch, labels, classes) is how much of each label goes to each class. The share of the
        label's own class is taken to be the rest, and has no gradient. `sharpness` (batch,) is T.
        """
