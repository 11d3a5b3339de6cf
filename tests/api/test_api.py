import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import semi_supervised
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

import graphpoison
from graphpoison import GraphPoisonError, GraphPoisonWarning, LabelPropagation, attack, audit
from references import blobs
from running import QUICK, ROOT

X, CLASSES, VALUES = blobs(90, seed=1)
MASK = np.arange(90) < 14
VICTIMS = [
    LabelPropagation,
    graphpoison.LabelSpreading,
    graphpoison.PoissonLearning,
    graphpoison.ManifoldRegularization,
]


def test_the_readmes_examples_run():
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    names = {}
    exec(examples[0], names)
    assert (
        names["result"].clean_error
        < 0.05
        < 0.3
        < names["result"].poisoned_error
        <= names["result"].upper_bound
    )


def test_the_library_and_the_command_agree(run):
    features, y = load_digits(return_X_y=True)
    features, y = features[np.isin(y, (1, 7))] / 16, y[np.isin(y, (1, 7))]
    labeled = np.isin(np.arange(len(y)), np.random.default_rng(0).permutation(len(y))[:20])
    result = attack(LabelPropagation(gamma=2).fit(features, y, labeled), c_max=3, truth=y, solver="greedy")
    outcome = run("solver=greedy", *QUICK)
    assert result.poisoned_error == outcome.metrics["poisoned_error"]
    assert result.perturbation["row"].tolist() == [int(line["row"]) for line in outcome.table("perturbation")]
    assert np.sum(result.poisoned_labels != y[labeled]) == len(result.perturbation)


@pytest.mark.parametrize("kind", VICTIMS)
@pytest.mark.parametrize("kernel", ["gaussian", "knn"])
def test_victims_predict_new_points_and_leave_inputs_alone(kind, kernel):
    names, features = np.array(["ham", "spam"])[CLASSES], X[:70].copy()
    victim = clone(kind(kernel=kernel, gamma=1.0)).fit(features, names[:70], labeled=MASK[:70])
    assert victim.classes_.tolist() == ["ham", "spam"]
    assert np.mean(victim.transduction_ == names[:70]) > 0.9
    assert victim.score(sparse.csr_array(X[70:]), names[70:]) >= 0.85
    assert (features == X[:70]).all()


@pytest.mark.parametrize("kind", VICTIMS)
def test_cross_validation(kind):
    assert cross_val_score(kind(gamma=1.0), X, CLASSES, cv=3).min() > 0.85


def test_values_outside_the_mask_are_never_read():
    victim = LabelPropagation(gamma=1.0).fit(X, np.where(MASK, CLASSES, -1), labeled=MASK)
    assert victim.classes_.tolist() == [0, 1]
    assert attack(victim, c_max=1).metric == "changed_share"


def test_labels_are_taken_literally():
    names = np.array(["NA", "Spam", "spam"])[np.arange(90) % 3]
    victim = LabelPropagation(gamma=1.0).fit(X, names, MASK)
    assert (victim.classes_.tolist(), len(victim.labeled_rows_)) == (["NA", "Spam", "spam"], 14)
    with warnings.catch_warnings(action="ignore", category=GraphPoisonWarning):
        assert attack(victim, c_max=1, truth=names).clean_error == np.mean(
            (victim.transduction_ != names)[~MASK]
        )


def test_model_selection_on_partly_labelled_data():
    y = np.where(np.arange(90) % 3 == 0, CLASSES, np.nan)
    search = GridSearchCV(LabelPropagation(), {"gamma": [1e-4, 1.0]}, cv=KFold(3)).fit(X, y)
    assert search.best_score_ > 0.85
    shares = search.predict_proba(X)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert (shares.argmax(axis=1) == search.predict(X)).all()


def test_a_frames_columns_are_read_as_the_caller_means_them():
    frame = pd.DataFrame(np.column_stack([np.where(MASK, CLASSES, np.nan), X]), columns=[1, 2, 3, 4])
    assert set(audit(frame, target=1, effort=0).predictions["clean"]) == {0, 1}
    frame = pd.DataFrame(X, columns=list("abc")).assign(id=np.arange(90) / 9)
    peer = semi_supervised.LabelSpreading(gamma=1, tol=1e-12, max_iter=9999).fit(
        frame, np.where(MASK, CLASSES, -1)
    )
    with warnings.catch_warnings(action="ignore", category=GraphPoisonWarning):
        result = audit(frame, np.where(MASK, CLASSES, -1), victim=peer, effort=0)
    assert result.predictions["clean"].tolist() == peer.transduction_[~MASK].tolist()


def test_a_far_point_gets_no_class():
    victim = LabelPropagation(gamma=1.0).fit(X, CLASSES, MASK)
    with pytest.warns(GraphPoisonWarning, match="too far"):
        assert victim.predict([X[0], [1e3, 0, 0]]).tolist() == [0, None]


def test_regression_options():
    victim = graphpoison.ManifoldRegularization(gamma=1.0).fit(X[:70], np.where(MASK, VALUES, np.nan)[:70])
    result = attack(victim, d_max=2, truth=VALUES[:70], held_out=(X[70:], VALUES[70:]))
    refit = clone(victim).fit(X[:70], np.pad(result.poisoned_labels, (0, 56), constant_values=np.nan))
    expected = np.sqrt(np.mean((refit.predict(X[70:]) - VALUES[70:]) ** 2))
    assert result.metrics["inductive_poisoned_error"] == pytest.approx(expected)
    aimed = attack(victim, d_max=50, targets={20: 3.0}, solver="trust_region", truth=VALUES[:70])
    assert aimed.predictions.set_index("row").poisoned[20] == pytest.approx(3.0, abs=1e-5)
    assert attack(victim, constraint="feature_l2", d_max=1, truth=VALUES[:70]).poisoned_features.shape == (
        14,
        3,
    )


def test_an_audit_is_the_same_on_arrays_sparse_matrices_and_frames(tmp_path):
    y = np.where(MASK, CLASSES, np.nan)
    frame = pd.DataFrame(X, columns=list("abc")).assign(outcome=y)
    results = [audit(X, y), audit(sparse.csr_array(X), y), audit(frame, target="outcome")]
    assert len({(result.upper_bound, tuple(result.verify["row"])) for result in results}) == 1
    assert set(results[2].predictions["clean"]) == {0, 1}
    assert "<iframe" in results[0]._repr_html_()
    results[0].save(tmp_path)
    assert "proven worst case" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("kernel", ["rbf", "knn"])
@pytest.mark.parametrize("kind", [semi_supervised.LabelPropagation, semi_supervised.LabelSpreading])
def test_a_scikit_learn_model_is_audited_as_it_converges(kind, kernel):
    features, classes, _ = blobs(150, n_classes=3, spread=1.5)
    y = np.where(np.arange(150) < 15, classes, -1)
    peer = kind(kernel=kernel, gamma=1.0, n_neighbors=8, tol=1e-12, max_iter=10**5).fit(features, y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GraphPoisonWarning)
        result = audit(features, y, victim=peer, effort=0)
    predictions = result.predictions.dropna()
    assert len(predictions) > 125
    assert predictions["clean"].tolist() == peer.transduction_[predictions["row"]].tolist()
    assert not any("scikit-learn" in warning for warning in result.warnings)


def test_an_unconverged_scikit_learn_fit_is_warned_about():
    y = np.where(MASK, CLASSES, -1)
    with pytest.warns(Warning, match="max_iter"):
        peer = semi_supervised.LabelPropagation(gamma=1.0, max_iter=2).fit(X, y)
    with pytest.warns(GraphPoisonWarning, match="had not converged"):
        audit(X, y, victim=peer)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda victim: attack(LabelPropagation()), "fitted"),
        (lambda victim: attack(victim, c_max=-1), "whole number"),
        (lambda victim: attack(victim, c_max=15), "more than the 14"),
        (lambda victim: attack(victim, constraint="l3"), "Choose l0"),
        (lambda victim: attack(victim, knowledge="true_labels"), "has none"),
        (lambda victim: attack(victim, truth=CLASSES[:5]), "each of the 90 rows"),
        (lambda victim: attack(victim, truth=CLASSES.astype(str)), "shares no class"),
        (lambda victim: attack(clone(victim).fit(X, CLASSES)), "no unlabelled rows"),
        (lambda victim: clone(victim).fit(X, CLASSES, labeled=MASK.astype(int)), "boolean"),
        (lambda victim: audit(X, VALUES * 1e200), "Change their unit"),
        (lambda victim: LabelPropagation(gamma=0).fit(X, CLASSES), "above 0"),
        (lambda victim: audit(X, CLASSES, victim="forest"), "label_propagation"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(GraphPoisonError, match=message):
        call(LabelPropagation(gamma=1.0).fit(X, CLASSES, MASK))
