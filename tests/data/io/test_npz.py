import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.splitting import make_split

X = np.arange(6, dtype=np.uint8).reshape(3, 2)


def npz(**arrays):
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def test_the_mask_keeps_the_truth_of_the_other_rows(read):
    dataset = read(npz(X=X, y=["b", "a", "b"], labeled=[True, True, False]))
    assert dataset.features.dtype == np.float64
    assert_array_equal(dataset.features, X)
    assert (dataset.classes, dataset.target.tolist()) == (("a", "b"), [1, 0, 1])
    assert dataset.labeled.tolist() == [True, True, False]


def test_nan_is_no_label_or_a_gap(read):
    dataset = read(npz(x=[[1], [np.nan], [4]], Y=[[0.5], [np.nan], [2]]))
    assert dataset.labeled.tolist() == [True, False, True]
    assert_array_equal(dataset.features, [[1], [2.5], [4]])


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"X": X, "y": np.array([0, 1, None])}, "pickled objects"),
        ({"data": X, "y": [0, 1, 0]}, "holds 'data', 'y'"),
        ({"X": X, "y": [0, 1]}, "there are 3 rows"),
        ({"X": X.ravel(), "y": [0, 1, 0]}, "Give a matrix"),
        ({"X": X * 1j, "y": [0, 1, 0]}, "real numbers"),
        ({"X": [[1, 2], [3, np.inf]], "y": [0, 1]}, "row 1: a feature is infinite"),
    ],
)
def test_refusals(read, arrays, message):
    with pytest.raises(GraphPoisonError, match=message):
        read(npz(**arrays))


RING = np.roll(np.eye(6), 1, axis=1) + np.roll(np.eye(6), -1, axis=1)


def parts(prefix, matrix):
    return {
        prefix + part: getattr(sparse.csr_array(matrix), part)
        for part in ("data", "indices", "indptr", "shape")
    }


@pytest.mark.parametrize(
    "arrays",
    [
        parts("adj_", RING) | parts("attr_", np.eye(6)) | {"idx_to_node": np.array({0: "a"}, dtype=object)},
        parts("adj_matrix.", RING) | parts("attr_matrix.", np.eye(6)),
        parts("adj_", RING) | {"attr_matrix": np.eye(6), "node_names": np.array([None] * 6)},
        {"edges": np.argwhere(RING), "node_features": np.eye(6)},
    ],
)
def test_a_graph_with_features_and_its_usual_split(read, arrays):
    dataset = read(npz(labels=[0, 0, 0, 1, 1, 1], idx_train=[4, 1], **arrays))
    assert_array_equal(dataset.weights.toarray(), RING)
    assert_array_equal(sparse.csr_array(dataset.features).toarray(), np.eye(6))
    split = make_split(dataset)
    assert (split.labeled.tolist(), split.has_truth, dataset.shared_unit) == ([1, 4], True, True)
    assert "idx_train" in split.notes[-1]
    assert len(make_split(dataset, n_labeled=4).labeled) == 4


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"adj_indices": np.full(12, 99)}, "cannot be read"),
        ({"adj_shape": [10**9, 10**9]}, "the limit is"),
        ({"idx_train": [1, 6]}, "node numbers from 0 to 5"),
        ({"labels": np.array([None] * 6)}, "pickled objects"),
        ({"labels": np.ones((6, 3))}, "not one label for each row"),
    ],
)
def test_a_damaged_graph_is_refused(read, changed, message):
    with pytest.raises(GraphPoisonError, match=message):
        read(npz(**parts("adj_", RING) | {"labels": [0, 1] * 3} | changed))
