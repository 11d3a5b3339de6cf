"""Data sets from objects in memory. They are never changed, and their libraries are never imported."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import Dataset, ReadOptions
from graphpoison.data.io import named_arrays
from graphpoison.data.io.assemble import assemble, describe
from graphpoison.data.io.cells import cells_of_object, contents_of_cells
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.graphs.attributes import contents_of_graph
from graphpoison.data.io.graphs.node_numbers import as_neighbor_graph
from graphpoison.data.io.matrices import as_features, as_matrix, as_vector, as_weights
from graphpoison.data.io.tables.frames import cells_of, table_from_frame
from graphpoison.data.labels import LabelColumn
from graphpoison.data.remarks import Remarks, counted, listed, quoted, row_place
from graphpoison.data.spelling import spell

_DEFAULTS = ReadOptions()  # frozen, so all calls can share it
SOURCE = "the data"  # stands for a file's name in messages


def dataset_from_memory(
    X: Any,
    y: Any = None,
    labeled: Any = None,
    options: ReadOptions = _DEFAULTS,
    graph: Any = None,
    annotator: Any = None,
) -> Dataset:
    """`X` is (n, d) features, a networkx graph, an object with `edge_index`, or AnnData.

    `y` is (n,), with None, NaN or "" for no label; a dict or Series by row name; or None if `X` holds the
    labels. `labeled` is an optional boolean mask; `y` may then hold the truth for the other rows. `graph` is
    (n, n) weights, a graph object, or a key of AnnData's `obsp`; with it, `X` may be None. `annotator`
    says who gave each label: a column's name, or one value for each row, matched as `y` is.
    """
    remarks = Remarks()
    if y is not None and options.target is not None:
        raise GraphPoisonError("Give the labels as `y` or name their column as `target`, not both.")
    if isinstance(y, str):
        y, options = None, replace(options, target=y)
    if isinstance(annotator, str | int):
        annotator, options = None, replace(options, annotator=annotator)
    elif is_pandas(annotator, "Series") and is_pandas(X, "DataFrame") and annotator.name in X.columns:
        options = replace(options, annotator=X.columns.tolist().index(annotator.name))  # and so no feature
    if isinstance(graph, str):
        graph, options = None, replace(options, graph=graph)
    if not is_cells(X) and (options.graph or options.embedding) and not is_cells(graph):
        raise GraphPoisonError("Only AnnData has graphs and embeddings by name. Pass the matrix itself.")
    if (X is None and graph is None) or isinstance(X, str | PathLike):
        raise GraphPoisonError("`X` must be the data itself. To read a file, run `graphpoison audit FILE`.")
    has_nodes = X is None or (row_names(X) is None and _is_networkx(graph))
    if annotator is not None:
        annotator = _label_array(
            in_row_order(annotator, graph if has_nodes else X, "annotator", remarks), "annotator"
        )
    is_plain = isinstance(X, np.ndarray) or sparse.issparse(X)
    graph_has_labels = y is None and (_is_networkx(graph) or _has_edge_index(graph))
    if is_plain and graph_has_labels:
        _warn_of_node_order(graph, "X", remarks)
        features, layout = as_features(as_matrix(X, "X"), options, row_place(SOURCE), remarks)
        nodes = describe(_graph_contents(graph, options, remarks, True), options, remarks, find_labels=True)
        X, graph = graph, None
        contents = replace(nodes, features=features, layout=layout, indicator_columns=None, shared_unit=False)
    elif X is None:
        X, graph = graph, None
        contents = describe(_graph_contents(X, options, remarks, y is None), options, remarks, y is None)
    else:
        found = object_contents(X, options, remarks, y is None) or _matrix_contents(X, y, options, remarks)
        if annotator is not None:  # already here, as it lets a table's ids repeat
            found = replace(
                found, annotators=as_vector(annotator, "annotator", found.n_rows) if found.table else None
            )
        if y is not None and found.table is not None and graph is None:  # to tell columns that only they fill
            found = replace(found, labels=_label_column(y, X, Remarks()))
        contents = describe(found, options, remarks, find_labels=y is None)
    if graph is not None:
        contents = _with_graph(contents, X, graph, remarks)
    rows = graph if graph is not None and row_names(X) is None and _is_networkx(graph) else X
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


def row_names(X: Any) -> Any:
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


def in_row_order(values: Any, X: Any, name: str, remarks: Remarks, absent: Any = None) -> Any:
    """A dict or Series by row name, in the order of the rows of `X`. A row that it lacks gets `absent`."""
    if is_pandas(values, "DataFrame") and values.shape[1] == 1:
        values = values.iloc[:, 0]
    names, is_dict = row_names(X), isinstance(values, Mapping)
    if names is None and is_dict:  # the keys are then row numbers
        rows = _field(X, "x") if _has_edge_index(X) else X
        if rows is None:
            raise GraphPoisonError(f"These rows have no names for the dict `{name}`. Give one value a row.")
        names = range(rows.shape[0] if hasattr(rows, "shape") else len(rows))
    if names is None or not (is_dict or is_pandas(values, "Series")):
        _warn_of_node_order(X, name, remarks)
        return values
    keys, names = list(values.keys()), list(names)
    places, known = {key: place for place, key in enumerate(keys)}, set(names)
    if keys == names and not is_dict:
        return values
    strangers = [key for key in keys if key not in known]
    if is_dict and strangers:
        raise GraphPoisonError(f"`{name}` names {listed(strangers, 3)}, which the data does not have.")
    if is_dict:
        return [values.get(row, absent) for row in names]
    if len(places) < len(keys) or len(known) < len(names) or (strangers and not known <= places.keys()):
        remarks.warnings.append(
            f"The data and `{name}` have different indexes. Their rows were matched by position."
        )
        return values
    lacking = f", which lacks {counted(len(names) - len(keys), 'row')}" * (len(keys) < len(names))
    remarks.notes.append(f"`{name}` was matched to the rows by its index{lacking}.")
    rows = np.array([places.get(row, -1) for row in names])
    ordered = values.iloc[rows]
    return ordered if rows.min() >= 0 else ordered.astype(object).where(rows >= 0, absent)


def _warn_of_node_order(graph: Any, name: str, remarks: Remarks) -> None:
    if _is_networkx(graph) and set(graph) == set(range(len(graph))) and list(graph) != sorted(graph):
        remarks.warnings.append(
            f"`{name}` was matched to the nodes in the order of graph.nodes, {listed(graph, 3)}, and not by "
            "their numbers. To match by node, index it by node, as a dict or with pandas."
        )


def is_pandas(value: Any, kind: str) -> bool:
    """Without importing pandas: whoever holds one of its objects already has."""
    return "pandas" in sys.modules and isinstance(value, getattr(sys.modules["pandas"], kind))


def _is_networkx(value: Any) -> bool:
    return "networkx" in sys.modules and isinstance(value, sys.modules["networkx"].Graph)


def is_cells(value: Any) -> bool:
    return hasattr(value, "obsm") and is_pandas(getattr(value, "obs", None), "DataFrame")


def _field(data: Any, name: str) -> Any:
    return data.get(name) if isinstance(data, Mapping) else getattr(data, name, None)


def _has_edge_index(data: Any) -> bool:
    return not is_pandas(data, "DataFrame") and _field(data, "edge_index") is not None


def object_contents(data: Any, options: ReadOptions, remarks: Remarks, find_labels: bool) -> Contents | None:
    """None if the data is a plain matrix or table."""
    if _is_networkx(data):
        return contents_of_graph(data, "the graph", remarks)
    if is_cells(data):
        return contents_of_cells(cells_of_object(data), SOURCE, options, remarks, find_labels)
    if not _has_edge_index(data):
        return None
    wanted = (
        "x",
        "y",
        "node_feat",
        "edge_index",
        *named_arrays.OTHERS,
        *named_arrays.EDGE_ATTRIBUTES,
        str(options.target),
        str(options.annotator),
    )
    names = [name for name in wanted if _field(data, name) is not None and (find_labels or name != "y")]
    arrays = named_arrays.NamedArrays("the graph", names, lambda name: as_matrix(_field(data, name), name))
    return named_arrays.contents_of_arrays(arrays, options, remarks)


def _graph_contents(graph: Any, options: ReadOptions, remarks: Remarks, find_labels: bool) -> Contents:
    found = object_contents(graph, replace(options, is_graph=True), remarks, find_labels)
    if found is None:
        if is_pandas(graph, "DataFrame") and graph.index.is_unique and set(graph.index) == set(graph.columns):
            graph = graph[graph.index]
        matrix = as_matrix(graph, "graph")
        return as_neighbor_graph(Contents("the graph", weights=matrix), matrix, True, remarks)
    if found.weights is None:
        raise GraphPoisonError("The data has no stored graph. Name one of `obsp` as `graph`, or add one.")
    return found


def _matrix_contents(X: Any, y: Any, options: ReadOptions, remarks: Remarks) -> Contents:
    if not is_pandas(X, "DataFrame"):
        matrix = as_matrix(X, "X")
        is_series = is_pandas(X, "Series") and matrix.dtype == object  # of texts or of vectors
        is_text = is_series or (matrix.ndim == 1 and matrix.size and isinstance(matrix[0], str))
        by_column = (
            (options.id_column, options.annotator) != (None, None)
            or options.drop
            or options.categorical
            or options.text
        )
        if not is_text and (
            sparse.issparse(matrix)
            or matrix.ndim != 2
            or (matrix.dtype.kind not in "OUS" and y is not None and not by_column)
        ):
            return Contents(SOURCE, features=matrix)
        import pandas as pd

        X = pd.DataFrame(X if is_series else matrix)
    table = table_from_frame(X, SOURCE)
    if any(column.name == getattr(y, "name", None) for column in table.columns):
        remarks.warnings.append(
            f"`X` has a column named like `y`, {quoted(y.name)}, which is used as a feature."
        )
    return Contents(SOURCE, table=table)


def _with_graph(contents: Contents, X: Any, graph: Any, remarks: Remarks) -> Contents:
    """Add `graph`, with its nodes in the order of the rows where both have the same names."""
    found = _graph_contents(graph, _DEFAULTS, remarks, find_labels=False)
    weights = as_weights(found.weights, "`graph`", remarks)
    rows, nodes = row_names(X), row_names(graph)
    if rows is not None and nodes is not None and len(rows) == len(nodes) and set(rows) == set(nodes):
        places = {node: place for place, node in enumerate(nodes)}
        if len(places) == len(nodes):
            order = np.array([places[row] for row in rows])
            return replace(contents, weights=sparse.csr_array(weights[order][:, order]).sorted_indices())
    if rows is not None and nodes is not None and list(rows) != list(nodes):
        remarks.warnings.append("The rows of `X` and the nodes of `graph` were matched by position.")
    _warn_of_node_order(graph, "X", remarks)
    return replace(contents, weights=weights, ids=contents.ids or found.ids)


def _label_column(y: Any, X: Any, remarks: Remarks) -> LabelColumn:
    y = in_row_order(y, X, "y", remarks)
    name, is_categorical = getattr(y, "name", None), str(getattr(y, "dtype", "")) == "category"
    return LabelColumn(
        _label_array(y), row_place(SOURCE), "label" if name is None else str(name), is_categorical
    )


def _label_array(y: Any, name: str = "y") -> NDArray[Any]:
    if np.ma.isMaskedArray(y):
        y = y.tolist()
    try:
        labels = y.to_numpy(object) if is_pandas(y, "Series") else as_matrix(y, name)
    except GraphPoisonError:
        labels = np.fromiter(y, dtype=object)
    if labels.dtype != object:
        return np.asarray(labels)
    refuse_lists(labels, name)
    if is_pandas(y, "Series"):
        return cells_of(y)
    return np.array([spell(label) for label in labels.flat], dtype=object).reshape(labels.shape)


def refuse_lists(labels: NDArray[Any], name: str) -> None:
    for row, label in enumerate(labels.flat):
        if isinstance(label, list | tuple | set | dict | np.ndarray):
            raise GraphPoisonError(
                f"`{name}` holds {quoted(label)} in row {row}. Give one label for each row."
            )
