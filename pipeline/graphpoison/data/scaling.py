"""Feature and target scaling."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Bools, Floats, Matrix
from graphpoison.data.encoding import Scaling
from graphpoison.data.split import Split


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


_DIGITS = 11  # an input seldom has more, and scaling there and back disturbs only the last two of sixteen
_ROUNDING = 4 * np.finfo(float).eps


def _unscaled(values: Floats, unit: Any, offset: Any) -> Floats:
    """Short decimals come back exactly, so that rows which were equally near stay so."""
    found = values * unit + offset
    size = np.abs(found) + np.abs(offset)
    power = 10.0 ** np.clip(_DIGITS - np.ceil(np.log10(np.maximum(size, 1e-300))), 0, 22)
    short = np.round(found * power) / power
    return np.where(np.abs(short - found) <= _ROUNDING * size, short, found)


def _scaling_of(split: Split) -> Scaling:
    return Scaling() if split.encoding is None else split.encoding.scaling


def unscaled(split: Split, features: Matrix) -> Matrix:
    """Rows that are scaled as the split's are, in the input's own units."""
    scaling = _scaling_of(split)
    if scaling.spread is None and scaling.factor is None:
        return features
    unit = np.full(features.shape[1], 1 / (scaling.factor or 1)) if scaling.spread is None else scaling.spread
    if not sparse.issparse(features):
        return _unscaled(features, unit, 0.0 if scaling.centre is None else scaling.centre)
    values = _unscaled(features.data, unit[features.indices], 0.0)
    return sparse.csr_array((values, features.indices, features.indptr), shape=features.shape)


def stacked(top: Matrix, bottom: Matrix | None) -> Matrix:
    """In the form of `top`."""
    if bottom is None:
        return top
    if sparse.issparse(top):
        return sparse.vstack([top, sparse.csr_array(bottom)], format="csr")
    return np.vstack([top, bottom.toarray() if sparse.issparse(bottom) else bottom])


def _spared_columns(clean: Split) -> Bools | None:
    """The columns that standardising left alone, as they encode text or an embedding."""
    if (spread := _scaling_of(clean).spread) is None:
        return None
    left = learn_scaling(stacked(clean.features, clean.held_out_features), "standard").spread
    assert left is not None
    spared: Bools = (spread == 1) & ~np.isclose(left, 1)
    return spared if spared.any() else None


def rescaled(clean: Split, changed: Split, by_unlabeled: bool) -> Split:
    """`changed` is in the units of `clean`. It is scaled as if it had been the input."""
    scaling = _scaling_of(clean)
    if scaling.spread is None or changed.features is clean.features:
        return changed
    assert clean.encoding is not None
    n_rows, rows = len(changed.rows), unscaled(clean, stacked(changed.features, changed.held_out_features))
    basis = ~np.isin(np.arange(rows.shape[0]), changed.labeled) if by_unlabeled else None
    scaling = learn_scaling(rows, "standard", _spared_columns(clean), basis)
    rows = scaling.apply(rows)
    return replace(
        changed,
        features=rows[:n_rows],
        held_out_features=None if changed.held_out_features is None else rows[n_rows:],
        encoding=replace(clean.encoding, scaling=scaling),
    )


def in_input_units(split: Split, amounts: Floats) -> Floats:
    encoding = split.encoding
    if encoding is None or (encoding.target_unit, encoding.target_offset) == (1, 0):
        return amounts
    return _unscaled(amounts, encoding.target_unit, encoding.target_offset)


def _parts(name: str, matrix: Matrix) -> dict[str, Any]:
    if not sparse.issparse(matrix):
        return {name: matrix}
    matrix = sparse.csr_array(matrix)
    return {f"{name}_{part}": getattr(matrix, part) for part in ("data", "indices", "indptr", "shape")}


def as_arrays(clean: Split, changed: Split) -> dict[str, Any]:
    """The arrays of an npz file that is read back as `changed`, which is in the units of `clean`."""
    if changed.classes is None:
        y: Any = in_input_units(clean, changed.target)
    else:
        y = np.array([*changed.classes, ""])[np.nan_to_num(changed.target, nan=-1).astype(np.int64)]
    arrays = {"y": y, "labeled": np.isin(np.arange(len(y)), changed.labeled), "rows": changed.rows}
    if changed.features is not None:
        arrays |= _parts("X", clean.in_callers_columns(unscaled(clean, changed.features)))
        if (spared := _spared_columns(clean)) is not None:
            mask = arrays["indicator_columns"] = np.zeros(clean.n_columns or len(spared), bool)
            mask[slice(None) if clean.columns is None else clean.columns] = spared
    if changed.weights is not None:
        arrays |= _parts("adj", changed.weights)
    return arrays if changed.ids is None else arrays | {"node_names": changed.ids}
