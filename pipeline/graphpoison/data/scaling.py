"""Feature and target scaling."""

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Bools, Floats, Matrix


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


def scale_features(
    features: Matrix, scale: str | float, indicator_columns: Bools | None = None, basis: Bools | None = None
) -> Matrix:
    """Apply `none`, `standard` or a factor. `basis` marks the rows to measure the columns on, if not all.

    Sparse features are not centred, which changes no distance. Columns that encode text or an embedding are
    not standardised: a rare category or word would otherwise outweigh every other feature.
    """
    if scale == "none":
        return features
    if scale != "standard":
        return features * float(scale)
    measured = features if basis is None else features[np.flatnonzero(basis)]
    spread = _spread(measured)
    if indicator_columns is not None:
        spread[indicator_columns] = 1.0
    if sparse.issparse(features):
        return sparse.csr_array(features @ sparse.diags_array(1 / spread))
    scaled = features - measured.mean(axis=0)
    scaled /= spread
    return scaled


def to_unit_range(target: Floats) -> Floats:
    low, high = np.nanmin(target), np.nanmax(target)
    return (target - low) / (high - low if high > low else 1.0)
