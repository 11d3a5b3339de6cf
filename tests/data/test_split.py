import numpy as np
import pytest
from scipy import sparse

from graphpoison import GraphPoisonError
from graphpoison.data.dataset import Dataset
from graphpoison.data.encoding import narrowed
from graphpoison.data.scaling import learn_scaling
from graphpoison.data.splitting import make_split

X = np.random.default_rng(1).standard_normal((40, 3)) * [1, 10, 0] + 5
NUMBERS = Dataset(np.arange(40.0) ** 2, None, X)


def test_the_split_rule():
    order = np.random.default_rng(7).permutation(40)
    split = make_split(NUMBERS, 7, n_labeled=5, max_rows=30, scale="standard", unit_target=True, n_held_out=4)
    assert split.rows.tolist() == sorted(order[:26])
    assert split.rows[split.labeled].tolist() == sorted(order[:5])
    kept, target = X[order[:30], :2], NUMBERS.target[order[:30]]
    np.testing.assert_allclose(
        split.features[:, :2], (X[split.rows, :2] - kept.mean(axis=0)) / kept.std(axis=0)
    )
    np.testing.assert_allclose(split.target, (NUMBERS.target[split.rows] - target.min()) / np.ptp(target))
    assert (split.features[:, 2] == 0).all()
    assert len(split.held_out_target) == 4


def test_a_row_cap_keeps_the_users_labels():
    own = Dataset(NUMBERS.target, None, X, labeled=np.arange(40) % 10 == 0)
    split = make_split(own, max_rows=9)
    assert (len(split.rows), split.rows[split.labeled].tolist()) == (9, [0, 10, 20, 30])


def test_sparse_features_are_standardised_and_stay_sparse():
    matrix = sparse.random_array((50, 8), density=0.3, rng=0, format="csr")
    scaled = learn_scaling(matrix, "standard").apply(matrix)
    assert scaled.nnz == matrix.nnz
    np.testing.assert_allclose(scaled.toarray().std(axis=0), 1)


def test_without_truth_erases_every_label_that_was_not_given():
    split = make_split(NUMBERS, n_labeled=5, n_held_out=3).without_truth()
    assert np.flatnonzero(~np.isnan(split.target)).tolist() == split.labeled.tolist()
    assert split.held_out_target is None


@pytest.mark.parametrize(
    ("dataset", "n_labeled", "message"),
    [
        (NUMBERS, 40, "No unlabelled rows"),
        (Dataset(np.arange(40.0) % 2, ("a", "b"), X), 1, "one class"),
        (Dataset(NUMBERS.target, None, X, labeled=np.arange(40) < 3), 5, "its own split"),
    ],
)
def test_refusals(dataset, n_labeled, message):
    with pytest.raises(GraphPoisonError, match=message):
        make_split(dataset, n_labeled=n_labeled)


def test_hashed_features_lose_their_empty_columns_and_keep_their_distances():
    rows, width = np.array([[1.0, 0, 2], [0, 3, 0], [4, 0, 0], [0, 0, 5]]), 50_000_000
    entries = sparse.coo_array(rows)
    X = sparse.csr_array((entries.data, (entries.row, np.array([0, 9, width - 1])[entries.col])), (4, width))
    split = make_split(Dataset(np.array([0, 1, np.nan, np.nan]), ("a", "b"), X, labeled=np.arange(4) < 2))
    assert split.features.toarray().tolist() == np.pad(rows, ((0, 0), (0, 1))).tolist()
    assert (split.in_callers_columns(split.features) != X).nnz == 0
    new = sparse.csr_array(([7.0, 3, 4], ([0, 0, 0], [9, 1, 500])), (1, width))
    assert narrowed(new, split.columns).toarray().tolist() == [[0, 7, 0, 5]]
