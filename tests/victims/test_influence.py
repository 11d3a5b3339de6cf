"""Each kind of K gives what its dense array gives."""

import numpy as np
import pytest
from scipy import sparse

from graphpoison.core.arrays import dense
from graphpoison.core.storage import bundle
from graphpoison.victims.influence import Influence, InfluenceMatrix
from graphpoison.victims.parts.tie_rule import predict_classes, tied_rows

DISTINCT = np.array([[0.5, 0.25, 0.25, 0, 0], [0, 0, 0, 2.0, 0], [0, 0, 0, 0, 0], [0.3, 0, -0.1, 0, 0.8]])
INDEX = np.array([0, 0, 3, 1, 2])
LEFT_OUT = [[0, 0.5, 0.5, 0, 0], [2 / 3, 0, 1 / 3, 0, 0], [3 / 11, 0, 0, 0, 8 / 11], [0] * 5, [0] * 5]


KINDS = {
    "dense": (InfluenceMatrix(DISTINCT), DISTINCT),
    "sparse": (InfluenceMatrix(sparse.csr_array(DISTINCT)), DISTINCT),
    "repeated": (InfluenceMatrix(sparse.csr_array(DISTINCT), INDEX), DISTINCT[INDEX]),
    "left out": (
        InfluenceMatrix(sparse.csr_array(DISTINCT), INDEX, without_diagonal=True),
        np.array(LEFT_OUT),
    ),
}
LABELS = np.array([2, 1, 1, 0, 2])

every_kind = pytest.mark.parametrize(("matrix", "array"), KINDS.values(), ids=KINDS)


@every_kind
def test_rows_are_read_alike_also_from_disk(matrix, array, tmp_path):
    bundle.save(tmp_path / "k.npz", matrix)
    matrix = bundle.load(tmp_path / "k.npz")
    assert matrix.toarray() == pytest.approx(array)
    assert matrix[np.array([3, 0])].trimmed().toarray() == pytest.approx(array[[3, 0]])
    distinct = matrix.distinct_rows()
    assert dense(distinct.rows)[distinct.index] == pytest.approx(array)
    assert distinct.counts.sum() == len(array)


@every_kind
def test_products(matrix, array):
    one_hot = np.eye(3)[LABELS]
    weights = np.arange(1.0, len(array) + 1)
    assert matrix @ one_hot == pytest.approx(array @ one_hot)
    assert matrix @ LABELS == pytest.approx(array @ LABELS)
    assert weights @ matrix == pytest.approx(weights @ array)
    assert dense(matrix.by_class(LABELS, 3)) == pytest.approx(array @ one_hot)
    rows_of = matrix.rows_of_product(sparse.csr_array(one_hot))
    assert dense(rows_of(np.array([2, 0]))) == pytest.approx((array @ one_hot)[[2, 0]])


@every_kind
def test_summaries_and_predictions(matrix, array):
    assert matrix.label_mass() == pytest.approx(np.abs(array).sum(axis=0))
    assert matrix.label_mass(per_row=True).sum() == pytest.approx(array.any(axis=1).sum())
    assert matrix.has_entries().tolist() == array.any(axis=1).tolist()
    rows, others = np.indices([len(array)] * 2).reshape(2, -1)
    assert matrix.rows_equal(rows, others).tolist() == (array[rows] == array[others]).all(axis=1).tolist()
    for read in (predict_classes, tied_rows):
        assert read(matrix, LABELS, 3).tolist() == read(array, LABELS, 3).tolist()


@every_kind
def test_more_rows_and_columns(matrix, array):
    assert matrix[2:].with_rows(matrix[:2]).toarray() == pytest.approx(np.roll(array, -2, axis=0))
    wider = matrix.with_columns(lambda rows: rows.absolute_product(np.ones((5, 1))))
    assert wider.toarray() == pytest.approx(np.column_stack([array, np.abs(array).sum(axis=1)]))
    sources = np.array([0, 0, 1, 2, 3, 4])
    assert matrix.split_columns(sources).toarray() == pytest.approx(array[:, sources] / [2, 2, 1, 1, 1, 1])


def test_a_bare_array_is_wrapped_without_a_copy():
    influence = Influence(DISTINCT, np.arange(4), sparse.csr_array((5, 5)))
    assert influence.matrix.toarray() is DISTINCT
    assert influence.leave_one_out.is_sparse
