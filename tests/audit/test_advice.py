"""What an audit tells the user to do: which model to use, and which labels to check."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.neighbors import KNeighborsClassifier

from graphpoison import attack, audit, from_influence
from graphpoison.audit import comparison, review
from graphpoison.audit.verification.defence import Defence
from graphpoison.certify.worst_case import WorstCase
from graphpoison.stages.evaluation import proofs
from references import blobs
from report.reading import flat, rounded_up, saved, voters

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")


def test_the_advice_states_the_figures_of_the_table():
    X, classes, _ = blobs(240, n_classes=3, seed=1, spread=1.2)
    y = [*classes[:160], *[None] * 80]
    result = audit(X, y, victim=KNeighborsClassifier(150), effort=0, n_verify=0)
    models, text = result.models.set_index("victim"), flat(result)
    name = models["recommended"].idxmax()
    best, errors = models.loc[name], models["leave_one_out_error"]
    assert models["in_use"].idxmax() == "neighbor_vote"
    assert f"1. Switch to {name}, which is clearly more accurate." in text
    assert f"Its estimated error is {errors[name]:.1%}, against {errors['neighbor_vote']:.1%}." in text
    assert f"change by at most {rounded_up(round(best['upper_bound'] * 80), 80)}" in text
    assert f"victim='{name}'" in best["command"] in text

    kept = audit(X, y, victim=name, effort=0, n_verify=0)
    models, text = kept.models.set_index("victim"), flat(kept)
    errors, has_proof = models["leave_one_out_error"], models["upper_bound"].notna()
    assert f"Keep this model, {name}: no other of the {len(models)} compared is clearly better." in text
    assert f"With a proof, the lowest estimated error is {errors[has_proof].min():.1%} (" in text
    assert f"Without one, it is {errors['logistic_regression']:.1%} (logistic_regression)." in text


def test_no_model_is_advised_where_no_label_can_be_hidden():
    text = flat(audit([[0], [3], [0.5], [2.5], [2.8]], ["a", "b", None, None, None], gamma=1))
    assert "How often the model is right cannot be told from these labels." in text
    assert "Keep this model" not in text
    assert "Switch to" not in text


@pytest.fixture(scope="module")
def two_mistakes():
    X, classes, _ = blobs(100, seed=1, spread=0.4)
    y = np.where(np.arange(100) < 30, np.array(["a", "b"])[classes], None)
    y[[4, 7]] = "b", "a"
    return X, y, {"victim": "label_propagation", "gamma": 12, "c_max": 1, "effort": 0}


def test_labels_that_look_wrong_lead_the_list(two_mistakes, tmp_path):
    X, y, settings = two_mistakes
    result = audit(X, y, **settings)
    listed, page = result.verify, saved(result, tmp_path)
    assert dict(zip(listed["row"][:2], listed["suggested"][:2], strict=True)) == {4: "a", 7: "b"}
    assert listed["reason"].tolist() == ["looks wrong"] * 2 + ["much rests on it"] * 5
    then = "or at least the first 2, before you label more. The other labels cast doubt on 2 of them."
    assert f"the 7 labels in result.verify, {then}" in flat(result)
    assert f"heck the 7 labels in verify.csv, {then}" in page.text
    assert flat(result).endswith("verified=table)")
    prose = [line for line in repr(result).splitlines()[1:] if "audit(" not in line]
    assert max(map(len, prose)) <= 110
    assert [line for line in prose if not line.startswith("  ")] == ["", "What to do next"]
    fewer = audit(X, y, n_verify=3, **settings)
    assert fewer.verify["row"][0] == listed["row"][0]
    assert "the 3 labels in result.verify" in flat(fewer)


def test_what_verifying_changed_is_counted(two_mistakes, tmp_path):
    X, y, settings = two_mistakes
    before = audit(X, y, n_verify=0, **settings).predictions.set_index("row")["clean"]
    result = audit(X, y, verified={4: "a", 7: "b", 0: "a", 99: "b"}, **settings)
    after, page = result.predictions.set_index("row")["clean"], saved(result, tmp_path)
    moved = np.mean(before[after.index] != after)
    assert moved > 0
    assert "You have verified 4 labels (1 confirmed, 2 corrected, 1 added), which changed" in flat(result)
    assert f"which changed {moved:.1%} of the predictions." in flat(result)
    assert "If up to 1 of the 27 unverified labels is wrong" in flat(result)
    assert (result.metrics["n_protected"], result.metrics["n_corrected"]) == (4, 2)
    shown = [
        (line["row"], line["label"], line["verified as"])
        for line in page.table("Labels that you have verified")
    ]
    assert shown == [("4", "b", "a"), ("7", "a", "b"), ("99", "", "b"), ("0", "a", "a")]


@pytest.mark.parametrize(
    ("verified", "sentences"),
    [
        (
            {0: 1.5},
            [
                "You have verified 1 label (1 confirmed), which changed no prediction.",
                "pass the list back as verified.",
            ],
        ),
        (
            {0: 5.5, 1: 2.5},
            ["shifted the predictions by 2 (RMS).", "Every label is verified, so no prediction can change."],
        ),
    ],
)
def test_verified_values(tmp_path, verified, sentences):
    victim = from_influence([[1, 0], [0, 1], [0, 1], [0, 1]], [1.5, 2.5], task="regression")
    text = saved(attack(victim, d_max=1, verified=verified), tmp_path).text
    assert [sentence for sentence in sentences if sentence not in text] == []


def test_checking_is_advised_only_where_it_can_help(tmp_path):
    assert "What to do next" not in saved(attack(voters([])[0], c_max=1), tmp_path).text
    futile = attack(voters([100, 100, 100])[0], c_max=1, n_verify=2)
    text = saved(futile, tmp_path).text
    assert "Check the 2 labels in verify.csv." in text
    assert "falls to" not in text + flat(futile)


@pytest.mark.parametrize(("n_labels", "c_max", "length"), [(4, 1, 1), (20, 1, 4), (40, 1, 5), (40, 3, 6)])
def test_the_list_holds_twice_the_budget_or_five_but_at_most_a_fifth(n_labels, c_max, length):
    victim = from_influence(np.eye(n_labels), np.arange(n_labels) % 2)
    assert len(attack(victim, c_max=c_max, effort=0).verify) == length


def test_the_list_is_chosen_without_the_truth():
    victim, truth = voters([100, 60])
    truth[10:110] = "b"  # the larger hub's rows are wrong already, which a user cannot know
    assert attack(victim, c_max=1, truth=truth, n_verify=1).verify["row"].tolist() == [0]


def test_an_attack_met_while_planning_the_defence_counts_from_its_budget_on(monkeypatch):
    found = Defence(np.array([0]), 0.45, 0.48, 0.45, None)
    monkeypatch.setattr(review, "plan_defence", lambda *_: found)
    prove = proofs.damage_curve
    monkeypatch.setattr(proofs, "damage_curve", lambda *given: [replace(p, bound=1) for p in prove(*given)])
    result = attack(voters([10, 5], n_rows=100)[0], c_max=2, curve=True, tolerable_error=0.46)
    assert result.curve["attack"][:4].tolist() == [0, 0.1, 0.45, 0.5]
    assert result.metrics["strongest_attack"] == 0.45
    assert result.warnings[-1].endswith("it is still 0.48.")
    found = replace(found, attack=0.12)
    assert attack(voters([10, 5], n_rows=100)[0], c_max=2).metrics["strongest_attack"] == 0.15


def test_the_comparison_keeps_each_models_attack_apart_from_its_bound(monkeypatch):
    monkeypatch.setattr(comparison, "worst_case", lambda *_: WorstCase(1, 0.25, 0.75, None))
    models = audit(*blobs(30)[:2], n_labeled=8, effort=0, n_verify=0).models
    assert (set(models["attack"].dropna()), set(models["upper_bound"].dropna())) == ({0.25}, {0.75})
    assert f"victim='{models['victim'][0]}'" in models["command"][0]
