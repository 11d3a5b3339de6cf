"""Feature and target scaling."""

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Bools, Floats, Matrix
from graphpoison.data.encoding import Scaling


def _spread(features: Matrix) -> Floats:
    """Each column's standard deviation, or 1 where it is constant."""
    if sparse.issparse(features):
        n_rows, n_columns = features.shape
        mean = np.bincount(features.indices, features.data, n_columns) / n_rows
        zeros = n_rows - np.bincount(features.indices, minlength=n_columns)
        squares = np.bincount(features.indices, (features.data - mean[features.indices]) ** 2, n_columns)
        spread = np.sqrt((squares + zeros * mean**2) / n_rows)
    else:
        size = np.maximum(np.maximum(features.max(axis=0), -features.min(axis=0)), 1e-300)
        mean, spread = features.mean(axis=0), (features / size).std(axis=0) * size  # squares could overflow
    return np.where(spread > 1e-14 * np.abs(mean), spread, 1.0)


def learn_scaling(
    features: Matrix, scale: str | float, indicator_columns: Bools | None = None, basis: Bools | None = None
) -> Scaling:
    """For `none`, `standard` or a factor. `basis` marks the rows to measure the columns on, if not all.

    Sparse features are not centred, which changes no distance. Columns that encode text or an embedding are
    not standardised: a rare category or word would otherwise outweigh every other feature.
    """
    if scale != "standard":
        return Scaling(None if scale == "none" else float(scale))
    measured = features if basis is None else features[np.flatnonzero(basis)]
    spread = _spread(measured)
    if indicator_columns is not None:
        spread[indicator_columns] = 1.0
    return Scaling(centre=None if sparse.issparse(features) else measured.mean(axis=0), spread=spread)


def unit_range(target: Floats) -> tuple[float, float]:
    """The offset and the unit in which the amounts run from 0 to 1."""
    low, high = float(np.nanmin(target)), float(np.nanmax(target))
    return low, high - low if high > low else 1.0
