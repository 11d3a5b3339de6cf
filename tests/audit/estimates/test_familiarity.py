from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from graphpoison.audit.estimates.familiarity import Familiarity
from graphpoison.audit.estimates.trust import Trust
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel, knn_kernel
from graphpoison.victims.model import Model


def clusters(n_rows=600, n_columns=8, gap=4.0):
    """Five clusters in random order, and each row's cluster."""
    rng = np.random.default_rng(0)
    truth = rng.integers(5, size=n_rows)
    return gap * np.eye(n_columns)[truth] + rng.normal(size=(n_rows, n_columns)), truth


def split_of(points, labeled, n_rows=None):
    """No label has a value, so none can be read."""
    n_rows = n_rows or points.shape[0]
    return Split(np.arange(n_rows), np.sort(labeled), np.full(n_rows, np.nan), ("a", "b"), points)


def fit(points, labeled):
    return Familiarity.fit(split_of(points, labeled), knn_kernel(points, 10))


def trust_of(points, truth, labeled, kernel, victim="label_propagation"):
    split = replace(split_of(points, labeled, len(truth)), target=1.0 * truth, classes=tuple("abcde"))
    influence = Model.named(victim).influences(kernel.graph(points), [split.labeled], 5)[0]
    return Trust.of(split, kernel, influence)


def test_a_cluster_without_labels_is_marked_and_the_verdict_says_so():
    points, truth = clusters()
    kernel = knn_kernel(points, 10)
    hidden = trust_of(points, truth, np.flatnonzero(truth > 0)[:80], kernel)
    assert hidden.unfamiliar[truth == 0].mean() > 0.8
    assert hidden.unfamiliar[truth > 0].mean() < 0.05
    assert hidden.many_unfamiliar
    assert not trust_of(points, truth, np.arange(80), kernel).many_unfamiliar


@pytest.mark.parametrize("n_labeled", [2, 20, 400])
def test_random_labels_raise_few_false_alarms_among_audited_and_new_rows(n_labeled):
    points, _ = clusters(900, gap=2)
    old, new, rng = points[:600], points[600:], np.random.default_rng(1)
    kernel = knn_kernel(old, 10)
    fits = [Familiarity.fit(split_of(old, rng.permutation(600)[:n_labeled]), kernel) for _ in range(6)]
    assert np.mean([own.marked.sum() / (600 - n_labeled) for own in fits]) < 0.06
    assert np.mean([own.unfamiliar(new, old) for own in fits]) < 0.06
    assert not any(own.marked[own.labeled].any() for own in fits)


def test_with_hundreds_of_rows_for_each_label_the_bare_end_of_a_strip_is_found():
    points = np.random.default_rng(0).random((12_000, 2)) * [4, 1]
    marked = fit(points, np.flatnonzero(points[:, 0] < 3)[:100]).marked
    assert marked[points[:, 0] > 3.4].mean() > 0.9
    assert marked[points[:, 0] < 2.8].mean() < 0.05


@pytest.mark.parametrize("n_far", [1, 4, 30])
@pytest.mark.parametrize("spread", [0, 1, 1e5])
def test_absurd_rows_are_marked_however_many_they_are(n_far, spread):
    points, _ = clusters(200)
    points[-n_far:] = 1e6 + spread * points[-n_far:]
    found = fit(points, np.arange(5))
    assert found.marked[-n_far:].all()
    assert found.unfamiliar(np.full((1, 8), -1e4), points).all()


def test_a_label_makes_a_far_place_familiar():
    points, _ = clusters(200)
    points[-3:] = 1e6 + 0.1 * points[-3:]
    found = fit(points, np.r_[:20, 199])
    assert not found.marked[-3:].any()
    assert not found.unfamiliar(points[-1:] + 0.1, points).any()


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_copies_get_the_audits_answer_in_any_batch(store):
    points, truth = clusters(300)
    points = np.vstack([points, points[:100]]).round()  # whole numbers, so that distances tie
    found = fit(store(points), np.flatnonzero(truth > 0)[-40:])
    assert 30 < found.marked.sum() < 150
    assert (found.unfamiliar(store(points), store(points)) == found.marked).all()
    new = np.vstack([points[:20] + 0.5, np.full((1, 8), 1e7)])
    singly = [found.unfamiliar(store(row[None]), store(points))[0] for row in new]
    assert found.unfamiliar(store(new), store(points)).tolist() == singly
    assert found.unfamiliar(store(new[:0]), store(points)).shape == (0,)


def test_a_text_with_no_known_word_is_unfamiliar_unless_one_is_labelled():
    words = 1.0 * (np.random.default_rng(0).random((80, 300)) < 0.05)
    words[-1] = 0
    words = sparse.csr_array(words)
    for labeled, expected in ((np.arange(30), True), (np.arange(50, 80), False)):
        found = fit(words, labeled)
        assert found.marked[-1] == found.unfamiliar(np.zeros((1, 300)), words)[0] == expected


def test_crowds_of_copies_are_judged_by_their_distance_from_the_labels():
    points = np.tile(np.vstack([clusters(60)[0], np.full((1, 8), 50)]), (15, 1))
    marked = fit(points, np.arange(20)).marked.reshape(15, 61)
    assert marked[:, -1].all()
    assert marked[:, :-1].mean() < 0.1


def test_a_class_that_was_labelled_more_eagerly_makes_no_strangers_of_the_others():
    points, truth = clusters(1000)
    labeled = np.r_[np.flatnonzero(truth == 0)[:150], np.flatnonzero(truth > 0)[:100]]
    assert fit(points, labeled).marked.mean() < 0.05


@pytest.mark.parametrize("kernel", [Kernel("none"), Kernel("gaussian", gamma=1.0)])
def test_other_kernels_get_the_answers_of_the_neighbour_graph(kernel):
    points, truth = clusters(200)
    labeled = np.flatnonzero(truth > 0)[:40]
    assert (Familiarity.fit(split_of(points, labeled), kernel).marked == fit(points, labeled).marked).all()


@pytest.mark.parametrize("has_features", [False, True])
def test_on_a_ready_graph_a_bare_community_and_unreachable_nodes_are_marked(has_features):
    points, truth = clusters(300)
    weights = sparse.csr_array(sparse.block_diag([knn_kernel(points, 10).weights, np.zeros((1, 1))]))
    features = np.vstack([points, points[1]]) if has_features else None
    labeled = np.flatnonzero(truth > 0)[:60]
    marked = trust_of(
        features, np.append(truth, 1), labeled, Kernel("precomputed", weights=weights)
    ).unfamiliar
    assert marked[-1]
    assert marked[:-1][truth == 0].mean() > 0.8
    assert marked[:-1][truth > 0].mean() < 0.05


@pytest.mark.parametrize("points", [None, np.zeros((3, 2)), np.ones((40, 20)), np.eye(2)])
def test_where_nothing_tells_rows_apart_none_is_marked(points):
    split = split_of(points, np.array([0]), 3 if points is None else None)
    assert not Familiarity.fit(split, Kernel("none")).marked.any()


def test_several_labels_on_a_row_count_once():
    points, truth = clusters(200)
    labeled = np.flatnonzero(truth > 0)[:40]
    repeated = replace(split_of(points, np.repeat(labeled, 3)), answers=np.zeros(120))
    assert (Familiarity.fit(repeated, knn_kernel(points, 10)).marked == fit(points, labeled).marked).all()
