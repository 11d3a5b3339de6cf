"""Data sets from arrays, lists, sparse matrices and DataFrames. The inputs are never changed."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.arrays import Matrix
from graphpoison.data.dataset import Dataset, ReadOptions
from graphpoison.data.io.graphs.weights import as_weights
from graphpoison.data.io.matrices import as_mask, as_vector, dataset_from_matrix
from graphpoison.data.io.tables.assemble import dataset_from_table
from graphpoison.data.io.tables.table import Column
from graphpoison.data.labels import settle_labels
from graphpoison.data.remarks import Remarks, row_place
from graphpoison.data.spelling import spell
from graphpoison.errors import GraphPoisonError

_DEFAULTS = ReadOptions()


def dataset_from_memory(
    X: Any, y: Any = None, labeled: Any = None, options: ReadOptions = _DEFAULTS, graph: Any = None
) -> Dataset:
    """`X` is (n, d). `y` is (n,), with None, NaN or "" for no label, or None if a column of `X` holds it.

    `labeled` is an optional boolean mask; `y` may then hold the truth for the other rows. `graph` is an (n, n)
    matrix of weights; with it, `X` may be None.
    """
    if graph is not None:
        if X is None:
            return graph_from_memory(graph, y, labeled, options)
        dataset, remarks = dataset_from_memory(X, y, labeled, options), Remarks()
        weights = as_weights(_as_matrix(graph, "graph"), "`graph`", remarks)
        return replace(dataset, weights=weights, notes=(*dataset.notes, *remarks.notes))
    remarks = Remarks()
    if y is not None and options.target is not None:
        raise GraphPoisonError("Give the labels as `y` or name their column as `target`, not both.")
    _warn_of_other_order(X, y, remarks)
    if not _is_pandas(X, "DataFrame"):
        X = _as_matrix(X, "X")
        by_column = options.id_column is not None or options.drop or options.categorical
        if (
            sparse.issparse(X)
            or X.ndim != 2
            or (X.dtype.kind not in "OUS" and y is not None and not by_column)
        ):
            return dataset_from_matrix(X, _label_array(y), labeled, options, row_place("the data"), remarks)
    import pandas as pd

    from graphpoison.data.io.tables.frames import table_from_frame

    table, index = table_from_frame(pd.DataFrame(X), "the data")
    target = None
    if y is not None:
        target = Column(_label_name(y), as_vector(_label_array(y), "y", table.n_rows))
        if any(column.name == getattr(y, "name", None) for column in table.columns):
            remarks.warnings.append(
                f"`X` has a column named like `y`, {target.name!r}, which is used as a feature."
            )
    mask = as_mask(labeled, table.n_rows)
    return dataset_from_table(table, options, remarks, index=index, target=target, labeled=mask)


def graph_from_memory(W: Any, y: Any, labeled: Any = None, options: ReadOptions = _DEFAULTS) -> Dataset:
    """`W` is a square matrix of non-negative weights, dense or sparse. `y` and `labeled` are as above."""
    remarks = Remarks()
    _warn_of_other_order(W, y, remarks)
    weights = as_weights(_as_matrix(W, "W"), "`W`", remarks)
    size = weights.shape[0]
    values = as_vector(_label_array(y), "y", size)
    labels = settle_labels(values, options, row_place("`y`"), remarks, as_mask(labeled, size))
    return Dataset(
        target=labels.target,
        classes=labels.classes,
        weights=weights,
        labeled=labels.labeled,
        target_name=_label_name(y),
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
    )


def _is_pandas(value: Any, kind: str) -> bool:
    """Without importing pandas: whoever holds one of its objects already has."""
    return "pandas" in sys.modules and isinstance(value, getattr(sys.modules["pandas"], kind))


def _as_matrix(values: Any, name: str) -> Matrix:
    if sparse.issparse(values):
        return values
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(np.float64), np.nan)
    try:
        matrix = np.asarray(values)
    except ValueError:
        raise GraphPoisonError(f"The rows of `{name}` differ in length. Give a matrix.") from None
    # NumPy turns the numbers of a mixed list into text.
    return np.array(values, dtype=object) if matrix.dtype.kind in "US" else matrix


def _label_name(y: Any) -> str:
    name = getattr(y, "name", None)
    return "label" if name is None else str(name)


def _label_array(y: Any) -> NDArray[Any]:
    if y is None:
        raise GraphPoisonError("There are no labels. Give `y`, with None or NaN for the unlabelled rows.")
    if np.ma.isMaskedArray(y):
        y = y.tolist()
    if _is_pandas(y, "DataFrame") and y.shape[1] == 1:
        y = y.iloc[:, 0]
    if _is_pandas(y, "Series"):
        from graphpoison.data.io.tables.frames import cells_of

        return cells_of(y)
    labels = _as_matrix(y, "y")
    if labels.dtype != object:
        return np.asarray(labels)
    return np.array([spell(label) for label in labels.flat], dtype=object).reshape(labels.shape)


def _warn_of_other_order(X: Any, y: Any, remarks: Remarks) -> None:
    if _is_pandas(X, "DataFrame") and _is_pandas(y, "Series") and not X.index.equals(y.index):
        remarks.warnings.append(
            "The data and `y` have different indexes. Their rows were matched by position."
        )
