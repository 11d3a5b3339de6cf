"""`ProofRows`, cut into *tiles*: runs of rows that hold the same class and stay in the processor's cache."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from graphpoison.attacks.labels.flips.votes import BLOCK_CELLS
from graphpoison.certify.rows import ProofRows, largest_sums
from graphpoison.core.arrays import Floats, Ints, Singles, row_blocks
from graphpoison.core.resources import in_threads
from graphpoison.victims.parts.tie_rule import GRID

LANES = 256  # the most rows in a tile: enough for long vector loops, and few enough for the cache
_VECTOR = 16  # a row is padded to a multiple of this, so that a loop over it leaves no remainder


@dataclass(frozen=True)
class Tiles:
    """The fields are those of `ProofRows`, with the rows in another order."""

    labels: Ints
    n_covered: int
    spans: Ints  # (tiles, 3) the first row, the row after the last, and the class that they hold
    columns: Floats  # (labels, rows) the votes
    votes: Singles  # (rows, padded labels) the same, rounded
    needs: Floats  # (classes, rows)
    reach: Floats  # (budget + 1, rows) the most that so many flips can give any rival
    held: Ints
    weights: Ints
    impact: Floats  # (labels,) the part of a row's lead that a flip can move, summed over the rows
    signed: bool  # whether any vote is negative

    @classmethod
    def of(cls, rows: ProofRows) -> "Tiles":
        # Rows with like needs lie together, so that whole tiles are out of reach or lost.
        least = rows.needs.min(axis=1)
        order = np.lexsort((least, rows.held))
        (n_rows, n_labels), held, weights = rows.votes.shape, rows.held[order], rows.weights[order]
        columns, reach = np.empty((n_labels, n_rows)), np.zeros((rows.budget + 1, n_rows))
        votes = np.zeros((n_rows, -(-n_labels // _VECTOR) * _VECTOR), dtype=np.float32)

        def copy(block: slice) -> Floats:
            exact = rows.votes[order[block]]
            columns[:, block], votes[block, :n_labels] = exact.T, exact
            reach[1:, block] = largest_sums(exact, rows.labels, held[block], rows.n_classes, rows.budget).T
            moved = np.minimum(2 * np.abs(exact) / (np.abs(least[order[block], None]) + GRID), 1)
            return np.asarray(np.einsum("i,ij", weights[block].astype(np.float64), moved))

        impact = sum(in_threads(copy, row_blocks(n_rows, n_labels, BLOCK_CELLS)), np.zeros(n_labels))
        edges = np.searchsorted(held, np.arange(rows.n_classes + 1))
        spans = [
            (start, min(start + LANES, end), own)
            for own, (first, end) in enumerate(pairwise(edges))
            for start in range(first, end, LANES)
        ]
        return cls(
            rows.labels,
            rows.n_covered,
            np.array(spans, dtype=np.int64).reshape(-1, 3),
            columns,
            votes,
            np.ascontiguousarray(rows.needs[order].T),
            reach,
            held,
            weights,
            impact,
            bool(votes.min(initial=0) < 0),
        )

    def wins(self, attack: Ints) -> int:
        """The rows of K that these labels win. The sums are exact."""
        changed, classes = np.flatnonzero(attack != self.labels), np.arange(len(self.needs))[:, None]
        added = (1.0 * (attack[changed] == classes) - (self.labels[changed] == classes)) @ self.columns[
            changed
        ]
        to_held = np.take_along_axis(added, self.held[None], axis=0)
        return int(self.weights @ (added - to_held >= self.needs).any(axis=0))
