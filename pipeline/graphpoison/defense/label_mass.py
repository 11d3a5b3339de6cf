"""How much of the predictions rests on each label."""

import numpy as np

from graphpoison.core.arrays import Floats, row_blocks


def label_mass(influence: Floats, per_row: bool = False) -> Floats:
    """The column sums of |K|. With `per_row`, each row is first scaled to an absolute sum of 1."""
    mass = np.zeros(influence.shape[1])
    for block in row_blocks(*influence.shape):
        sizes = np.abs(influence[block], dtype=np.float64)
        if per_row:
            totals = sizes.sum(axis=1)
            sizes /= np.where(totals > 0, totals, 1)[:, None]
        mass += sizes.sum(axis=0)
    return mass
