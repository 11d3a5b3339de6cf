from functools import cache

import numpy as np
import pytest

from graphpoison.audit.suspects.count import count_wrong_classes
from graphpoison.audit.suspects.finder import SuspectFinder
from graphpoison.audit.suspects.mixture import Judgement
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
    assert found.n_wrong_at_least == 0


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


def test_the_rate_among_the_surest_rows_stands_for_all():
    """One in twenty of the surest half is contradicted, and every other one of the rest."""
    rows = np.arange(1000)
    is_contradicted = np.where(rows < 500, rows % 20 == 0, rows % 2 == 0)
    judged = Judgement(np.zeros(1000), 1.0 * is_contradicted, rows, sureness=1 - rows / 2000)
    assert count_wrong_classes(judged, 0.4 * is_contradicted, is_contradicted) == (50, 0)
    assert count_wrong_classes(judged, 0.8 * is_contradicted, is_contradicted) == (275, 275)
