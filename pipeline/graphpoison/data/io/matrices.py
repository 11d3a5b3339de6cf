"""Numeric arrays from any source, checked and brought into one form: features, label vectors and graph weights."""

from collections.abc import Sequence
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
from graphpoison.data.remarks import Place, Remarks, counted, listed
from graphpoison.data.spelling import to_number

_MEDIAN_ROWS = 2000  # a median of so many rows is within about 1% of the middle rank, and costs little


def as_matrix(values: Any, name: str) -> Matrix:
    """A list, tensor or masked array as an array. Sparse matrices stay sparse. `name` is for messages."""
    if hasattr(values, "detach"):  # a tensor: perhaps on a GPU, sparse, or of a type that NumPy lacks
        values = values.detach().cpu()
        if "sparse" in str(getattr(values, "layout", "")):
            values = values.to_dense()
        if "bfloat" in str(getattr(values, "dtype", "")):
            values = values.float()
        values = values.numpy()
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


def check_indices(matrix: Sparse) -> Sparse:
    """SciPy's C code trusts a sparse matrix's indices. Those from a damaged file would lead past an array's end."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def sparse_from_parts(
    name: str, data: Any, indices: Any, starts: Any, shape: Any, by_column: bool = False
) -> Sparse:
    n_rows, n_columns = map(int, np.ravel(shape))
    limits.check_matrix_shape(name, n_rows, n_columns)
    layout = sparse.csc_array if by_column else sparse.csr_array
    return check_indices(layout((data.astype(np.float64), indices, starts), shape=(n_rows, n_columns)))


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
    """The median of the values that are not NaN, or 0 if there are none."""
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


def are_whole(values: NDArray[Any]) -> bool:
    return values.dtype.kind in "iuf" and bool((np.isfinite(values) & (values == np.round(values))).all())


def matrix_layout(features: Matrix) -> MatrixLayout:
    """The shape of float features, dense or CSR with NaN for gaps, and the medians that fill their gaps."""
    n_rows, n_columns = features.shape
    if not sparse.issparse(features):
        return MatrixLayout(n_columns, False, np.arange(n_columns), column_medians(features))
    # A median other than 0 needs a column that is at least half full. One with gaps is not left to the sample.
    sample = _sample(features)
    used, counts = np.unique(sample.indices, return_counts=True)
    half_full = used[2 * counts >= sample.shape[0]]
    with_nan = features.indices[np.isnan(features.data)]
    columns = np.union1d(half_full, with_nan).astype(np.int64)
    if not len(columns):
        return MatrixLayout(n_columns, True, columns, np.empty(0))
    entries = np.flatnonzero(np.isin(features.indices, columns, kind="sort"))
    entries = entries[np.argsort(features.indices[entries], kind="stable")]
    by_column = np.split(features.data[entries], np.searchsorted(features.indices[entries], columns[1:]))
    fills = np.array([median(np.pad(stored, (0, n_rows - len(stored)))) for stored in by_column])
    return MatrixLayout(n_columns, True, columns, fills)


def stored_values(features: Matrix) -> Floats:
    values: Floats = features.data if sparse.issparse(features) else features
    return values


def with_gaps(X: Matrix, missing: tuple[str, ...], place: Place, first_row: int = 0) -> Matrix:
    """A float64 copy, dense or CSR, with NaN for the `missing` codes and nothing infinite."""
    if sparse.issparse(X):
        features = sparse.csr_array(X, dtype=np.float64, copy=True)
        features.sum_duplicates()
    else:
        if len(X) > 1:  # measuring the memory takes longer than reading one new row
            n_bytes = 9 * X.size  # a float for each entry, and a flag for its gap
            require_memory(n_bytes, f"A {X.shape[0]:,} x {X.shape[1]:,} matrix", "Use fewer rows.")
        features = np.array(X, dtype=np.float64, order="C")
    values = stored_values(features)
    codes = [to_number(str(text)) for text in missing]
    if numeric_codes := [code for code in codes if code is not None]:
        values[np.isin(values, numeric_codes)] = np.nan
    if np.isinf(values).any():
        row, _ = (abs(features) == np.inf).nonzero()
        raise GraphPoisonError(
            f"{place(first_row + int(row[0]))}: a feature is infinite. Correct it, or make it NaN."
        )
    return features


def fill_gaps(features: Matrix, layout: MatrixLayout) -> int:
    """Put the layout's fills in place of NaN. Returns the number of gaps."""
    values = stored_values(features)
    gaps = np.isnan(values)
    n_gaps = int(np.count_nonzero(gaps))
    if n_gaps:
        columns = features.indices[gaps] if sparse.issparse(features) else np.nonzero(gaps)[1]
        values[gaps] = layout.fills_of(columns)
    return n_gaps


def as_features(
    X: Matrix, options: ReadOptions, place: Place, remarks: Remarks
) -> tuple[Matrix, MatrixLayout]:
    """A finite float64 copy, dense or CSR."""
    check_numeric(X, "`X`")
    features = with_gaps(X, options.missing, place)
    layout = matrix_layout(features)
    if n_gaps := fill_gaps(features, layout):
        remarks.note(f"Filled {counted(n_gaps, 'missing value')} with the median of the column.")
        remarks.premises.append(row_premise("the gaps keep their filling", "Fill the gaps yourself."))
    return features, layout


def weights_of_edges(ends: Ints, values: Floats, n_nodes: int, remarks: Remarks) -> Sparse:
    """The directed weights of edges whose `ends` are (edges, 2).

    SciPy would add up repeated edges. The heaviest is kept instead, as it is of an edge's two directions.
    """
    # A negative or NaN weight sorts first and so stays, for `as_weights` to refuse.
    heaviest_first = np.argsort(np.where(values >= 0, -values, -np.inf), kind="stable")
    pairs = ends[:, 0] * n_nodes + ends[:, 1]
    _, firsts = np.unique(pairs[heaviest_first], return_index=True)
    kept = heaviest_first[firsts]
    if n_repeats := len(values) - len(kept):
        remarks.note(f"Merged {counted(n_repeats, 'repeated edge')}, keeping the largest weight.")
    return sparse.csr_array((values[kept], tuple(ends[kept].T)), shape=(n_nodes, n_nodes))


def as_weights(matrix: Matrix, source: str, remarks: Remarks) -> Sparse:
    """The weights that the victims expect, from any square matrix: a symmetric copy with a zero diagonal."""
    check_numeric(matrix, source)
    if matrix.shape[0] != matrix.shape[1]:
        raise GraphPoisonError(
            f"{source} is {matrix.shape[0]:,} x {matrix.shape[1]:,}. A graph's weight matrix must be square."
        )
    entries = sparse.csr_array(matrix.astype(np.float64), copy=True).tocoo()
    bad = ~np.isfinite(entries.data) | (entries.data < 0)
    if bad.any():
        first = int(bad.argmax())
        raise GraphPoisonError(
            f"{source} has the weight {entries.data[first]:g} at row {entries.row[first]}, column "
            f"{entries.col[first]}, counted from 0. Weights must be finite and not negative."
        )
    loops = (entries.row == entries.col) & (entries.data > 0)
    if loops.any():
        remarks.note(f"Dropped {counted(int(loops.sum()), 'self-loop')}: a node does not vote for itself.")
        entries.data[loops] = 0
    directed = entries.tocsr()
    directed.eliminate_zeros()
    if not directed.nnz:
        raise GraphPoisonError(f"{source} has no edge with a positive weight between two nodes.")
    if n_uneven := (directed != directed.T).nnz // 2:
        remarks.note(
            f"Edges count in both directions, with the larger weight, max(W, W'). This changed "
            f"{counted(n_uneven, 'pair')} of nodes."
        )
    weights = directed.maximum(directed.T).tocsr()
    remarks.note(
        f"The graph has {counted(weights.shape[0], 'node')} and {counted(weights.nnz // 2, 'edge')}."
    )
    return weights


def reordered(weights: Sparse, order: Ints) -> Sparse:
    return sparse.csr_array(weights[order][:, order]).sorted_indices()


def warn_of_unused_weights(attributes: Sequence[object], remarks: Remarks) -> None:
    if attributes:
        remarks.warn(f"Not used: {listed(attributes)}. If one holds the weights, name it `weight`.")
