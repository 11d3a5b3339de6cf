"""`ProofRows` of two classes, with what the search steers by."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.labels.flips.votes import BLOCK_CELLS
from graphpoison.certify.rows import ProofRows
from graphpoison.core.arrays import Floats, Ints, Singles, row_blocks
from graphpoison.core.resources import in_threads
from graphpoison.victims.parts.tie_rule import GRID

_SHIFT_STEPS = 2**12  # of the largest shift: finer than any split needs, and exact in float32


@dataclass(frozen=True)
class Layout:
    """Row i is lost if the `gains[j, i]` of the flipped labels j sum to `needs[i]` or more.

    A gain is twice the vote, and is negated unless the label is of the row's `held` class. The last three
    fields only steer the search.
    """

    labels: Ints
    n_covered: int
    votes: Floats  # (rows, labels)
    order: NDArray[np.int32]  # (rows, labels) each row's labels, by ascending vote
    gains: Singles  # (labels, rows) rounded, as the cuts read them
    needs: Floats  # (rows,)
    held: Ints
    weights: Ints
    largest: Floats  # (rows,) the largest absolute vote
    total_votes: Floats  # (labels,) each label's absolute votes, summed over the rows
    shifts: Floats  # (labels,) how far a flip moves the average row to the second class
    gain_per_shift: Floats  # (rows,) about what a row gains, or loses, by a shift of 1

    @classmethod
    def of(cls, rows: ProofRows) -> "Layout":
        labels, votes, held, weights = rows.labels, rows.votes, rows.held, rows.weights
        order, gains = np.empty(votes.shape, dtype=np.int32), np.empty(votes.shape[::-1], dtype=np.float32)

        def copy(block: slice) -> Floats:
            order[block] = np.argsort(votes[block], axis=1)
            gains[:, block] = (votes[block] * np.where(labels == held[block, None], 2.0, -2.0)).T
            return np.asarray(np.einsum("i,ij", weights[block].astype(np.float64), np.abs(votes[block])))

        total_votes = sum(
            in_threads(copy, row_blocks(len(votes), len(labels), BLOCK_CELLS)), np.full(len(labels), GRID)
        )
        largest = np.abs(np.take_along_axis(votes, order[:, [0, -1]], 1)).max(axis=1)
        totals = np.einsum("i,ij", weights.astype(np.float64), votes)
        shifts = np.rint(totals * (1 - 2 * labels) * (_SHIFT_STEPS / max(np.abs(totals).max(), GRID)))
        gain_per_shift = 2 * np.abs(np.einsum("ij,j", votes, np.sign(totals))) / max(np.abs(shifts).sum(), 1)
        needs = rows.needs.min(axis=1)
        return cls(
            labels,
            rows.n_covered,
            votes,
            order,
            gains,
            needs,
            held,
            weights,
            largest,
            total_votes,
            shifts,
            gain_per_shift,
        )

    def best_of(self, attacks: Ints, rows: Ints) -> tuple[int, Ints]:
        """The first of `attacks` that wins most rows of K behind `rows`, with that count. The sums are exact."""
        changed = np.flatnonzero((attacks != self.labels).any(axis=0))
        moves, counts = 2.0 * (attacks - self.labels)[:, changed], np.zeros(len(attacks), dtype=np.int64)
        for block in row_blocks(len(rows), len(attacks) + len(changed), BLOCK_CELLS):
            some = rows[block]
            gained = moves @ self.votes[some, changed[:, None]] * (1 - 2 * self.held[some])
            counts += (gained >= self.needs[some]) @ self.weights[some]
        return int(counts.max()), attacks[counts.argmax()].copy()
