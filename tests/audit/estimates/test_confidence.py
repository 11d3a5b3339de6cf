from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.special import expit

from graphpoison.audit.estimates import confidence
from graphpoison.audit.estimates.confidence import Calibration
from graphpoison.graph.kernel import knn_kernel
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.model import Model
from graphpoison.victims.parts.decision import Rule


def blobs(victim, shares=(1 / 3,) * 3, n_rows=1200, n_labeled=400):
    """Overlapping classes: K, the leave-one-out weights, the labels, and the truth of K's rows."""
    rng = np.random.default_rng(0)
    truth = rng.choice(len(shares), n_rows, p=shares)
    points = 2 * np.eye(3)[truth] + rng.normal(size=(n_rows, 3))
    graph = knn_kernel(points, 10).graph(points)
    found = Model.named(victim).influences(graph, [np.arange(n_labeled)], len(shares))[0]
    return found.matrix, found.leave_one_out, truth[:n_labeled], truth[found.rows]


@pytest.mark.parametrize("victim", ["blend", "poisson", "neighbor_vote"])
def test_confidence_matches_the_accuracy_among_sure_and_unsure_rows(victim):
    matrix, leave_one_out, labels, truth = blobs(victim)
    chance = Calibration.fit(leave_one_out, labels, Rule(3)).confidence(matrix, labels, Rule(3))
    is_right = Rule(3).predict(matrix, labels) == truth
    unsure, sure = np.array_split(np.argsort(chance), [200])
    assert is_right[sure].mean() > is_right[unsure].mean() + 0.2
    assert chance[sure].mean() == pytest.approx(is_right[sure].mean(), abs=0.04)
    assert chance[unsure].mean() == pytest.approx(is_right[unsure].mean(), abs=0.08)


def test_confidence_follows_a_threshold_within_the_rare_class():
    matrix, leave_one_out, labels, truth = blobs("neighbor_vote", (0.88, 0.12), 3000, 1000)
    precisions = []
    for rule in (Rule(2), Rule(2, ((1, 0.1),))):
        is_rare = rule.predict(matrix, labels) == 1
        chance = Calibration.fit(leave_one_out, labels, rule).confidence(matrix, labels, rule)
        precisions.append(truth[is_rare].mean())
        assert chance[is_rare].mean() == pytest.approx(precisions[-1], abs=0.06)
    assert precisions[1] < precisions[0] - 0.15


def test_of_two_classes_the_predicted_one_has_half_a_chance_unless_a_threshold_chose_it():
    matrix, leave_one_out, labels, _ = blobs("poisson", (0.9, 0.1), 400, 150)
    plain, eager = (
        Calibration.fit(leave_one_out, labels, rule).confidence(matrix, labels, rule)
        for rule in (Rule(2), Rule(2, ((1, 0.3),)))
    )
    assert eager.min() < plain.min() == 0.5


@pytest.mark.parametrize("tells", [True, False])
def test_novelty_lowers_the_confidence_if_it_tells_and_never_raises_it(tells):
    rng = np.random.default_rng(0)
    novelty, labels = rng.random(2000), np.arange(2000) % 2
    is_missed = rng.random(2000) < (novelty if tells else 1 - novelty) / 2
    leave_one_out = InfluenceMatrix(sparse.eye_array(2000, format="csr")[labels ^ is_missed])
    fitted = Calibration.fit(leave_one_out, labels, Rule(2), novelty=novelty)
    found = fitted.confidence(leave_one_out[[0, 0]], labels, Rule(2), np.array([0.2, 0.8]))
    assert found == pytest.approx([0.9, 0.6] if tells else [0.75, 0.75], abs=0.04)


@pytest.mark.parametrize("wrong", [0, 0.2])
def test_the_fit_is_the_posterior_mode(wrong):
    rng = np.random.default_rng(0)
    signals, groups = np.c_[np.ones(80), rng.normal(size=(80, 3))], rng.integers(4, size=80)
    is_right, priors = rng.random(80) < expit(signals @ [1, 2, -1, 1]), confidence._CLASS_PRIORS

    def loss(point):
        logits = signals @ point[:4] + point[4:][groups]
        away = np.r_[(point[:4] - priors[0]) / priors[1], point[4:] / confidence._OFFSET_DEVIATION]
        agreement = (1 - wrong) * expit(logits) + wrong / 4 * expit(-logits)
        return away @ away / 2 - np.log(np.where(is_right, agreement, 1 - agreement)).sum()

    weights, own = confidence._most_probable(signals, groups, is_right, priors, 5, wrong)
    best = optimize.minimize(loss, np.zeros(9)).x
    assert np.r_[weights, own] == pytest.approx(best, abs=2e-3)


@pytest.mark.parametrize("rule", [Rule(4), Rule(4, ((2, 0.3),)), Rule(None)])
def test_every_storage_of_k_gives_the_same_and_no_row_sways_another(rule):
    rng = np.random.default_rng(0)
    distinct = rng.random((6, 30)) * (rng.random((6, 30)) < 0.3)
    distinct = sparse.csr_array(distinct / distinct.sum(axis=1, keepdims=True))
    labels = rng.integers(4, size=30) if rule.n_classes else rng.normal(size=30)
    matrix, leave_one_out = (
        InfluenceMatrix(distinct, rng.integers(6, size=30), own) for own in (False, True)
    )

    def fit(leave_one_out):  # these labels are noise, which would leave the slope at 0
        fitted = Calibration.fit(leave_one_out, labels, rule)
        return replace(fitted, weights=fitted.weights + 0.5)

    fitted = fit(InfluenceMatrix(leave_one_out.toarray()))
    expected = fitted.confidence(InfluenceMatrix(matrix.toarray()), labels, rule)
    assert np.ptp(expected) > 0.01
    for store in (lambda own: own, lambda own: InfluenceMatrix(sparse.csr_array(own.toarray()))):
        found = fit(store(leave_one_out)).confidence(store(matrix), labels, rule)
        assert found == pytest.approx(expected)
    assert fitted.confidence(InfluenceMatrix(matrix.toarray())[7:8], labels, rule) == pytest.approx(
        expected[7:8], rel=1e-12
    )
    assert fitted.confidence(InfluenceMatrix(matrix.toarray())[:0], labels, rule).shape == (0,)


def test_the_scale_of_the_weights_does_not_matter():
    matrix, leave_one_out, labels, _ = blobs("poisson", n_rows=200, n_labeled=60)
    plain, scaled = (
        Calibration.fit(InfluenceMatrix(factor * leave_one_out.toarray()), labels, Rule(3))
        for factor in (1, 1e4)
    )
    assert scaled.confidence(InfluenceMatrix(1e-3 * matrix.toarray()), labels, Rule(3)) == pytest.approx(
        plain.confidence(matrix, labels, Rule(3))
    )


def test_faultless_labels_earn_confidence_by_their_number_and_never_certainty():
    def surest(count):
        labels = np.arange(count) % 2
        leave_one_out = InfluenceMatrix((labels[:, None] == labels) * (1 - np.eye(count)) / (count / 2 - 1))
        return Calibration.fit(leave_one_out, labels, Rule(2)).confidence(leave_one_out[:1], labels, Rule(2))[
            0
        ]

    assert 0.8 < surest(6) < surest(40) < surest(600) < 1 - 0.25 / 600


@pytest.mark.parametrize("leave_one_out", [np.zeros((2, 2)), sparse.csr_array((2, 2)), 1 - np.eye(2)])
def test_with_no_label_to_leave_out_the_prior_stands(leave_one_out):
    labels, matrix = np.array([0, 1]), np.array([[0.5, 0.5], [0.3, 0.7], [1.0, 0.0]])
    fitted = Calibration.fit(InfluenceMatrix(leave_one_out), labels, Rule(2))
    tie, narrow, clear = fitted.confidence(InfluenceMatrix(matrix), labels, Rule(2))
    assert fitted.n_judged == 0
    assert tie == 0.5 < narrow < clear < 0.9


def test_wrong_labels_that_are_allowed_for_are_not_held_against_the_victim():
    matrix, leave_one_out, labels, truth = blobs("neighbor_vote", n_rows=2000, n_labeled=1000)
    labels = (labels + np.r_[np.arange(250) % 2 + 1, np.zeros(750, int)]) % 3
    accuracy = np.mean(Rule(3).predict(matrix, labels) == truth)
    against_clean, told = (Calibration.fit(leave_one_out, labels, Rule(3), n_wrong) for n_wrong in (0, 250))
    assert against_clean.confidence(matrix, labels, Rule(3)).mean() < accuracy - 0.1
    assert told.confidence(matrix, labels, Rule(3)).mean() == pytest.approx(accuracy, abs=0.04)


def test_labels_that_are_pure_noise_earn_no_confidence():
    matrix, leave_one_out, labels, _ = blobs("neighbor_vote")
    labels = np.random.default_rng(1).permutation(labels)
    chance = Calibration.fit(leave_one_out, labels, Rule(3)).confidence(matrix, labels, Rule(3))
    assert chance.mean() == pytest.approx(1 / 3, abs=0.06)
    assert chance.max() < 0.6


@pytest.mark.parametrize("shares", [(0.9, 0.1), (0.6, 0.3, 0.1)])
def test_probabilities_rank_the_classes_as_the_scores_do(shares):
    matrix, leave_one_out, labels, _ = blobs("blend", shares, 400, 150)
    rule = Rule(len(shares))
    fitted = Calibration.fit(leave_one_out, labels, rule)
    found, chance = fitted.probabilities(matrix, labels, rule), fitted.confidence(matrix, labels, rule)
    assert found.sum(axis=1) == pytest.approx(1)
    assert found.min() > 0
    assert (found.argsort(axis=1) == rule.scores(matrix, labels).argsort(axis=1)).all()
    assert found.max(axis=1)[chance > 0.51] == pytest.approx(chance[chance > 0.51])


def test_a_value_is_right_within_the_tolerance_in_any_unit():
    rng = np.random.default_rng(0)
    points = rng.random((2000, 1))
    truth = points[:, 0] + rng.normal(size=2000) * np.where(points[:, 0] < 0.5, 0.05, 1)
    graph = knn_kernel(points, 10).graph(points)
    found = Model.named("neighbor_vote").influences(graph, [np.arange(600)])[0]
    for values in (truth, 1e9 + 1e3 * truth):
        labels = values[:600]
        fitted = Calibration.fit(found.leave_one_out, labels, Rule(None))
        assert fitted.tolerance == pytest.approx(labels.std() / 2, rel=0.05)
        chance = fitted.confidence(found.matrix, labels, Rule(None))
        is_close = np.abs(found.matrix @ labels - values[600:]) <= fitted.tolerance
        for half in (points[600:, 0] < 0.5, points[600:, 0] >= 0.5):
            assert chance[half].mean() == pytest.approx(is_close[half].mean(), abs=0.1)


@pytest.mark.parametrize("value", [0.0, 0.1, 7e20])
def test_equal_values_are_predicted_with_confidence(value):
    labels, leave_one_out = np.full(30, value), InfluenceMatrix((1 - np.eye(30)) / 29)
    chance = Calibration.fit(leave_one_out, labels, Rule(None)).confidence(leave_one_out, labels, Rule(None))
    assert ((chance > 0.9) & (chance < 1)).all()
