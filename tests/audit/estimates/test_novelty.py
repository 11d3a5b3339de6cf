import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from graphpoison.audit.estimates import nearest_label
from graphpoison.audit.estimates.nearest_label import NearestLabel
from graphpoison.audit.estimates.novelty import Novelty, node_points
from graphpoison.audit.estimates.trust import Trust
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel, knn_kernel
from graphpoison.victims.model import Model


def clusters(n_rows=400, gap=8.0):
    """Five clusters in random order, and each row's cluster."""
    rng = np.random.default_rng(0)
    truth = rng.integers(5, size=n_rows)
    return gap * np.eye(8)[truth] + rng.normal(size=(n_rows, 8)), truth


def trust_of(points, truth, labeled, kernel, **fields):
    split = Split(np.arange(len(truth)), labeled, 1.0 * truth, tuple("abcde"), points, **fields)
    influence = Model.named("label_propagation").influences(kernel.graph(points), [labeled], 5)[0]
    return Trust.of(split, node_points(split, kernel, influence), influence)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_novelty_by_hand(store):
    novelty = Novelty(store([[0.0], [1], [1], [5]]))  # the gaps are 1 and 4, as copies do not count
    assert novelty.of(store([[1.0], [3], [9], [11]])).tolist() == [0, 0.5, 1, 1.5]
    assert novelty.of(np.array([[5.0]]), left_out=np.array([3])).tolist() == [1]
    assert novelty.of(store(np.zeros((0, 1)))).shape == (0,)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_cells_find_the_nearest_label_or_one_nearly_as_near_in_any_batch(store, monkeypatch):
    monkeypatch.setattr(nearest_label, "_LABELS_PER_CELL", 10)
    points = clusters(600)[0]
    points[200:300] = points[0]  # so that some centres are copies
    exact = cdist(points, points[:300])
    np.fill_diagonal(exact, np.inf)
    search = NearestLabel(store(points[:300]))
    found = search.distances(store(points), np.r_[:300, [-1] * 300])
    excess = found - exact.min(axis=1)
    assert excess.min() > -1e-12
    assert 0 < np.mean(excess > 1e-12) < 0.1
    assert excess.mean() < 0.02
    assert [search.distances(store(points[[row]]))[0] for row in range(300, 310)] == found[300:310].tolist()


def test_an_offset_and_a_unit_change_nothing():
    points = clusters()[0]
    plain, moved = (Novelty(own[:100]).of(own[100:]) for own in (points, 1e9 + 10 * points))
    assert moved == pytest.approx(plain, abs=1e-6)


@pytest.mark.parametrize("n_labeled", [19, 200])
def test_random_labels_leave_one_row_in_twenty_unfamiliar(n_labeled):
    points, rng = clusters(600, gap=2)[0], np.random.default_rng(1)
    draws = (rng.permutation(points) for _ in range(40))
    shares = [np.mean(Novelty(own[:n_labeled]).of(own[n_labeled:]) > 1) for own in draws]
    assert np.mean(shares) == pytest.approx(0.05, abs=0.02)


def test_a_far_cluster_without_labels_is_marked_and_the_verdict_says_so():
    points, truth = clusters()
    kernel = knn_kernel(points, 10)
    hidden = trust_of(points, truth, np.flatnonzero(truth > 0)[:80], kernel)
    assert hidden.unfamiliar[truth == 0].all()
    assert hidden.unfamiliar[truth > 0].mean() < 0.1
    assert hidden.many_unfamiliar
    assert not trust_of(points, truth, np.arange(80), kernel).many_unfamiliar


def test_a_text_with_no_known_word_is_unfamiliar_unless_one_is_labelled():
    words = 1.0 * (np.random.default_rng(0).random((80, 300)) < 0.05)
    words[-1] = 0
    words = sparse.csr_array(words)
    assert Novelty(words[:30]).of(words[[79]]) > 1
    assert Novelty(words[50:]).of(words[[79]]) == 0


@pytest.mark.parametrize("has_features", [False, True])
def test_on_a_ready_graph_a_bare_community_and_unreachable_nodes_are_marked(has_features):
    points, truth = clusters(300, gap=4)
    weights = sparse.csr_array(sparse.block_diag([knn_kernel(points, 10).weights, np.zeros((1, 1))]))
    features = np.vstack([points, points[1]]) if has_features else None
    labeled = np.flatnonzero(truth > 0)[:60]
    marked = trust_of(features, np.append(truth, 1), labeled, Kernel("ready", weights=weights)).unfamiliar
    assert marked[-1]
    assert marked[:-1][truth == 0].mean() > 0.8
    assert marked[:-1][truth > 0].mean() < 0.1


@pytest.mark.parametrize("n_labels", [1, 30])
def test_labels_without_gaps_give_numbers(n_labels):
    assert Novelty(np.ones((n_labels, 4))).of(np.array([[1.0] * 4, [2.0] * 4])).tolist() == [0, 2]
