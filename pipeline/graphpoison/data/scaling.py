"""Scale features, and turn a split's scaled rows back into the input's own units.

The way back serves whatever treats poisoned data as a fresh input: a file that can be read again, and a victim
that is fitted anew and scales the data for itself.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Bools, Floats, Matrix, dense
from graphpoison.data.encoding import Scaling
from graphpoison.data.split import Split

# Scaling there and back disturbs the last two of a float's sixteen digits. An input seldom has more than these.
_INPUT_DIGITS = 11
_ROUNDING = 4 * np.finfo(float).eps  # the relative error of that round trip


def learn_scaling(
    features: Matrix, scale: str | float, indicator_columns: Bools | None = None, basis: Bools | None = None
) -> Scaling:
    """`scale` is `none`, `standard` or a factor. `basis` marks the rows to measure the columns on, if not all.

    Sparse features are not centred, which changes no distance. Columns that encode text or an embedding are
    not standardised: a rare category or word would otherwise outweigh every other feature.
    """
    if scale == "none":
        return Scaling()
    if scale != "standard":
        return Scaling(factor=float(scale))
    measured = features if basis is None else features[np.flatnonzero(basis)]
    spread = _spread(measured)
    if indicator_columns is not None:
        spread[indicator_columns] = 1.0
    if sparse.issparse(features):
        return Scaling(spread=spread)
    return Scaling(centre=measured.mean(axis=0), spread=spread)


def _spread(features: Matrix) -> Floats:
    """Each column's standard deviation, or 1 where it is constant."""
    if sparse.issparse(features):
        n_rows, n_columns = features.shape
        mean = np.bincount(features.indices, features.data, n_columns) / n_rows
        n_zeros = n_rows - np.bincount(features.indices, minlength=n_columns)
        squares = np.bincount(features.indices, (features.data - mean[features.indices]) ** 2, n_columns)
        spread = np.sqrt((squares + n_zeros * mean**2) / n_rows)
    else:
        mean = features.mean(axis=0)
        size = np.maximum(features.max(axis=0), -features.min(axis=0)).clip(min=1e-300)  # never 0
        spread = (features / size).std(axis=0) * size  # the squares of the features themselves could overflow
    return np.where(spread > 1e-14 * np.abs(mean), spread, 1.0)  # rounding alone gives a constant so much


def unscaled(split: Split, features: Matrix) -> Matrix:
    """Rows that are scaled as the split's are, in the input's own units."""
    scaling = _scaling_of(split)
    if scaling.spread is not None:
        unit = scaling.spread
    elif scaling.factor is not None:
        unit = np.full(features.shape[1], 1 / scaling.factor)
    else:
        return features
    if sparse.issparse(features):
        values = _unscale_exactly(features.data, unit[features.indices], 0.0)
        return sparse.csr_array((values, features.indices, features.indptr), shape=features.shape)
    return _unscale_exactly(features, unit, 0.0 if scaling.centre is None else scaling.centre)


def in_input_units(split: Split, targets: Floats) -> Floats:
    """Regression targets that are scaled as the split's are, in the input's own unit."""
    encoding = split.encoding
    if encoding is None or (encoding.target_unit, encoding.target_offset) == (1, 0):
        return targets
    return _unscale_exactly(targets, encoding.target_unit, encoding.target_offset)


def _unscale_exactly(values: Floats, unit: Floats | float, offset: Floats | float) -> Floats:
    """Short decimals come back exactly, so that rows which were equally near stay so."""
    plain = values * unit + offset
    size = np.abs(plain) + np.abs(offset)
    n_whole_digits = np.ceil(np.log10(np.maximum(size, 1e-300)))
    power = 10.0 ** np.clip(_INPUT_DIGITS - n_whole_digits, 0, 22)  # higher powers of ten are not exact
    rounded = np.round(plain * power) / power
    return np.where(np.abs(rounded - plain) <= _ROUNDING * size, rounded, plain)


def _scaling_of(split: Split) -> Scaling:
    return Scaling() if split.encoding is None else split.encoding.scaling


def stacked(top: Matrix, bottom: Matrix | None) -> Matrix:
    """The rows of both, dense or sparse as `top` is."""
    if bottom is None:
        return top
    if sparse.issparse(top):
        return sparse.vstack([top, sparse.csr_array(bottom)], format="csr")
    return np.vstack([top, dense(bottom)])


def _indicator_columns(clean: Split) -> Bools | None:
    """The columns that standardising left alone, as they encode text or an embedding. None if there are none."""
    applied = _scaling_of(clean).spread
    if applied is None:
        return None
    remaining = _spread(stacked(clean.features, clean.held_out_features))
    indicators: Bools = (applied == 1) & ~np.isclose(remaining, 1)
    return indicators if indicators.any() else None


def rescaled(clean: Split, changed: Split, by_unlabeled: bool) -> Split:
    """`changed`, which is in the units of `clean`, standardised as if it had been the input.

    With `by_unlabeled`, only the rows without a label set the scale.
    """
    if _scaling_of(clean).spread is None or changed.features is clean.features:
        return changed
    assert clean.encoding is not None
    features = unscaled(clean, stacked(changed.features, changed.held_out_features))
    basis = ~np.isin(np.arange(features.shape[0]), changed.labeled) if by_unlabeled else None
    scaling = learn_scaling(features, "standard", _indicator_columns(clean), basis)
    features = scaling.apply(features)
    n_nodes = len(changed.rows)
    return replace(
        changed,
        features=features[:n_nodes],
        held_out_features=None if changed.held_out_features is None else features[n_nodes:],
        encoding=replace(clean.encoding, scaling=scaling),
    )


def as_arrays(clean: Split, changed: Split) -> dict[str, Any]:
    """The arrays of an .npz file that is read back as `changed`, which is in the units of `clean`."""
    arrays: dict[str, Any] = {}
    if changed.classes is None:
        arrays["y"] = in_input_units(clean, changed.target)
    else:
        indices = np.nan_to_num(changed.target, nan=-1).astype(np.int64)
        arrays["y"] = np.array([*changed.classes, ""])[indices]
    arrays["labeled"] = np.isin(np.arange(len(changed.target)), changed.labeled)
    arrays["rows"] = changed.rows
    if changed.test_rows is not None:
        arrays["test_mask"] = np.isin(changed.rows, changed.test_rows)
    if changed.features is not None:
        arrays |= _named_parts("X", clean.in_callers_columns(unscaled(clean, changed.features)))
        indicators = _indicator_columns(clean)
        if indicators is not None:
            arrays["indicator_columns"] = dense(clean.in_callers_columns(indicators[None]))[0]
    if changed.weights is not None:
        arrays |= _named_parts("adj", changed.weights)
    if changed.ids is not None:
        arrays["node_names"] = changed.ids
    return arrays


def _named_parts(name: str, matrix: Matrix) -> dict[str, Any]:
    if not sparse.issparse(matrix):
        return {name: matrix}
    matrix = sparse.csr_array(matrix)
    return {f"{name}_{part}": getattr(matrix, part) for part in ("data", "indices", "indptr", "shape")}
