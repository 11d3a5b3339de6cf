"""Read a user's data, whatever its format, from one file or from several.

The main file holds features or a graph. A file of labels, and one of features for a graph's nodes, may go with it.
Whether a main file of plain numbers is features or a graph often shows only beside those.
"""

from dataclasses import replace
from pathlib import Path

from scipy import sparse

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import Dataset, ReadOptions
from graphpoison.data.io.assemble import assemble, describe
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.formats import read_file
from graphpoison.data.io.graphs import node_numbers
from graphpoison.data.io.graphs.edges import EdgeList, has_only_edge_header
from graphpoison.data.io.side_files import SideFile, attach, features_of, labels_of
from graphpoison.data.remarks import Remarks


def read_dataset(path: Path, options: ReadOptions) -> Dataset:
    """The data in `path`, with the labels in `options.labels` and the features in `options.features`."""
    remarks = Remarks()
    label_file = None
    if options.labels and options.labels != options.features:
        label_file = read_file(Path(options.labels).expanduser(), options, remarks)
    feature_file = None
    if options.features:
        feature_file = read_file(Path(options.features).expanduser(), options, remarks)
    main = _read_main(path, label_file, options, remarks)

    if label_file is None and feature_file is None:
        contents = _describe_alone(main, options, remarks)
    else:
        contents = _describe_together(main, label_file, feature_file, options, remarks)
    if contents.labels is None:
        raise GraphPoisonError(_lacks_labels(path.name))
    if contents.weights is None and options.is_graph:
        raise GraphPoisonError(f"{path.name} holds no graph. Leave out {option('kernel', 'precomputed')}.")
    return assemble(contents, options, remarks)


def _is_graph(options: ReadOptions) -> bool | None:
    """What the user says of the main file, if anything. Only a graph takes a file of features."""
    return True if options.features else options.is_graph


def _read_main(path: Path, label_file: Contents | None, options: ReadOptions, remarks: Remarks) -> Contents:
    """The main file, turned into a graph where that shows without the other files."""
    if label_file is not None:  # the label column and the sheet are then that file's
        options = replace(options, target=None)
        if label_file.grid is not None and label_file.grid.is_sheet:
            options = replace(options, sheet=None)
    main = read_file(path, options, remarks)
    for name in ("embedding", "graph"):
        if getattr(options, name) is not None and not main.are_cells:
            raise GraphPoisonError(
                f"{option(name)} names a part of an .h5ad file, and {path.name} is not one."
            )

    is_graph = _is_graph(options)
    matrix = main.matrix
    if matrix is None:
        return node_numbers.as_adjacency_list(main, bool(is_graph), remarks) or main
    if graph := node_numbers.as_neighbor_graph(main.source, matrix, is_graph, remarks):
        return graph
    if is_graph and (pairs := node_numbers.as_pairs(main)):
        return pairs
    is_square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
    if is_graph or (is_square and sparse.issparse(matrix)):
        return replace(main, matrix=None, weights=matrix)
    if is_square:
        remarks.warn(
            f"{main.source} is square, and was read as features. If it holds a graph's weights, set "
            f"{option('kernel', 'precomputed')}."
        )
    return main


def _lacks_labels(source: str) -> str:
    return (
        f"{source} holds no labels. Name a file that does with {option('labels')}=..., either with one "
        "label for each row or with the columns id, label."
    )


def _describe_alone(main: Contents, options: ReadOptions, remarks: Remarks) -> Contents:
    main = main.arranged(options.header, remarks)
    if main.table is not None and main.weights is None:
        refusal = _lacks_labels(f"The edge list {main.source}")
        if options.is_graph:
            raise GraphPoisonError(refusal)
        if options.target is None and has_only_edge_header(main.table):
            raise GraphPoisonError(
                f"{refusal} If it is a table of features, name its label column with {option('target')}=..."
            )
    return describe(main, options, remarks, find_labels=True)


def _describe_together(
    main: Contents,
    label_file: Contents | None,
    feature_file: Contents | None,
    options: ReadOptions,
    remarks: Remarks,
) -> Contents:
    edges = None  # the main file, while it may be an edge list
    if main.weights is None and (main.grid is not None or main.table is not None):
        edges = EdgeList(main, options)
        if graph := node_numbers.as_neighbor_graph(main.source, edges.numbers(), _is_graph(options), remarks):
            main = graph
            edges = None
    known_ids = set(main.ids or ()) if edges is None else edges.nodes

    labels = None
    if label_file is not None:
        labels = labels_of(label_file, options, remarks, known_ids)
        if labels.annotator_name is not None:  # a position is that file's; the others may have a copy
            options = replace(options, annotator=labels.annotator_name)
    features = None
    if feature_file is not None:
        if edges is None and not known_ids:  # a matrix's nodes are its row numbers
            known_ids = set(map(str, range(main.n_rows + 1)))
        needs_labels = labels is None and main.labels is None
        features = features_of(feature_file, options, remarks, known_ids, labels, find_labels=needs_labels)
        if needs_labels and features.contents.labels is not None:
            labels = features

    pairs = node_numbers.as_pairs(main)
    if pairs is not None and labels is not None:
        n_labels = labels.with_empty_lines(main.n_rows).n_rows
        if node_numbers.pairs_are_edges(pairs, labels.ids, n_labels, options.is_graph is None, remarks):
            edges = EdgeList(pairs, options)
    if edges is not None and (features is not None or (labels is not None and edges.is_graph(labels))):
        return edges.read(labels, features, remarks)
    is_bare_graph = main.weights is not None and main.features is None and main.ids is None
    main = _describe_main(main, labels, features, options, remarks)
    return attach(main, labels, features, remarks, is_bare_graph)


def _describe_main(
    main: Contents, labels: SideFile | None, features: SideFile | None, options: ReadOptions, remarks: Remarks
) -> Contents:
    """Describe a main file that is no edge list."""
    if main.weights is None:
        if labels is None or features is not None:
            raise GraphPoisonError(f"{main.source} holds no graph for {option('features')} to describe.")
        return features_of(main, options, remarks, set(), labels, find_labels=False).contents
    # These options name columns of the other files.
    options = replace(options, id_column=None)
    if features is not None:
        options = replace(options, drop=(), categorical=(), text=())
    return describe(main, options, remarks, find_labels=labels is None)
