"""scikit-learn's ridge models are audited as they predict, and what is not linear in its labels is refused."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge, RidgeClassifier, RidgeClassifierCV, RidgeCV
from sklearn.metrics.pairwise import PAIRWISE_KERNEL_FUNCTIONS, rbf_kernel
from sklearn.model_selection import GridSearchCV, LeaveOneOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from graphpoison import GraphPoisonError, audit
from graphpoison.core.storage import bundle
from graphpoison.victims.ridge_regression import fit_kernel_ridge
from references import blobs

pytestmark = pytest.mark.filterwarnings(
    "ignore::graphpoison.GraphPoisonWarning", "ignore:Singular matrix", "ignore::scipy.linalg.LinAlgWarning"
)

X, CLASSES, VALUES = blobs(60, n_classes=4, spread=2)
MASK = np.arange(60) < 20
RANDOM = np.random.default_rng(0)
WIDE = RANDOM.random((60, 40)) * (RANDOM.random((60, 40)) < 0.3)
HASHED = sparse.hstack([sparse.csr_matrix(WIDE * 100), sparse.csr_matrix((60, 70_000))], format="csr")
QUICK = {"effort": 0, "n_verify": 0, "compare": False}


def audited(peer, features, y, **options):
    return audit(features, np.where(MASK, y, np.nan), victim=peer, **QUICK | options)


@pytest.mark.parametrize(
    ("peer", "features", "y"),
    [
        (Ridge(30), X * [1, 1e6, 1e-2] + 1e4, VALUES),
        (Ridge(0), X, VALUES),
        (Ridge(np.array([3.0]), fit_intercept=False), X + 2, VALUES),
        (Ridge(0.1), WIDE + 5, VALUES),
        (Ridge(tol=1e-12), sparse.csr_matrix(WIDE), VALUES),
        (Ridge(tol=1e-12), sparse.csc_matrix(WIDE[:, :8]), VALUES),
        (RidgeClassifier(5), X, CLASSES - 1),
        (RidgeClassifier(fit_intercept=False), X + 1, CLASSES),
        (RidgeClassifier(fit_intercept=False), sparse.csr_matrix(WIDE[:, :4]), CLASSES % 2),
        (RidgeClassifier(tol=1e-12), sparse.csr_matrix(WIDE), CLASSES % 2),
        *((KernelRidge(0.3, kernel=name, gamma=0.2), abs(X), VALUES) for name in PAIRWISE_KERNEL_FUNCTIONS),
        (KernelRidge(kernel="poly", degree=2, coef0=3), X, VALUES),
        (KernelRidge(kernel="laplacian"), sparse.csr_matrix(WIDE), VALUES),
        (KernelRidge(kernel="rbf"), HASHED, VALUES),
        (KernelRidge(kernel=lambda a, b, c: (a @ b + c) ** 2, kernel_params={"c": 2}), X, VALUES),
        (make_pipeline(StandardScaler(), PolynomialFeatures(), Ridge()), pd.DataFrame(X * 9), VALUES),
        (make_pipeline(StandardScaler(), RidgeClassifier(20)), X * [1, 50, 1], CLASSES),
        (make_pipeline(StandardScaler(), KernelRidge(kernel="rbf")), X * [1, 50, 1], VALUES),
    ],
)
def test_predictions_are_the_estimators_own(peer, features, y):
    result = audited(peer, features, y)
    for column, labels in (("clean", y[MASK]), ("poisoned", result.poisoned_labels)):
        theirs = clone(peer).fit(features[MASK], labels).predict(features[~MASK])
        np.testing.assert_allclose(result.predictions[column], theirs, rtol=1e-6, atol=1e-8)
    assert not any("scikit-learn" in warning for warning in result.warnings)


def test_a_precomputed_kernel_is_given_for_all_rows():
    peer, gram = KernelRidge(kernel="precomputed"), rbf_kernel(X)
    theirs = clone(peer).fit(gram[MASK][:, MASK], VALUES[MASK]).predict(gram[~MASK][:, MASK])
    np.testing.assert_allclose(audited(peer, gram, VALUES).predictions["clean"], theirs)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_stored_kernel_predicts_new_rows_of_either_form(form, tmp_path):
    settings = {"gamma": 0.3, "degree": 2, "coef0": 1}
    bundle.save(
        tmp_path / "rule", fit_kernel_ridge(form(WIDE), np.arange(20), 1, "laplacian", settings).extend
    )
    theirs = KernelRidge(kernel="laplacian", gamma=0.3).fit(WIDE[MASK], VALUES[MASK]).predict(2 * WIDE)
    for new in (2 * WIDE, sparse.csr_array(2 * WIDE)):
        np.testing.assert_allclose(bundle.load(tmp_path / "rule")(new) @ VALUES[MASK], theirs)


def test_an_indefinite_kernel_has_exact_leave_one_out_weights_and_is_compared_with_ours():
    peer = KernelRidge(0.1, kernel="sigmoid", gamma=1)
    models = audited(peer, X, VALUES, compare=True).models.set_index("victim")
    refitted = cross_val_predict(peer, X[MASK], VALUES[MASK], cv=LeaveOneOut())
    error = np.sqrt(np.mean((refitted - VALUES[MASK]) ** 2))
    assert models["leave_one_out_error"]["kernel_ridge"] == pytest.approx(error)
    assert "ridge" in models.index


def test_a_fit_that_differs_from_the_exact_one_is_told():
    assert "stops at tol=0.9" in audited(RidgeClassifier(solver="lsqr", tol=0.9), WIDE, CLASSES).warnings[0]
    unseen = np.where(MASK, CLASSES % 2, 2)
    peer = RidgeClassifier(fit_intercept=False)
    result = audit(np.where(MASK[:, None], WIDE, -WIDE), unseen, labeled=MASK, victim=peer, **QUICK)
    assert "a class that has no label" in result.warnings[1]


@pytest.mark.parametrize(
    "peer",
    [
        Ridge(positive=True),
        make_pipeline(StandardScaler(), RidgeClassifier(class_weight="balanced")),
        RidgeClassifier(class_weight={0: 2}),
        RidgeCV(),
        RidgeClassifierCV(),
        GridSearchCV(Ridge(), {"alpha": [1, 2]}),
    ],
)
def test_a_ridge_that_is_not_linear_in_its_labels_gets_no_bound(peer):
    assert audited(peer, X, CLASSES).upper_bound is None


@pytest.mark.parametrize(
    ("peer", "message"),
    [
        (Ridge(-1), "'alpha' parameter"),
        (Ridge(np.array([1.0, 2.0])), "one number for alpha"),
        (KernelRidge(0, kernel="cosine"), "beside alpha=0 that rounding"),
        (KernelRidge(kernel="precomputed"), "between all the rows"),
        (KernelRidge(kernel="chi2", gamma=1), "(?i)fails on these rows.*negative"),
        (KernelRidge(kernel="poly", degree=0.5), "not finite"),
    ],
)
def test_refusals(peer, message):
    with pytest.raises(GraphPoisonError, match=message):
        audited(peer, X, CLASSES)
