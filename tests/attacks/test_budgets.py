"""A larger budget does no less harm, and a norm limits flips as the paper has it."""

from itertools import pairwise

import numpy as np
import pytest
from sklearn.datasets import load_digits

from graph_cases import communities, given, targets
from graphpoison import LabelPropagation, LabelSpreading, ManifoldRegularization, attack
from graphpoison.attacks.labels.threats import FewShifts
from graphpoison.attacks.threat import Threat

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")
CLASSES, REGRESSION = "classification", "regression"
POINTS = 2 * np.eye(3)[targets(CLASSES)] + np.random.default_rng(0).standard_normal((36, 3)) / 2
COUNTS, DISTANCES = ("c_max", [0, 1, 2, 3, 5]), ("d_max", [0, 0.5, 2, 5, 40])
GRADIENT = {"solver": "proximal", "effort": 0.25}


@pytest.mark.parametrize(
    ("constraint", "kind", "task", "swept", "fixed"),
    [
        ("l0", LabelPropagation, CLASSES, COUNTS, {}),
        ("l2", LabelPropagation, REGRESSION, DISTANCES, {}),
        ("l0_l2", LabelPropagation, REGRESSION, COUNTS, {"d_max": 2}),
        ("l0_l2", LabelPropagation, REGRESSION, DISTANCES, {"c_max": 2}),
        ("l0_l2", LabelPropagation, CLASSES, DISTANCES, {"c_max": 3}),
        ("edges", LabelPropagation, CLASSES, COUNTS, {}),
        ("edges", LabelSpreading, REGRESSION, COUNTS, {}),
        ("feature_l2", LabelPropagation, CLASSES, DISTANCES, GRADIENT),
        ("feature_l2", ManifoldRegularization, REGRESSION, DISTANCES, GRADIENT),
        ("feature_rows", LabelPropagation, REGRESSION, DISTANCES, GRADIENT | {"c_max": 2}),
        ("feature_rows", ManifoldRegularization, CLASSES, DISTANCES, GRADIENT | {"c_max": 2}),
        ("feature_rows", LabelPropagation, REGRESSION, COUNTS, GRADIENT | {"d_max": 3}),
    ],
)
def test_a_larger_budget_does_no_less_harm(constraint, kind, task, swept, fixed):
    if constraint == "edges":
        victim = kind(kernel="precomputed", task=task).fit(communities(), given(task))
    else:
        victim = kind(gamma=1, task=task).fit(POINTS, given(task))
    options = {"constraint": constraint, "truth": targets(task), "n_verify": 0} | fixed
    errors = [attack(victim, **options, **{swept[0]: budget}).poisoned_error for budget in swept[1]]
    assert all(later >= earlier * (1 - 1e-6) for earlier, later in pairwise(errors)), errors
    assert errors[-1] > errors[0]


def test_a_long_move_does_not_throw_rows_off_the_digits():
    X, y = load_digits(return_X_y=True)
    X, y = X[np.isin(y, (1, 7))] / 16, y[np.isin(y, (1, 7))]
    labeled = np.isin(np.arange(len(y)), np.random.default_rng(0).permutation(len(y))[:20])
    victim = LabelPropagation(gamma=2).fit(X, np.where(labeled, y, np.nan))
    near, far = (
        attack(
            victim, constraint="feature_rows", solver="proximal", c_max=1, d_max=d_max, truth=y
        ).poisoned_error
        for d_max in (3, 8)
    )
    assert far >= near > 0.1


@pytest.mark.parametrize(
    ("c_max", "d_max", "flips"),
    [(3, 1.9, 0), (3, 2, 1), (3, 3, 2), (1, 3, 1), (2, None, 2), (None, 2 * 3**0.5, 3), (None, 1e100, 6)],
)
def test_with_classes_each_flip_takes_two_of_the_norm(c_max, d_max, flips):
    victim = LabelPropagation(gamma=1).fit(POINTS, given(CLASSES))
    found, plain = attack(victim, constraint="l0_l2", c_max=c_max, d_max=d_max), attack(victim, c_max=flips)
    assert found.metrics["c_max"] == flips
    assert (found.poisoned_error, found.upper_bound) == (plain.poisoned_error, plain.upper_bound)
    assert Threat.catalog()["l0_l2"] is FewShifts
