import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import io, sparse

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.read import read_dataset

EDGES = "ann,bob,2\nbob,ann,3\nbob,cy,1\nbob,cy,0.5\ncy,cy,7\n"
LABELS = "bob,red\nann,blue\n"
PATH = np.array([[0, 1, 0], [1, 0, 2], [0, 2, 0.0]])


@pytest.fixture
def graph(save):
    def read(edges, labels):
        path = save(edges, "edges.txt") if isinstance(edges, str) else edges
        return read_dataset(path, ReadOptions(labels=str(save(labels, "labels.csv"))))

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
        (EDGES, LABELS + "bob,blue\n", "line 3: the id 'bob' is listed twice"),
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
        read_dataset(save(EDGES), ReadOptions(is_graph=True))
    with pytest.raises(GraphPoisonError, match=r"edge list .* holds no labels"):
        read_dataset(save("source,target\n1,2\n2,3\n"), ReadOptions())


def test_cora(shared):
    folder = shared / "data"
    dataset = read_dataset(folder / "cora_edges.csv", ReadOptions(labels=str(folder / "cora_labels.csv")))
    assert (dataset.weights.shape, dataset.weights.nnz) == ((2708, 2708), 2 * 5278)
    assert (len(dataset.classes), dataset.labeled, dataset.warnings) == (7, None, ())
    assert sparse.csgraph.connected_components(dataset.weights)[0] == 78


def test_a_respelled_node_is_matched_with_a_warning(graph):
    dataset = graph("source,target\n1.0,Ann.\n", "node,label\n1,red\nann,blue\n")
    assert_array_equal(dataset.weights.toarray(), [[0, 1], [1, 0]])
    assert "Matched 'Ann.'" in dataset.warnings[0]


def edges_of(dataset):
    upper = sparse.triu(dataset.weights).tocoo()
    ends = zip(dataset.ids[upper.row], dataset.ids[upper.col], upper.data, strict=True)
    return {"".join(sorted((one, other))): weight for one, other, weight in ends}


@pytest.mark.parametrize(
    "edges",
    ["source,target\n1,2.0\n2,3.0\n", "1.000000000000000000e+00 2.000000000000000000e+00\n2 3.0\n"],
)
def test_a_whole_number_is_one_node_however_it_is_written(graph, edges):
    dataset = graph(edges, "1,a\n3.0,b\n")
    assert (dataset.ids.tolist(), edges_of(dataset)) == (["1", "3", "2"], {"12": 1, "23": 1})
    assert dataset.warnings == ()


def test_codes_that_only_look_like_equal_numbers_stay_apart(graph):
    assert len(graph("source,target\na,1.1\n1.10,b\n07,7\n", "a,x\nb,y\n").ids) == 6


@pytest.mark.parametrize(
    ("counts", "weight"),
    [("4 5", ""), ("4 4 5", ""), ("5", ""), ("4 5", " 1"), ("4 4 5", " 1"), ("% x\n4 5", "")],
)
def test_a_line_of_counts_is_not_an_edge(graph, counts, weight):
    pairs = ["01", "02", "12", "23", "03"]
    dataset = graph(counts + "".join(f"\n{a} {b}{weight}" for a, b in pairs), "0 a\n1 b\n")
    assert (len(dataset.ids), edges_of(dataset)) == (4, dict.fromkeys(pairs, 1))


def test_a_first_edge_that_resembles_counts_is_kept(graph):
    assert len(edges_of(graph("3 2\n1 2\n0 1\n", "0 a\n3 b\n"))) == 3
    assert "If it is an edge" in graph("3 2\n1 2\n0 1\n", "0 a\n2 b\n").warnings[0]


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_the_default_edge_list_of_networkx(graph, delimiter):
    network = nx.Graph([("a", "b", {"colour": "red", "weight": np.float64(2.5)}), ("b", "c", {})])
    text = "\n".join(nx.generate_edgelist(network, delimiter))
    assert edges_of(graph(text, "a,x\nc,y\n")) == {"ab": 2.5, "bc": 1}
    with pytest.raises(GraphPoisonError, match=r"line 1: the weight 'exit\(1'"):
        graph(text.replace("np.float64(2.5)", "exit(1)"), "a,x\nc,y\n")


@pytest.mark.parametrize("labels", ["0\nnan\nnan\n1\n", "0\n\n\n1\n\n", 'label\n0\n""\n""\n1\n'])
@pytest.mark.parametrize("edges", ["3,2\n0,1\n1,2\n", "4,3\n1,2\n2,3\n"])
def test_in_a_single_column_line_i_is_node_i(graph, edges, labels):
    dataset = graph(edges, labels)
    assert_array_equal(dataset.target, [0, np.nan, np.nan, 1])
    assert_array_equal(dataset.weights.toarray(), np.eye(4, k=1) + np.eye(4, k=-1))


def test_a_single_column_that_does_not_fit_the_nodes(graph):
    with pytest.raises(GraphPoisonError, match="has 3 rows and no ids"):
        graph("0,1\n1,7\n", "a\nb\na\n")
    assert "node without edges" in graph("0,1\n1,2\n", "0\n1\n0\n1\n").warnings[0]


@pytest.mark.parametrize(("kind", "entries"), [("general", "2 1 1\n2 1 .5"), ("symmetric", "2 1 1\n1 2 1")])
def test_the_largest_of_repeated_matrix_market_entries_counts(graph, kind, entries):
    text = f"%%MatrixMarket matrix coordinate real {kind}\n3 3 3\n3 2 2\n{entries}\n"
    assert_array_equal(graph(text, "label\na\n?\nb\n").weights.toarray(), PATH)
    with pytest.raises(GraphPoisonError, match="the weight -1"):
        graph(text.replace("2 1 1", "2 1 -1"), "label\na\n?\nb\n")
