"""The board for two classes, where a state is one margin per row and a flip subtracts from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from graphpoison.arrays import Bools, Floats, Ints
from graphpoison.attacks.flips.objective import Board, Reals

_CALL_COST = 100_000  # NumPy's overhead for one evaluation, in the meter's units


@dataclass(frozen=True)
class TwoClassBoard(Board):
    """`votes[j, i]` is what flipping label j takes from the margin of row i."""

    @cached_property
    def _won(self) -> Bools:
        # Padded to whole words, since counting bits is far quicker than summing booleans.
        return np.zeros((len(self.labels), -(-self.n_rows // 64) * 64), dtype=bool)

    def margins(self, state: Floats) -> Floats:
        return state

    def move(self, state: Floats, label: int | np.integer, old: int, new: int) -> None:
        if old == self.labels[label]:
            state -= self.votes[label]
        else:
            state += self.votes[label]

    def wins_after(self, state: Floats) -> Ints:
        self.meter.spent += self.votes.size + _CALL_COST
        np.greater(self.votes, state, out=self._won[:, : self.n_rows])
        counts = np.bitwise_count(np.packbits(self._won, axis=1).view(np.uint64)).sum(axis=1, dtype=np.int64)
        return np.where(self.labels[:, None] == np.arange(2), -1, counts[:, None])

    def push_on(self, row: int) -> Floats:
        return np.repeat(self.votes[:, row, None], 2, axis=1)

    def soft_damage(self, shares: Reals, sharpness: Reals) -> tuple[Reals, Reals]:
        votes = self.coarse_votes if shares.dtype == np.float32 else self.votes
        each, other = np.arange(len(self.labels)), 1 - self.labels
        sides = np.ascontiguousarray(shares[:, each, other]) @ votes
        sides -= self.clean.astype(shares.dtype)
        sides *= sharpness[:, None]
        np.tanh(sides, out=sides)
        gradient = np.zeros_like(shares)
        gradient[:, each, other] = ((1 - sides * sides) @ votes.T) * (sharpness[:, None] / (2 * self.n_rows))
        return (1 + sides.mean(axis=1)) / 2, gradient
