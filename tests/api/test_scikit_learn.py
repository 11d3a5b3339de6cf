"""Our estimators keep scikit-learn's conventions, and its estimators can be audited."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import config_context, semi_supervised
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest
from sklearn.frozen import FrozenEstimator
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, Ridge
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import KFold, cross_validate
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import Normalizer, StandardScaler, TargetEncoder
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import check_estimator

import graphpoison
from graphpoison import GraphPoisonError, GraphPoisonWarning, audit
from graphpoison.api.victim import Victim
from references import blobs

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

KINDS = [kind for name in graphpoison.__all__ if isinstance(kind := getattr(graphpoison, name), type)]
KINDS.remove(graphpoison.GCN)  # the checks predict new rows, and it takes only those that it is fitted with
X, CLASSES, VALUES = blobs(150, n_classes=3, spread=1.5)
GRID = np.rint(X).astype(np.int64)  # many rows are equally near
MASK = np.arange(150) < 30
QUICK = {"effort": 0, "n_verify": 0, "c_max": 1}
# Newer releases take a splitter in place of `shuffle`.
UNSHUFFLED = {"cv": KFold()} if TargetEncoder().shuffle == "deprecated" else {"shuffle": False}


@pytest.mark.parametrize("kind", [kind for kind in KINDS if issubclass(kind, Victim)])
@pytest.mark.parametrize("task", ["classification", "regression"])
def test_all_of_scikit_learns_estimator_checks(kind, task):
    if kind is graphpoison.BlackBox:
        quick = {"estimator": Lasso(0.01) if task == "regression" else DecisionTreeClassifier()}
    else:
        quick = {"gamma": "distances"} if "gamma" in kind().get_params() else {}
    if kind is graphpoison.BlackBox or task in kind._kind.tasks:
        told = {} if kind is graphpoison.PartitionVote else {"task": task}
        checks = check_estimator(kind(**told, **quick), on_skip=None, on_fail=None)
        assert len(checks) > 40
        assert {own["check_name"]: own["exception"] for own in checks if own["status"] == "failed"} == {}


@pytest.mark.parametrize("features", [GRID, sparse.csr_matrix(GRID), GRID.astype(np.float32)])
def test_a_knn_graph_breaks_its_ties_as_scikit_learn_does(features):
    y = np.where(MASK, CLASSES, -1)
    peer = semi_supervised.LabelSpreading("knn", n_neighbors=9, alpha=0.7, tol=1e-13, max_iter=9999).fit(
        features, y
    )
    result = audit(features, y, victim=peer, **QUICK)
    found = result.predictions.dropna()
    assert np.mean(found["clean"] == peer.transduction_[found["row"]]) > 0.98  # the rest are exact ties
    assert not any("scikit-learn" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("peer", "features", "y"),
    [
        (KNeighborsClassifier(4), GRID, CLASSES - 1),
        (KNeighborsClassifier(weights="distance", p=1), sparse.csr_matrix(GRID), CLASSES),
        (KNeighborsRegressor(3, metric="cosine"), X, VALUES),
        (make_pipeline(StandardScaler(), KNeighborsRegressor()), X * [1, 50, 1], VALUES),
    ],
)
def test_nearest_neighbours_are_audited_as_they_predict(peer, features, y):
    result = audit(features, np.where(MASK, y, np.nan), victim=peer, **QUICK)
    np.testing.assert_allclose(
        result.predictions["clean"], peer.fit(features[MASK], y[MASK]).predict(features[~MASK])
    )
    poisoned = peer.fit(features[MASK], result.poisoned_labels).predict(features[~MASK])
    np.testing.assert_allclose(result.predictions["poisoned"], poisoned)


def test_a_pipeline_is_audited_on_the_features_that_it_makes():
    frame, y = pd.DataFrame(X * [1, 50, 1], columns=list("abc")), np.where(MASK, CLASSES, -1)
    peer = make_pipeline(StandardScaler(), semi_supervised.LabelSpreading(gamma=2, tol=1e-12, max_iter=9999))
    unfitted = audit(frame, y, victim=peer, **QUICK)
    assert unfitted.predictions["clean"].tolist() == peer.fit(frame, y)[-1].transduction_[~MASK].tolist()
    peer = make_pipeline(SelectKBest(k=2), KNeighborsClassifier())
    with pytest.warns(GraphPoisonWarning, match="SelectKBest learns from the labels"):
        result = audit(frame, y, no_label=-1, victim=peer, **QUICK)
    assert "only if the features stay the same, though SelectKBest" in " ".join(repr(result).split())


@pytest.mark.parametrize(
    ("peer", "message"),
    [
        (semi_supervised.LabelPropagation(gamma=-1), "'gamma' parameter"),
        (semi_supervised.LabelPropagation("poly"), "'kernel' parameter"),
        (semi_supervised.LabelSpreading("knn", n_neighbors=500), "n_neighbors"),
        (KNeighborsClassifier(500), "more than the"),
        (KNeighborsClassifier(weights=np.exp), "'uniform' or 'distance'"),
        (StandardScaler(), "is no estimator"),
    ],
)
def test_settings_that_cannot_work_are_refused(peer, message):
    with pytest.raises(GraphPoisonError, match=message):
        audit(X, CLASSES, labeled=MASK, victim=peer)


def audited(peer, y=CLASSES, features=X, **options):
    return audit(features, y, labeled=MASK, victim=peer, compare=False, **QUICK | options)


def said(result, words):
    return any(words in warning for warning in result.warnings)


class ClassMeans(TransformerMixin, BaseEstimator):
    """It reads the labels, and no tag says so."""

    def fit(self, X, y):
        self.means_ = np.array([X[y == label].mean(axis=0) for label in range(3)])
        return self

    def transform(self, X):
        return X @ self.means_.T


@pytest.mark.parametrize(
    ("step", "name"),
    [
        (make_column_transformer((SelectKBest(k=1), [0, 1]), remainder="passthrough"), "SelectKBest"),
        (make_column_transformer((PCA(1), [0]), remainder=SelectKBest(k=1)), "SelectKBest"),
        (make_union(PCA(1), make_pipeline(StandardScaler(), SelectKBest(k=1))), "SelectKBest"),
        (FrozenEstimator(SelectKBest(k=2).fit(X, CLASSES)), "SelectKBest"),
        (ClassMeans(), "ClassMeans"),
        (make_union(PCA(1), ClassMeans()).fit(X, CLASSES), "FeatureUnion"),
        (make_union(PCA(1), make_pipeline(StandardScaler(), Normalizer())), None),
        (make_pipeline(StandardScaler(), Normalizer()), None),
        (make_column_transformer((PCA(1), [0]), remainder=StandardScaler()), None),
    ],
)
def test_a_step_that_reads_the_labels_is_found_wherever_it_is(step, name):
    result = audited(make_pipeline(step, KNeighborsClassifier(3)))
    assert said(result, f"{name} learns from" if name else "learns from") == bool(name)
    assert (result.verdict == "unreliable") == bool(name)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_the_labelled_rows_get_what_fit_transform_gives(output):
    mask, codes = np.arange(150) % 3 == 1, pd.DataFrame(GRID // 2, columns=list("abc"))
    encoder = TargetEncoder(target_type="continuous", **UNSHUFFLED).set_output(transform=output)
    peer = make_pipeline(encoder, Ridge())
    result = audit(codes, VALUES, labeled=mask, victim=peer, compare=False, effort=0, n_verify=0)
    theirs = peer.fit(codes[mask], VALUES[mask]).predict(codes[~mask])
    np.testing.assert_allclose(result.predictions["clean"], theirs)


@pytest.mark.parametrize(
    "names", [["apple", "Banana", "Cherry"], ["9", "10", "11"], ["a", "A", "a "], ["1", "1.0", "01"]]
)
def test_text_classes_are_the_estimators_own(names):
    y, peer = np.array(names)[np.arange(150) % 3], KNeighborsClassifier(2)  # most votes are ties
    result = audited(peer, pd.Series(y).where(MASK, "?"))
    assert result.predictions["clean"].tolist() == peer.fit(X[MASK], y[MASK]).predict(X[~MASK]).tolist()
    assert not said(result, "scikit-learn")


def test_a_fitted_estimator_says_which_words_are_classes():
    y = np.array(["NA", "EU", "Unknown"])[CLASSES]
    result = audited(KNeighborsClassifier().fit(X[MASK], y[MASK]), y)
    assert sorted(result.classes["class"]) == ["EU", "NA", "Unknown"]
    assert said(result, "'Unknown' was read as a class")
    assert not said(result, "scikit-learn")


@pytest.mark.parametrize(
    ("base", "method"),
    [
        (semi_supervised.LabelSpreading, "_get_kernel"),
        (KernelRidge, "_get_kernel"),
        (KNeighborsClassifier, "predict"),
    ],
)
def test_a_subclass_with_its_own_kernel_or_prediction_gets_no_bound(base, method):
    def own(self, *arguments):
        return getattr(base, method)(self, *arguments)

    assert audited(type("Mine", (base,), {method: own})()).upper_bound is None


def test_a_subclass_with_its_own_fit_is_told_and_compared():
    class Plain(KNeighborsClassifier):
        pass

    class Reversing(KNeighborsClassifier):
        def fit(self, X, y):
            return super().fit(X, y[::-1])

    assert not said(audited(Plain()), "scikit-learn")
    result = audited(Reversing())
    assert said(result, "Reversing's own fit does just what")
    assert said(result, "own fit differs")


@pytest.mark.parametrize(
    ("peer", "y"), [(KNeighborsClassifier(), CLASSES), (make_pipeline(StandardScaler(), Ridge()), VALUES)]
)
def test_a_fitted_estimator_is_compared_as_it_is(peer, y):
    assert not said(audited(clone(peer).fit(X[MASK], y[MASK]), y), "scikit-learn")
    other = clone(peer).fit(X[:9], y[:9])
    assert said(audited(other, y), "fitted on other rows")
    if y is CLASSES:
        distances = [fit.kneighbors(X[~MASK])[0] for fit in (other, peer.fit(X[MASK], y[MASK]))]
        n_different = np.sum((distances[0] != distances[1]).any(axis=1))
        assert said(audited(other, threshold={0: 0.1}), f"in {n_different} of the 120")
        assert said(audited(other, features=X[:, :2]), "cannot predict these rows")


@pytest.mark.parametrize(("y", "metric"), [(CLASSES, accuracy_score), (VALUES, r2_score)])
def test_score_weighs_the_rows_also_under_routing(y, metric):
    weights, victim = np.arange(150.0), graphpoison.NeighborVote()
    predicted = clone(victim).fit(X[MASK], y[MASK]).predict(X[~MASK])
    expected = pytest.approx(metric(y[~MASK], predicted, sample_weight=weights[~MASK]))
    with config_context(enable_metadata_routing=True):
        peer, folds = make_pipeline(victim.set_score_request(sample_weight=True)), [(MASK, ~MASK)]
        scores = cross_validate(victim, X, y, cv=folds, params={"sample_weight": weights})
        assert peer.fit(X[MASK], y[MASK]).score(X[~MASK], y[~MASK]) == metric(y[~MASK], predicted)
    assert scores["test_score"][0] == expected
    with pytest.raises(GraphPoisonError, match="a sum above 0"):
        victim.score(X, y, 0 * weights)
