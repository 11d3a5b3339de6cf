import threading
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from graphpoison.core import resources
from graphpoison.core.errors import GraphPoisonError, GraphPoisonWarning
from graphpoison.graph.neighbors import approximate_search, duplicates, exact_search, knn
from graphpoison.graph.neighbors.knn import (
    knn_weights,
    nearest_neighbours,
    neighbour_weights,
    query_neighbours,
)


def clusters(n_rows, n_columns):
    rng = np.random.default_rng(0)
    return 2 * rng.normal(size=(5, n_columns))[rng.integers(5, size=n_rows)] + rng.normal(
        size=(n_rows, n_columns)
    )


def true_recall(features, found):
    """Check that the lists are well formed, and compare them with brute force."""
    distances = cdist(features, features, "sqeuclidean")
    np.fill_diagonal(distances, np.inf)
    listed = np.take_along_axis(distances, found.indices, axis=1)
    np.testing.assert_allclose(found.squared_distances, listed, rtol=1e-10)
    assert np.isfinite(listed).all()
    assert (np.diff(found.squared_distances) >= 0).all()
    assert (np.diff(np.sort(found.indices)) > 0).all()
    k = found.indices.shape[1]
    return np.mean(listed <= np.partition(distances, k - 1)[:, k - 1 : k] * (1 + 1e-10))


@pytest.fixture
def approximate(monkeypatch):
    """Use the index at any size."""
    monkeypatch.setattr(knn, "_QUICK", 0)
    monkeypatch.setattr(knn, "_BEARABLE", 0)
    monkeypatch.setattr(approximate_search, "_SAMPLE", 200)
    monkeypatch.setattr(approximate_search, "_QUERIES", 400)


@pytest.mark.parametrize("n_columns", [1, 3, 10, 40])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_exact_search_agrees_with_brute_force(monkeypatch, n_columns, offset):
    monkeypatch.setattr(exact_search, "_TILE", 64)
    features = clusters(260, n_columns) + offset
    before = features.copy()
    found = nearest_neighbours(features, 7)
    assert (found.method, found.recall, true_recall(features, found)) == ("exact", 1.0, 1.0)
    np.testing.assert_array_equal(features, before)


@pytest.mark.parametrize("k", [1, 29])
def test_fewest_and_most_neighbours(monkeypatch, k):
    monkeypatch.setattr(exact_search, "_TILE", 8)
    features = clusters(30, 20)
    assert true_recall(features, nearest_neighbours(features, k)) == 1


@pytest.mark.usefixtures("approximate")
def test_wide_sparse_rows_are_searched_exactly_and_stay_sparse():
    narrow = sparse.random_array((200, 300), density=0.03, format="csr", rng=0)
    wide = sparse.csr_array((narrow.data, narrow.indices * 10_000, narrow.indptr), shape=(200, 3_000_000))
    found = nearest_neighbours(wide, 5)
    assert (found.method, true_recall(narrow.toarray(), found)) == ("exact", 1.0)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("n_columns", [2, 20])
def test_copies_are_neighbours_but_a_row_is_not_its_own(form, n_columns):
    features = np.repeat(clusters(40, n_columns).round(), [50, 6, 5, 4, 2] + [1] * 35, axis=0)
    features = np.random.default_rng(0).permutation(np.vstack([features, np.zeros((9, n_columns))]))
    assert true_recall(features, nearest_neighbours(form(features), 4)) == 1


def test_equal_hashes_do_not_make_copies(monkeypatch):
    monkeypatch.setattr(duplicates, "_row_hashes", lambda features: np.zeros(len(features), np.uint64))
    features = clusters(50, 4)
    assert true_recall(features, nearest_neighbours(features, 3)) == 1


def test_identical_rows_get_weight_one():
    found = nearest_neighbours(np.ones((100_000, 20), np.float32), 3)
    assert (neighbour_weights(found.squared_distances) == 1).all()


def with_outlier(features):
    features[0] = 1e40
    return features


@pytest.mark.usefixtures("approximate")
@pytest.mark.parametrize(
    "change",
    [
        lambda features: features,
        lambda features: features + 1e10,
        lambda features: features * 1e-60,
        lambda features: np.repeat(features[:300], [601] + [3] * 299, axis=0),
        lambda features: np.sin(features[:, :2] @ features[:2] / 20),
        with_outlier,
    ],
    ids=["plain", "offset", "tiny", "copies", "surface", "outlier"],
)
def test_approximate_search_reports_its_recall(change):
    features = change(clusters(1500, 21))
    found = nearest_neighbours(features, 8)
    recall = true_recall(features, found)
    assert found.method.startswith("faiss")
    assert recall >= 0.94
    assert found.recall == pytest.approx(recall, abs=0.025)


@pytest.mark.usefixtures("approximate")
@pytest.mark.parametrize(("form", "most_axes"), [(np.asarray, 64), (sparse.csr_array, 2048)])
def test_many_columns_are_projected(monkeypatch, form, most_axes):
    monkeypatch.setattr(approximate_search, "MOST_AXES", most_axes)
    features = clusters(800, 10) @ np.random.default_rng(1).normal(size=(10, 100))
    found = nearest_neighbours(form(features), 5)
    assert "16 axes" in found.method
    assert true_recall(features, found) >= 0.94


@pytest.mark.usefixtures("approximate")
def test_the_graph_is_the_same_on_any_number_of_cores(monkeypatch):
    features = clusters(1500, 16)
    first = nearest_neighbours(features, 5)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    np.testing.assert_array_equal(nearest_neighbours(features, 5).indices, first.indices)


@pytest.mark.usefixtures("approximate")
def test_low_recall_warns_or_falls_back_to_exact_search(monkeypatch):
    monkeypatch.setattr(approximate_search, "_ROW_BUDGET", 0)
    features = clusters(800, 16)
    with pytest.warns(GraphPoisonWarning, match="true nearest neighbours"):
        found = nearest_neighbours(features, 12)
    assert found.recall == pytest.approx(true_recall(features, found), abs=0.05)
    monkeypatch.setattr(knn, "_BEARABLE", np.inf)
    assert nearest_neighbours(features, 12).method == "exact"


def test_weights_by_hand():
    weights = knn_weights(nearest_neighbours(np.array([[0.0], [1.0], [3.0], [7.0]]), 2))
    directed = np.zeros((4, 4))
    directed[[0, 1, 2, 3], [1, 0, 1, 2]] = np.exp(-4 * np.array([1 / 9, 1 / 4, 4 / 9, 16 / 36]))
    directed[[0, 1, 2, 3], [2, 2, 0, 1]] = np.exp(-4)
    np.testing.assert_allclose(weights.toarray(), (directed + directed.T) / 2)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("n_columns", [3, 30])
def test_new_points_agree_with_brute_force(monkeypatch, form, n_columns):
    monkeypatch.setattr(exact_search, "_CHUNK_ROWS", 66)
    features, queries = np.split(clusters(220, n_columns), [200])
    queries[0] = features[17]
    indices, distances = query_neighbours(form(features), queries, 4)
    expected = cdist(queries, features, "sqeuclidean")
    np.testing.assert_array_equal(indices, np.argsort(expected)[:, :4])
    np.testing.assert_allclose(distances, np.sort(expected)[:, :4], rtol=1e-10)


@pytest.mark.parametrize(
    ("value", "k", "message"),
    [(0, 0, "between 1 and 9"), (0, 10, "between 1 and 9"), (np.nan, 2, "missing"), (1e200, 2, "overflow")],
)
def test_unusable_input_is_refused(value, k, message):
    features = clusters(10, 3)
    features[4, 1] = value
    with pytest.raises(GraphPoisonError, match=message):
        nearest_neighbours(features, k)


def test_new_points_need_the_same_columns():
    with pytest.raises(GraphPoisonError, match="same columns"):
        query_neighbours(clusters(10, 3), clusters(2, 4), 2)


@pytest.mark.parametrize(("platform", "order"), [("darwin", ["sklearn", "faiss"]), ("linux", ["faiss"])])
def test_on_macos_faiss_brings_the_second_openmp(platform, order, monkeypatch):
    imported = []
    monkeypatch.setattr(approximate_search, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(approximate_search, "import_module", imported.append)
    approximate_search._import_faiss()
    assert imported == order


def test_faiss_starts_no_thread_from_any_of_ours(monkeypatch):
    """OpenMP's limit belongs to the thread that set it, so the mock starts each thread at eight."""
    faiss, local, seen = approximate_search.faiss, threading.local(), set()
    monkeypatch.setattr(faiss, "omp_get_max_threads", lambda: getattr(local, "limit", 8))
    monkeypatch.setattr(faiss, "omp_set_num_threads", lambda limit: setattr(local, "limit", limit))
    monkeypatch.setattr(resources, "core_count", lambda: 2)

    def watch(kind, name):
        work = getattr(kind, name)

        def watched(*arguments, **options):
            seen.add((name, faiss.omp_get_max_threads()))
            return work(*arguments, **options)

        monkeypatch.setattr(kind, name, watched)

    for kind in (faiss.IndexFlatL2, faiss.IndexIVFFlat, faiss.IndexIVFPQFastScan):
        for name in ("train", "add", "search"):
            watch(kind, name)
    watch(faiss.Kmeans, "train")
    approximate_search.ApproximateSearch(np.random.default_rng(0).random((300, 8)), 3).neighbours()
    assert seen == {("train", 1), ("add", 1), ("search", 1)}
