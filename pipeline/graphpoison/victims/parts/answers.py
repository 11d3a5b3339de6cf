"""Several labels for one row share its weight: each gets an equal part of that row's column of K."""

from dataclasses import dataclass, replace

import numpy as np

from graphpoison.core.arrays import Ints, Matrix
from graphpoison.core.resources import require_memory
from graphpoison.victims.influence import Extension, InfluenceMatrix
from graphpoison.victims.model import Fit

_BYTES_PER_ENTRY = 24  # of a sparse matrix, while it is copied once


@dataclass(frozen=True)
class SharedOut:
    """K for new points, with a column for each answer."""

    of_rows: Extension
    owners: Ints

    def __call__(self, new: Matrix) -> InfluenceMatrix:
        return self.of_rows(new).split_columns(self.owners)


def for_answers(fit: Fit, labeled: Ints) -> Fit:
    """A fit on the distinct nodes of `labeled`, with a column for each of its entries.

    A row's labels are left out together, so that none of them is predicted by another.
    """
    owners = np.unique(labeled, return_inverse=True)[1]
    if owners[-1] == len(owners) - 1:
        return fit
    matrix, leave_one_out = fit.influence.matrix, fit.influence.leave_one_out
    if leave_one_out.repeats_rows:  # each is about to be written out
        answers_per_row = len(owners) / (owners[-1] + 1)
        size = _BYTES_PER_ENTRY * answers_per_row * float(leave_one_out.row_sizes()[owners].sum())
        require_memory(size, "Leaving out each row's labels in turn", "Choose another victim.")
    influence = replace(
        fit.influence,
        matrix=matrix.split_columns(owners),
        leave_one_out=leave_one_out[owners].split_columns(owners),
    )
    return Fit(influence, SharedOut(fit.extend, owners))


STORED = (SharedOut,)
