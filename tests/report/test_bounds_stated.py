"""Where a bound is copied for a reader, in a result whose attacks and bounds all differ and rank differently."""

import numpy as np
import pytest

from graphpoison.audit.annotators import Annotators
from graphpoison.audit.assessment import LabelNext
from graphpoison.audit.payoff import Payoff
from graphpoison.certify.classes import ClassRisks
from graphpoison.report import advice, comparison, rounding, tables
from graphpoison.report.metrics import metrics
from graphpoison.report.page import render_page
from graphpoison.report.sweep_view import sweep_view
from graphpoison.stages.evaluation.quality import Errors
from report.reading import Page, flat
from report.staged import staged

SIZES, NEVER = np.array([2, 3]), np.full(2, np.inf)
ATTACKS, BOUNDS = np.array([0.2, 0.1]), np.array([0.300001, 0.450001])
RESULT = staged(
    proof__classes=ClassRisks(SIZES, ATTACKS, BOUNDS, NEVER),
    annotators=Annotators(np.array(["x", "y"]), SIZES, ATTACKS, ATTACKS, BOUNDS + 0.1, np.zeros(2, bool)),
    review__verified_class_bound=0.150001,
    quality__on_truth=Errors(5, 0.1, 0.1, 0.5, 2, n_true=(2, 3), n_predicted=(2, 3), n_right=(2, 3)),
)


def test_the_metrics():
    expected = {
        "upper_bound": 0.600001,
        "proven_harm": 0.5,
        "verified_upper_bound": 0.330001,
        "class_upper_bound": 0.450001,
        "annotator_upper_bound": 0.550001,
        "certified_share": 0.6,
    }
    assert {name: metrics(RESULT)[name] for name in expected} == pytest.approx(expected, abs=1e-12)


def test_the_class_bound_is_the_highest_even_if_another_class_is_lost():
    risks = ClassRisks(SIZES, np.array([0.5, 0.1]), np.array([0.5, 0.9]), np.array([1, np.inf]))
    assert metrics(staged(proof__classes=risks))["class_upper_bound"] == 0.9


def test_the_tables():
    assert tables.models(RESULT)["upper_bound"] == [0.520001, 0.270001]
    assert tables.curve(RESULT)["upper_bound"] == [0.100001, 0.250001, 0.600001, 0.900001]


def test_a_share_that_is_proven_safe_is_rounded_down():
    assert rounding.at_least(2 / 3) == "66.6%"


def test_the_count_of_rows_is_not_cut_short_by_floating_point():
    text = flat(advice.as_text(staged(proof__worst__bound=np.nextafter(0.6, 0)), files=True))
    assert "at most 3 of the 5 predictions (60.0%)" in text


def test_a_sweeps_bar_is_the_mean_bound_beside_the_mean_attack():
    job = {"metric": "error_rate", "victim": "blend", "clean_error": 0}
    records = [job | {"poisoned_error": error, "upper_bound": error + 0.25} for error in (0, 0.5)]
    (axes,) = comparison.sweep_figure(sweep_view(records, ["victim"])).axes
    assert [bar.get_width() for bar in axes.patches] == [0.5, 0.25]


def test_the_page():
    page = Page(render_page(RESULT, "", {}))
    sentences = [
        "No class can lose more than 45.1%. Of the 3 predictions of 'b', we could take 10.0%.",
        "Any one annotator who is wholly wrong can change 55.1% at most, and 'y' reaches 10.0%.",
        "the worst case falls to 33.1%, and to 15.1% of 'b'.",
        "a 2 20.0% 30.1%",
        "x 2 20% 20.0% 40.1%",
    ]
    assert [sentence for sentence in sentences if sentence not in page.text] == []


@pytest.mark.parametrize(
    ("bound", "class_bound", "headline"),
    [
        (0.15, 0.24, "These predictions withstand a few bad labels."),
        (0.15, 0.25, "A few bad labels change little in all, but they may take much of class 'b'."),
        (0.16, 0.24, "Most of these predictions withstand a few bad labels, and some may not."),
    ],
)
def test_the_verdict_follows_the_bounds_when_the_attack_does_nothing(bound, class_bound, headline):
    risks = ClassRisks(SIZES, np.zeros(2), np.array([0, class_bound]), NEVER)
    result = staged(proof__worst__attack=0.100001, proof__worst__bound=bound, proof__classes=risks)
    text = flat(advice.as_text(result, files=True))
    assert text.startswith(headline)
    assert f"No class can lose more than {class_bound:.1%}." in text


def test_checks_are_advised_by_the_bound_when_the_attack_does_nothing():
    result = staged(proof__worst__attack=0.100001, review__suspects__positions=np.array([0]))
    assert "Check the 2 labels in verify.csv" in flat(advice.as_text(result, files=True))


@pytest.mark.parametrize("pays", ["label", "stop"])
def test_checking_comes_first_while_more_labels_are_wrong_than_the_proof_allows(pays):
    def text(too_many):
        result = staged(
            split=staged().split.without_truth(),
            review__mistakes__surely_exceed_budget=too_many,
            label_next=LabelNext(np.array([1]), Payoff(0, pays)),
        )
        return flat(advice.as_text(result, files=True))

    assert "Check the 2 labels in verify.csv" in text(too_many=True)
    assert "Check the 2 labels in verify.csv" not in text(too_many=False)
