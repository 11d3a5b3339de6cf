import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import io, sparse

from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.read import read_graph
from graphpoison.errors import GraphPoisonError

EDGES = "ann,bob,2\nbob,ann,3\nbob,cy,1\nbob,cy,0.5\ncy,cy,7\n"
LABELS = "bob,red\nann,blue\n"
PATH = np.array([[0, 1, 0], [1, 0, 2], [0, 2, 0.0]])


@pytest.fixture
def graph(save):
    def read(edges, labels):
        path = save(edges, "edges.txt") if isinstance(edges, str) else edges
        return read_graph(path, ReadOptions(labels=str(save(labels, "labels.csv"))))

    return read


@pytest.mark.parametrize(
    "labels", [LABELS, "node,label\n" + LABELS, "who,colour\n" + LABELS, "class,id\nred,bob\nblue,ann"]
)
@pytest.mark.parametrize(
    "edges",
    [
        EDGES,
        "source,target,weight\n" + EDGES,
        "# a graph\n" + EDGES.replace(",", " "),
        EDGES.replace(",", "\t"),
    ],
)
def test_rows_follow_the_labels_file_then_the_edges(graph, edges, labels):
    dataset = graph(edges, labels)
    assert dataset.ids.tolist() == ["bob", "ann", "cy"]
    assert_array_equal(dataset.weights.toarray(), [[0, 3, 1], [3, 0, 0], [1, 0, 0]])
    assert_array_equal(dataset.target, [1, 0, np.nan])
    assert dataset.labeled.tolist() == [True, True, False]
    assert any("max(W, W')" in note for note in dataset.notes)


@pytest.mark.parametrize("header", ["", "follower followed\n", "# Directed graph\n# FromNodeId\tToNodeId\n"])
def test_a_first_edge_of_text_ids_is_not_a_header(graph, header):
    dataset = graph(header + "ann bob\nbob cy\n", "ann,red\ncy,blue\n")
    assert dataset.ids.tolist() == ["ann", "cy", "bob"]
    assert dataset.weights.nnz == 4


@pytest.mark.parametrize(
    ("edges", "labels", "message"),
    [
        (EDGES + "cy,ann,-1\n", LABELS, "line 6: the weight '-1'"),
        (EDGES + "cy,ann,heavy\n", LABELS, "line 6: the weight 'heavy'"),
        (EDGES + "cy,,1\n", LABELS, "line 6: an edge needs two nodes"),
        (EDGES, LABELS + "bob,blue\n", "line 3: the node 'bob' is listed twice"),
        (EDGES, "1,red\n2,blue\n", "share no node"),
    ],
)
def test_refusals(graph, edges, labels, message):
    with pytest.raises(GraphPoisonError, match=message):
        graph(edges, labels)


@pytest.mark.parametrize(("name", "write"), [("w.npz", sparse.save_npz), ("w.mtx", io.mmwrite)])
def test_a_matrix_is_matched_by_order_or_by_row_number(graph, tmp_path, name, write):
    write(path := tmp_path / name, sparse.csr_array(PATH))
    dataset = graph(path, "label\na\n?\nb\n")
    assert_array_equal(dataset.weights.toarray(), PATH)
    assert_array_equal(dataset.target, [0, np.nan, 1])
    for labels, ids in (("2,b\n0,a\n", "201"), ("3,b\n1,a\n", "312")):
        dataset = graph(path, labels)
        assert dataset.ids.tolist() == list(ids)
        assert_array_equal(dataset.weights.toarray(), [[0, 0, 2], [0, 0, 1], [2, 1, 0]])
        assert_array_equal(dataset.target, [1, 0, np.nan])
    with pytest.raises(GraphPoisonError, match="has 3 rows"):
        graph(path, "label\na\nb\n")


def test_matrix_market_nodes_that_could_count_from_0_or_1(graph, tmp_path):
    io.mmwrite(path := tmp_path / "w.mtx", sparse.csr_array(PATH))
    with pytest.raises(GraphPoisonError, match="from 0 or from 1"):
        graph(path, "1,a\n2,b\n")


def test_a_graph_needs_labels(save):
    with pytest.raises(GraphPoisonError, match=r"dataset\.labels"):
        read_graph(save(EDGES), ReadOptions())


def test_cora(shared):
    folder = shared / "data"
    dataset = read_graph(folder / "cora_edges.csv", ReadOptions(labels=str(folder / "cora_labels.csv")))
    assert (dataset.weights.shape, dataset.weights.nnz) == ((2708, 2708), 2 * 5278)
    assert (len(dataset.classes), dataset.labeled, dataset.warnings) == (7, None, ())
    assert sparse.csgraph.connected_components(dataset.weights)[0] == 78


def test_a_respelled_node_is_matched_with_a_warning(graph):
    dataset = graph("source,target\n1.0,Ann.\n", "node,label\n1,red\nann,blue\n")
    assert_array_equal(dataset.weights.toarray(), [[0, 1], [1, 0]])
    assert "Matched '1.0', 'Ann.'" in dataset.warnings[0]
