"""The suspects on a sparse K, and where labels or classes are many."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from sklearn.neighbors import kneighbors_graph

from graphpoison.audit.suspects import mixture, predictors
from graphpoison.audit.suspects.finder import SuspectFinder
from graphpoison.victims.influence import InfluenceMatrix


def clusters(n_labels, n_classes):
    """Points, their classes, labels of which a tenth are wrong, and the vote of each point's five nearest."""
    generator, truth = np.random.default_rng(0), np.arange(n_labels) % n_classes
    points = 2 * generator.normal(size=(n_classes, 12))[truth] + generator.normal(size=(n_labels, 12))
    steps = (generator.random(n_labels) < 0.1) * generator.integers(1, n_classes, n_labels)
    return points, truth, (truth + steps) % n_classes, sparse.csr_array(kneighbors_graph(points, 5) / 5)


def communities(members):
    distinct = sparse.csr_array((1 / np.bincount(members)[members], (members, np.arange(len(members)))))
    return InfluenceMatrix(distinct, np.r_[members, members[:40]]), InfluenceMatrix(distinct, members, True)


@pytest.mark.parametrize("n_classes", [6, None])
@pytest.mark.parametrize("repeated", [False, True])
@pytest.mark.parametrize("has_features", [False, True])
def test_a_sparse_k_gives_the_dense_list(n_classes, repeated, has_features):
    points, truth, labels, vote = clusters(180, 6)
    points = points if has_features else None
    labels = labels if n_classes else labels + np.sin(np.arange(180)) / 5
    stored = communities(truth) if repeated else [InfluenceMatrix(vote)] * 2
    found, exact = (
        SuspectFinder(*matrices, n_classes, points, np.arange(180)).among(labels)
        for matrices in (stored, [InfluenceMatrix(matrix.toarray()) for matrix in stored])
    )
    assert len(found.positions) > 10
    assert dict(zip(found.positions, found.chance, strict=True)) == pytest.approx(
        dict(zip(exact.positions, exact.chance, strict=True)), abs=1e-2
    )


def test_a_short_list_of_classes_gives_nearly_the_full_chances(monkeypatch):
    points, _, labels, vote = clusters(400, 40)
    finder = SuspectFinder(InfluenceMatrix(vote), InfluenceMatrix(vote), 40, points, np.arange(400))
    full = finder.among(labels)
    monkeypatch.setattr(mixture, "_LISTED_CELLS", 0)
    short = finder.among(labels)
    assert sorted(short.positions[:30]) == sorted(full.positions[:30])
    assert short.chance[:30] == pytest.approx(full.chance[:30], abs=0.02)


def test_thousands_of_labels_and_classes_need_no_table_of_all_pairs():
    points, truth, labels, vote = clusters(4000, 1000)
    tracemalloc.start()
    found = SuspectFinder(InfluenceMatrix(vote), InfluenceMatrix(vote), 1000, points, np.arange(4000)).among(
        labels
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000 * 1000
    wrong, agreeing = labels != truth, (labels[vote.indices].reshape(-1, 5) == labels[:, None]).sum(axis=1)
    assert wrong[found.positions[: wrong.sum()]].sum() > wrong[np.argsort(agreeing)[: wrong.sum()]].sum()


@pytest.mark.parametrize("n_classes", [2, None])
def test_an_empty_sparse_k_accuses_nobody(n_classes):
    nothing = sparse.csr_array((60, 60))
    finder = SuspectFinder(
        InfluenceMatrix(nothing), InfluenceMatrix(nothing), n_classes, np.ones((60, 3)), np.arange(60)
    )
    assert len(finder.among(np.arange(60) % 2).positions) == 0


def test_nearness_to_a_class_leaves_the_rows_own_label_out():
    points = (0.2 * np.random.default_rng(0).normal(size=(9, 4))).astype(np.float32)
    labels = np.array([0, 0, 0, 0, 1, 1, 1, 1, 2])
    expected = np.empty((9, 3))
    for row, index in np.ndindex(9, 3):
        others = points[(labels == index) & (np.arange(9) != row)]
        expected[row, index] = -np.sum((points[row] - (others.mean(axis=0) if len(others) else 0)) ** 2) / 2
    found = predictors._nearness_to_classes(points, labels)(np.arange(9))
    np.testing.assert_allclose(found, expected - expected.mean(axis=1, keepdims=True), atol=1e-6)
