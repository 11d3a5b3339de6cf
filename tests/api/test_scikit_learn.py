"""Our estimators keep scikit-learn's conventions, and its estimators can be audited."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import semi_supervised
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import Lasso
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import graphpoison
from graphpoison import GraphPoisonError, GraphPoisonWarning, audit
from graphpoison.api.victim import Victim
from references import blobs

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

KINDS = [kind for name in graphpoison.__all__ if isinstance(kind := getattr(graphpoison, name), type)]
X, CLASSES, VALUES = blobs(150, n_classes=3, spread=1.5)
GRID = np.rint(X).astype(np.int64)  # many rows are equally near
MASK = np.arange(150) < 30
QUICK = {"effort": 0, "n_verify": 0, "c_max": 1}


@pytest.mark.parametrize("kind", [kind for kind in KINDS if issubclass(kind, Victim)])
@pytest.mark.parametrize("task", ["classification", "regression"])
def test_all_of_scikit_learns_estimator_checks(kind, task):
    if task in kind._kind.tasks:
        quick = {"gamma": "distances"} if "gamma" in kind().get_params() else {}
        checks = check_estimator(kind(task=task, **quick), on_skip=None, on_fail=None)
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
    assert "only for the features that SelectKBest made" in " ".join(repr(result).split())


@pytest.mark.parametrize(
    ("peer", "message"),
    [
        (semi_supervised.LabelPropagation(gamma=-1), "'gamma' parameter"),
        (semi_supervised.LabelPropagation("poly"), "'kernel' parameter"),
        (semi_supervised.LabelSpreading("knn", n_neighbors=500), "n_neighbors"),
        (KNeighborsClassifier(500), "more than the"),
        (KNeighborsClassifier(weights=np.exp), "'uniform' or 'distance'"),
        (Lasso(), "from_influence"),
    ],
)
def test_settings_that_cannot_work_are_refused(peer, message):
    with pytest.raises(GraphPoisonError, match=message):
        audit(X, CLASSES, labeled=MASK, victim=peer)
