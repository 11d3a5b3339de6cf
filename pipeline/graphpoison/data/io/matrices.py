"""Checks of numeric matrices and label arrays, and their assembly into a Dataset."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.arrays import Bools, Floats, Matrix
from graphpoison.data.dataset import Dataset, ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.labels import settle_labels
from graphpoison.data.remarks import Place, Remarks, counted
from graphpoison.data.spelling import to_number
from graphpoison.errors import GraphPoisonError
from graphpoison.resources import require_memory


def dataset_from_matrix(
    X: Matrix, y: Any, labeled: Any, options: ReadOptions, place: Place, remarks: Remarks
) -> Dataset:
    """A Dataset from numeric features, which are copied before any change."""
    for name in ("target", "id_column", "drop", "categorical"):
        if getattr(options, name) not in (None, ()):
            remarks.warnings.append(f"dataset.{name} applies to tables only, and was not used.")
    features = _as_features(X, options, place, remarks)
    n_rows = features.shape[0]
    labels = settle_labels(as_vector(y, "y", n_rows), options, place, remarks, as_mask(labeled, n_rows))
    return Dataset(
        target=labels.target,
        classes=labels.classes,
        features=features,
        labeled=labels.labeled,
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
    )


def as_vector(values: Any, name: str, n_rows: int) -> NDArray[Any]:
    vector = np.asarray(values)
    if vector.ndim == 2 and vector.shape[1] == 1:
        vector = vector[:, 0]
    if vector.shape != (n_rows,):
        raise GraphPoisonError(
            f"`{name}` has shape {vector.shape}, but there are {n_rows:,} rows. Give one value for each row."
        )
    if vector.dtype.kind not in "biufUSO":
        raise GraphPoisonError(f"`{name}` holds {vector.dtype} values. Give real numbers or text.")
    return vector


def as_mask(labeled: Any, n_rows: int) -> Bools | None:
    if labeled is None:
        return None
    mask = as_vector(labeled, "labeled", n_rows)
    if mask.dtype.kind in "US" or not np.isin(mask, (0, 1)).all():
        raise GraphPoisonError("`labeled` must be true or false for each row, not a list of row numbers.")
    return mask.astype(bool)


def check_numeric(matrix: Matrix, name: str) -> None:
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise GraphPoisonError(
            f"{name} has shape {matrix.shape}. Give a matrix with at least one row and one column."
        )
    if matrix.dtype.kind not in "biuf":
        raise GraphPoisonError(f"{name} holds {matrix.dtype} values. Give real numbers.")
    limits.check_matrix_shape(name, *matrix.shape)


def fill_gaps(column: Floats) -> float:
    """Put the median, or 0 if there is no value at all, in place of each NaN, and return it."""
    gaps = np.isnan(column)
    median = 0.0 if gaps.all() else float(np.median(column[~gaps]))
    column[gaps] = median
    return median


def _as_features(X: Matrix, options: ReadOptions, place: Place, remarks: Remarks) -> Matrix:
    check_numeric(X, "`X`")
    if sparse.issparse(X):
        features = sparse.csr_array(X, dtype=np.float64, copy=True)
        features.sum_duplicates()
        values = features.data
    else:
        require_memory(9 * X.size, f"A {X.shape[0]:,} x {X.shape[1]:,} matrix", "Use fewer rows.")
        features = values = np.array(X, dtype=np.float64, order="C")
    if codes := [code for text in options.missing if (code := to_number(str(text))) is not None]:
        values[np.isin(values, codes)] = np.nan
    if np.isfinite(values).all():
        return features
    if np.isinf(values).any():
        first = int(np.isinf(values).argmax())
        row = (
            np.searchsorted(features.indptr, first, "right") - 1 if values.ndim == 1 else first // X.shape[1]
        )
        raise GraphPoisonError(f"{place(int(row))}: a feature is infinite. Correct it, or make it NaN.")
    remarks.notes.append(
        f"Filled {counted(int(np.isnan(values).sum()), 'missing value')} with the median of the column."
    )
    if values.ndim == 2:
        for column in np.flatnonzero(np.isnan(values).any(axis=0)):
            fill_gaps(values[:, column])
        return features
    by_column = features.tocsc()
    for column in np.unique(features.indices[np.isnan(values)]):
        stored = by_column.data[by_column.indptr[column] : by_column.indptr[column + 1]]
        stored[np.isnan(stored)] = fill_gaps(np.pad(stored, (0, X.shape[0] - len(stored))))
    return by_column.tocsr()
