"""A threshold moves the line between classes, and attack and proof follow it."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from graphpoison import GraphPoisonError, LabelPropagation, attack, audit, from_influence
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.decision import Rule
from references import blobs

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

LABELS = np.array(["ham"] * 5 + ["spam"] * 3)
K = np.random.default_rng(0).dirichlet(np.full(8, 0.7), 40)


@pytest.mark.parametrize("stored", [np.array, sparse.csr_array])
@pytest.mark.parametrize("threshold", [0.3, 0.6])
def test_predictions_attack_and_proof_against_brute_force(stored, threshold):
    result = attack(from_influence(stored(K), LABELS), c_max=2, threshold={"spam": threshold}, curve=True)
    choices = np.array(list(itertools.product([False, True], repeat=8)))
    is_spam = choices @ K.T > threshold
    flips = (choices != (LABELS == "spam")).sum(axis=1)
    clean = is_spam[flips == 0][0]
    table = result.predictions
    assert (clean != (K @ (LABELS == "spam") > 0.5)).any()
    assert (table["clean"] == "spam").tolist() == clean.tolist()
    assert (table["poisoned"] == "spam").tolist() == (
        K @ (result.poisoned_labels == "spam") > threshold
    ).tolist()
    assert (
        table["fewest_flips"].tolist() == np.where(is_spam != clean, flips[:, None], 9).min(axis=0).tolist()
    )
    turned = is_spam[flips <= 2] != clean
    assert result.poisoned_error == result.upper_bound == turned.mean(axis=1).max()
    assert result.classes["upper_bound"].tolist() == [
        turned[:, of_class].mean(axis=1).max() for of_class in (~clean, clean)
    ]
    assert result.curve["attack"][1] == (is_spam[flips <= 1] != clean).mean(axis=1).max()


@pytest.mark.parametrize("solver", ["greedy", "probabilistic", "exhaustive", "random", "degree", "pagerank"])
def test_no_solver_changes_the_threshold(solver):
    X, classes, _ = blobs(30)
    victim = LabelPropagation(gamma=1).fit(X, classes, np.arange(30) < 8)
    result = attack(victim, c_max=2, threshold={classes[0]: 0.1}, solver=solver, effort=0)
    shares = victim.influence_ @ (result.poisoned_labels[:, None] == victim.classes_)
    expected = victim.classes_[(shares + 0.8 * (victim.classes_ == classes[0])).argmax(axis=1)]
    assert result.predictions["poisoned"].tolist() == expected.tolist()
    assert result.poisoned_error <= result.upper_bound


def test_a_threshold_is_on_the_scale_of_the_scores_whatever_the_rows_sum_to():
    signed = InfluenceMatrix(
        np.random.default_rng(1).normal(size=(200, 8)) * np.logspace(-3, 3, 200)[:, None]
    )
    labels = (LABELS == "spam").astype(int)
    rule = Rule(2, ((1, 0.3),))
    scores = rule.scores(signed, labels)
    assert scores.sum(axis=1) == pytest.approx(1)
    assert scores.argmax(axis=1).tolist() == Rule(2).predict(signed, labels).tolist()
    for matrix in (signed, InfluenceMatrix(sparse.csr_array(signed.toarray()))):
        assert rule.predict(matrix, labels).tolist() == (scores[:, 1] > 0.3).tolist()


def test_labels_left_out_of_their_community():
    leave_one_out = InfluenceMatrix(
        sparse.csr_array(np.full((1, 4), 0.25)), np.zeros(4, int), without_diagonal=True
    )
    assert Rule(2, ((1, 0.3),)).predict(leave_one_out, np.array([0, 0, 0, 1])).tolist() == [1, 1, 1, 0]


def test_a_lower_threshold_trades_precision_for_recall(run, tmp_path):
    generator = np.random.default_rng(0)
    is_rare = generator.random(400) < 0.15
    X = generator.normal(size=(400, 2)) + 1.2 * is_rare[:, None]
    lines = [f"{u},{v},{'very rare' if rare else 'usual'}" for (u, v), rare in zip(X, is_rare, strict=True)]
    (tmp_path / "d.csv").write_text("\n".join(["u,v,label", *lines]))
    common = ("audit", "d.csv", "split.n_labeled=150", "defense.compare=false", "proof.effort=0")
    plain = run(*common).table("classes")[1]
    eager = run(*common, "task.threshold={very rare:0.2}", folder="eager").table("classes")[1]
    assert float(eager["recall"]) > float(plain["recall"]) + 0.2
    assert float(eager["precision"]) < float(plain["precision"])


@pytest.mark.parametrize(
    ("y", "threshold", "message"),
    [
        (["a", "b"], {"c": 0.3}, "threshold names 'c'. The classes are 'a', 'b'"),
        (["a", "b"], {"a": 30}, "a number between 0 and 1"),
        (["a", "b"], 0.3, "threshold=0.3 cannot be used"),
        ([0.5, 1.7], {"a": 0.3}, "is for classes"),
    ],
)
def test_refusals(y, threshold, message):
    task = "regression" if y[0] == 0.5 else "auto"
    with pytest.raises(GraphPoisonError, match=message):
        audit([[0], [3], [1], [2]], [*y, None, None], threshold=threshold, task=task)
