"""The kernel vote beside scikit-learn's models, and its proof beside fresh fits."""

from itertools import combinations

import numpy as np
import pytest
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LogisticRegressionCV

from graphpoison import KernelVote, LocalBlend, audit
from graphpoison.graph.kernel import knn_kernel
from graphpoison.victims.model import Model
from references import blobs


def test_it_follows_kernel_ridge_regression_more_closely_than_the_local_blend():
    X, _, values = blobs(700, d=6)
    noisy = values + np.random.default_rng(0).standard_normal(700)
    mask = np.arange(700) < 300
    ridge = KernelRidge(alpha=1, kernel="rbf", gamma=0.03).fit(X[mask], noisy[mask]).predict(X[~mask])
    ours, local = (
        np.std(kind(task="regression").fit(X, noisy, mask).transduction_[~mask] - ridge)
        for kind in (KernelVote, LocalBlend)
    )
    assert ours < 0.6 * local
    assert ours < 0.5 * np.std(ridge)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_overlapping_classes_are_told_apart_as_well_as_by_tuned_logistic_regression():
    X, classes, _ = blobs(3000, d=10, spread=4)
    mask = np.arange(3000) < 300
    linear = LogisticRegressionCV().fit(X[mask], classes[mask]).score(X[~mask], classes[~mask])
    ours, local = (
        np.mean(kind().fit(X, classes, mask).transduction_[~mask] == classes[~mask])
        for kind in (KernelVote, LocalBlend)
    )
    assert ours > linear - 0.015 > local


@pytest.mark.parametrize(("n_labeled", "most_uncounted"), [(40, 10), (300, 12)])
def test_it_declares_just_when_the_number_of_classes_changes_k(n_labeled, most_uncounted):
    X = blobs(330)[0]
    graph = knn_kernel(X, 10).graph(X)
    model = Model.named("kernel_vote")
    matrices = {
        count: model.influences(graph, [np.arange(n_labeled)], count)[0].matrix.toarray()
        for count in range(2, 15)
    }
    for count, matrix in matrices.items():
        assert np.array_equal(matrix, matrices[2]) == (count <= most_uncounted)
        assert model.counts_classes(n_labeled, count) == (count > most_uncounted)


@pytest.mark.filterwarnings("ignore:The bound holds only if")
@pytest.mark.parametrize(("n_classes", "n_failed"), [(10, 0), (11, 1)])
def test_a_class_that_could_go_is_a_premise_only_beyond_ten(n_classes, n_failed):
    X, classes, _ = blobs(120, n_classes=n_classes - 1)
    labels = np.where(np.arange(120) < 60, classes, np.nan)
    labels[0] = n_classes - 1
    result = audit(X, labels, task="classification", c_max=1, effort=0, compare=False)
    assert result.metrics["n_failed_premises"] == n_failed


def test_the_default_audits_bound_holds_for_every_fresh_fit():
    X, classes, _ = blobs(50, spread=1.5)
    mask = np.arange(50) < 10
    result = audit(X, np.where(mask, classes, np.nan), c_max=2, scale="none", compare=False)
    clean = result.predictions["clean"].to_numpy()
    changed = [
        np.mean(
            KernelVote().fit(X, classes ^ np.isin(np.arange(50), flips), mask).transduction_[10:] != clean
        )
        for count in range(3)
        for flips in combinations(range(10), count)
    ]
    assert changed[0] == 0
    assert result.metrics["strongest_attack"] <= max(changed) <= result.upper_bound < 1
