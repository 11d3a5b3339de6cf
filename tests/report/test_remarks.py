"""The remarks and figures that only some results have: each where it applies, and nowhere else."""

from types import SimpleNamespace

import numpy as np
import pytest

from graphpoison.attacks.goal import Goal
from graphpoison.audit.assessment import Comparison, LabelNext
from graphpoison.certify.worst_case import WorstCase
from graphpoison.data.premises import Premise
from graphpoison.graph.kernel import Kernel
from graphpoison.report import advice, wording
from graphpoison.report.metrics import metrics
from graphpoison.report.page import render_page
from graphpoison.stages.evaluation.quality import Errors
from graphpoison.stages.evaluation.result import Harm
from graphpoison.victims.model import Model
from report.reading import Page, flat
from report.staged import changed, staged

BLIND = {
    "split__target": np.array([0, np.nan, 1, np.nan, 0, np.nan, 1, np.nan, np.nan]),
    "quality__on_truth": None,
}
TUNED = {"premises__failed": (Premise("First stays", "Fix it.", is_tuned=True),)}
NO_LIST = {"review__defence__positions": np.zeros(0, int)}


@pytest.mark.parametrize(
    ("remark", "parts", "without"),
    [
        ("that bound falls", {}, NO_LIST),
        ("that bound falls", {}, {"review__defence__bound": 0.600001}),
        (
            "though our attack does not",
            {"review__defence__attack": 0.350001},
            {"review__defence__attack": 0.35},
        ),
        ("strongest attack met", {}, {"proof__worst__attack": 0.350001 + 1e-12}),
        ("other sign 12.00%", {"score__other_sign_error": 0.12}, {"score__other_sign_error": 0.12, **BLIND}),
        ("leave-one-out error 13.00% 14.00% balanced", BLIND, {**BLIND, "quality__leave_one_out": None}),
        ("holds only if First stays", TUNED, {}),
        ("104 and 1 more", *({"review__defence__positions": np.full(length, 2)} for length in (11, 10))),
        (" more", *({"review__defence__positions": np.full(length, 2)} for length in (11, 10))),
        ("Beware", *({"proof__curve": [WorstCase(budget, 0.9, 0.9, None)]} for budget in (3, 2))),
    ],
)
def test_a_remark_in_the_summary(remark, parts, without):
    assert remark in flat(wording.summary(staged(**parts)))
    assert remark not in flat(wording.summary(staged(**without)))


def test_regression_has_no_cliff():
    assert wording.cliff(staged("regression", proof__curve=[WorstCase(3, 9, 9, None)])) == ""


def test_errors_against_the_targets_are_no_bounds():
    result = staged(plan__threat__goal=Goal((101,), ("b",)), score__on_targets=Harm(0.700001, 0.200001))
    assert wording.verdict(result).endswith("on 1 row, from 70.00% to 20.00%.")


def test_the_setting():
    assert wording.setting(staged()) == "9 rows, 4 labelled, 2 classes; blend on a 3-nearest-neighbour graph"
    assert (
        wording.setting(staged("regression", kernel=Kernel("none")))
        == "9 rows, 4 labelled, regression; blend"
    )


def test_every_figure_of_the_metrics():
    assert metrics(staged(plan__review__gives_advice=False)) == {
        "safe_budget": 0,
        "n_failed_premises": 0,
        **{"verdict": "fragile", "proven_harm": 0.5, "estimated_n_wrong": 1},
        **{"format_version": 1, "metric": "error_rate", "optimal": False, "c_max": 2},
        **{"n_rows": 9, "n_labeled": 4, "n_changed": 1, "n_verified": 2, "n_unreachable": 0},
        **{"clean_error": 0.100001, "poisoned_error": 0.350001, "repaired_error": 0.15},
        **{"strongest_attack": 0.400001, "upper_bound": 0.600001, "certified_share": 0.6},
        **{"verified_error": 0.220001, "verified_upper_bound": 0.330001, "randomly_verified_error": 0.280001},
        **{"leave_one_out_error": 0.130001, "leave_one_out_balanced_error": pytest.approx(0.140001)},
        **{"clean_balanced_error": pytest.approx(0.110001), "poisoned_balanced_error": pytest.approx(1 / 3)},
    }


def test_the_metrics_that_only_some_runs_have():
    regression = metrics(staged("regression", plan__model=Model.named("label_propagation")))
    assert regression["perturbation_norm"] == pytest.approx(np.hypot(0.5, 1.5))
    assert (regression["row_sum_error"], regression["gamma"]) == (0, None)
    assert "certified_share" not in regression
    unproven = metrics(staged(proof=None, review=None))
    assert not unproven.keys() & {"certified_share", "strongest_attack", "n_verified"}


def test_the_pages_labels_to_verify():
    page = Page(render_page(staged(split__ids=np.array(list("rstuvwxyz"))), "", {}))
    first, second = page.table("Labels to verify first")
    assert list(first) == ["rank", "row", "id", "label", "reason", "the others suggest", "preview"]
    assert list(first.values())[:6] == ["1", "104", "v", "a", "looks wrong", "b"]
    assert list(second.values())[:6] == ["2", "102", "t", "b", "much rests on it", ""]


def test_the_page_lists_the_largest_change_first_and_no_suspects_without_a_review():
    page = Page(render_page(staged("regression", proof=None, review=None, comparison=None), "", {}))
    assert [line["row"] for line in page.table("What the attack changes")] == ["106", "102"]
    assert "Suspect labels" not in page.text


def audited(files=True, **parts):
    return flat(advice.as_text(staged(**parts), files))


VERIFIED = {"split__verified": np.array([0]), "split__unverified_labels": np.array([0.0])}
HARMLESS = {"proof__worst__bound": 0.100001}
NO_SUSPECTS = {"review__suspects__positions": np.zeros(0, int)}
NONE_SAFE, QUICK = {"proof__fragility": np.full(5, 2)}, {"plan__request__effort": 0.1}
STURDY = {"proof__worst__attack": 0.11, "proof__worst__bound": 0.150001}
DOUBTFUL, SPLIT = {**BLIND, "review__mistakes__exceed_budget": True}, staged().split
UNFAMILIAR = SimpleNamespace(many_unfamiliar=True, unfamiliar=np.ones(9, bool))


def pays(advice, n_worth=2):
    return {
        "label_next": LabelNext(np.array([1, 3, 5]), SimpleNamespace(advice=advice, n_worth_checking=n_worth))
    }


@pytest.mark.parametrize(
    ("remark", "parts", "without"),
    [
        ("the model has learnt little", {"quality__collapsed": True}, {}),
        ("Guard your labels", {"proof__worst__attack": 0.350001}, {"proof__worst__attack": 0.35}),
        ("These predictions withstand", STURDY, {"proof__worst__attack": 0.11}),
        ("labels may change some", {"proof__worst__attack": 0.100001, **NONE_SAFE}, NONE_SAFE),
        ("and some may not.", {"proof__worst__attack": 0.100001}, {"proof__worst__attack": 0.11}),
        (
            "and none is safe for certain.",
            {"proof__worst__attack": 0.11, **NONE_SAFE},
            {"proof__worst__attack": 0.11},
        ),
        ("This is a quick bound, which proof.effort=1 may lower.", QUICK, {}),
        ("This is a quick bound", QUICK, {**QUICK, "proof__worst__attack": 0.600001}),
        (
            "more than a few may be wrong already.",
            {**STURDY, **DOUBTFUL},
            {**STURDY, **DOUBTFUL, "split": SPLIT},
        ),
        (
            "more labels look wrong than the proof allows",
            {**BLIND, "review__mistakes__surely_exceed_budget": True},
            DOUBTFUL,
        ),
        (
            "About 1 label seems wrong already, which is beyond this budget, "
            "though classes that overlap look the same. "
            "Taking the suggested label for the top 1 suspect would change 20.0% of the predictions.",
            DOUBTFUL,
            BLIND,
        ),
        ("5 rows (100.0%) are unfamiliar, far from every label", {"trust": UNFAMILIAR}, {}),
        ("many rows resemble no labelled one.", {**STURDY, "trust": UNFAMILIAR}, {"trust": UNFAMILIAR}),
        ("verify.csv, or at least the first 1, before you label more.", pays("check", 1), pays("check")),
        ("in verify.csv before you label more.", pays("check"), pays("label")),
        ("Label the 3 rows in label_next.csv, which should now lower", pays("label"), pays("stop")),
        ("Checking the 2 labels in verify.csv can lower the worst case to 33.1%.", pays("label"), {}),
        ("so you can stop, unless you need a lower worst case.", pays("stop"), {**pays("stop"), **STURDY}),
        ("so you can stop.", {**pays("stop"), **STURDY, "review__defence__bound": 0.11}, pays("stop")),
        ("which is far sturdier.", {"comparison__is_for_sturdiness": True}, {}),
        ("have shaped", {**TUNED, "proof__worst__attack": 0.35}, {**TUNED, "proof__worst__attack": 0.350001}),
        ("does just that", {"proof__worst__attack": 0.600001}, {}),
        ("does just that", {"proof__worst__attack": 0.6006, "proof__worst__bound": 0.6009}, {}),
        ("at most 3 of the 5", {"proof__worst__bound": 0.5999}, {"proof__worst__bound": 0.4}),
        ("3 predictions (60.0%) cannot change at all: in predictions.csv,", {}, {"files": False}),
        ("those whose fewest_flips is above 0.", {"plan__threat__c_max": 0}, {}),
        ("With the labels as given, the model gets 10.0% wrong, or 11.0% if", {}, BLIND),
        ("(1 confirmed), which changed 20.0% of", {**VERIFIED, "review__moved_by_verifying": 0.2}, VERIFIED),
        ("the worst case falls to", {}, {"review__defence__bound": 0.600001}),
        ("heck the 2 labels in verify.csv", HARMLESS, {**HARMLESS, **NO_SUSPECTS}),
        ("and audit again:", NO_SUSPECTS, {"files": False}),
        ("When each of 4 labels is hidden and predicted from the others, the model gets 13.0%", BLIND, {}),
        ("Changing 2 of the 4 labels", {"plan__threat__goal": Goal((101,), ("b",))}, {}),
        ("in result.verify.", {"files": False}, {}),
    ],
)
def test_a_remark_in_an_audit(remark, parts, without):
    assert remark in audited(**parts)
    assert remark not in audited(**without)


def test_the_share_that_is_safe_is_rounded_down():
    parts = {"score__rows": np.array([1, 3, 5]), "proof__fragility": np.array([1, 3, 3])}
    assert "2 predictions (66.6%) cannot change" in audited(**parts)


@pytest.mark.parametrize(
    ("choice", "errors", "starts"),
    [
        (0, Errors(4, 0.1, 0.1, 0.5, 2), ["Check"]),
        (0, None, ["Check"]),
        (1, None, ["Switch", "Or"]),
    ],
)
def test_the_model_is_settled_before_the_labels(choice, errors, starts):
    models = [changed(model, quality__leave_one_out=errors) for model in staged().comparison.candidates]
    steps = advice.next_steps(staged(comparison=Comparison(models, models[choice])), files=True)
    assert [step.text.split()[0] for step in steps] == starts


def test_the_steps_are_numbered_and_end_with_the_models_left_out():
    rerun = {"plan__request__rerun": lambda **options: str(options)}
    lines = advice.as_text(staged(comparison__too_costly=("sgc", "blend"), **rerun), files=True).splitlines()
    steps = lines[lines.index("What to do next") + 1 :]
    assert [line.index(line.split()[0]) for line in steps[:4]] == [2, 5, 7, 2]
    assert (steps[0].split()[0], steps[3].split()[0]) == ("1.", "2.")
    assert "{'verified': True} Not compared, as too costly for data of this size: sgc, blend." in flat(
        " ".join(steps)
    )
    assert steps[-1].endswith("victim=sgc.")


@pytest.mark.parametrize(
    ("task", "bound", "is_optimal"),
    [
        ("classes", 0.350001, True),
        ("classes", 0.350001 + 1e-12, False),
        ("regression", 0.350001 + 3e-9, True),
        ("regression", 0.350001 + 4e-9, False),
    ],
)
def test_only_an_attack_that_meets_the_bound_is_optimal(task, bound, is_optimal):
    assert staged(task, proof__worst__attack=0.350001, proof__worst__bound=bound).optimal is is_optimal


@pytest.mark.parametrize(("gap", "is_optimal"), [(0.9e-4, True), (1.1e-4, False)])
def test_large_labels_leave_more_rounding(gap, is_optimal):
    result = staged(
        "regression", split__target=1e9 * staged().split.target, proof__worst__bound=0.350001 + gap
    )
    assert result.optimal is is_optimal


def test_corrected_labels_are_shown_before_confirmed_ones():
    result = staged(split__verified=np.array([0, 6]), split__unverified_labels=np.zeros(2))
    lines = Page(render_page(result, "", {})).table("Labels that you have verified")
    assert [line["reason"] for line in lines] == ["corrected", "confirmed"]
