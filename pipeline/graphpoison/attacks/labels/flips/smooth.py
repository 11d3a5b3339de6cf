"""A smooth stand-in for the share of rows won, with its gradient, for the methods that relax the flips.

A row's prediction is replaced by the softmax of 2 T times its scores, which for two classes is the paper's
(1 + tanh(T margin)) / 2. Large tables are cut into batches of rows that take turns, as in stochastic descent.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.labels.flips.objective import Scores
from graphpoison.attacks.labels.flips.table import VoteTable
from graphpoison.core.arrays import Ints, row_blocks
from graphpoison.core.resources import in_threads

Reals: TypeAlias = NDArray[np.floating[Any]]  # float32 in the attack, float64 in checks of the gradient

LEAST_EXPONENT = -30.0  # below it single precision turns subnormal in products, and slow
_BATCH_ROWS = 300  # enough for a gradient that is less noisy than the Gumbel draws
_ROWS_PER_LABEL = 2  # with fewer in a batch, many labels have no row that rests on them
_CACHED_CELLS = 1 << 17  # scores that stay in the processor's cache through all passes
_SMALLEST_SCALE = 1e-6  # single precision cannot tell smaller margins from 0


@dataclass(frozen=True)
class _Batch:
    votes: Reals  # (labels, rows)
    clean: Reals  # (classes, rows)
    reference: Ints
    shares: Reals  # (rows,) which sum to 1


class SmoothDamage:
    """The smooth damage on one table. Call it with mixtures of labels."""

    def __init__(self, table: VoteTable, dtype: type = np.float32) -> None:
        self.table = table
        rows = np.random.default_rng(0).permutation(np.repeat(np.arange(table.n_rows), table.weights))
        margins = np.abs(Scores(table).leads(table.labels))[rows]
        n_batches = max(1, table.n_rows // max(_BATCH_ROWS, _ROWS_PER_LABEL * len(table.labels)))
        votes: Reals = table.votes.astype(dtype)
        clean: Reals = table.clean.astype(dtype)
        self._batches = []
        for part in np.array_split(rows, n_batches):
            held, counts = np.unique(part, return_counts=True)
            shares: Reals = (counts / len(part)).astype(dtype)
            self._batches.append(
                _Batch(votes.take(held, axis=1), clean.take(held, axis=1), table.reference[held], shares)
            )
        # The scale of the scores is the median distance of a row from changing sides. Where most rows are tied
        # that says nothing, and half of an average vote takes its place.
        half_vote = float(np.abs(self._batches[0].votes).mean()) / 2
        self.typical_margin = max(float(np.median(margins)), half_vote, _SMALLEST_SCALE)

    def __call__(self, shares: Reals, sharpness: Reals, turn: int) -> tuple[Reals, Reals]:
        """The smooth damage and its gradient, for several mixtures of labels, on the batch whose `turn` it is.

        `shares` (mixtures, classes, labels) is how much of each label goes to each class. The share of the
        label's clean class is taken to be the rest, and has no gradient. `sharpness` (mixtures,) is T times
        the typical margin.
        """
        batch = self._batches[turn % len(self._batches)]
        clean = self.table.labels
        places = np.arange(len(clean))
        moved = shares.copy()
        moved[:, clean, places] -= shares.sum(axis=1)
        steepness = (2 * sharpness / self.typical_margin).astype(shares.dtype)[:, None, None]
        evaluate = _two_classes if self.table.n_classes == 2 else _many_classes
        blocks = row_blocks(len(shares), batch.clean.size, _CACHED_CELLS)
        parts = in_threads(lambda block: evaluate(batch, moved[block], steepness[block]), blocks)
        kept = np.concatenate([part[0] for part in parts])
        slope = np.concatenate([part[1] for part in parts])
        gradient = (slope - slope[:, clean, places][:, None]) * steepness
        if self.table.problem.targeted:
            return kept, -gradient
        return 1 - kept, gradient


def _many_classes(batch: _Batch, moved: Reals, steepness: Reals) -> tuple[Reals, Reals]:
    """The mean chance p_r of the reference, and the votes weighed by -dp_r/dz_c = p_r (p_c - [c = r])."""
    n_labels, n_rows = batch.votes.shape
    odds = (moved.reshape(-1, n_labels) @ batch.votes).reshape(len(moved), -1, n_rows)
    odds += batch.clean
    odds -= odds.max(axis=1, keepdims=True)
    odds *= steepness
    np.exp(np.maximum(odds, LEAST_EXPONENT, out=odds), out=odds)
    total = odds.sum(axis=1)
    flat = odds.reshape(len(moved), -1)
    cells = batch.reference * n_rows + np.arange(n_rows)
    reference_odds = flat.take(cells, axis=1)
    flat[:, cells] = reference_odds - total
    kept = reference_odds / total
    odds *= (kept * batch.shares / total)[:, None]
    return kept @ batch.shares, (odds.reshape(-1, n_rows) @ batch.votes.T).reshape(moved.shape)


def _two_classes(batch: _Batch, moved: Reals, steepness: Reals) -> tuple[Reals, Reals]:
    """`_many_classes` at half the cost: what one class gains the other loses."""
    side = np.where(batch.reference == 0, batch.shares, -batch.shares)
    lead = 2 * moved[:, 0] @ batch.votes
    lead += batch.clean[0] - batch.clean[1]
    lead *= steepness[:, 0] / 2
    np.tanh(lead, out=lead)
    slope = ((1 - lead * lead) * (side / 4)) @ batch.votes.T
    return (1 + lead @ side) / 2, np.stack([-slope, slope], axis=1)
