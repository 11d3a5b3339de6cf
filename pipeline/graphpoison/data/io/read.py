"""Read a user's file, whatever its format."""

from pathlib import Path

from graphpoison.data.dataset import Dataset, ReadOptions
from graphpoison.data.io.decoding import read_decoded
from graphpoison.data.io.graphs.assemble import dataset_from_graph_files
from graphpoison.data.io.graphs.matrix import MATRIX_MARKET
from graphpoison.data.io.libsvm import dense_if_full, looks_like_libsvm, parse_libsvm
from graphpoison.data.io.matrices import dataset_from_matrix
from graphpoison.data.io.npz import read_arrays
from graphpoison.data.io.tables.assemble import dataset_from_table
from graphpoison.data.io.tables.load import load_table
from graphpoison.data.remarks import Remarks, row_place
from graphpoison.errors import GraphPoisonError

_LIBSVM_SUFFIXES = {".svm", ".libsvm", ".svmlight"}


def read_dataset(path: Path, options: ReadOptions) -> Dataset:
    """Features and labels from CSV, TSV, xlsx, Parquet, LIBSVM or npz, told apart by their content."""
    if options.labels:
        return read_graph(path, options)
    remarks, source = Remarks(), path.name
    content, kind = read_decoded(path, options.encoding, remarks)
    if content[: len(MATRIX_MARKET)].lower() == MATRIX_MARKET:
        raise GraphPoisonError(f"To read {source} as a graph, set kernel=precomputed and dataset.labels=...")
    if kind == "npz":
        X, y, labeled = read_arrays(content, source)
        return dataset_from_matrix(X, y, labeled, options, row_place(source), remarks)
    is_named_libsvm = not _LIBSVM_SUFFIXES.isdisjoint(suffix.lower() for suffix in path.suffixes[-2:])
    if (
        kind == "text"
        and not options.delimiter
        and (looks_like_libsvm(content) or (is_named_libsvm and b":" in content))
    ):
        rows = parse_libsvm(content, source)
        del content
        return dataset_from_matrix(
            dense_if_full(rows.features), rows.labels, None, options, rows.place, remarks
        )
    table, index = load_table(content, kind, source, options, remarks)
    return dataset_from_table(table, options, remarks, index=index)


def read_graph(path: Path, options: ReadOptions) -> Dataset:
    """A ready graph from an edge list, a SciPy .npz or a Matrix Market file, with `options.labels`."""
    if not options.labels:
        raise GraphPoisonError(
            f"The graph {path.name} needs a labels file with the columns node, label. Set dataset.labels=..."
        )
    return dataset_from_graph_files(path, Path(options.labels).expanduser(), options)
