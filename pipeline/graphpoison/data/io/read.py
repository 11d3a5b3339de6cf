"""Read a user's data, whatever its format, from one file or from several."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import Dataset, ReadOptions
from graphpoison.data.io.assemble import assemble, describe
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.formats import read_file
from graphpoison.data.io.graphs.edges import EdgeList, has_edge_header
from graphpoison.data.io.graphs.node_numbers import (
    are_pairs,
    as_adjacency_list,
    as_neighbor_graph,
    as_pairs,
)
from graphpoison.data.io.joining import attach_features, attach_labels
from graphpoison.data.io.side_files import features_of, labels_of
from graphpoison.data.remarks import Remarks


def read_dataset(path: Path, options: ReadOptions) -> Dataset:
    """The data in `path`, with the labels in `options.labels` and the features in `options.features`."""
    remarks = Remarks()
    label_file, feature_file = (
        read_file(Path(name).expanduser(), options, remarks) if name else None
        for name in (options.labels if options.labels != options.features else None, options.features)
    )
    own = options
    if label_file is not None:  # the label column and the sheet are then that file's
        in_workbook = label_file.grid is not None and label_file.grid.line_word != "line"
        own = replace(options, target=None, sheet=None if in_workbook else options.sheet)
    main = read_file(path, own, remarks)
    for name in ("embedding", "graph"):
        if getattr(options, name) is not None and not main.are_cells:
            raise GraphPoisonError(
                f"{option(name)} names a part of an .h5ad file, and {path.name} is not one."
            )
    main = _with_node_numbers(main, options, remarks)
    if _is_weight_matrix(main, options, remarks):
        main = replace(main, matrix=None, weights=main.matrix)
    if label_file is None and feature_file is None:
        contents = _alone(main, options, remarks)
    else:
        contents = _joined(main, label_file, feature_file, options, remarks)
    if contents.labels is None:
        raise _no_labels(path.name)
    if contents.weights is None and options.is_graph:
        raise GraphPoisonError(f"{path.name} holds no graph. Leave out {option('kernel', 'precomputed')}.")
    return assemble(contents, options, remarks)


def _with_node_numbers(main: Contents, options: ReadOptions, remarks: Remarks) -> Contents:
    """The graph that a matrix or table of node numbers stands for, as far as that shows without the labels."""
    is_graph = bool(options.is_graph or options.features)
    if main.matrix is not None and (is_graph or options.is_graph is None):
        main = as_neighbor_graph(main, main.matrix, is_graph, remarks)
        return (as_pairs(main) if is_graph else None) or main
    return as_adjacency_list(main, is_graph, remarks)


def _is_weight_matrix(main: Contents, options: ReadOptions, remarks: Remarks) -> bool:
    """A lone matrix is a graph if the user says so, or if it is sparse and square."""
    if main.matrix is None:
        return False
    is_square = main.matrix.ndim == 2 and main.matrix.shape[0] == main.matrix.shape[1]
    if options.features or options.is_graph or (is_square and sparse.issparse(main.matrix)):
        return True
    if is_square:
        remarks.warnings.append(
            f"{main.source} is square, and was read as features. If it holds a graph's weights, set "
            f"{option('kernel', 'precomputed')}."
        )
    return False


def _no_labels(source: str, other_fix: str = "") -> GraphPoisonError:
    return GraphPoisonError(
        f"{source} holds no labels. Name a file that does with {option('labels')}=..., either with one "
        f"label for each row or with the columns id, label.{other_fix}"
    )


def _alone(main: Contents, options: ReadOptions, remarks: Remarks) -> Contents:
    main = main.arranged(options.header, remarks)
    is_table = main.table is not None and main.weights is None
    if is_table and (options.is_graph or (options.target is None and has_edge_header(main.table, only=True))):
        other = f" If it is a table of features, name its label column with {option('target')}=..."
        raise _no_labels(f"The edge list {main.source}", "" if options.is_graph else other)
    return describe(main, options, remarks, find_labels=True)


def _joined(
    main: Contents,
    label_file: Contents | None,
    feature_file: Contents | None,
    options: ReadOptions,
    remarks: Remarks,
) -> Contents:
    is_table = main.weights is None and (main.grid is not None or main.table is not None)
    edges = EdgeList(main, options) if is_table else None
    is_graph = bool(options.is_graph or options.features)
    if edges is not None and (is_graph or options.is_graph is None):
        main = as_neighbor_graph(main, edges.numbers(), is_graph, remarks)
        edges = edges if main.weights is None else None
    known = set(main.ids or ()) if edges is None else edges.nodes
    labels = features = None
    if label_file is not None:
        labels = labels_of(label_file, options, remarks, known)
        if labels.annotator_name is not None:  # a position is that file's; the others may have a copy
            options = replace(options, annotator=labels.annotator_name)
    if feature_file is not None:
        if edges is None and not known:  # a matrix's nodes are its row numbers
            known = set(map(str, range(main.n_rows + 1)))
        has_labels = labels is not None or main.labels is not None
        features = features_of(feature_file, options, remarks, known, labels, find_labels=not has_labels)
        if not has_labels and features.contents.labels is not None:
            labels = features

    pairs = as_pairs(main)
    if pairs is not None and labels is not None:
        n_labels = labels.with_empty_lines(main.n_rows).n_rows
        if are_pairs(pairs, labels.ids, n_labels, options.is_graph is None, remarks):
            edges = EdgeList(pairs, options)
    if edges is not None and (features is not None or (labels is not None and edges.is_graph(labels))):
        contents, labels, features = edges.read(labels, features, remarks)
    elif main.weights is None:
        if labels is None or features is not None:
            raise GraphPoisonError(f"{main.source} holds no graph for {option('features')} to describe.")
        contents = features_of(main, options, remarks, set(), labels, find_labels=False).contents
    else:
        own = replace(options, id_column=None)
        own = own if features is None else replace(own, drop=(), categorical=(), text=())
        contents = describe(main, own, remarks, find_labels=labels is None)
    if features is not None:
        contents = attach_features(contents, features, remarks)
    if labels is None:
        return contents
    contents, positions = attach_labels(contents, labels, remarks)
    is_bare_graph = main.weights is not None and main.features is None and main.ids is None
    return _listed_first(contents, positions) if is_bare_graph else contents


def _listed_first(graph: Contents, positions: np.ndarray) -> Contents:
    """Order a matrix's nodes as an edge list's are: those of the labels file, then the others."""
    assert graph.labels is not None
    assert graph.weights is not None
    order = np.argsort(np.where(positions < 0, len(positions), positions), kind="stable")
    weights = sparse.csr_array(graph.weights[order][:, order])
    weights.sort_indices()
    return replace(
        graph,
        weights=weights,
        features=None if graph.features is None else graph.features[order],
        labels=graph.labels.take(order),
        labeled=None if graph.labeled is None else graph.labeled[order],
        ids=None if graph.ids is None else [graph.ids[row] for row in order],
    )
