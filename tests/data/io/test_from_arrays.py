import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory, graph_from_memory
from graphpoison.errors import GraphPoisonError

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


def test_labels_in_another_order_are_warned_about():
    dataset = dataset_from_memory(pd.DataFrame({"x": [1, 2, 4]}), pd.Series(Y, index=[2, 1, 0]))
    assert "matched by position" in dataset.warnings[0]


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        ([[1], [2, 3], [4]], Y, "differ in length"),
        ([1, 2, 3], Y, "Give a matrix"),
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
    dataset = graph_from_memory(W, Y)
    assert_array_equal(dataset.weights.toarray(), [[0, 2, 0], [2, 0, 3], [0, 3, 0]])
    assert_array_equal(sparse.csr_array(W).toarray(), rows)


@pytest.mark.parametrize(
    ("W", "message"),
    [(np.ones((3, 2)), "square"), (-np.ones((3, 3)), "not negative"), (np.eye(3), "no edge")],
)
def test_a_bad_graph_is_refused(W, message):
    with pytest.raises(GraphPoisonError, match=message):
        graph_from_memory(W, Y)
