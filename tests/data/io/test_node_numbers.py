"""Graphs that come as node numbers are read as graphs, and whole-numbered features stay features."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.data.io.read import read_dataset

N = 40
RANDOM = np.random.default_rng(0)
POINTS = RANDOM.random((N, 3))
NEAREST = np.linalg.norm(POINTS[:, None] - POINTS, axis=2).argsort(axis=1)[:, :5]  # each row first
NETWORK = nx.Graph((row, int(other)) for row in range(N) for other in NEAREST[row, 1:])
WEIGHTS = nx.to_numpy_array(NETWORK, range(N))
PAIRS = np.array(NETWORK.edges)
EVERY_NODE = "node,label\n" + "".join(f"{node},{'ab?'[node % 3]}\n" for node in range(N))
A_FEW, IN_ORDER = "node,label\n0,a\n1,b\n2,a\n", "a\nb\n" * (N // 2)


@pytest.fixture
def read(save, tmp_path):
    def read(content, labels=EVERY_NODE, **options):
        path = save(content, "graph.txt") if isinstance(content, str) else tmp_path / "graph.npy"
        if not isinstance(content, str):
            np.save(path, content)
        return read_dataset(path, ReadOptions(labels=str(save(labels, "labels.csv")), **options))

    return read


def text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def padded(table, value):
    return np.column_stack([table, np.full((len(table), 2), value)])


def weights_of(dataset):
    order = np.arange(N) if dataset.ids is None else dataset.ids.astype(int).argsort()
    return dataset.weights.toarray()[np.ix_(order, order)]


GRAPHS = {
    "neighbours": NEAREST[:, 1:],
    "with the row itself": NEAREST,
    "padded with -1": padded(NEAREST, -1),
    "padded with the number of rows": padded(NEAREST, N),
    "padded with NaN": padded(NEAREST, np.nan),
    "from 1, padded with 0": padded(NEAREST + 1, 0),
    "neighbours as text": text(NEAREST[:, 1:]),
    "pairs": PAIRS,
    "pairs as floats, with weights": np.column_stack([PAIRS, np.ones(len(PAIRS))]),
    "edge_index": PAIRS.T,
    "padded edges": text([*((*pair, 1) for pair in PAIRS), (3, -1, "inf"), (4, -1, "inf")]),
    "unsigned padding": text([*PAIRS, (3, 2**32 - 1)]),
    "adjacency list": "# made up\n# \n" + "\n".join(nx.generate_adjlist(NETWORK)),
    "adjacency list with commas": "\n".join(nx.generate_adjlist(NETWORK, ",")),
}


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize(
    ("labels", "is_graph"), [(EVERY_NODE, None), (A_FEW, None), (IN_ORDER, None), (A_FEW, True)], ids=range(4)
)
def test_each_form_gives_the_same_graph(read, name, labels, is_graph):
    if name.startswith("from 1"):
        labels = IN_ORDER
    dataset = read(GRAPHS[name], labels, is_graph=is_graph)
    assert dataset.features is None
    assert_array_equal(weights_of(dataset), WEIGHTS)
    assert dataset.target[:2].tolist() == [0, 1]


@pytest.mark.parametrize("matrix", [NEAREST, PAIRS])
def test_a_guess_is_told_and_can_be_overruled(read, matrix):
    assert "If its rows are features" in read(matrix).warnings[0]
    dataset = read(matrix, is_graph=False)
    assert_array_equal(dataset.features, matrix)
    assert "kernel=precomputed" in dataset.warnings[0]


@pytest.mark.parametrize(
    "features",
    [
        np.array([RANDOM.permutation(N)[:4] for _ in range(N)]),
        np.column_stack([RANDOM.permutation(N) for _ in range(3)]),  # ranks
        np.arange(N)[:, None] + [0, 1, 2],  # windows of a series
        np.indices((8, 8)).reshape(2, -1).T,  # pixels
        RANDOM.integers(0, N, (400, 2)),
        RANDOM.integers(0, 2, (N, 6)),
        PAIRS[:N],
    ],
)
def test_whole_numbered_features_stay_features(read, features):
    assert_array_equal(read(features).features, features)
    assert read(features, "a\nb\n" * (len(features) // 2)).warnings == ()


def test_minus_one_is_a_node_if_it_is_listed_or_has_company(read):
    assert len(read("0,1\n1,-1\n0,-1\n", "0,a\n-1,b\n").ids) == 3
    assert len(read("0,1\n1,-1\n0,-2\n", "0,a\n1,b\n").ids) == 4
    dataset = read("0,1\n1,-1\n2,-1\n", "0,a\n1,b\n")
    assert (dataset.ids.tolist(), dataset.weights.nnz) == (["0", "1", "2"], 2)
    assert "Left out 2 edges to '-1'" in dataset.warnings[0]
    with pytest.raises(GraphPoisonError, match="no edge"):
        read("0,-1\n1,-1\n2,-1\n", "0,a\n1,b\n")


def test_an_adjacency_list_keeps_its_lone_nodes(read):
    dataset = read("ann bob cy\nbob cy\ncy\ndee\n", "ann,a\ncy,b\n")
    assert (dataset.ids.tolist(), dataset.weights.nnz) == (["ann", "cy", "bob", "dee"], 6)


def test_neighbours_in_memory():
    y = np.arange(N) % 2
    assert_array_equal(weights_of(dataset_from_memory(POINTS, y, graph=NEAREST)), WEIGHTS)
    assert "each row's neighbours" in dataset_from_memory(NEAREST, y).warnings[0]
