from functools import cache

import numpy as np
import pytest
from scipy.stats import beta

from graphpoison.audit.suspects import mixture
from graphpoison.audit.suspects.count import Hypothesis, count_mistakes
from graphpoison.audit.suspects.finder import SuspectFinder
from graphpoison.graph.kernel import knn_kernel
from graphpoison.victims.model import Model


@cache
def case(gap, n_labeled, n_classes, n_verified=0):
    """A finder and the true labels. Classes lie `gap` apart, and regression targets have noise of 1 / gap."""
    rng, n_rows = np.random.default_rng(0), n_labeled + 100
    points, truth = rng.normal(size=(n_rows, 4)), np.arange(n_rows) % (n_classes or 1)
    if n_classes:
        points += gap / np.sqrt(2) * np.eye(4)[truth]
    else:
        truth = points[:, 0] + rng.normal(size=n_rows) / gap
    labeled = np.arange(n_labeled)
    found = Model.named("blend").influences(knn_kernel(points, 10).graph(points), [labeled], n_classes)[0]
    finder = SuspectFinder(
        found.matrix, found.leave_one_out, n_classes, points, labeled, labeled < n_verified
    )
    return finder, truth[:n_labeled]


def spoiled(labels, count, n_classes):
    steps = np.where(np.arange(len(labels)) < count, np.random.default_rng(1).choice([-1, 1], len(labels)), 0)
    return (labels + steps) % n_classes if n_classes else labels + 2.0 * steps


@pytest.mark.parametrize(("n_labeled", "n_classes"), [(60, 2), (200, 2), (100, 4), (150, None)])
def test_planted_mistakes_are_counted_and_clean_labels_are_not(n_labeled, n_classes):
    finder, labels = case(7, n_labeled, n_classes)
    clean, noisy = finder.among(labels), finder.among(spoiled(labels, n_labeled // 5, n_classes))
    assert clean.n_wrong <= 1
    assert clean.n_wrong_at_least == 0
    assert noisy.n_wrong == pytest.approx(n_labeled / 5, rel=0.2)
    assert n_labeled / 20 < noisy.n_wrong_at_least <= n_labeled / 5


@pytest.mark.parametrize(("n_labeled", "n_classes"), [(20, 2), (200, 2), (200, 4), (150, None)])
def test_overlap_does_not_lift_the_low_end(n_labeled, n_classes):
    finder, labels = case(1.5, n_labeled, n_classes)
    found = finder.among(labels)
    assert found.n_wrong_at_least == 0 < found.n_wrong


@pytest.mark.parametrize("share", [0.12, 0.5])
def test_classes_that_nothing_predicts_are_not_taken_for_mistakes(share):
    labels = 1 * (np.random.default_rng(2).random(200) < share)
    assert case(7, 200, 2)[0].among(labels).n_wrong_at_least <= 5


def test_values_that_are_mostly_zero_do_not_lift_the_low_end():
    finder, labels = case(7, 150, None)
    claims = np.exp(labels) * (np.arange(150) % 5 == 0)
    assert finder.among(claims).n_wrong_at_least == 0


def test_verified_labels_are_not_counted():
    finder, labels = case(7, 100, 4, n_verified=100)
    found = finder.among(spoiled(labels, 20, 4))
    assert found.n_wrong == found.n_wrong_at_least == 0


def test_a_sample_stands_for_all_the_labels_and_widens_the_doubt(monkeypatch):
    finder, labels = case(7, 200, 2)
    whole = finder.among(spoiled(labels, 40, 2))
    monkeypatch.setattr(mixture, "_FITTED_LABELS", 100)
    sampled = finder.among(spoiled(labels, 40, 2))
    assert sampled.n_wrong == pytest.approx(40, abs=10)
    assert 20 < sampled.n_wrong_at_least < whole.n_wrong_at_least


def test_labels_that_cannot_be_judged_follow_the_rate_of_those_that_can():
    """With 20 sure mistakes among 100 sure labels, the rate's posterior is Jeffreys's beta distribution."""
    if_right = np.r_[np.full(20, -50.0), np.zeros(1080)]
    if_wrong = np.r_[np.zeros(20), np.full(80, -50.0), np.zeros(1000)]
    everyone, rate = np.ones(1100, bool), beta(20.5, 81)
    found = count_mistakes([Hypothesis(0.0, if_right, if_wrong)], ~everyone, everyone, 1100)
    assert found.mean == pytest.approx(20 + 1000 * rate.mean(), rel=0.01)
    assert found.at_least == pytest.approx(20 + 1000 * rate.ppf(0.1), rel=0.04)
