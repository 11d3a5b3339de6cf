"""Each kind of K gives what its dense array gives."""

import numpy as np
import pytest
from scipy import sparse

from graphpoison.core.arrays import dense
from graphpoison.core.storage import bundle
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.tie_rule import predict_classes, tied_rows

DISTINCT = np.array([[0.5, 0.25, 0.25, 0, 0], [0, 0, 0, 2.0, 0], [0, 0, 0, 0, 0], [0.3, 0, -0.1, 0, 0.8]])
INDEX = np.array([0, 0, 3, 1, 2])
LEFT_OUT = [[0, 0.5, 0.5, 0, 0], [2 / 3, 0, 1 / 3, 0, 0], [3 / 11, 0, 0, 0, 8 / 11], [0] * 5, [0] * 5]


@pytest.mark.parametrize(
    ("matrix", "array"),
    [
        (InfluenceMatrix(DISTINCT), DISTINCT),
        (InfluenceMatrix(sparse.csr_array(DISTINCT)), DISTINCT),
        (InfluenceMatrix(sparse.csr_array(DISTINCT), INDEX), DISTINCT[INDEX]),
        (InfluenceMatrix(sparse.csr_array(DISTINCT), INDEX, without_diagonal=True), np.array(LEFT_OUT)),
    ],
)
def test_every_kind_is_read_alike(matrix, array, tmp_path):
    bundle.save(tmp_path / "k.npz", matrix)
    matrix, weights, labels = (
        bundle.load(tmp_path / "k.npz"),
        np.arange(1.0, len(array) + 1),
        np.array([2, 1, 1, 0, 2]),
    )
    assert matrix.toarray() == pytest.approx(array)
    assert matrix[np.array([3, 0])].toarray() == pytest.approx(array[[3, 0]])
    assert matrix @ np.eye(3)[labels] == pytest.approx(array @ np.eye(3)[labels])
    assert matrix @ labels == pytest.approx(array @ labels)
    assert (weights @ matrix) == pytest.approx(weights @ array)
    values = sparse.csr_array(np.eye(3)[labels])
    assert dense(matrix.rows_of_product(values)(np.array([2, 0]))) == pytest.approx((array @ values)[[2, 0]])
    assert matrix.label_mass() == pytest.approx(np.abs(array).sum(axis=0))
    assert matrix.label_mass(per_row=True).sum() == pytest.approx(array.any(axis=1).sum())
    assert matrix.has_entries().tolist() == array.any(axis=1).tolist()
    for read in (predict_classes, tied_rows):
        assert read(matrix, labels, 3).tolist() == read(array, labels, 3).tolist()
