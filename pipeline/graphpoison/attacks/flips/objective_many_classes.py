"""The board for three or more classes, where a state is the (classes, rows) table of scores."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from graphpoison.arrays import Floats, Ints, row_blocks
from graphpoison.attacks.flips.objective import Board, Reals

# Costs in the meter's units: NumPy's overhead for one evaluation, and one class of one decisive vote.
_CALL_COST = 600_000
_ENTRY_COST = 20
_LEAST_EXPONENT = -30.0  # below it single precision turns subnormal in products, and slow


@dataclass(frozen=True)
class ManyClassBoard(Board):
    @cached_property
    def _sizes(self) -> Floats:
        return np.abs(self.votes) if self.votes.min(initial=0) < 0 else self.votes

    @cached_property
    def _reference_cells(self) -> Ints:
        """Where each row's reference class is in a flattened state."""
        return self.reference * self.n_rows + np.arange(self.n_rows)

    def margins(self, state: Floats) -> Floats:
        rivals = state.copy()
        rivals.put(self._reference_cells, -np.inf)
        lead = state.take(self._reference_cells) - rivals.max(axis=0)
        return -lead if self.targeted else lead

    def move(self, state: Floats, label: int | np.integer, old: int, new: int) -> None:
        state[old] -= self.votes[label]
        state[new] += self.votes[label]

    def wins_after(self, state: Floats) -> Ints:
        margins = self.margins(state)
        won = margins < 0
        counts = np.full((len(self.labels), self.n_classes), np.count_nonzero(won))
        # A flip moves a margin by at most twice its vote, which rules out nearly all pairs of label and row.
        decisive = np.flatnonzero(self._sizes > np.abs(margins) / 2)
        self.meter.spent += (
            self.votes.size + _ENTRY_COST * self.n_classes * (len(decisive) + self.n_rows / 4) + _CALL_COST
        )
        for block in row_blocks(len(decisive), self.n_classes, cells=1 << 16):
            labels, rows = np.divmod(decisive[block], self.n_rows)
            lost = self._leaves_reference(state, labels, rows)
            change = (~lost if self.targeted else lost).view(np.int8) - won[rows].view(np.int8)
            firsts = np.flatnonzero(np.diff(labels, prepend=-1))
            counts[labels[firsts]] += np.add.reduceat(change, firsts, axis=1, dtype=np.int32).T
        counts[np.arange(len(self.labels)), self.labels] = -1
        return counts

    def _leaves_reference(self, state: Floats, labels: Ints, rows: Ints) -> np.ndarray:
        """(classes, pairs): whether the row leaves its reference class when the label takes each class."""
        pairs = np.arange(len(rows))
        votes = self.votes[labels, rows]
        cells = self.reference[rows] * len(rows) + pairs
        scores = state.take(rows, axis=1)
        scores.reshape(-1)[self.labels[labels] * len(rows) + pairs] -= votes
        own = scores.take(cells)
        scores.put(cells, -np.inf)
        ahead = scores > own
        # Either the class that receives the vote ends ahead, or some other class already is.
        lost = (scores > own - votes) | (ahead.sum(axis=0, dtype=np.int32) > ahead)
        lost.put(cells, scores.max(axis=0) > own + votes)
        return lost

    def push_on(self, row: int) -> Floats:
        classes, reference = np.arange(self.n_classes), self.reference[row]
        rival = np.where(classes == reference, -np.inf, self.clean[:, row]).argmax()
        wanted = ((classes == rival) - 1.0 * (classes == reference)) * (-1 if self.targeted else 1)
        return self.votes[:, row, None] * (wanted - wanted[self.labels, None])

    def soft_damage(self, shares: Reals, sharpness: Reals) -> tuple[Reals, Reals]:
        # With two classes the softmax of 2 T scores is (1 + tanh(T margin)) / 2.
        votes = self.coarse_votes if shares.dtype == np.float32 else self.votes
        batch, n_labels, n_classes = shares.shape
        each = np.arange(n_labels)
        moved = shares.copy()
        moved[:, each, self.labels] -= shares.sum(axis=2)
        chances = (moved.transpose(0, 2, 1).reshape(-1, n_labels) @ votes).reshape(batch, n_classes, -1)
        chances += self.clean.astype(shares.dtype)
        chances -= chances.max(axis=1, keepdims=True)
        chances *= 2 * sharpness[:, None, None]
        np.exp(np.maximum(chances, _LEAST_EXPONENT, out=chances), out=chances)
        chances /= chances.sum(axis=1, keepdims=True)
        kept = chances.reshape(batch, -1).take(self._reference_cells, axis=1)
        chances.reshape(batch, -1)[:, self._reference_cells] = kept - 1
        chances *= np.where(kept > 1e-6, kept, 0)[:, None, :]
        pull = (chances.reshape(-1, self.n_rows) @ votes.T).reshape(batch, n_classes, -1).transpose(0, 2, 1)
        gradient = (pull - pull[:, each, self.labels, None]) * (2 * sharpness[:, None, None] / self.n_rows)
        return (kept.mean(axis=1), -gradient) if self.targeted else (1 - kept.mean(axis=1), gradient)
