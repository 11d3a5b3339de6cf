from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from graphpoison import LabelPropagation, attack, audit
from graphpoison.core.errors import GraphPoisonError

X = np.array([[0.0], [3], [0.5], [2.5]])
QUICK = {"victim": "label_propagation", "effort": 0}


def test_fit_never_reads_a_masked_label():
    y = np.ma.array([0, 1, 1, 0], mask=[False, False, True, True])
    assert LabelPropagation(gamma=1).fit(X, y).transduction_.tolist() == [0, 1, 0, 1]


def test_a_series_in_another_order_is_matched_by_its_index():
    frame, y = pd.DataFrame(X, index=list("pqrs")), pd.Series({"s": None, "r": None, "q": 7, "p": 5})
    fitted = LabelPropagation(gamma=1).fit(frame, y)
    assert fitted.transduction_.tolist() == [5, 7, 5, 7]
    assert attack(fitted, truth=y.fillna({"r": 5, "s": 7}), effort=0).clean_error == 0
    for victim in ({"gamma": 1}, {"victim": LabelPropagation(gamma=1)}):
        assert audit(frame, y, effort=0, **victim).predictions["clean"].tolist() == [5, 7]


@pytest.mark.parametrize("y", [[[0], [1, 2], None, None], pd.Series([[0, 1], [1, 2], None, None])])
def test_lists_as_labels_are_refused(y):
    with pytest.raises(GraphPoisonError, match=r"in row 0\. Give one label"):
        LabelPropagation().fit(X, y)


def test_results_are_keyed_by_node_and_keep_the_type_of_the_classes():
    graph = nx.path_graph("pqrs")
    nx.set_node_attributes(graph, {"p": 5, "s": 7}, "side")
    predictions = audit(graph, target="side", **QUICK).predictions
    assert predictions.set_index("id")["clean"].to_dict() == {"q": 5, "r": 7}


def test_a_ready_graph_wins_over_the_features_unless_a_kernel_is_named():
    crossed, y = np.fliplr(np.eye(4)), ["a", "b", None, None]
    data = SimpleNamespace(x=X, edge_index=np.array(crossed.nonzero()))
    assert audit(X, y, graph=crossed, **QUICK).predictions["clean"].tolist() == ["b", "a"]
    assert audit(data, y, **QUICK).predictions["clean"].tolist() == ["b", "a"]
    assert audit(data, y, gamma=1, **QUICK).predictions["clean"].tolist() == ["a", "b"]


def test_hashed_features_keep_the_callers_columns():
    def spread(rows):
        entries = sparse.coo_array(rows)
        columns = np.array([5, 900_000, 77])[entries.col]
        return sparse.csr_array((entries.data, (entries.row, columns)), shape=(len(rows), 1_000_000))

    rows, y, new = np.column_stack([X, X**2 / 4, 0 * X]), ["a", "b", None, None], np.array([[1.0, 1, 2]])
    narrow, wide = (LabelPropagation(gamma=1).fit(form(rows), y) for form in (np.array, spread))
    assert_allclose(wide.predict_proba(spread(new)), narrow.predict_proba(new))
    moved = attack(wide, constraint="feature_l2", d_max=0.1, effort=0).poisoned_features
    assert moved.shape == (2, 1_000_000)
    assert abs(moved - spread(rows[:2])).max() <= 0.1 + 1e-12
