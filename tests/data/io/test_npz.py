import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from graphpoison.errors import GraphPoisonError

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
