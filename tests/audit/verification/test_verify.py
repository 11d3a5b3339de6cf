from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from flip_cases import clustered_problem, random_problem
from graphpoison.attacks.labels.flips.exhaustive import exhaustive
from graphpoison.attacks.problem import FlipProblem, ShiftProblem
from graphpoison.audit.verification.ranking import rank_labels
from graphpoison.audit.verification.shifts import rank_shift_labels


def worst_case(problem, verified):
    problem = replace(problem, protected=np.isin(np.arange(len(problem.labels)), verified))
    return problem.damage(exhaustive(problem).labels)


def shift_problem(influence, protected=None):
    n_rows, n_labels = influence.shape
    return ShiftProblem(influence, np.zeros(n_labels), np.zeros(n_rows), 1.0, protected=protected)


def spectral_norm(influence, without):
    return np.linalg.norm(np.delete(influence, list(without), axis=1), 2)


def test_the_decisive_label_comes_before_heavy_harmless_ones():
    # Labels 0 to 2 share 90 rows, where one flip is outvoted; label 3 alone holds 10.
    influence = np.array([[1 / 3, 1 / 3, 1 / 3, 0]] * 90 + [[0, 0, 0, 1]] * 10)
    problem = FlipProblem(influence, np.zeros(4, dtype=int), 2, np.zeros(100, dtype=int), 1)
    assert rank_labels(problem, 1).tolist() == [3]
    assert rank_labels(problem, 1, effort=0).tolist() == [0]


@pytest.mark.parametrize("n_classes", [2, 3])
def test_it_matches_column_sums_and_comes_near_the_best_pair(n_classes):
    for seed in range(4):
        problem = clustered_problem(seed, n_classes, n_labels=12, budget=2)
        found = worst_case(problem, rank_labels(problem, 2))
        assert found <= worst_case(problem, np.argsort(-problem.influence.toarray().sum(axis=0))[:2])
        assert found <= min(worst_case(problem, pair) for pair in combinations(range(12), 2)) + 0.02


def test_any_problem_gets_distinct_unprotected_labels():
    for seed in range(60):
        problem, count = random_problem(seed, most_labels=14), seed % 7
        ranked = rank_labels(problem, count)
        assert ranked.dtype == np.int64
        assert len(set(ranked)) == len(ranked) == min(count, problem.flippable.sum())
        assert problem.flippable[ranked].all()


def test_shift_ranking_of_orthogonal_columns_is_by_length():
    influence = np.diag([2.0, 5, 1, 4, 3])
    assert rank_shift_labels(shift_problem(influence), 9).tolist() == [1, 3, 4, 0, 2]
    assert rank_shift_labels(shift_problem(influence, np.arange(5) == 1), 2).tolist() == [3, 4]


def test_shift_ranking_sees_that_parallel_columns_add_up():
    influence = np.array([[1.0, 1, 1, 0], [0, 0, 0, 1.2]])
    assert spectral_norm(influence, rank_shift_labels(shift_problem(influence), 2)) == pytest.approx(1.2)


@pytest.mark.parametrize("n_labels", [9, 110])
def test_the_first_shift_label_is_the_best_single_one(n_labels):
    influence = clustered_problem(0, n_rows=40, n_labels=n_labels).influence.toarray()
    best = min(range(n_labels), key=lambda label: spectral_norm(influence, [label]))
    assert rank_shift_labels(shift_problem(influence), 1).tolist() == [best]


@pytest.mark.parametrize("influence", [np.zeros((3, 120)), np.ones((3, 120)), np.eye(120)])
def test_shift_ranking_survives_degenerate_matrices(influence):
    assert len(set(rank_shift_labels(shift_problem(influence), 4))) == 4


def test_against_skewed_predictions_each_class_keeps_its_share():
    problem = clustered_problem(0, n_labels=120, budget=10)
    first = np.cumsum(problem.reference == 1) < 30
    rows = (problem.reference == 0) | first
    problem = replace(problem, influence=problem.influence[rows], reference=problem.reference[rows])
    shares = [problem.labels[rank_labels(problem, 30, effort=effort)].sum() for effort in (0, 0.3)]
    assert shares[0] == shares[1]
