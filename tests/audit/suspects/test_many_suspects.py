"""The suspects on a sparse K, and where labels or classes are many."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.neighbors import kneighbors_graph

from graphpoison.audit.suspects import mixture, peers
from graphpoison.audit.suspects.finder import SuspectFinder
from graphpoison.audit.suspects.groups import neighbour_groups
from graphpoison.audit.suspects.linear_model import LinearModel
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
@pytest.mark.parametrize("group", [100, 1500])
def test_a_sparse_k_gives_the_dense_list(n_classes, repeated, group, monkeypatch):
    monkeypatch.setattr(peers, "_GROUP", group)
    points, truth, labels, vote = clusters(180, 6)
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


def test_thousands_of_labels_and_classes_need_no_table_of_all_pairs(monkeypatch):
    monkeypatch.setattr(peers, "_GROUP", 300)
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


def test_groups_keep_communities_together():
    members = np.random.default_rng(0).permutation(240) % 8
    influence, weights = communities(members)
    groups = neighbour_groups(influence.distinct, weights, 60)
    assert sorted(np.concatenate(groups)) == list(range(240))
    assert [len(set(members[group])) for group in groups] == [2] * 4


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, lambda x: 1e-200 * x, lambda x: x + 1e9])
def test_the_linear_model_equals_a_refit_without_the_label(form):
    points = clusters(300, 6)[0]
    points -= points.mean(axis=0)
    values, model = points[:, :1] + np.sin(points[:, 1:2]), LinearModel(form(points))
    ridge = Ridge(alpha=points.var(axis=0).sum(), fit_intercept=False)
    refitted = [ridge.fit(np.delete(points, i, 0), np.delete(values, i)).predict(points)[i] for i in range(9)]
    assert model.predict(model.fit(values), slice(9), values[:9])[:, 0] == pytest.approx(refitted, abs=1e-4)


@pytest.mark.parametrize("n_classes", [2, None])
def test_groups_that_know_nothing_accuse_nobody(n_classes, monkeypatch):
    monkeypatch.setattr(peers, "_GROUP", 20)
    nothing = sparse.csr_array((60, 60))
    finder = SuspectFinder(
        InfluenceMatrix(nothing), InfluenceMatrix(nothing), n_classes, np.ones((60, 3)), np.arange(60)
    )
    assert len(finder.among(np.arange(60) % 2).positions) == 0
