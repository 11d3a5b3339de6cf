"""The partition vote. Its bounds are checked against fresh fits to attacked data."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.semi_supervised import SelfTrainingClassifier
from sklearn.tree import DecisionTreeClassifier

import graphpoison
from graphpoison import GraphPoisonError, GraphPoisonWarning, PartitionVote, RidgeRegression, attack, audit
from graphpoison.audit.model.file import writer
from running import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")
TREE = DecisionTreeClassifier()


def blobs(n_labels=150, n_classes=3, n_rows=100):
    y = np.arange(n_labels + n_rows) % n_classes
    X = 2.5 * np.eye(3)[y] + np.random.default_rng(0).normal(size=(len(y), 3))
    return X, y, np.arange(len(y)) < n_labels


def refitted(victim, X, y, labeled, labels):
    poisoned = y.copy()
    poisoned[labeled] = labels
    return clone(victim).fit(X, poisoned, labeled=labeled).transduction_[~labeled]


class Traitor(ClassifierMixin, BaseEstimator):
    """The worst of models: it predicts the sign of the first feature, or the opposite if any label contradicts that."""

    def fit(self, X, y):
        self.is_spoilt_ = bool(np.any((X[:, 0] > 0) != y))
        return self

    def predict(self, X):
        return ((X[:, 0] > 0) != self.is_spoilt_).astype(int)


def test_it_is_the_vote_of_copies_on_parts_that_ignore_labels_order_and_format():
    X, y, labeled = blobs()
    victim = PartitionVote(LogisticRegression(), parts=5).fit(X, y, labeled=labeled)
    members = [np.flatnonzero(victim.parts_ == part) for part in range(5)]
    votes = [LogisticRegression().fit(X[rows], y[rows]).predict(X[~labeled]) for rows in members]
    shares = np.eye(3)[votes].mean(axis=0)
    np.testing.assert_allclose(victim.predict_proba(X[~labeled] + 1e-12), shares)
    assert victim.transduction_[~labeled].tolist() == shares.argmax(axis=1).tolist()

    other = PartitionVote("ridge", parts=5).fit(sparse.csr_array(X[::-1]), y, labeled=labeled[::-1])
    assert other.parts_[::-1].tolist() == victim.parts_.tolist()


def test_no_one_or_two_flips_of_a_tiny_case_exceed_the_bounds_even_with_no_attack():
    X, y, labeled = blobs(12, 2, 60)
    victim = PartitionVote(TREE, parts=7).fit(X, y, labeled=labeled)
    sizes = np.bincount(victim.parts_, minlength=7)
    assert sizes.min() <= 1  # so some copy has one class or none
    clean = victim.transduction_[~labeled]
    for budget in (1, 2):
        result = attack(victim, c_max=budget, solver=lambda problem: problem.labels, n_verify=0)
        flips = [np.isin(np.arange(12), chosen) for chosen in combinations(range(12), budget)]
        lost = np.array([refitted(victim, X, y, labeled, y[:12] ^ flip) != clean for flip in flips])
        assert result.poisoned_error == 0 < lost.mean(axis=1).max() <= result.upper_bound
        assert (result.predictions["fewest_flips"][lost.any(axis=0)] <= budget).all()
        by_class = [lost[:, clean == held].mean(axis=1).max() for held in result.classes["class"]]
        assert (by_class <= result.classes["upper_bound"]).all()


@pytest.mark.parametrize("model", ["logistic_regression", TREE, RidgeRegression()], ids=str)
def test_the_attack_is_real_beats_chance_and_keeps_within_the_bounds(model):
    X, y, labeled = blobs()
    victim = PartitionVote(model, parts=11).fit(X, y, labeled=labeled)
    result = attack(victim, c_max=4, truth=y, curve=True, effort=0.5)
    poisoned = refitted(victim, X, y, labeled, result.poisoned_labels)
    assert np.sum(result.poisoned_labels != y[labeled]) <= 4
    assert result.poisoned_error == np.mean(poisoned != y[~labeled])
    assert attack(victim, c_max=4, truth=y, solver="random", effort=0).poisoned_error < result.poisoned_error
    assert result.poisoned_error <= result.upper_bound < 1
    assert (result.predictions["fewest_flips"][poisoned != victim.transduction_[~labeled]] <= 4).all()
    assert (result.curve["attack"] <= result.curve["upper_bound"]).all()
    assert result.curve["upper_bound"].iloc[-1] == result.upper_bound


def test_the_worst_model_meets_the_bound_exactly_unless_its_parts_are_verified():
    X, _, labeled = blobs()
    y = (X[:, 0] > 0).astype(int)
    victim = PartitionVote(Traitor(), parts=5).fit(X, y, labeled=labeled)
    assert attack(victim, c_max=2).upper_bound == 0
    broken = attack(victim, c_max=3)
    assert broken.poisoned_error == broken.upper_bound == 1

    checked = {row: y[row] for row in np.flatnonzero(victim.parts_ < 3).tolist()}
    assert np.isinf(attack(victim, c_max=9, verified=checked).predictions["fewest_flips"]).all()
    checked.popitem()
    one_left = attack(victim, c_max=3, verified=checked)
    assert one_left.poisoned_error == one_left.upper_bound == 1


def test_an_annotator_spoils_the_parts_that_they_touch():
    X, _, labeled = blobs()
    y = (X[:, 0] > 0).astype(int)
    victim = PartitionVote(Traitor(), parts=5).fit(X, y, labeled=labeled)
    names = np.append(np.where(victim.parts_ < 2, "ann", "bo"), [""] * 100)
    found = audit(X, np.where(labeled, y, np.nan), annotator=names, victim=victim, effort=0, compare=False)
    risks = found.annotators.set_index("annotator")
    assert risks.loc["ann", ["attack", "upper_bound"]].tolist() == [0, 0]
    assert risks.loc["bo", ["attack", "upper_bound"]].tolist() == [1, 1]


def written(frame):
    frame.to_csv("rows.csv", index=False)
    return "dataset=file", "dataset.path=rows.csv", "dataset.scale=standard", "victim=partition_vote", *QUICK


def labelled_table(n_labels=250):
    X, y, labeled = blobs(n_labels)
    return pd.DataFrame(X, columns=["a", "b", "c"]).assign(
        label=np.where(labeled, np.array(list("xyz"))[y], "")
    )


@pytest.mark.parametrize("model", ["logistic_regression", "{_target_:sklearn.tree.DecisionTreeClassifier}"])
def test_rows_that_are_inserted_deleted_or_moved_in_the_file_change_no_certified_prediction(run, model):
    frame = labelled_table()
    options = f"victim.model={model}", "constraint=insert_labeled", "solver=centroid"
    proven = run(*written(frame), *options, "constraint.c_max=3")
    assert proven.metrics["n_failed_premises"] == 0
    assert proven.metrics["poisoned_error"] <= proven.metrics["upper_bound"] < 1
    before = pd.DataFrame(proven.table("predictions"))
    bound = proven.metrics["upper_bound"]

    attacked = frame.drop(index=7)
    attacked.loc[20] = [1e6, -1e6, 0, "y"]
    attacked = pd.concat([pd.DataFrame([[-1e5, 1e5, 1e5, "x"]], columns=frame.columns), attacked])
    after = pd.DataFrame(run(*written(attacked), *options, "constraint.c_max=0").table("predictions"))
    is_turned = after["clean"] != before["clean"]
    assert is_turned.mean() <= bound
    # Four copies at most have changed, so no lead has moved by more than eight votes.
    fewest = [table["fewest_flips"].astype(int) for table in (before, after)]
    assert 0 < (fewest[0] - fewest[1]).abs().max() <= 2
    assert (fewest[0][is_turned] <= 3).all()


def test_a_moved_row_counts_for_two_parts():
    X, _, labeled = blobs()
    victim = PartitionVote(Traitor(), parts=7).fit(X, (X[:, 0] > 0).astype(int), labeled=labeled)
    assert set(attack(victim, c_max=1).predictions["fewest_flips"]) == {4}
    moved = attack(victim, constraint="feature_rows", c_max=1, solver="random")
    assert set(moved.predictions["fewest_flips"]) == {2}


def test_what_one_more_row_would_change_in_every_copy_is_a_premise(run):
    options = "victim.model=ridge", "constraint=insert_labeled", "constraint.c_max=1", "solver=random"
    at_a_step = labelled_table(215)
    assert (
        "the number of parts, which follows the number of labels, stays 13"
        in run(*written(at_a_step), *options).err
    )
    assert run(*written(at_a_step), *options, "victim.parts=13").metrics["n_failed_premises"] == 0
    with_colours = labelled_table().assign(colour=["red", "blue"] * 175)
    assert "the features keep their columns" in run(*written(with_colours), *options).err
    assert (
        run(*written(with_colours), "victim.model=ridge", "solver=random").metrics["n_failed_premises"] == 0
    )


def test_a_rare_class_that_the_parts_lose_is_named_and_the_model_does_not_withstand():
    X, y, labeled = blobs(300, 2, 300)
    X[::30] = 2.5 * np.eye(3)[2] + X[::30] / 10
    y[::30] = 2
    with pytest.warns(GraphPoisonWarning, match="31 parts are too small for class '2'"):
        result = audit(
            X, y, labeled=labeled, victim=PartitionVote(parts=31), c_max=1, effort=0, compare=False
        )
    assert result.metrics["verdict"] != "withstands"
    few = audit(X, y, labeled=labeled, victim=PartitionVote(parts=3), c_max=9, effort=0, compare=False)
    assert not any("too small" in text for text in few.warnings)
    assert any("the proof reaches a budget of 1 at most" in text for text in few.warnings)


@pytest.mark.parametrize("model", ["logistic_regression", "ridge", TREE], ids=str)
def test_a_stored_vote_predicts_and_proves_new_rows_unless_it_needs_a_pickle(tmp_path, model):
    X, y, labeled = blobs()
    options = {"labeled": labeled, "threshold": {1: 0.4}, "verified": {0: 0}, "effort": 0, "compare": False}
    result = audit(X, y, victim=PartitionVote(model, parts=7), c_max=1, **options)
    stored = result
    writer(result._model)(tmp_path / "model.npz")
    if model is TREE:
        with pytest.raises(GraphPoisonError, match="only as a pickle"):
            graphpoison.load(tmp_path).predict(X)
    else:
        stored = graphpoison.load(tmp_path)
    nudged = X[~labeled] + 1e-9 * (np.arange(100) % 2)[:, None]  # half are no copies of the audit's rows
    found = stored.predict(nudged)
    assert found["prediction"].tolist() == result.predictions["clean"].tolist()
    assert found["fewest_flips"].tolist() == result.predictions["fewest_flips"].tolist()


def test_the_comparison_has_the_votes_bound_on_its_own_predictions(rival):
    rival("ridge")
    X, y, labeled = blobs()
    options = {"labeled": labeled, "victim": PartitionVote("ridge", parts=11), "c_max": 2, "effort": 0}
    listed = audit(X, y, **options).models.set_index("victim")["upper_bound"]["partition_vote"]
    assert 0 < listed == audit(X, np.where(labeled, y, np.nan), **options, compare=False).upper_bound


def test_with_all_labels_the_other_parts_predict_each_row():
    X, y, _ = blobs()
    victim = PartitionVote(TREE, parts=9)
    result = audit(X, y, n_labeled="all", victim=victim, c_max=2, effort=0, compare=False)
    parts = victim.fit(X, y).parts_

    def by_the_others(labels):
        counts = np.zeros((len(y), 3))
        for part in range(9):
            copy = clone(victim).set_params(parts=1).fit(X[parts == part], labels[parts == part])
            counts[parts != part] += copy.predict_proba(X[parts != part])
        return counts.argmax(axis=1)

    assert result.predictions["clean"].tolist() == by_the_others(y).tolist()
    is_turned = by_the_others(result.poisoned_labels) != by_the_others(y)
    assert 0 < is_turned.mean() == result.poisoned_error <= result.upper_bound < 1


def test_pipelines_on_tables_and_semi_supervised_models_vote_too():
    X, y, labeled = blobs()
    frame = pd.DataFrame({"size": X[:, 0], "colour": np.where(y == 1, "red", "blue")})
    steps = make_column_transformer((StandardScaler(), ["size"]), (OneHotEncoder(), ["colour"]))
    victim = PartitionVote(make_pipeline(steps, LogisticRegression()), parts=3)
    audited = audit(frame, y, labeled=labeled, victim=victim, c_max=1, effort=0, compare=False)
    assert audited.clean_error < 0.15
    assert audited.upper_bound < 0.4
    assert victim.fit(frame, y, labeled=labeled).score(frame, y) > 0.85
    encoded = PartitionVote("ridge", parts=7).fit(frame, y, labeled=labeled)
    inserted = attack(encoded, constraint="insert_labeled", c_max=1, solver="random")
    assert any("the table keeps its categories" in text for text in inserted.warnings)
    self_training = PartitionVote(SelfTrainingClassifier(TREE), parts=3).fit(X, y, labeled=labeled)
    assert attack(self_training, c_max=1, truth=y, effort=0).upper_bound < 0.4


def test_a_copy_that_cannot_be_fitted_casts_no_vote():
    X, y, labeled = blobs()
    with pytest.warns(GraphPoisonWarning, match="copies could not be fitted"):
        victim = PartitionVote(KNeighborsClassifier(15), parts=10).fit(X, y, labeled=labeled)
    n_silent = np.sum(np.bincount(victim.parts_) < 15)
    assert victim.predict_proba(X).min() == pytest.approx(n_silent / 10 / 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["victim.model=blend"], "victim.model=blend cannot vote"),
        (["victim.model=nonsense"], "Choose gradient_boosting, logistic_regression"),
        (["victim.model={name:ridge,C:1}"], "ridge has no victim.C"),
        (["victim.model={_target_:sklearn.svm.SVR}"], "cannot do classification"),
        (["victim.model={_target_:sklearn.svm.SVC,C:-1}"], "could not be fitted. SVC says"),
        (["victim.parts=0"], "victim.parts=0 cannot be used"),
        (["victim.parts=9999"], "cannot fill 9,999 parts"),
        (["dataset=diabetes"], "victim=partition_vote cannot do regression"),
    ],
    ids=str,
)
def test_refusals(run, options, message):
    outcome = run("victim=partition_vote", *options)
    assert outcome.status != 0
    assert message in outcome.err
