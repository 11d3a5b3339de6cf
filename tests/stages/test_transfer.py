"""An attacker who is wrong about the victim, and other models on the same poisoned data, against fits by hand."""

import numpy as np
import pytest
from scipy import sparse
from sklearn import semi_supervised
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.naive_bayes import GaussianNB, MultinomialNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import graphpoison as gp
from graphpoison import GraphPoisonError, attack
from graphpoison.stages import table as steps
from running import QUICK as QUICK_RUN

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

GENERATOR = np.random.default_rng(3)
TRUTH = np.arange(90) % 3
X = GENERATOR.normal(size=(90, 3)) + 2 * np.eye(3)[TRUTH]
Y = np.where(np.arange(90) < 15, TRUTH, np.nan)
QUICK = {"effort": 0, "n_verify": 0}


@pytest.fixture(scope="module")
def victim():
    return gp.LabelPropagation(gamma=1).fit(X, Y)


def poisoned_data(result):
    features, labels = X.copy(), Y.copy()
    labels[:15] = result.poisoned_labels
    if result.poisoned_features is not None:
        features[:15] = result.poisoned_features
    if (new := result.inserted_features) is not None:
        given = np.full(len(new), np.nan) if result.inserted_labels is None else result.inserted_labels
        features, labels = np.vstack([features, new]), np.append(labels, given)
    return features, labels


def error_of(predictions):
    return np.mean(predictions[15:90] != TRUTH[15:])


@pytest.mark.parametrize(
    ("belief", "believed"),
    [
        ({"attacker_victim": "label_spreading"}, gp.LabelSpreading(gamma=1)),
        ({"attacker_victim": "neighbor_vote"}, gp.NeighborVote()),
        ({"attacker_k": 3}, gp.LabelPropagation(kernel="knn", k=3)),
        ({"attacker_victim": "poisson", "attacker_k": 4}, gp.PoissonLearning(kernel="knn", k=4)),
        ({"attacker_victim": gp.LabelSpreading(gamma=9, alpha=0.9)}, gp.LabelSpreading(gamma=9, alpha=0.9)),
    ],
)
@pytest.mark.parametrize("knowledge", ["true_labels", "estimated_labels"])
def test_the_attack_is_made_for_the_believed_model_and_scored_by_the_true_one(
    victim, belief, believed, knowledge
):
    seen = []

    def first_two(problem):
        seen.append(problem)
        return np.r_[(problem.labels[:2] + 1) % 3, problem.labels[2:]]

    given = {"c_max": 2, "truth": TRUTH, "knowledge": knowledge, "solver": first_two, **QUICK}
    result, believed = attack(victim, **belief, **given), believed.fit(X, Y)
    np.testing.assert_allclose(seen[0].influence, believed.influence_)
    reference = TRUTH if knowledge == "true_labels" else believed.transduction_
    assert seen[0].reference.tolist() == reference[15:].tolist()
    refitted = gp.LabelPropagation(gamma=1).fit(*poisoned_data(result))
    assert result.poisoned_error == error_of(refitted.transduction_)
    assert result.upper_bound == attack(victim, **given).upper_bound


@pytest.mark.parametrize("constraint", ["feature_rows", "insert_labeled"])
def test_rows_are_attacked_as_for_the_believed_model(victim, constraint):
    given = {"constraint": constraint, "c_max": 2, "truth": TRUTH, **QUICK}
    given |= {"d_max": 6} if constraint == "feature_rows" else {}
    result = attack(victim, attacker_victim="neighbor_vote", **given)
    direct = attack(gp.NeighborVote().fit(X, Y), **given)
    np.testing.assert_array_equal(poisoned_data(result)[0], poisoned_data(direct)[0])
    refitted = gp.LabelPropagation(gamma=1).fit(*poisoned_data(result))
    assert result.poisoned_error == error_of(refitted.transduction_)
    assert result.upper_bound is None  # though the believed model has one


@pytest.mark.parametrize("constraint", ["l0", "feature_rows", "insert_labeled", "insert_unlabeled"])
def test_each_kind_of_model_is_scored_as_a_fit_by_hand(victim, constraint):
    theirs = make_pipeline(StandardScaler(), semi_supervised.LabelSpreading(gamma=2))
    models = {
        "linear": "logistic_regression",
        "theirs": theirs,
        "named": "label_spreading",
        "ours": gp.PoissonLearning(kernel="knn", k=5),
    }
    solver, c_max = {"l0": ("auto", 4), "insert_unlabeled": ("random", 40)}.get(constraint, ("centroid", 4))
    result = attack(
        victim, constraint=constraint, c_max=c_max, truth=TRUTH, solver=solver, transfer=models, **QUICK
    )
    assert not hasattr(theirs[0], "mean_")
    assert not hasattr(models["ours"], "transduction_")

    def errors(features, labels):
        known = ~np.isnan(labels)
        return [
            error_of(LogisticRegression().fit(features[known], labels[known]).predict(features)),
            error_of(theirs.fit(features, np.nan_to_num(labels, nan=-1))[-1].transduction_),
            error_of(gp.LabelSpreading(gamma=1).fit(features, labels).transduction_),
            error_of(gp.PoissonLearning(kernel="knn", k=5).fit(features, labels).transduction_),
        ]

    expected = {
        "model": list(models),
        "clean_error": errors(X, Y),
        "poisoned_error": errors(*poisoned_data(result)),
    }
    assert result.transfer.to_dict("list") == expected
    assert expected["clean_error"] != expected["poisoned_error"]


def test_without_a_truth_a_model_is_measured_from_its_own_predictions():
    amounts = np.where(np.isnan(Y), np.nan, X[:, 0] ** 2)
    victim = gp.LabelPropagation(gamma=1).fit(sparse.csr_array(X), amounts)
    result = attack(victim, d_max=3, transfer=[Ridge(solver="lsqr", tol=1e-12)], **QUICK)
    shift = Ridge().fit(X[:15], result.poisoned_labels - amounts[:15]).predict(X[15:])
    assert result.transfer.values.tolist() == [["Ridge", 0, pytest.approx(np.sqrt(np.mean(shift**2)))]]


def test_results_repeat_and_reach_the_metrics_and_the_page(tmp_path):
    victim = gp.LabelPropagation(gamma=1).fit(sparse.csr_array(X), Y)
    models = {
        "<trees> (n=2)": ExtraTreesClassifier(2),
        "dense": GaussianNB(),
        "short": LogisticRegression(max_iter=1),
    }
    first, second = (attack(victim, targets={20: 0}, truth=TRUTH, transfer=models, **QUICK) for _ in range(2))
    assert first.transfer.equals(second.transfer)
    assert first.metrics["transfer_trees_n_2_poisoned_error"] == first.transfer["poisoned_error"][0]
    assert list(first.transfer)[3:] == ["target_clean_error", "target_poisoned_error"]
    assert "Transfer to short: lbfgs failed to converge" in first.warnings[-1]
    assert "&lt;trees&gt; (n=2)" in first._repr_html_().replace("&amp;", "&")


def test_a_model_left_with_one_class_predicts_it(victim):
    result = attack(
        victim, truth=TRUTH, constraint=lambda labels: {"labels": 0 * labels}, transfer="logistic_regression"
    )
    assert result.transfer["poisoned_error"][0] == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (
            {"transfer": {"counts": MultinomialNB()}},
            "model counts cannot be used. MultinomialNB says: Negative values",
        ),
        ({"transfer": [KNeighborsClassifier(16)]}, "KNeighborsClassifier cannot be used.*n_neighbors"),
        ({"transfer": {"line": Ridge()}}, "model line cannot do classification"),
        ({"transfer": {"kind": GaussianNB}}, "kind is no estimator"),
        ({"transfer": ["logistic"]}, "no model 'logistic'. Choose .* logistic_regression, "),
        ({"transfer": {"a b": "blend", "a+b": "ridge"}}, "two models that are named like"),
        ({"attacker_victim": GaussianNB}, "attacker_victim is no estimator"),
        ({"attacker_victim": "ridge", "attacker_k": 3}, "no graph. Leave out attacker_k"),
        ({"attacker_k": 90}, "only 90 rows. Lower attacker_k"),
        ({"attacker_k": 3, "attacker_gamma": 1}, "Give only one"),
        ({"attacker_k": 3, "constraint": "feature_l2", "solver": "proximal"}, "no gradient"),
    ],
)
def test_a_model_that_cannot_work_is_refused_before_the_attack(victim, given, message, monkeypatch):
    monkeypatch.setattr(steps.Stage, "__call__", lambda *_: pytest.fail("a step ran"))
    with pytest.raises(GraphPoisonError, match=message):
        attack(victim, **given)


def test_a_ready_graph_serves_victims_and_no_estimator():
    ring = sparse.csr_array(np.roll(np.eye(8), 1, 0) + np.roll(np.eye(8), -1, 0))
    victim = gp.LabelPropagation(kernel="precomputed").fit(
        ring, ["a", None, None, "b", None, None, "a", None]
    )
    result = attack(victim, transfer=["label_propagation"], **QUICK)
    assert result.transfer["poisoned_error"][0] == result.poisoned_error > 0
    with pytest.raises(GraphPoisonError, match=r"logistic_regression cannot be used\. .* needs features"):
        attack(victim, transfer=["logistic_regression"])
    with pytest.raises(GraphPoisonError, match="no features to build its graph from"):
        attack(victim, attacker_k=2)


def test_each_of_a_rows_labels_is_poisoned_and_learnt_apart(run, tmp_path):
    lines = ["id,x,label,who", "p,0,a,ann", "p,0,a,bob", "q,4,b,ann", "q,4,b,bob", "r,1,,", "s,3,,"]
    (tmp_path / "d.csv").write_text("\n".join(lines))
    file = "dataset=file", "dataset.path=d.csv", "dataset.annotator=who", "kernel.gamma=1"
    outcome = run(*file, "constraint.c_max=4", "transfer=[logistic_regression,label_propagation]", *QUICK_RUN)
    assert outcome.metrics["n_labeled"] == 4
    theirs, ours = (float(line["poisoned_error"]) for line in outcome.table("transfer"))
    assert ours == outcome.metrics["poisoned_error"] == 1
    assert theirs > 0


def test_three_flips_carry_over_to_logistic_regression(run):
    outcome = run("transfer=[logistic_regression]", *QUICK_RUN)
    (line,) = outcome.table("transfer")
    assert float(line["clean_error"]) < 0.02
    assert (
        outcome.metrics["transfer_logistic_regression_poisoned_error"] == float(line["poisoned_error"]) > 0.25
    )
    assert f"{float(line['poisoned_error']):.2%}" in outcome.out
