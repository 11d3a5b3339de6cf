"""Checks of numeric matrices and label arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Bools, Floats, Ints, Matrix, Sparse
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import require_memory
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.encoding import MatrixLayout
from graphpoison.data.io import limits
from graphpoison.data.premises import row_premise
from graphpoison.data.remarks import Place, Remarks, counted
from graphpoison.data.spelling import to_number

_MEDIAN_ROWS = 2000  # put a median within about 1% of the middle rank, and cost little beside an audit


def as_matrix(values: Any, name: str) -> Matrix:
    """A list, tensor or masked array as an array. Sparse matrices stay sparse."""
    if hasattr(values, "detach"):  # a tensor, perhaps sparse, on a GPU, or with a gradient
        values = values.detach().cpu()
        values = values.to_dense() if "sparse" in str(getattr(values, "layout", "")) else values
        values = (values.float() if "bfloat" in str(getattr(values, "dtype", "")) else values).numpy()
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


def sparse_from_parts(
    name: str, data: Any, indices: Any, starts: Any, shape: Any, by_column: bool = False
) -> Sparse:
    n_rows, n_columns = map(int, np.ravel(shape))
    limits.check_matrix_shape(name, n_rows, n_columns)
    layout = sparse.csc_array if by_column else sparse.csr_array
    matrix = layout((data.astype(np.float64), indices, starts), shape=(n_rows, n_columns))
    matrix.check_format(full_check=True)  # SciPy's C code trusts the indices
    return matrix


def label_vector(labels: Matrix, name: str) -> NDArray[Any]:
    """One label for each row, from a vector in any orientation or from one 0/1 column for each class."""
    if labels.ndim == 1 or (labels.ndim == 2 and 1 in labels.shape):
        return np.ravel(labels.toarray() if sparse.issparse(labels) else labels)
    if labels.ndim == 2 and labels.dtype.kind in "biuf":
        marks = sparse.coo_array(labels.astype(np.float64))
        marks.eliminate_zeros()
        if (marks.data == 1).all() and len(np.unique(marks.row)) == marks.nnz:
            classes = np.full(labels.shape[0], np.nan)
            classes[marks.row] = marks.col
            return classes
    raise GraphPoisonError(
        f"{name} has shape {labels.shape}, which is not one label for each row. Keep one column, or one "
        "class of each row."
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


def median(column: Floats) -> float:
    """Of the values that are not NaN, or 0 if there are none."""
    known = column[~np.isnan(column)]
    return float(np.median(known)) if len(known) else 0.0


def _sample(features: Matrix) -> Matrix:
    n_rows = features.shape[0]
    if n_rows <= _MEDIAN_ROWS:
        return features
    return features[np.sort(np.random.default_rng(0).choice(n_rows, _MEDIAN_ROWS, replace=False))]


def column_medians(features: Floats) -> Floats:
    """Exact for the columns with gaps. The others only serve new rows, and a sample of the rows will do."""
    medians = np.median(_sample(features), axis=0)
    for column in np.flatnonzero(np.isnan(features.min(axis=0))):
        medians[column] = median(features[:, column])
    return medians


def matrix_layout(features: Matrix) -> MatrixLayout:
    """Of float features, dense or CSR, with NaN for gaps."""
    n_rows, n_columns = features.shape
    if not sparse.issparse(features):
        return MatrixLayout(n_columns, False, np.arange(n_columns), column_medians(features))
    sample = _sample(features)
    used, counts = np.unique(sample.indices, return_counts=True)
    # The median of any other column is 0.
    columns = np.union1d(used[2 * counts >= sample.shape[0]], features.indices[np.isnan(features.data)])
    entries = np.flatnonzero(np.isin(features.indices, columns, kind="sort") if len(columns) else [])
    entries = entries[np.argsort(features.indices[entries], kind="stable")]
    parts = np.split(features.data[entries], np.searchsorted(features.indices[entries], columns))[1:]
    fills = np.array([median(np.pad(part, (0, n_rows - len(part)))) for part in parts])
    return MatrixLayout(n_columns, True, columns.astype(np.int64), fills)


def with_gaps(X: Matrix, missing: tuple[str, ...], place: Place) -> Matrix:
    """A float64 copy, dense or CSR, with NaN for the `missing` codes and nothing infinite."""
    if sparse.issparse(X):
        features = sparse.csr_array(X, dtype=np.float64, copy=True)
        features.sum_duplicates()
        values = features.data
    else:
        require_memory(9 * X.size, f"A {X.shape[0]:,} x {X.shape[1]:,} matrix", "Use fewer rows.")
        features = values = np.array(X, dtype=np.float64, order="C")
    if codes := [code for text in missing if (code := to_number(str(text))) is not None]:
        values[np.isin(values, codes)] = np.nan
    if np.isinf(values).any():
        first = int(np.isinf(values).argmax())
        row = (
            np.searchsorted(features.indptr, first, "right") - 1 if values.ndim == 1 else first // X.shape[1]
        )
        raise GraphPoisonError(f"{place(int(row))}: a feature is infinite. Correct it, or make it NaN.")
    return features


def fill_gaps(features: Matrix, layout: MatrixLayout) -> int:
    """In place. Returns their number."""
    values = features.data if sparse.issparse(features) else features
    gaps = np.isnan(values)
    if n_gaps := int(np.count_nonzero(gaps)):
        values[gaps] = layout.fills_of(features.indices[gaps] if values.ndim == 1 else np.nonzero(gaps)[1])
    return n_gaps


def as_features(
    X: Matrix, options: ReadOptions, place: Place, remarks: Remarks
) -> tuple[Matrix, MatrixLayout]:
    """A finite float64 copy, dense or CSR."""
    check_numeric(X, "`X`")
    features = with_gaps(X, options.missing, place)
    layout = matrix_layout(features)
    if n_gaps := fill_gaps(features, layout):
        remarks.notes.append(f"Filled {counted(n_gaps, 'missing value')} with the median of the column.")
        remarks.premises.append(row_premise("the gaps keep their filling", "Fill the gaps yourself."))
    return features, layout


def weights_of_edges(ends: Ints, values: Floats, n_nodes: int, remarks: Remarks) -> Sparse:
    """The directed weights. SciPy would add up repeated edges; keep the heaviest, as for the two directions."""
    order = np.argsort(
        np.where(values >= 0, -values, -np.inf), kind="stable"
    )  # a bad weight stays, to be refused
    kept = order[np.unique((ends[:, 0] * n_nodes + ends[:, 1])[order], return_index=True)[1]]
    if len(kept) < len(values):
        remarks.notes.append(
            f"Merged {counted(len(values) - len(kept), 'repeated edge')}, keeping the largest weight."
        )
    return sparse.csr_array((values[kept], tuple(ends[kept].T)), shape=(n_nodes, n_nodes))


def as_weights(matrix: Matrix, source: str, remarks: Remarks) -> Sparse:
    """A symmetric copy with a zero diagonal."""
    check_numeric(matrix, source)
    if matrix.shape[0] != matrix.shape[1]:
        raise GraphPoisonError(
            f"{source} is {matrix.shape[0]:,} x {matrix.shape[1]:,}. A graph's weight matrix must be square."
        )
    entries = sparse.csr_array(matrix.astype(np.float64), copy=True).tocoo()
    if (bad := ~np.isfinite(entries.data) | (entries.data < 0)).any():
        first = int(bad.argmax())
        raise GraphPoisonError(
            f"{source} has the weight {entries.data[first]:g} at row {entries.row[first]}, column "
            f"{entries.col[first]}, counted from 0. Weights must be finite and not negative."
        )
    loops = (entries.row == entries.col) & (entries.data > 0)
    if loops.any():
        remarks.notes.append(
            f"Dropped {counted(int(loops.sum()), 'self-loop')}: a node does not vote for itself."
        )
        entries.data[loops] = 0
    directed = entries.tocsr()
    directed.eliminate_zeros()
    if not directed.nnz:
        raise GraphPoisonError(f"{source} has no edge with a positive weight between two nodes.")
    if n_uneven := (directed != directed.T).nnz // 2:
        remarks.notes.append(
            f"Edges count in both directions, with the larger weight, max(W, W'). This changed "
            f"{counted(n_uneven, 'pair')} of nodes."
        )
    weights = directed.maximum(directed.T).tocsr()
    remarks.notes.append(
        f"The graph has {counted(weights.shape[0], 'node')} and {counted(weights.nnz // 2, 'edge')}."
    )
    return weights
