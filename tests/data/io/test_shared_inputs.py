import numpy as np
import pytest

from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.read import read_dataset

# File, labels file; then rows, labelled rows, features, edges and classes.
CASES = [
    ("inputs/quote_swallow.tsv", None, (9, 5, 4, None, 2)),
    ("inputs/quote_refused.tsv", None, (6, 4, 4, None, 2)),
    ("inputs/mixed_float_ids.csv", "path_labels.txt", (6, 2, None, 7, 2)),
    ("inputs/count_line.txt", "count_line_labels.txt", (4, 2, None, 6, 2)),
    ("inputs/nx_default.edgelist", "abcd_labels.csv", (4, 2, None, 3, 2)),
    ("inputs/ogb_edge.csv.gz", "ogb_node-label.csv.gz", (7, 7, None, 8, 2)),
    ("inputs/count_header.svm", None, (6, 6, 4, None, 2)),
    ("inputs/last_word_column.csv", None, (6, 6, 2, None, 2)),
    ("inputs/emb.npy", "emb_labels.npy", (40, 40, 8, None, 2)),
    ("inputs/emb.csv", "emb_labels.csv", (40, 8, 8, None, 2)),
    ("inputs/text_small.csv", None, (8, 4, 10, None, 2)),
    ("inputs/packed_vector.tsv", None, (4, 2, 3, None, 2)),
    ("inputs/tiny.arff", None, (4, 2, 2, None, 2)),
    ("inputs/rows.jsonl", None, (12, 8, 1, None, 2)),
    ("inputs/tiny.graphml", None, (6, 2, None, 5, 2)),
    ("inputs/many_classes_edges.txt", "many_classes_labels.txt", (124, 62, None, 155, 31)),
    ("inputs/knn_pad.csv", "knn_labels.csv", (120, 23, None, 415, 3)),
    ("inputs/knn_indices.npy", "knn_labels.csv", (120, 23, None, 519, 3)),
    ("inputs/pairs.npy", "pairs_labels.csv", (90, 26, None, 361, 3)),
    ("inputs/adjlist.txt", "pairs_labels.csv", (90, 26, None, 361, 3)),
    ("data/graphs/email-Eu-core.txt", "email-Eu-core-department-labels.txt", (1005, 1005, None, 16064, 42)),
    ("data/graphs/cora.npz", None, (2708, 140, 1433, 5278, 7)),
]


@pytest.mark.parametrize(("name", "labels", "expected"), CASES, ids=[case[0] for case in CASES])
def test_counts(shared, name, labels, expected):
    path = shared / name
    dataset = read_dataset(path, ReadOptions(labels=labels and str(path.with_name(labels))))
    n_rows = len(dataset.target)
    assert (
        n_rows,
        n_rows if dataset.labeled is None else np.count_nonzero(dataset.labeled),
        None if dataset.features is None else dataset.features.shape[1],
        None if dataset.weights is None else dataset.weights.nnz // 2,
        len(dataset.classes),
    ) == expected


def test_the_rings_of_abalone_are_regression_targets(shared):
    dataset = read_dataset(shared / "data" / "tables" / "abalone.csv", ReadOptions(target=-1))
    assert dataset.classes is None
    assert "classes or regression targets" in dataset.warnings[0]


def test_what_a_format_declares_holds(shared):
    def read(name, **options):
        return read_dataset(shared / "inputs" / name, ReadOptions(**options))

    assert read("use_rep.h5ad").encoding.layout.embedding == "X_scANVI"
    assert read("igraph_small_weights.gml", target="party").weights.data.min() == 0.00009
    assert read("default_for_all.graphml", target="class").weights.diagonal(1).tolist() == [10, 10, 2, 10, 10]
    for name in ("ages_as_matlab_stores.mat", "with_a_string_variable.mat"):
        dataset = read(name)
        assert (dataset.classes, dataset.target.max(), dataset.weights.nnz) == (None, 71, 1200)
