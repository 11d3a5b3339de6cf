"""The influence matrix: all that label attacks, proofs and the defence know of a victim."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from graphpoison.core.arrays import Floats, Ints, Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.graph.base import Reach

ROW_SUM_TOLERANCE = 1e-10  # elimination is good to about 1e-13, so more than this is a fault and not rounding

Extension: TypeAlias = Callable[[Matrix], Matrix]  # a rule for new rows; see `new_rows.py`


@dataclass(frozen=True)
class Influence:
    """`scores = matrix @ labels` for the unlabelled rows that a label can reach. `matrix.py` reads its matrices."""

    matrix: Matrix  # K, (len(rows), number of labelled rows)
    rows: Ints  # the graph node of each row of K, ascending
    peers: Matrix  # (labels, labels), zero diagonal: `peers @ labels` predicts each label from the others
    # After an iterative solve, a proven bound on each row's sum_j |K_ij - exact K_ij|. None after elimination.
    solve_error: Floats | None = None
    held_out: Matrix | None = None  # K for rows outside the graph; a row of zeros where none is near
    extend: Extension | None = None  # kept only where the model is to be taken away

    @classmethod
    def of(cls, reach: Reach) -> "Influence":
        influence = cls(reach.matrix, reach.rows, as_shares(reach.between_labels), reach.error)
        influence.check_row_sums()
        return influence

    def row_sum_error(self) -> float:
        return float(np.abs(self.matrix @ np.ones(self.matrix.shape[1]) - 1).max(initial=0.0))

    def check_row_sums(self) -> None:
        error = self.row_sum_error()
        if not error <= ROW_SUM_TOLERANCE:
            raise GraphPoisonError(
                f"The rows of K should sum to 1 but are off by {error:.1e}, so no result is given. "
                "Try another scaling or gamma, and please report this."
            )


def as_shares(weights: Floats) -> Floats:
    """Each row divided by its sum. Rows of zeros stay."""
    totals = weights.sum(axis=1, keepdims=True)
    return np.divide(weights, totals, out=np.zeros_like(weights), where=totals > 0)
