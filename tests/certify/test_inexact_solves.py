"""After an inexact solve, each reported bound covers every matrix within the solve's error."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from bound_cases import (
    CLEAN,
    LABELS,
    N_CLASSES,
    N_LABELS,
    POINTS,
    TARGETS,
    K,
    audited,
    blur_solves,
    lost_rows,
    worst,
    worst_by_class,
)
from graphpoison import load
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.flips import FlipProofs
from graphpoison.certify.per_row import fewest_flips
from graphpoison.report import folder

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

ERROR = 0.1


@pytest.fixture(autouse=True)
def _inexact_solves(monkeypatch):
    blur_solves(monkeypatch, ERROR)


def test_the_whole_set_each_class_and_the_defence():
    result, lost = audited(c_max=1, n_verify=2, effort=1), lost_rows(1, error=ERROR)
    free = np.setdiff1d(range(N_LABELS), result.verify["row"])
    assert result.poisoned_error < worst(lost) <= result.upper_bound
    assert (worst_by_class(lost) <= result.classes["upper_bound"]).all()
    assert worst(lost_rows(1, free, error=ERROR)) <= result.metrics["verified_upper_bound"]


def test_each_row_in_the_audit_and_in_its_stored_model(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "figures_of", lambda *_: {})
    result = audited(c_max=1, n_verify=0, verified={0: 0, 1: 1})
    result.save(tmp_path)
    for table in (result.predictions, load(tmp_path).predict(POINTS[N_LABELS:])):
        for budget in range(3):
            in_reach = lost_rows(budget, range(2, N_LABELS), error=ERROR).any(axis=0)
            assert (table["fewest_flips"] <= budget).tolist() == in_reach.tolist()


def test_no_verifying_clears_the_rows_in_doubt():
    result = audited(c_max=1, tolerable_error=0)
    assert result.metrics["verified_error"] == 0
    assert any("No verification proves an error of 0" in warning for warning in result.warnings)


def test_regression_targets():
    result = audited(TARGETS, d_max=1, n_verify=0)
    poisoned = result.poisoned_labels
    shifts = np.abs(K @ (poisoned - TARGETS)) + ERROR * np.abs(poisoned).max()
    assert np.mean(shifts**2) ** 0.5 <= result.upper_bound


def test_a_proof_for_the_exact_matrix_is_not_reused():
    exact = FlipProblem(K, LABELS, N_CLASSES, CLEAN, budget=1)
    inexact = replace(exact, solve_error=np.full(len(K), ERROR))
    assert worst(lost_rows(1, error=ERROR)) <= FlipProofs(exact).bound(inexact).upper_bound


def test_each_row_of_a_sparse_matrix():
    fewest = fewest_flips(sparse.csr_array(K), LABELS, N_CLASSES, solve_error=np.full(len(K), ERROR))
    assert (fewest <= 1).tolist() == lost_rows(1, error=ERROR).any(axis=0).tolist()
