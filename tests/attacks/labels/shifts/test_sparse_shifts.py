"""A sparse K against the same K as an array, and against brute force. Here two labels already count as many."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

from graphpoison.attacks.labels.shifts import factored, support_search
from graphpoison.attacks.labels.shifts.shift import exact_shift, objective, prediction_size, svd
from graphpoison.attacks.labels.shifts.support_search import exhaustive_support, search_support, sparse_pca
from graphpoison.attacks.labels.shifts.trust_region import trust_region
from graphpoison.attacks.problem import ShiftProblem
from graphpoison.audit.verification.shifts import rank_shift_labels
from graphpoison.certify import regression
from graphpoison.certify.regression import largest_shifts, shift_bounds
from graphpoison.victims.influence import InfluenceMatrix

KINDS = ["local", "repeated", "twins", "signed"]
RADII = [0.0, 0.01, 1.0, 100.0]


@pytest.fixture(autouse=True)
def _few_labels_are_many(monkeypatch):
    monkeypatch.setattr(factored, "FEW_LABELS", 1)
    monkeypatch.setattr(factored, "_FEW_SIGNED_LABELS", 1)
    monkeypatch.setattr(support_search, "_FEW_SUPPORTS", 0)


def matrix_of(kind, n_labels, generator):
    if kind == "twins":  # every eigenvalue occurs twice
        return sparse.csr_array(sparse.block_diag([matrix_of("local", n_labels // 2, generator)] * 2))
    distances = np.linalg.norm(
        generator.random((2 * n_labels, 1, 2)) - generator.random((n_labels, 2)), axis=2
    )
    weights = np.exp(-9 * distances**2) * (distances <= np.sort(distances)[:, [3]])
    weights /= weights.sum(axis=1, keepdims=True)
    if kind == "repeated":
        return InfluenceMatrix(sparse.csr_array(weights), generator.integers(0, n_labels // 2, 3 * n_labels))
    return sparse.csr_array(weights * generator.choice([1, -1 if kind == "signed" else 1], weights.shape))


def problems(kind, estimated=False, n_labels=40, seed=0, **options):
    """The sparse problem and its dense twin."""
    generator = np.random.default_rng(seed)
    matrix, labels = matrix_of(kind, n_labels, generator), generator.standard_normal(n_labels)
    return tuple(
        ShiftProblem(form, labels, form @ labels + (not estimated) * noise, 2.0, **options)
        for noise in [generator.standard_normal(matrix.shape[0])]
        for form in (matrix, matrix.toarray())
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("estimated", [False, True])
@pytest.mark.parametrize("budget", [None, 2, 9])
@pytest.mark.parametrize("protected", [None, np.arange(40) % 5 == 0, np.arange(40) > 12])
def test_the_bounds_are_the_dense_ones_unless_weights_cancel(kind, estimated, budget, protected):
    stored, whole = problems(kind, estimated, budget=budget, protected=protected)
    assert isinstance(objective(stored), factored.FactoredQuadratic)
    found, exact = np.array(shift_bounds(stored, RADII)), np.array(shift_bounds(whole, RADII))
    assert (found >= exact * (1 - 1e-11)).all()
    if kind != "signed":
        assert found == pytest.approx(exact, rel=1e-8)
    elif estimated and budget is None:
        top = np.linalg.norm(np.abs(whole.influence.toarray()[:, whole.movable]), 2)
        assert found == pytest.approx(np.array(RADII) * top / np.sqrt(len(whole.reference)), abs=1e-6)
    np.testing.assert_allclose(largest_shifts(stored), largest_shifts(whole))
    assert prediction_size(stored) == pytest.approx(prediction_size(whole))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("estimated", [False, True])
@pytest.mark.parametrize("steps", [1, 3, 8])
def test_a_solve_that_stops_early_leaves_the_bounds_true(kind, estimated, steps, monkeypatch):
    monkeypatch.setattr(factored, "_MOST_STEPS", steps)
    stored, whole = problems(kind, estimated)
    for radius, bound in zip(RADII, shift_bounds(stored, RADII), strict=True):
        assert whole.damage(exact_shift(replace(whole, radius=radius)).labels) <= bound < np.inf


def test_a_wrong_eigenvector_leaves_the_ceiling_true():
    gram = factored.Gram(sparse.csr_array(np.diag([3.0, 2, 1])))
    vars(gram)["leading"] = np.array([1 / 9]), np.eye(3)[:, 2:]
    assert regression.eigenvalue_ceiling(gram) == pytest.approx(9)


def test_gershgorin_holds_for_the_rows_that_are_not_formed(monkeypatch):
    matrix = matrix_of("signed", 40, np.random.default_rng(0))
    exact = np.sort(abs(matrix.T @ matrix).toarray())[:, -2:].sum(axis=1).max()
    monkeypatch.setattr(regression, "_ROWS_AT_ONCE", 1)
    assert regression.gershgorin_ceiling(factored.Gram(matrix), 2, np.inf) == pytest.approx(exact)
    monkeypatch.setattr(regression, "_MOST_ROWS", 1)
    assert regression.gershgorin_ceiling(factored.Gram(matrix), 2, np.inf) >= exact


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        (exact_shift, {}),
        (exact_shift, {"estimated": True}),
        (exact_shift, {"targeted": True}),
        (trust_region, {}),
        (trust_region, {"targeted": True}),
        (svd, {"estimated": True}),
        (sparse_pca, {"budget": 40}),
    ],
)
def test_the_solvers_reach_the_dense_optimum(kind, solver, options):
    stored, whole = problems(kind, **options)
    found = solver(stored)
    assert whole.damage(found.labels) == pytest.approx(whole.damage(exact_shift(whole).labels), rel=1e-7)
    assert np.linalg.norm(found.labels - whole.labels) <= 2 * (1 + 1e-12)
    assert found.details.get("globally_optimal", 1) == 1


def test_the_hard_case_by_hand():
    problem = ShiftProblem(sparse.csr_array(np.diag([2.0, 1, 1])), np.zeros(3), np.array([0, -1.5, 0]), 1.0)
    np.testing.assert_allclose(np.abs(exact_shift(problem).labels), [np.sqrt(0.75), 0.5, 0], atol=1e-8)
    assert shift_bounds(problem, [1.0]) == pytest.approx([np.sqrt(7 / 3)], rel=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("estimated", [False, True])
def test_two_moved_labels_against_brute_force(kind, estimated):
    stored, whole = problems(kind, estimated, n_labels=8, budget=2)
    angles, missed = np.linspace(0, 2 * np.pi, 2000), whole.influence @ whole.labels - whole.reference
    circle = 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    best = max(
        np.sqrt(np.mean((missed + circle @ whole.influence.toarray()[:, pair].T) ** 2, axis=1)).max()
        for pair in combinations(range(8), 2)
    )
    for solver in (search_support, exhaustive_support):
        labels = solver(stored).labels
        assert np.count_nonzero(labels != whole.labels) <= 2
        assert whole.damage(labels) == pytest.approx(best, rel=1e-5)
    assert best <= shift_bounds(stored, [2.0])[0]


@pytest.mark.parametrize("solver", [exact_shift, svd, trust_region, search_support, sparse_pca])
@pytest.mark.parametrize("faintness", [0, 1e-100, 1e-156, 1e-230, 1e-305])
@pytest.mark.parametrize("missed", [0.0, 1.0])
def test_labels_of_next_to_no_influence(solver, faintness, missed):
    matrix = matrix_of("local", 8, np.random.default_rng(0)) * faintness
    budget = 2 if solver in (search_support, sparse_pca) else None
    problem = ShiftProblem(matrix, np.zeros(8), np.full(16, missed), 1.0, budget)
    labels = solver(problem).labels
    assert np.linalg.norm(labels) <= 1 + 1e-9
    assert problem.damage(labels) <= shift_bounds(problem, [1.0])[0] == pytest.approx(missed)


@pytest.mark.parametrize("count", [10, 150])
def test_a_ranking_in_batches_beats_the_column_sums(count):
    protected = np.arange(300) < 20
    for problem in problems("local", n_labels=300, protected=protected):
        matrix, ranking = problem.influence.toarray() * ~protected, rank_shift_labels(problem, count)
        assert len(set(ranking) - set(range(20))) == count
        ours, by_sum = (
            np.linalg.norm(np.delete(matrix, order, axis=1), 2)
            for order in (ranking, np.argsort(-matrix.sum(axis=0))[:count])
        )
        assert ours < 0.995 * by_sum
