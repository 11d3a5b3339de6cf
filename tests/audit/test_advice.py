"""What an audit tells the user to do: which model to use, and which labels to check."""

from dataclasses import replace

import numpy as np
import pytest

from graphpoison import attack, audit, from_influence
from graphpoison.audit import comparison, review
from graphpoison.audit.verification.defence import Defence
from graphpoison.certify.worst_case import WorstCase
from graphpoison.stages.evaluation import proofs
from references import blobs
from report.reading import assert_says, flat, rounded_up, saved, voters

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

N_LABELS = 25
N_ROWS = 49  # unlabelled: too few for any model to count as collapsed


def small_audit(task, seed, spread, victim, **arguments):
    X, classes, values = blobs(N_LABELS + N_ROWS, n_classes=3, seed=seed, spread=spread)
    labels = (classes if task == "classes" else values + np.random.default_rng(seed).normal(0, 0.3, len(X)))[
        :N_LABELS
    ]
    return audit(X, [*labels, *[None] * N_ROWS], victim=victim, effort=0, **arguments), labels


def by_the_manual(models, labels, has_classes):
    """The three steps of docs/audit.md, from models.csv alone."""
    error = models["leave_one_out_balanced_error" if has_classes else "leave_one_out_error"]
    useful = error < 0.9 * (2 / 3 if has_classes else np.std(labels))
    if not useful.any():
        return models["victim"][0]
    least, n = error[useful].min(), len(labels)
    standard_error = np.sqrt(max(least * (1 - least), 1 / n) / n) if has_classes else least / np.sqrt(2 * n)
    score = error + 0.9 * models["attack"] + 0.1 * models["upper_bound"] - standard_error * models["in_use"]
    return models["victim"][score[useful & (error <= least + 2 * standard_error)].idxmin()]


# In each of these, another value for one of the rule's constants would change the choice.
CASES = [
    ("classes", 1, 1, "blend", {"c_max": 2}),
    ("classes", 7, 1, "blend", {"c_max": 2}),
    ("classes", 7, 2, "blend", {"c_max": 2}),
    ("classes", 4, 2, "label_propagation", {"c_max": 4}),
    ("amounts", 1, 2, "label_propagation", {"c_max": 4}),
    ("amounts", 3, 2, "label_propagation", {"c_max": 4}),
    ("amounts", 7, 2, "label_propagation", {"c_max": 4}),
    ("amounts", 8, 1, "blend", {"d_max": 50}),
]


@pytest.mark.parametrize(("task", "seed", "spread", "victim", "budget"), CASES)
def test_the_recommendation_follows_the_manual(task, seed, spread, victim, budget, monkeypatch):
    # With every suspect cleared, the errors compared are those of models.csv.
    monkeypatch.setattr(comparison, "_unexplained", lambda *given: np.zeros(len(given[-1].positions), bool))
    result, labels = small_audit(task, seed, spread, victim, **budget)
    models, text = result.models, flat(result)
    (best,) = models[models["recommended"]].itertuples()
    assert best.victim == by_the_manual(models, labels, task == "classes")
    assert models["victim"][models["in_use"]].tolist() == [victim]
    assert f"victim='{best.victim}'" in best.command
    among = f"of the {len(models)} models compared"
    if best.victim == victim:
        assert f"1. Keep this model, {victim}: no other {among} is clearly better." in text
        assert f"{best.command} 2. " in text
        return
    assert f"1. Switch to {best.victim}, the best choice {among}." in text
    assert f"{best.command} 2. Or stay with {victim}. " in text
    quick = " (a quick bound)" * (best.attack < best.upper_bound)
    assert best.quick_bound == bool(quick)
    if task == "classes":
        assert f"change by at most {rounded_up(round(best.upper_bound * N_ROWS), N_ROWS)}{quick}," in text
        assert f"an estimated balanced error of {best.leave_one_out_balanced_error:.1%}:" in text
    else:
        assert_says(text, f"Its predictions shift by at most #{quick},", best.upper_bound)
        assert_says(text, "an estimated RMSE of #:", best.leave_one_out_error)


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
    assert (
        "the 7 labels in result.verify, or at least the first 2, before you label more. 2 of them look wrong already."
        in flat(result)
    )
    assert (
        "heck the 7 labels in verify.csv, or at least the first 2, before you label more. 2 of them look wrong already."
        in page.text
    )
    assert flat(result).endswith("verified=table)")
    prose = [line for line in repr(result).splitlines()[1:] if "audit(" not in line]
    assert max(map(len, prose)) <= 110
    assert [line for line in prose if not line.startswith("  ")] == ["", "What to do next"]
    for shown, line in zip(page.table("Suspect labels"), result.suspects.itertuples(), strict=True):
        assert [shown["row"], shown["label"], shown["the others suggest"]] == [
            str(line.row),
            line.label,
            line.suggested,
        ]
        assert shown["influence"] == f"{line.influence:.1%}"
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


def test_a_rival_that_leaves_rows_out_is_not_recommended():
    X, classes, _ = blobs(60, seed=1, spread=0.4)
    X = np.r_[X, X[:6] * 0.01 + 2.5 * X.std(axis=0)]  # a piece of the graph that has no label
    y = [*classes[:20], *[None] * 46]
    models = audit(X, y, victim="neighbor_vote", k=4, c_max=3, effort=0, n_verify=0).models
    assert set(models["n_unreachable"]) == {0, 6}
    assert models["n_unreachable"][models["recommended"]].tolist() == [0]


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
    assert (set(models["attack"]), set(models["upper_bound"])) == ({0.25}, {0.75})
    assert f"victim='{models['victim'][0]}'" in models["command"][0]
