import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from graphpoison.core.arrays import dense
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.read import read_dataset

X = np.array([[0.5, 1.5], [2.5, 3.5], [4.5, 5.5]])
TARGET = [1, np.nan, 0]


@pytest.fixture
def read_all(tmp_path, save):
    """Read a main file with further ones, each given as text, an array or a DataFrame."""

    def write(content, name):
        path = tmp_path / name
        if isinstance(content, str):
            return save(content, name)
        with path.open("wb") as file:
            if isinstance(content, pd.DataFrame):
                content.to_parquet(file)
            else:
                (sparse.save_npz if sparse.issparse(content) else np.save)(file, content)
        return path

    def read(main, is_graph=None, **files):
        paths = {name: str(write(content, name)) for name, content in files.items()}
        return read_dataset(write(main, "main"), ReadOptions(is_graph=is_graph, **paths))

    return read


@pytest.mark.parametrize(
    "labels",
    [
        np.array([1, np.nan, 0]),
        np.array(["b", "", "a"]),
        np.array([[0, 1], [0, 0], [1, 0]]),
        ",label\n0,b\n1,\n2,a\n",
        ",0\n0,b\n1,\n2,a\n",
        '0\nb\n""\na\n',
        "row,label\n2,a\n0,b\n",
        "label\nb\n\na\n",
        pd.DataFrame({"kind": ["b", None, "a"]}),
    ],
)
@pytest.mark.parametrize(
    "features",
    [X, sparse.csr_array(X), "0,1\n0.5,1.5\n2.5,3.5\n4.5,5.5\n", pd.DataFrame({"vector": X.tolist()})],
)
def test_features_with_their_labels_in_a_second_file(read_all, features, labels):
    dataset = read_all(features, labels=labels)
    assert_array_equal(dense(dataset.features), X)
    assert_array_equal(dataset.target, TARGET)
    assert dataset.weights is None


@pytest.mark.parametrize("key", ["id", "sample"])
def test_ids_match_the_rows_and_a_copy_of_the_labels_is_no_feature(read_all, key):
    dataset = read_all(f"{key},x,kind\np,1,b\nq,2,b\nr,3,a\n", labels=f"{key},kind\nr,a\nz,a\np,b\n")
    assert (dataset.ids.tolist(), dataset.features.tolist()) == (list("pqr"), [[1], [2], [3]])
    assert_array_equal(dataset.target, TARGET)
    assert "Left out 1 row of labels" in dataset.warnings[-1]


def test_whole_numbers_that_could_be_edges_or_features(read_all):
    rows, labels = "0,1\n1,2\n2,0\n", "a\nb\na\n"
    assert "was read as an edge list" in read_all(rows, labels=labels).warnings[0]
    assert read_all(rows, is_graph=False, labels=labels).features.tolist() == [[0, 1], [1, 2], [2, 0]]
    assert read_all("30,170\n40,180\n50,160\n", labels=labels).weights is None
    assert read_all("id,u,v\n0,1,1\n1,2,0\n2,0,1\n", labels="id,label\n0,a\n2,b\n").weights is None


def test_a_few_nodes_may_lack_features(read_all):
    features = "".join(f"n{node} {node} {'ab'[node % 2]}\n" for node in range(21))
    edges = "".join(f"n{node} n{node + 1}\n" for node in range(21))
    dataset = read_all(edges, features=features, labels=features)
    assert dataset.features.T.tolist() == [[*range(21), 10]]
    assert "no row for 1 node, such as 'n21'" in dataset.warnings[-1]


@pytest.mark.parametrize(
    "files",
    [
        {"labels": "2,a\n0,b\n", "features": X},
        {"labels": "1\nnan\n0\n", "features": "0.5,1.5\n2.5,3.5\n4.5,5.5\n"},
        {"labels": "2,a\n0,b\n", "features": "node,u,v\n1,2.5,3.5\n2,4.5,5.5\n0,0.5,1.5\n"},
        {"features": "2 4.5 5.5 a\n0 0.5 1.5 b\n1 2.5 3.5 ?\n"},
    ],
)
@pytest.mark.parametrize("graph", ["1,0\n1,2\n", sparse.csr_array(np.eye(3, k=1))])
def test_a_graph_with_a_file_of_features(read_all, graph, files):
    dataset = read_all(graph, **files)
    order = np.argsort(dataset.ids) if dataset.ids is not None else np.arange(3)
    assert_array_equal(dataset.features[order], X)
    assert_array_equal(dataset.target[order], TARGET)
    assert_array_equal(dataset.weights.toarray()[order][:, order], np.eye(3, k=1) + np.eye(3, k=-1))


@pytest.mark.parametrize(
    ("main", "files", "message"),
    [
        (X, {}, r"holds no labels.*dataset\.labels"),
        (X, {"labels": np.arange(4)}, "main has 3 rows, and labels has 4"),
        (X, {"labels": np.array([0, 1, None])}, "pickled objects"),
        ("id,x\np,1.5\nq,2\n", {"labels": "id,label\nu,a\nv,b\n"}, "share no id"),
        ("p,q\nq,r\n", {"labels": "p,a\nr,b\n", "features": "id,x\np,1\nr,2\n"}, "no row for 1 node.*'q'"),
        ("p,q\nq,r\n", {"labels": "p,a\nr,b\n", "features": X}, "has 3 rows and no ids"),
    ],
)
def test_refusals(read_all, main, files, message):
    with pytest.raises(GraphPoisonError, match=message):
        read_all(main, **files)
