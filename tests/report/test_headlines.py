"""Every headline, on both sides of each threshold that docs/tutorial-audit.md gives."""

import html

import numpy as np
import pytest
from sklearn.feature_selection import SelectKBest
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from graphpoison import LabelPropagation, attack, audit, from_influence
from graphpoison.audit import review
from graphpoison.audit.assessment import Mistakes
from references import blobs
from report.reading import assert_says, flat, neighbours, saved, voters, with_errors

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

WITHSTAND = "These predictions withstand a few bad labels.", "good"
MOST = "Most of these predictions withstand a few bad labels, and some do not.", "mixed"
FEW = "A few bad labels can change some of these predictions, and few are safe for certain.", "mixed"
SHIFT = "A few bad labels can shift these predictions noticeably.", "mixed"
DISTRUST = "Guard your labels: a few well-chosen bad labels can change these predictions widely.", "bad"
OFTEN_WRONG = "A few bad labels change little here, but the model is often wrong even without them.", "mixed"
LEARNT_LITTLE = (
    "Do not rely on these predictions: even with no bad labels, the model has learnt little.",
    "bad",
)
NO_BUDGET = "The budget allows no bad labels, so nothing was put to the test.", "mixed"
NO_PROOF = "Moving features has no proven bound, so this is only the harm that we found.", "bad"
SHAPED = "The labels have shaped this model, so bad ones could do more than is proven below.", "bad"
HALF = (
    "A few bad labels can change some of these predictions, and no more than half are safe for certain.",
    "mixed",
)
POOR = "Do not rely on these predictions: with these labels, the model is wrong as often as right.", "bad"
LOSES_A = " 1 bad label can take half or more of class 'a', which has 5 labels."


@pytest.fixture
def headline(tmp_path, monkeypatch):
    monkeypatch.setattr(
        review, "_mistakes", lambda *_: Mistakes(0, False, False, 0, 0)
    )  # test_premise.py has these

    def of(victim, **arguments):
        page = saved(attack(victim, n_verify=0, **arguments), tmp_path)
        return page.headline, page.tone

    return of


@pytest.mark.parametrize(
    ("hubs", "expected"),
    [
        ([50], WITHSTAND),
        ([51], MOST),
        ([249], MOST),
        ([250], (DISTRUST[0] + LOSES_A, "bad")),
        ([100, 100, 100, 100, 99], MOST),
        ([100, 100, 100, 100, 100], HALF),
        ([75] * 9 + [74], HALF),
        ([75] * 10, FEW),
    ],
)
def test_the_share_of_a_thousand_predictions_that_one_flip_changes(headline, hubs, expected):
    assert headline(voters(hubs)[0], c_max=1) == expected


@pytest.mark.parametrize(
    ("hub", "expected"), [(49, WITHSTAND), (51, MOST), (249, MOST), (251, (DISTRUST[0] + LOSES_A, "bad"))]
)
def test_with_a_truth_the_harm_is_what_the_attack_adds(headline, hub, expected):
    victim, truth = voters([hub])
    assert headline(victim, c_max=1, truth=with_errors(truth, 100)) == expected


@pytest.mark.parametrize(("n_wrong", "expected"), [(249, WITHSTAND), (250, OFTEN_WRONG)])
def test_a_sturdy_model_that_errs_on_a_quarter_is_not_praised(headline, n_wrong, expected):
    victim, truth = voters([], n_rows=2000)
    wrong_b, wrong_a = with_errors(truth, n_wrong, "b"), with_errors(truth, n_wrong, "a")
    assert headline(victim, c_max=1, truth=np.where(truth == "b", wrong_b, wrong_a)) == expected


def test_it_is_the_balanced_error_that_makes_a_model_poor(headline):
    K = np.repeat(np.kron(np.eye(2), np.ones(5)), [37, 3], axis=0)
    truth = list("aaaaabbbbb" + "a" * 33 + "b" * 7)  # a tenth are wrong, but four of the seven b's
    assert headline(from_influence(K, truth[:10]), c_max=1, truth=truth) == OFTEN_WRONG


def test_without_a_truth_the_hidden_labels_show_a_poor_model(headline):
    assert headline(neighbours(*["aa", "bb"] * 4, "ab", "ab"), c_max=1) == WITHSTAND
    assert headline(neighbours(*["aa", "bb"] * 4, "ab", "ab", "ab"), c_max=1) == OFTEN_WRONG
    assert headline(neighbours(*["aa", "bb", "ab", "ab"] * 3), c_max=1) == LEARNT_LITTLE


def test_a_model_that_has_learnt_nothing_is_not_called_safe(headline):
    victim, truth = voters([])
    assert headline(victim, c_max=1, truth=with_errors(truth, 500)) == LEARNT_LITTLE
    assert headline(from_influence([[1] * 5 + [0] * 5] * 50, truth[:10]), c_max=1) == LEARNT_LITTLE


@pytest.mark.parametrize(
    ("harm", "expected"), [(0.0499, WITHSTAND), (0.0501, SHIFT), (0.2499, SHIFT), (0.2501, DISTRUST)]
)
def test_a_shift_is_judged_against_the_spread_of_the_labels(headline, harm, expected):
    victim = from_influence([[1, 0]], [100, 120], task="regression")  # their standard deviation is 10
    assert headline(victim, d_max=10 * harm) == expected


def test_only_the_proof_can_praise_and_only_an_attack_can_condemn(tmp_path):
    generator = np.random.default_rng(0)
    victim = from_influence(generator.normal(size=(60, 60)), generator.normal(size=60).tolist())
    arguments = {"c_max": 10, "effort": 0, "n_verify": 0}
    unit = attack(victim, d_max=1, **arguments)
    found, proven = unit.metrics["strongest_attack"], unit.upper_bound
    assert proven > 1.02 * found, "this test needs a case with a gap"
    for threshold in (0.05, 0.25):  # harm grows in step with d_max, so each falls inside the gap
        d_max = threshold * np.std(victim.transduction_[:60]) / np.mean([found, proven])
        page = saved(attack(victim, d_max=d_max, **arguments), tmp_path)
        assert (page.headline, page.tone) == SHIFT
        assert_says(page.text, "shift by at most # (root mean square)", proven * d_max)
        assert_says(page.text, "the worst change that we found reaches #.", found * d_max)
        assert_says(page.cards["What an adversary could do"], "at most #", proven * d_max)


def test_a_model_that_is_wrong_as_often_as_right_is_poor_however_many_classes_it_has(headline):
    victim = from_influence(np.repeat(np.kron(np.eye(10), np.ones(3)), 100, axis=0), np.repeat(range(10), 3))
    for n_wrong, expected in ((49, OFTEN_WRONG), (50, POOR)):
        rows = (np.repeat(range(10), 100) + (np.arange(1000) % 100 < n_wrong)) % 10
        assert headline(victim, c_max=1, truth=[*np.repeat(range(10), 3), *rows]) == expected


@pytest.mark.parametrize(("n_found", "is_named"), [(9, True), (10, False)])
def test_a_class_that_the_model_misses_is_named(headline, n_found, is_named):
    labels = np.repeat(list("abcd"), 3)
    victim = from_influence(
        np.repeat(np.kron(np.eye(4), np.ones(3)), [120 - n_found, 100, 100, n_found], 0), labels
    )
    missed = "A few bad labels change little here, but the model misses most of class 'd' even without them."
    truth = [*labels, *np.repeat(list("adbcd"), [100, 20 - n_found, 100, 100, n_found])]
    assert headline(victim, c_max=1, truth=truth) == ((missed, "mixed") if is_named else WITHSTAND)


def test_no_budget_is_no_test(headline):
    assert headline(voters([300])[0], c_max=0) == NO_BUDGET


def test_moved_features_get_no_proof(tmp_path):
    X, classes, _ = blobs(30)
    victim = LabelPropagation(gamma=1).fit(X, classes, np.arange(30) < 8)
    result = attack(victim, constraint="feature_rows", c_max=2, d_max=6, effort=0, solver="proximal")
    page = saved(result, tmp_path)
    assert (page.headline, page.tone) == NO_PROOF
    assert (result.upper_bound, result.verdict) == (None, "fragile")
    assert (
        attack(victim, constraint="feature_rows", c_max=2, d_max=0.01, solver="random").verdict == "uncertain"
    )
    assert page.cards["What an adversary could do"] == f"at least {result.poisoned_error:.1%}"
    for text in (page.text, result):
        sentence = "Moving the features of 2 of the 8 labelled rows by 6 changes # of the predictions."
        assert_says(text, sentence, result.poisoned_error)
    moved = np.linalg.norm(result.poisoned_features - X[:8], axis=1)
    lines = page.table("What the attack changes")
    assert [int(line["row"]) for line in lines] == np.argsort(-moved)[: np.count_nonzero(moved)].tolist()
    assert_says(lines[0]["distance"], "#", moved.max())
    assert result.metrics["perturbation_norm"] == pytest.approx(np.linalg.norm(moved))
    assert result.metrics["n_changed"] == len(lines)


def test_a_gamma_tuned_on_the_labels_withholds_praise_but_not_blame(headline):
    X, classes, _ = blobs(60, spread=0.3, seed=1)
    tuned = LabelPropagation(gamma="auto").fit(X, classes, np.arange(60) < 30)
    fixed = LabelPropagation(gamma=tuned.gamma_).fit(X, classes, np.arange(60) < 30)
    assert headline(fixed, c_max=1) in (WITHSTAND, MOST)
    assert headline(tuned, c_max=1) == SHAPED
    assert headline(tuned, c_max=15)[0].startswith(DISTRUST[0])
    limit = f"The bound holds only if gamma, which was tuned on the labels, stays {tuned.gamma_:g}"
    text = flat(attack(tuned, c_max=1))
    assert limit in text
    assert f"Give gamma={tuned.gamma_!r}, to the estimator if you use one, to fix" in text
    assert "holds only" not in flat(attack(fixed, c_max=1))


def test_a_step_that_reads_the_labels_withholds_praise():
    X, classes, _ = blobs(60, spread=0.3, seed=1)
    pipeline = make_pipeline(SelectKBest(k=2), KNeighborsClassifier())
    result = audit(X, classes, labeled=np.arange(60) < 30, victim=pipeline, c_max=1, effort=0)
    assert flat(result).startswith(SHAPED[0])
    assert "The bound holds only if the features stay the same, though SelectKBest learns" in flat(result)
    assert "SelectKBest learns from the labels" in result.warnings[0]


@pytest.mark.parametrize(("hubs", "safe"), [([51], 0), ([50, 1], 1), ([30, 20], 2)])
def test_the_safe_budget_is_the_most_flips_that_change_a_twentieth(hubs, safe):
    result = attack(voters(hubs)[0], c_max=1, curve=True, n_verify=0)
    sentence = f"The safe budget is {safe} bad label" if safe else "There is no safe budget"
    assert result.metrics["safe_budget"] == safe
    assert sentence in flat(html.unescape(html.unescape(result._repr_html_())))
