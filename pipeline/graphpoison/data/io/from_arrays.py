"""Data sets from objects in memory. They are never changed, and their libraries are never imported."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import Dataset, ReadOptions
from graphpoison.data.io.assemble import assemble, describe, table_options_in
from graphpoison.data.io.cells import cells_of_object, contents_of_cells
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.graphs.node_numbers import as_neighbor_graph
from graphpoison.data.io.matrices import as_features, as_matrix, as_vector, as_weights, reordered
from graphpoison.data.io.readers.arrays import GRAPH_FIELDS, NamedArrays, contents_of_arrays
from graphpoison.data.io.readers.graph_files import contents_of_graph
from graphpoison.data.io.readers.records import as_pandas, cells_of, is_pandas, table_in, table_of
from graphpoison.data.labels import LabelColumn
from graphpoison.data.remarks import Remarks, counted, listed, quoted, row_place
from graphpoison.data.spelling import spell

_NO_OPTIONS = ReadOptions()  # frozen, so all calls can share it
SOURCE = "the data"  # stands for a file's name in messages


def dataset_from_memory(
    X: Any,
    y: Any = None,
    labeled: Any = None,
    options: ReadOptions = _NO_OPTIONS,
    graph: Any = None,
    annotator: Any = None,
) -> Dataset:
    """`X` is (n, d) features, a networkx graph, an object with `edge_index`, or AnnData.

    `y` is (n,), with None, NaN or "" for no label; a dict or Series by row name; or None if `X` holds the
    labels. `labeled` is an optional boolean mask; `y` may then hold the truth for the other rows. `graph` is
    (n, n) weights, a graph object, or a key of AnnData's `obsp`; with it, `X` may be None. `annotator`
    says who gave each label: a column's name, or one value for each row, matched as `y` is.
    """
    X, y, labeled, annotator = map(as_pandas, (X, y, labeled, annotator))
    if y is not None and options.target is not None:
        raise GraphPoisonError("Give the labels as `y` or name their column as `target`, not both.")
    # An argument that only names a part of `X` is an option, as it is for a file.
    if isinstance(y, str):
        options = replace(options, target=y)
        y = None
    if isinstance(graph, str):
        options = replace(options, graph=graph)
        graph = None
    if isinstance(annotator, str | int):
        options = replace(options, annotator=annotator)
        annotator = None
    elif is_pandas(annotator, "Series") and is_pandas(X, "DataFrame") and annotator.name in X.columns:
        options = replace(options, annotator=X.columns.tolist().index(annotator.name))  # and so no feature
    if (options.graph or options.embedding) and not (is_cells(X) or is_cells(graph)):
        raise GraphPoisonError("Only AnnData has graphs and embeddings by name. Pass the matrix itself.")
    if (X is None and graph is None) or isinstance(X, str | PathLike):
        raise GraphPoisonError("`X` must be the data itself. To read a file, run `graphpoison audit FILE`.")

    remarks = Remarks()
    graph_names_rows = X is None or (_row_names(X) is None and _is_networkx(graph))
    rows = graph if graph_names_rows else X
    if annotator is not None:
        annotator = _label_array(in_row_order(annotator, rows, "annotator", remarks), "annotator")
    contents = _described(X, y, graph, annotator, options, remarks)
    if y is not None:
        contents = replace(contents, labels=_label_column(y, rows, remarks), labeled=None, public_split=False)
    if contents.labels is None:
        raise GraphPoisonError("There are no labels. Give `y`, with None or NaN for the unlabelled rows.")
    if labeled is not None:
        mask = as_matrix(in_row_order(labeled, rows, "labeled", remarks, absent=False), "labeled")
        contents = replace(contents, labeled=mask, public_split=False)
    if annotator is not None:
        contents = replace(contents, annotators=annotator)
    return assemble(contents, options, remarks)


def _row_names(X: Any) -> Any:
    """What the caller calls the rows, if anything: an index, cell names or nodes."""
    if _is_networkx(X):
        return list(X)
    if is_pandas(X, "DataFrame") or is_pandas(X, "Series"):
        return X.index
    return X.obs.index if is_cells(X) else None


def labels_within(X: Any, name: str) -> Any:
    """The labels that `X` holds under this name, with their own types. None if they cannot be found."""
    if _is_networkx(X):
        return [label for _, label in X.nodes(data=name)]
    frame = X.obs if is_cells(X) else X
    if is_pandas(frame, "DataFrame"):
        return next((series for key, series in frame.items() if str(key).strip() == name), None)
    found = _field(X, "y" if name == "label" else name)
    return None if found is None else as_matrix(found, "y")


def _described(
    X: Any, y: Any, graph: Any, annotators: Any, options: ReadOptions, remarks: Remarks
) -> Contents:
    """The features and the graph, and the labels too if there is no `y`."""
    find_labels = y is None
    if X is None:
        return describe(_graph_contents(graph, options, remarks, find_labels), options, remarks, find_labels)

    is_plain = isinstance(X, np.ndarray) or sparse.issparse(X)
    graph_has_labels = find_labels and (_is_networkx(graph) or _has_edge_index(graph))
    if is_plain and graph_has_labels:
        _warn_of_node_order(graph, "X", remarks)
        features, layout = as_features(as_matrix(X, "X"), options, row_place(SOURCE), remarks)
        nodes = describe(_graph_contents(graph, options, remarks, find_labels), options, remarks, find_labels)
        nodes = replace(nodes, previews=None, indicator_columns=None, shared_unit=False)
        return replace(nodes, features=features, layout=layout)

    contents = contents_in_memory(X, options, remarks, find_labels)
    if contents.table is not None:
        if any(column.name == getattr(y, "name", None) for column in contents.table.columns):
            remarks.warn(f"`X` has a column named like `y`, {quoted(y.name)}, which is used as a feature.")
        if annotators is not None:  # with annotators, a table's ids may repeat
            contents = replace(contents, annotators=as_vector(annotators, "annotator", contents.n_rows))
        if y is not None and graph is None:  # the labels show which columns only labelled rows fill
            contents = replace(contents, labels=_label_column(y, X, Remarks()))
    contents = describe(contents, options, remarks, find_labels)
    return contents if graph is None else _with_graph(contents, X, graph, remarks)


def in_row_order(values: Any, X: Any, name: str, remarks: Remarks, absent: Any = None) -> Any:
    """A dict or Series by row name, in the order of the rows of `X`. A row that it lacks gets `absent`.

    Any other `values` are in that order already. `name` is the argument's, for messages.
    """
    if is_pandas(values, "DataFrame") and values.shape[1] == 1:
        values = values.iloc[:, 0]
    names = _row_names(X)
    if isinstance(values, Mapping):
        if names is None:
            rows = _field(X, "x") if _has_edge_index(X) else X
            if rows is None:
                raise GraphPoisonError(
                    f"These rows have no names for the dict `{name}`. Give one value a row."
                )
            names = range(rows.shape[0] if hasattr(rows, "shape") else len(rows))
        known = set(names)
        if unknown := [key for key in values if key not in known]:
            raise GraphPoisonError(f"`{name}` names {listed(unknown, 3)}, which the data does not have.")
        return [values.get(row, absent) for row in names]
    if names is not None and is_pandas(values, "Series"):
        return _series_in_order(values, list(names), name, remarks, absent)
    _warn_of_node_order(X, name, remarks)
    return values


def _series_in_order(series: Any, names: list[Any], name: str, remarks: Remarks, absent: Any) -> Any:
    keys = list(series.index)
    if keys == names:
        return series
    places = {key: place for place, key in enumerate(keys)}
    known = set(names)
    have_repeats = len(places) < len(keys) or len(known) < len(names)
    one_holds_other = known <= places.keys() or places.keys() <= known
    if have_repeats or not one_holds_other:
        remarks.warn(f"The data and `{name}` have different indexes. Their rows were matched by position.")
        return series
    note = f"`{name}` was matched to the rows by its index"
    if len(keys) < len(names):
        note += f", which lacks {counted(len(names) - len(keys), 'row')}"
    remarks.note(f"{note}.")
    rows = np.array([places.get(row, -1) for row in names])
    ordered = series.iloc[rows]
    return ordered if rows.min() >= 0 else ordered.astype(object).where(rows >= 0, absent)


def _warn_of_node_order(graph: Any, name: str, remarks: Remarks) -> None:
    """The user may take node i for row i, but networkx keeps nodes in the order that they were added."""
    if _is_networkx(graph) and set(graph) == set(range(len(graph))) and list(graph) != sorted(graph):
        remarks.warn(
            f"`{name}` was matched to the nodes in the order of graph.nodes, {listed(graph, 3)}, and not by "
            "their numbers. To match by node, index it by node, as a dict or with pandas."
        )


def _is_networkx(value: Any) -> bool:
    return "networkx" in sys.modules and isinstance(value, sys.modules["networkx"].Graph)


def is_cells(value: Any) -> bool:
    return hasattr(value, "obsm") and is_pandas(getattr(value, "obs", None), "DataFrame")


def _field(data: Any, name: str) -> Any:
    return data.get(name) if isinstance(data, Mapping) else getattr(data, name, None)


def _has_edge_index(data: Any) -> bool:
    return not is_pandas(data, "DataFrame") and _field(data, "edge_index") is not None


def _object_contents(data: Any, options: ReadOptions, remarks: Remarks, find_labels: bool) -> Contents | None:
    """Read a networkx graph, AnnData, or an object with `edge_index`. None for a plain matrix or table."""
    if _is_networkx(data):
        return contents_of_graph(data, "the graph", remarks)
    if is_cells(data):
        return contents_of_cells(cells_of_object(data), SOURCE, options, remarks, find_labels)
    if not _has_edge_index(data):
        return None
    wanted = (*GRAPH_FIELDS, str(options.target), str(options.annotator))
    names = [name for name in wanted if _field(data, name) is not None and (find_labels or name != "y")]
    arrays = NamedArrays("the graph", names, lambda name: as_matrix(_field(data, name), name))
    return contents_of_arrays(arrays, options, remarks)


def _graph_contents(graph: Any, options: ReadOptions, remarks: Remarks, find_labels: bool) -> Contents:
    """Read a graph object, a table of each node's neighbours, or a weight matrix."""
    found = _object_contents(graph, replace(options, is_graph=True), remarks, find_labels)
    if found is not None:
        if found.weights is None:
            raise GraphPoisonError("The data has no stored graph. Name one of `obsp` as `graph`, or add one.")
        return found
    if is_pandas(graph, "DataFrame") and graph.index.is_unique and set(graph.index) == set(graph.columns):
        graph = graph[graph.index]  # the columns in the order of the rows
    matrix = as_matrix(graph, "graph")
    return as_neighbor_graph("the graph", matrix, True, remarks) or Contents("the graph", weights=matrix)


def contents_in_memory(X: Any, options: ReadOptions, remarks: Remarks, find_labels: bool) -> Contents:
    """Plain numbers are features as they stand. Anything whose columns need roles or coders is a table."""
    known = options.known
    if (found := _object_contents(X, options, remarks, find_labels)) is not None:
        return found
    if (table := table_in(X, SOURCE, known)) is not None:
        return Contents(SOURCE, table=table)
    matrix = as_matrix(X, "X")
    if not _is_table(matrix, find_labels, options):
        return Contents(SOURCE, features=matrix)
    columns = [("" if known else at, cells) for at, cells in enumerate(matrix.reshape(len(matrix), -1).T)]
    return Contents(SOURCE, table=table_of(columns, SOURCE, known=known))


def _is_table(matrix: Matrix, find_labels: bool, options: ReadOptions) -> bool:
    if sparse.issparse(matrix) or matrix.ndim not in (1, 2) or not matrix.size:
        return False
    if matrix.ndim == 1:
        return isinstance(matrix[0], str) or (matrix.dtype == object and options.known is not None)
    names_columns = options.annotator is not None or bool(table_options_in(options))
    return matrix.dtype.kind in "OUS" or find_labels or names_columns


def _with_graph(contents: Contents, X: Any, graph: Any, remarks: Remarks) -> Contents:
    """Add `graph`, with its nodes in the order of the rows where both have the same names."""
    found = _graph_contents(graph, _NO_OPTIONS, remarks, find_labels=False)
    weights = as_weights(found.weights, "`graph`", remarks)
    rows = _row_names(X)
    nodes = _row_names(graph)
    if rows is not None and nodes is not None:
        places = {node: place for place, node in enumerate(nodes)}
        if len(rows) == len(nodes) == len(places) and set(rows) == set(places):
            order = np.array([places[row] for row in rows])
            return replace(contents, weights=reordered(weights, order))
        if list(rows) != list(nodes):
            remarks.warn("The rows of `X` and the nodes of `graph` were matched by position.")
    _warn_of_node_order(graph, "X", remarks)
    return replace(contents, weights=weights, ids=contents.ids or found.ids)


def _label_column(y: Any, X: Any, remarks: Remarks) -> LabelColumn:
    y = in_row_order(y, X, "y", remarks)
    name = getattr(y, "name", None)
    is_categorical = str(getattr(y, "dtype", "")) == "category"
    return LabelColumn(
        _label_array(y), row_place(SOURCE), "label" if name is None else str(name), is_categorical
    )


def _label_array(y: Any, name: str = "y") -> NDArray[Any]:
    if np.ma.isMaskedArray(y):
        y = y.tolist()
    try:
        labels = y.to_numpy(object) if is_pandas(y, "Series") else as_matrix(y, name)
    except GraphPoisonError:  # rows of uneven length, which `refuse_lists` can name
        labels = np.fromiter(y, dtype=object)
    if labels.dtype != object:
        return np.asarray(labels)
    refuse_lists(labels, name)
    if is_pandas(y, "Series"):
        return cells_of(y)
    return np.array([spell(label) for label in labels.flat], dtype=object).reshape(labels.shape)


def refuse_lists(labels: NDArray[Any], name: str) -> None:
    """Refuse an array of objects in which some label is itself a collection."""
    for row, label in enumerate(labels.flat):
        if isinstance(label, list | tuple | set | dict | np.ndarray):
            raise GraphPoisonError(
                f"`{name}` holds {quoted(label)} in row {row}. Give one label for each row."
            )
