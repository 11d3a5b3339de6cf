"""Researchers' own matrices and solvers."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy import sparse

from graphpoison import GraphPoisonError, attack, from_influence

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

GENERATOR = np.random.default_rng(0)
K = GENERATOR.normal(0.2, 1, (40, 7))
CLASSES, VALUES = np.array([0, 1, 2, 0, 1, 2, 0]), GENERATOR.normal(size=7)


def test_a_signed_matrix_is_attacked_as_brute_force_does(tmp_path):
    truth = GENERATOR.integers(3, size=40)
    errors = []
    for places, new in product(combinations(range(7), 2), product(range(3), repeat=2)):
        labels = CLASSES.copy()
        labels[list(places)] = new
        errors.append(np.mean((K @ np.eye(3)[labels]).argmax(axis=1) != truth))
    names = np.array(["x", "y", "z"])
    victim = from_influence(sparse.csr_array(K), names[CLASSES])
    result = attack(victim, c_max=2, truth=names[np.r_[CLASSES, truth]])
    assert result.poisoned_error == result.upper_bound == max(errors)
    assert result.predictions["row"].tolist() == list(range(7, 47))
    result.save(tmp_path)
    assert (tmp_path / "report.html").exists()


def test_a_regression_matrix_moves_by_its_top_singular_value():
    result = attack(from_influence(K, VALUES), d_max=2)
    assert result.upper_bound == pytest.approx(2 * np.linalg.norm(K, 2) / np.sqrt(40))


def test_an_own_solver_is_scored_and_cannot_harm_the_victim():
    def flip_the_first(problem):
        with pytest.raises(ValueError, match="read-only"):
            problem.influence[0, 0] = 1
        problem.labels[: problem.budget] = 2
        return problem.labels

    result = attack(from_influence(K, CLASSES), c_max=2, solver=flip_the_first)
    before, after = ((K @ np.eye(3)[labels]).argmax(axis=1) for labels in (CLASSES, [2, 2, *CLASSES[2:]]))
    assert result.perturbation.values.tolist() == [[0, 0, 2], [1, 1, 2]]
    assert result.poisoned_error == np.mean(before != after) <= result.upper_bound


@pytest.mark.parametrize(
    ("labels", "budget", "solver", "message"),
    [
        (CLASSES, {"c_max": 2}, lambda problem: (problem.labels + 1) % 3, "changed 7 labels"),
        (CLASSES, {"c_max": 2}, lambda problem: problem.labels + 0.5, "not a class index"),
        (CLASSES, {"c_max": 2}, lambda problem: None, "each of the 7 labels"),
        (CLASSES, {"c_max": 2}, lambda problem: problem.reference.fill(0), "Change a `.copy"),
        (CLASSES, {"c_max": 2}, "degree", "no graph"),
        (VALUES, {"d_max": 1}, lambda problem: problem.labels + 1, "moved the labels by 2.6"),
        (VALUES, {"d_max": 1}, lambda problem: problem.labels * np.nan, "NaN"),
        (VALUES, {"d_max": 9, "c_max": 1}, lambda problem: problem.labels + 1, "changed 7 labels"),
    ],
)
def test_an_answer_outside_the_budget_is_refused(labels, budget, solver, message):
    with pytest.raises(GraphPoisonError, match=message):
        attack(from_influence(K, labels), solver=solver, **budget)


@pytest.mark.parametrize(
    ("matrix", "labels", "message"),
    [
        (K.T, CLASSES, "a column for each label"),
        (K * np.inf, CLASSES, "infinity"),
        (K * 1j, CLASSES, "real numbers"),
        (K, [*CLASSES[:6], None], "gaps"),
        (3, CLASSES, "must be a matrix"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, labels, message):
    with pytest.raises(GraphPoisonError, match=message):
        from_influence(matrix, labels)
