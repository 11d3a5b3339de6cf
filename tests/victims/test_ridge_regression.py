"""The ridge victim, against scikit-learn's and against refits."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import Ridge

from graphpoison import GraphPoisonError
from graphpoison.api.estimators import RidgeRegression
from graphpoison.victims.ridge_regression import fit_ridge

RANDOM = np.random.default_rng(0)
X = RANDOM.random((30, 20)) * (RANDOM.random((30, 20)) < 0.4)
Y = RANDOM.normal(size=12)
LABELED = np.arange(12)
GIVEN = np.r_[Y, np.full(18, np.nan)]


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("n_columns", [3, 11, 12, 20])
def test_rows_new_rows_and_leave_one_out_weights_are_those_of_a_refit(n_columns, form, intercept):
    features = X[:, :n_columns]
    estimator = Ridge(0.2, fit_intercept=intercept)
    fit = fit_ridge(form(features), LABELED, 0.2, intercept)
    theirs = estimator.fit(features[:12], Y).predict(features)
    np.testing.assert_allclose(fit.influence.matrix @ Y, theirs[12:], atol=1e-12)
    for new in (features, sparse.csr_array(features)):
        np.testing.assert_allclose(fit.extend(new) @ Y, theirs, atol=1e-12)
    for left in (0, 11):
        refitted = estimator.fit(np.delete(features[:12], left, 0), np.delete(Y, left)).predict(
            features[[left]]
        )
        assert fit.influence.leave_one_out[left] @ Y == pytest.approx(refitted[0])


def test_a_label_that_is_fitted_exactly_has_no_leave_one_out_weights():
    fit = fit_ridge(np.c_[X[:, :2], np.arange(30) == 0], LABELED, 0.0)
    assert fit.influence.leave_one_out.has_entries().tolist() == [False] + [True] * 11


@pytest.mark.parametrize("n_columns", [3, 20])
def test_the_usual_penalty_does_not_depend_on_the_unit_or_the_format(n_columns):
    features = X[:, :n_columns]
    penalty = 0.3 * features.var(axis=0).sum() * min(1, n_columns / 12)
    theirs = Ridge(penalty).fit(features[:12], Y).predict(features[12:])
    for same in (features, 1e6 * features + 1e9, sparse.csr_array(1e-6 * features)):
        np.testing.assert_allclose(RidgeRegression().fit(same, GIVEN).transduction_[12:], theirs, atol=1e-9)


def test_useless_features_give_the_mean_and_huge_ones_are_refused():
    np.testing.assert_allclose(RidgeRegression().fit(np.ones((30, 2)), GIVEN).transduction_[12:], Y.mean())
    with pytest.raises(GraphPoisonError, match="overflow"):
        RidgeRegression().fit(X * 1e200, GIVEN)
