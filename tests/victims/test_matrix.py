"""Each kind of K gives what its dense array gives."""

import numpy as np
import pytest
from scipy import sparse

from graphpoison.core.arrays import dense
from graphpoison.core.storage import bundle
from graphpoison.victims.matrix import (
    RepeatedRows,
    as_array,
    has_entries,
    label_mass,
    rows_of_product,
    sum_of_rows,
)
from graphpoison.victims.parts.tie_rule import predict_classes, tied_rows

DISTINCT = np.array([[0.5, 0.25, 0.25, 0, 0], [0, 0, 0, 2.0, 0], [0, 0, 0, 0, 0], [0.3, 0, -0.1, 0, 0.8]])
INDEX = np.array([0, 0, 3, 1, 2])
LEFT_OUT = [[0, 0.5, 0.5, 0, 0], [2 / 3, 0, 1 / 3, 0, 0], [3 / 11, 0, 0, 0, 8 / 11], [0] * 5, [0] * 5]


@pytest.mark.parametrize(
    ("matrix", "array"),
    [
        (DISTINCT, DISTINCT),
        (sparse.csr_array(DISTINCT), DISTINCT),
        (RepeatedRows(sparse.csr_array(DISTINCT), INDEX), DISTINCT[INDEX]),
        (RepeatedRows(sparse.csr_array(DISTINCT), INDEX, without_diagonal=True), np.array(LEFT_OUT)),
    ],
)
def test_every_kind_is_read_alike(matrix, array, tmp_path):
    bundle.save(tmp_path / "k.npz", matrix)
    matrix, weights, labels = (
        bundle.load(tmp_path / "k.npz"),
        np.arange(1.0, len(array) + 1),
        np.array([2, 1, 1, 0, 2]),
    )
    assert as_array(matrix) == pytest.approx(array)
    assert as_array(matrix[np.array([3, 0])]) == pytest.approx(array[[3, 0]])
    assert matrix @ np.eye(3)[labels] == pytest.approx(array @ np.eye(3)[labels])
    assert matrix @ labels == pytest.approx(array @ labels)
    assert sum_of_rows(matrix, weights) == pytest.approx(weights @ array)
    values = sparse.csr_array(np.eye(3)[labels])
    assert dense(rows_of_product(matrix, values)(np.array([2, 0]))) == pytest.approx((array @ values)[[2, 0]])
    assert label_mass(matrix) == pytest.approx(np.abs(array).sum(axis=0))
    assert label_mass(matrix, per_row=True).sum() == pytest.approx(array.any(axis=1).sum())
    assert has_entries(matrix).tolist() == array.any(axis=1).tolist()
    for read in (predict_classes, tied_rows):
        assert read(matrix, labels, 3).tolist() == read(array, labels, 3).tolist()
