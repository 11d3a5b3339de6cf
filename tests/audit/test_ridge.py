"""The closed forms for leaving labels out, against scikit-learn's fits without them."""

import numpy as np
import pytest
from scipy import sparse
from sklearn import linear_model

from graphpoison.audit.ridge import Ridge

FORMS = [np.asarray, sparse.csr_array, lambda x: 1e-200 * x, lambda x: x + 1e9]


def plane(n_rows, n_features):
    points = np.random.default_rng(0).normal(size=(n_rows, n_features))
    return points, points[:, :1] + np.sin(points[:, 1:2])


def refitted(points, values, left_out, weights):
    model = linear_model.Ridge(alpha=points.var(axis=0).sum())
    model.fit(np.delete(points, left_out, axis=0), np.delete(values, left_out), np.delete(weights, left_out))
    return model.predict(points[left_out])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(25, 3), (25, 40), (500, 12)])
def test_each_label_is_predicted_as_by_a_fit_without_it(form, shape):
    points, values = plane(*shape)
    predict = Ridge(form(points), "linear").rows_of_product(sparse.csr_array(values))
    expected = [refitted(points, values, [label], np.ones(shape[0]))[0] for label in range(9)]
    assert predict(np.arange(9))[:, 0] == pytest.approx(expected, abs=1e-3)


def test_a_group_is_predicted_as_by_a_weighted_fit_without_it():
    points, values = plane(60, 5)
    weights = np.linspace(0.1, 2, 60)
    groups = [np.arange(20), np.arange(20, 60)]
    fits = Ridge(points, "linear").without_each(groups, sparse.csr_array(values), weights)
    for group, predict in zip(groups, fits, strict=True):
        assert predict(group)[:, 0] == pytest.approx(refitted(points, values, group, weights), abs=1e-3)
