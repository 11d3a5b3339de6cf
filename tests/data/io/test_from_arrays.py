from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory

Y = ["a", None, "b"]


@pytest.mark.parametrize("form", [list, np.array, pd.DataFrame, sparse.csr_matrix, sparse.coo_array])
def test_every_form_gives_the_same_and_is_left_unchanged(form):
    rows = [[1, np.nan], [0, 2], [3, 4]]
    X = form(rows)
    dataset = dataset_from_memory(X, Y)
    assert sparse.issparse(dataset.features) == sparse.issparse(X)
    assert_array_equal(sparse.csr_array(dataset.features).toarray(), [[1, 3], [0, 2], [3, 4]])
    assert_array_equal(dataset.target, [0, np.nan, 1])
    assert_array_equal(X.toarray() if sparse.issparse(X) else X, [[1, np.nan], [0, 2], [3, 4]])


def test_a_frame_with_the_types_of_pandas():
    frame = pd.DataFrame(
        {
            "count": pd.array([1, None, 5], dtype="Int64"),
            "zone": pd.Categorical([7, 8, 7]),
            "flag": [True, False, True],
            "day": pd.to_datetime(["2024-01-31", None, "2024-02-02"]),
            "kind": pd.array(Y, dtype="string"),
        },
        index=["p", "q", "r"],
    )
    before = frame.copy(deep=True)
    dataset = dataset_from_memory(frame, None, options=ReadOptions(target="kind"))
    assert_array_equal(dataset.features, [[1, 1, 0, 1, 45322], [3, 0, 1, 0, 45323], [5, 1, 0, 1, 45324]])
    assert (dataset.classes, dataset.target_name, dataset.ids.tolist()) == (("a", "b"), "kind", list("pqr"))
    pd.testing.assert_frame_equal(frame, before)


def test_a_list_that_mixes_numbers_and_text():
    dataset = dataset_from_memory([[1.5, "u"], [None, "v"], [2.5, "u"]], pd.Series([0, pd.NA, 1]))
    assert_array_equal(dataset.features, [[1.5, 1, 0], [2, 0, 1], [2.5, 1, 0]])
    assert dataset.labeled.tolist() == [True, False, True]


def test_a_series_is_matched_to_a_frame_by_its_index():
    frame = pd.DataFrame({"x": [1, 2, 4]}, index=list("pqr"))
    for y in (pd.Series(Y[::-1], index=list("rqp")), pd.Series({"r": "b", "p": "a"}), {"r": "b", "p": "a"}):
        assert_array_equal(dataset_from_memory(frame, y).target, [0, np.nan, 1])
    mask = pd.Series({"q": False, "r": True, "p": True})
    assert dataset_from_memory(frame, list("aab"), mask).labeled.tolist() == [True, False, True]
    assert "matched by position" in dataset_from_memory(frame, pd.Series(Y)).warnings[0]


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        ([[1], [2, 3], [4]], Y, "differ in length"),
        ([1, 2, 3], Y, "Give a matrix"),
        (np.eye(3), [[0], [1, 2], [0]], r"holds '\[0\]' in row 0"),
        (np.eye(3), pd.Series([[0, 1], [1, 2], [0, 2]]), "one label for each row"),
        (np.eye(3), {0: "a", 7: "b"}, "names '7'"),
        (SimpleNamespace(edge_index=[[0, 1], [1, 3]], y=[0, 1, 0]), None, "from 0 to 3, but there are 3"),
        (nx.Graph([(0, 1, {"weight": -1})]), [0, 1], "edge from '0' to '1': the weight '-1'"),
        (sparse.eye(3), None, "no labels"),
    ],
)
def test_refusals(X, y, message):
    with pytest.raises(GraphPoisonError, match=message):
        dataset_from_memory(X, y)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_graph_is_made_symmetric_without_self_loops(form):
    rows = [[9.0, 1, 0], [2, 0, 0], [0, 3, 0]]
    W = form(rows)
    dataset = dataset_from_memory(None, Y, graph=W)
    assert_array_equal(dataset.weights.toarray(), [[0, 2, 0], [2, 0, 3], [0, 3, 0]])
    assert_array_equal(sparse.csr_array(W).toarray(), rows)


@pytest.mark.parametrize(
    ("W", "message"),
    [(np.ones((3, 2)), "square"), (-np.ones((3, 3)), "not negative"), (np.eye(3), "no edge")],
)
def test_a_bad_graph_is_refused(W, message):
    with pytest.raises(GraphPoisonError, match=message):
        dataset_from_memory(None, Y, graph=W)


PATH = [[0, 2, 0], [2, 0, 1], [0, 1, 0]]


def test_a_networkx_graph_with_labels_as_an_attribute_or_beside_it():
    graph = nx.Graph([("p", "q", {"weight": 2}), ("q", "r")])
    labels = {"r": "b", "p": "a"}
    datasets = [dataset_from_memory(graph, y) for y in (labels, pd.Series(labels), Y)]
    nx.set_node_attributes(graph, labels, "club")
    nx.set_node_attributes(graph, {"p": [1, 2], "q": [3, 4], "r": [5, 6]}, "x")
    for dataset in [*datasets, dataset_from_memory(graph)]:
        assert_array_equal(dataset.weights.toarray(), PATH)
        assert_array_equal(dataset.target, [0, np.nan, 1])
        assert dataset.ids.tolist() == list("pqr")
    assert_array_equal(dataset.features, [[1, 2], [3, 4], [5, 6]])
    beside = dataset_from_memory(np.eye(3), graph=graph)
    assert (beside.classes, beside.features.tolist()) == (("a", "b"), np.eye(3).tolist())


def test_features_with_a_graph_are_matched_by_name_where_both_have_names():
    graph = nx.Graph([("q", "r"), ("p", "q", {"weight": 2})])
    frame = pd.DataFrame({"x": [1, 2, 4]}, index=list("pqr"))
    for X, W in ((frame, graph), (frame.to_numpy(), PATH)):
        dataset = dataset_from_memory(X, Y, graph=W)
        assert_array_equal(dataset.weights.toarray(), PATH)
        assert_array_equal(dataset.features, frame)
    with pytest.raises(GraphPoisonError, match="3 nodes, but the features have 2 rows"):
        dataset_from_memory(np.eye(2), Y, graph=PATH)
    assert "order of graph.nodes" in dataset_from_memory(nx.Graph([(1, 0), (0, 2)]), Y).warnings[0]


class Tensor:
    """Like a tensor with a gradient, it gives its values only when detached."""

    def __init__(self, values):
        self.detach = lambda: SimpleNamespace(cpu=lambda: SimpleNamespace(numpy=lambda: np.array(values)))


def test_an_object_with_an_edge_index():
    fields = {"edge_index": [[0, 1], [1, 2]], "edge_weight": [2, 1], "x": np.eye(3), "y": [[9], [9], [40]]}
    data = SimpleNamespace(**{name: Tensor(values) for name, values in fields.items()})
    data.train_mask = Tensor([True, False, True])
    dataset = dataset_from_memory(data)
    assert_array_equal(dataset.weights.toarray(), PATH)
    assert_array_equal(dataset.features, np.eye(3))
    assert (dataset.classes, dataset.labeled.tolist()) == (("9", "40"), [True, False, True])
    assert dataset_from_memory(data, labeled=[False, True, True]).labeled.tolist() == [False, True, True]


def test_edge_attributes_are_not_dropped_in_silence():
    data = SimpleNamespace(edge_index=[[0, 1], [1, 2]], edge_attr=Tensor([[2], [1]]), y=[0, 1, 0])
    assert "Not used: `edge_attr`" in dataset_from_memory(data).warnings[0]
    assert "Not used: `edge_attr`" in dataset_from_memory(np.eye(3), [0, 1, 0], graph=data).warnings[0]
