"""Victims that have no K. Every figure is checked against a fit of the estimator itself."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import BaseEstimator, clone
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import Lasso, LogisticRegression, RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.semi_supervised import SelfTrainingClassifier
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier

import graphpoison
from graphpoison import BlackBox, GraphPoisonError, GraphPoisonWarning, LabelPropagation, attack, audit

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")
N_LABELS = 60


def cancer():
    X, y = load_breast_cancer(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(y))[:300]
    return StandardScaler().fit_transform(X)[order], y[order], np.arange(300) < N_LABELS


def diabetes():
    X, y = load_diabetes(return_X_y=True)
    return StandardScaler().fit_transform(X)[:250], y[:250], np.arange(250) < N_LABELS


def table(n_rows=160):
    """The label follows `size` and `colour`. Half of the rows have none."""
    generator = np.random.default_rng(1)
    frame = pd.DataFrame(
        {"size": generator.normal(size=n_rows), "colour": generator.choice(["red", "blue"], n_rows)}
    )
    truth = np.where(frame["size"] + 2 * (frame["colour"] == "red") > 1, "big", "small")
    return frame, np.where(np.arange(n_rows) < n_rows // 2, truth, None), truth


def predictions(estimator, X, labels, labeled):
    return clone(estimator).fit(X[labeled], labels).predict(X[~labeled])


@pytest.mark.parametrize(
    "estimator", [LogisticRegression(), SVC(), DecisionTreeClassifier(random_state=0)], ids=repr
)
def test_flips_do_the_harm_that_is_reported_and_far_more_than_chance(estimator):
    X, y, labeled = cancer()
    result = attack(BlackBox(estimator).fit(X, y, labeled=labeled), c_max=6, truth=y)

    def error(labels):
        return np.mean(predictions(estimator, X, labels, labeled) != y[~labeled])

    generator = np.random.default_rng(0)
    by_chance = max(error(y[labeled] ^ (generator.permutation(N_LABELS) < 6)) for _ in range(20))
    assert np.sum(result.poisoned_labels != y[labeled]) <= 6
    assert (result.clean_error, result.poisoned_error) == (error(y[labeled]), error(result.poisoned_labels))
    assert result.poisoned_error > by_chance
    assert result.metrics["solver_fits"] <= 50
    assert result.upper_bound is None


@pytest.mark.parametrize("budget", [{"d_max": 300}, {"d_max": 300, "c_max": 4}], ids=str)
@pytest.mark.parametrize("estimator", [Lasso(), SVR(C=100)], ids=repr)
def test_shifts_keep_to_their_budget_and_beat_chance(estimator, budget):
    X, y, labeled = diabetes()
    victim = BlackBox(estimator).fit(X, y, labeled=labeled)
    result = attack(victim, truth=y, **budget)
    shift = result.poisoned_labels - y[labeled]
    residuals = predictions(estimator, X, result.poisoned_labels, labeled) - y[~labeled]
    assert np.linalg.norm(shift) <= 300 * (1 + 1e-9)
    assert np.count_nonzero(shift) <= budget.get("c_max", N_LABELS)
    assert result.poisoned_error == pytest.approx(np.sqrt(np.mean(residuals**2)))
    assert result.poisoned_error > attack(victim, truth=y, solver="random", **budget).poisoned_error


def test_verified_labels_are_spared_and_a_correction_is_learnt():
    X, y, labeled = cancer()
    victim = BlackBox(LogisticRegression()).fit(X, y, labeled=labeled)
    attacked = attack(victim, c_max=3, effort=0.2).perturbation["row"].tolist()
    checked = {row: y[row] for row in attacked} | {attacked[0]: 1 - y[attacked[0]]}
    result = attack(victim, c_max=3, effort=0.2, verified=checked)
    corrected = y[labeled] ^ (np.arange(N_LABELS) == attacked[0])
    assert not set(result.perturbation["row"]) & set(attacked)
    assert (
        result.predictions["clean"].tolist() == predictions(victim.estimator, X, corrected, labeled).tolist()
    )


def test_targets_are_turned():
    X, y, labeled = cancer()
    victim = BlackBox(LogisticRegression()).fit(X, y, labeled=labeled)
    doubts = np.abs(victim.predict_proba(X[~labeled])[:, 0] - 0.5)
    rows = (N_LABELS + np.argsort(doubts)[[12, 10]]).tolist()
    wanted = {row: 1 - victim.transduction_[row] for row in rows}
    result = attack(victim, c_max=4, targets=wanted, effort=0.2)
    after = predictions(victim.estimator, X, result.poisoned_labels, labeled)
    assert {row: after[row - N_LABELS] for row in rows} == wanted


@pytest.mark.parametrize("constraint", ["insert_labeled", "feature_rows"])
def test_rows_are_scored_by_a_fresh_fit(constraint):
    X, y, labeled = cancer()
    victim = BlackBox(LogisticRegression()).fit(X, y, labeled=labeled)
    result = attack(victim, constraint=constraint, c_max=3, truth=y, effort=0.2)
    if constraint == "feature_rows":
        refitted = LogisticRegression().fit(result.poisoned_features, y[labeled])
    else:
        rows = np.vstack([X[labeled], result.inserted_features])
        refitted = LogisticRegression().fit(rows, np.append(y[labeled], result.inserted_labels))
    assert result.poisoned_error == np.mean(refitted.predict(X[~labeled]) != y[~labeled]) > result.clean_error


def test_an_attacker_may_believe_in_a_black_box():
    X, y, labeled = cancer()
    victim = LabelPropagation().fit(X, y, labeled=labeled)
    believed = attack(victim, c_max=4, truth=y, attacker_victim=SVC(), effort=0.2)
    direct = attack(BlackBox(SVC()).fit(X, y, labeled=labeled), c_max=4, truth=y, effort=0.2)
    assert believed.poisoned_labels.tolist() == direct.poisoned_labels.tolist()
    assert believed.poisoned_error <= believed.upper_bound


class NeighboursVote(BaseEstimator):
    """A model of a user's own, which asks for the graph."""

    def fit(self, X, y, graph, labeled):
        votes = np.eye(y.max() + 1)[y] * labeled[:, None]
        self.transduction_ = (graph @ (graph @ votes)).argmax(axis=1)
        return self


def test_a_model_that_asks_for_the_graph_gets_it():
    groups = np.arange(40) % 2
    graph = sparse.csr_array((groups[:, None] == groups) & ~np.eye(40, dtype=bool), dtype=float)
    labeled = np.arange(40) < 6
    victim = BlackBox(NeighboursVote(), kernel="precomputed").fit(graph, groups, labeled=labeled)
    assert victim.transduction_.tolist() == groups.tolist()
    assert attack(victim, c_max=2, truth=groups).poisoned_error == 0.5  # two of a group's three labels


def test_a_semi_supervised_estimator_sees_the_unlabelled_rows():
    X, y, labeled = cancer()
    estimator = SelfTrainingClassifier(LogisticRegression())
    expected = clone(estimator).fit(X, np.where(labeled, y, -1)).predict(X[~labeled])
    assert (
        BlackBox(estimator).fit(X, y, labeled=labeled).transduction_[~labeled].tolist() == expected.tolist()
    )


def by_columns():
    encoder = make_column_transformer((OneHotEncoder(), ["colour"]), (StandardScaler(), ["size"]))
    return make_pipeline(encoder, LogisticRegression())


@pytest.mark.parametrize(
    "estimator", [by_columns(), GridSearchCV(by_columns(), {}, cv=2)], ids=["pipeline", "search"]
)
def test_a_pipeline_gets_the_table_itself(estimator):
    frame, y, truth = table()
    labeled = pd.notna(y)
    victim = BlackBox(estimator).fit(frame, y)
    assert (
        victim.predict(frame[~labeled]).tolist()
        == predictions(estimator, frame, truth[labeled], labeled).tolist()
    )
    for result in (
        attack(victim, c_max=8, effort=0.1),
        audit(frame, y, victim=estimator, c_max=8, effort=0.1),
    ):
        expected = predictions(estimator, frame, result.poisoned_labels, labeled)
        assert result.predictions["poisoned"].tolist() == expected.tolist()
        assert result.poisoned_error > 0
    with pytest.raises(GraphPoisonError, match="Inserting rows needs rows of numbers"):
        attack(victim, constraint="insert_labeled")


def test_a_pipeline_may_pick_a_plain_frames_columns_by_name():
    X, y, labeled = cancer()
    frame = pd.DataFrame(X[:, :3], columns=["a", "b", "c"])
    pipeline = make_pipeline(make_column_transformer((StandardScaler(), ["a", "b"])), SVC())
    victim = BlackBox(pipeline).fit(frame, y, labeled=labeled)
    assert (
        victim.predict(frame[~labeled]).tolist() == predictions(pipeline, frame, y[labeled], labeled).tolist()
    )


def test_a_step_that_reads_the_labels_is_fitted_to_the_poisoned_ones():
    X, y, labeled = cancer()
    pipeline = make_pipeline(SelectKBest(k=2), LogisticRegression())
    result = audit(X, y, labeled=labeled, victim=pipeline, c_max=10, effort=0.2)
    assert (
        result.predictions["poisoned"].tolist()
        == predictions(pipeline, X, result.poisoned_labels, labeled).tolist()
    )


@pytest.mark.parametrize("estimator", [RidgeClassifier(), SVC()], ids=repr)
def test_text_columns_and_gaps_are_encoded(estimator):
    frame, y, truth = table()
    frame.loc[3, "size"] = np.nan
    result = audit(frame, y, victim=estimator, compare=False, effort=0.1)
    assert np.mean(result.predictions["clean"] == truth[80:]) > 0.85
    assert result.predict(frame[80:])["prediction"].tolist() == result.predictions["clean"].tolist()
    assert result.metrics.get("n_failed_premises", 0) == 0
    assert np.mean(BlackBox(estimator).fit(frame, y).predict(frame[80:]) == truth[80:]) > 0.85


def test_an_audit_finds_mistakes_and_says_that_nothing_is_proved(tmp_path):
    frame, y, truth = table(300)
    clear = np.argsort(-frame["size"][:150].to_numpy())[[2, 9]].tolist()
    y[clear] = "small"
    result = audit(frame, y, victim="logistic_regression", effort=0.1)
    text = " ".join(repr(result).split())
    assert sorted(result.suspects["row"][:2]) == sorted(result.verify["row"][:2]) == sorted(clear)
    assert "There is no bound, because logistic_regression is not linear" in text
    assert "PartitionVote" in text
    assert result.verdict != "withstands"
    assert (
        abs(result.predictions["confidence"].mean() - np.mean(result.predictions["clean"] == truth[150:]))
        < 0.1
    )

    with warnings.catch_warnings(action="error", category=GraphPoisonWarning):
        result.save(tmp_path)
    assert "no bound" in (tmp_path / "report.html").read_text()
    stored = graphpoison.load(tmp_path)
    new = frame.assign(size=frame["size"] + 0.01)
    pd.testing.assert_frame_equal(stored.predict(new), result.predict(new))
    assert "fewest_flips" not in stored.predict(new)
    with pytest.raises(GraphPoisonError, match="no weights to show"):
        stored.explain(200)


def test_a_model_that_needs_a_pickle_is_refused_by_name(tmp_path):
    frame, y, _ = table()
    audit(frame, y, victim=SVC(), effort=0).save(tmp_path)
    with pytest.raises(GraphPoisonError, match="SVC could be stored only as a pickle"):
        graphpoison.load(tmp_path).predict(frame)


def test_a_careless_annotator_stands_out_without_a_bound():
    X, y, _ = cancer()
    labeled = np.arange(300) < 200
    names = np.array(["ann", "bo", "cy", "di"])[np.arange(300) % 4]
    given = np.where((names == "cy") & (np.arange(300) % 8 < 4), 1 - y, y)
    found = audit(
        X, given, labeled=labeled, annotator=names, victim=LogisticRegression(), effort=0
    ).annotators
    assert found["annotator"][0] == "cy"
    assert found["upper_bound"].isna().all()


def test_the_penalty_of_logistic_regression_ignores_the_features_unit():
    X, y, labeled = cancer()
    small, large = (
        audit(unit * X, y, labeled=labeled, victim="logistic_regression", scale="none", effort=0)
        for unit in (0.01, 1)
    )
    assert small.clean_error == pytest.approx(large.clean_error, abs=0.01)


@pytest.mark.parametrize(
    "options",
    [
        ["dataset=digits", "victim=gradient_boosting", "victim.rounds=5"],
        ["dataset=diabetes", "victim=gradient_boosting", "victim.rounds=5"],
        ["dataset=digits", "victim=logistic_regression", "solver=greedy"],
        ["dataset=digits", "~victim", "+victim._target_=sklearn.svm.SVC", "+victim.C=5"],
    ],
    ids=" ".join,
)
def test_a_run_from_the_command(run, options):
    outcome = run(*options, *(["solver.effort=0.1"] if "solver=greedy" not in options else []))
    assert outcome.status == 0, outcome.err
    assert outcome.metrics["poisoned_error"] > outcome.metrics["clean_error"]
    assert outcome.metrics["upper_bound"] is None
    assert "There is no bound" in outcome.out
