from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from graphpoison.attacks.labels import baselines
from graphpoison.attacks.labels.shifts.ball import Quadratic
from graphpoison.attacks.labels.shifts.shift import exact_shift, objective, svd
from graphpoison.attacks.labels.shifts.support_search import (
    exhaustive_support,
    search_support,
    sparse_component,
    sparse_pca,
)
from graphpoison.attacks.labels.shifts.trust_region import Descent, trust_region
from graphpoison.attacks.problem import FlipProblem, ShiftProblem
from graphpoison.certify.regression import largest_shifts, shift_bounds

ANGLES = np.linspace(0, 2 * np.pi, 20_000)
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


def problem_of(seed, n_labels=8, n_rows=25, radius=1.0, **options):
    generator = np.random.default_rng(seed)
    matrix = generator.dirichlet(np.full(n_labels, 0.3), n_rows)
    return ShiftProblem(
        matrix, generator.standard_normal(n_labels), generator.standard_normal(n_rows), radius, **options
    )


def quadratic_of(seed, kind, n=6):
    generator = np.random.default_rng(seed)
    vectors = np.linalg.qr(generator.standard_normal((n, n)))[0]
    values, slopes = np.sort(generator.standard_normal(n)) - 0.5, generator.standard_normal(n)
    if kind == "hard":
        slopes = slopes * 0.01 * (np.arange(n) > 0)
    elif kind == "nearly hard":
        slopes = slopes * np.where(np.arange(n), 0.01, 1e-11)
    elif kind == "no slope":
        slopes = 0 * slopes
    elif kind == "interior":
        values, slopes = np.abs(values) + 1, slopes / 10
    elif kind == "convex":
        values, slopes = np.abs(values), slopes * 5
    return Quadratic(vectors @ np.diag(values) @ vectors.T, vectors @ slopes)


KINDS = st.sampled_from(["easy", "hard", "nearly hard", "no slope", "interior", "convex"])


def test_the_hard_case_by_hand():
    point, multiplier = Quadratic(np.diag([-2.0, 1.0]), np.array([0.0, 1.5])).minimise(1.0)
    np.testing.assert_allclose(np.abs(point), [np.sqrt(0.75), 0.5])
    assert (point[1], multiplier) == pytest.approx((-0.5, 2.0))


@given(st.integers(0, 10**6), KINDS)
def test_no_point_of_a_disc_beats_the_exact_solve(seed, kind):
    quadratic = quadratic_of(seed, kind, n=2)
    points = np.vstack([CIRCLE, *(CIRCLE[::200] * r for r in np.linspace(0, 1, 50))])
    values = np.einsum("ij,jk,ik->i", points, quadratic.hessian, points) / 2 + points @ quadratic.gradient
    point = quadratic.minimise(1.0)[0]
    assert np.linalg.norm(point) <= 1 + 1e-12
    assert quadratic.value(point) <= values.min() + 1e-12


@given(st.integers(0, 10**6), KINDS)
def test_algorithm_one_reaches_the_global_minimum(seed, kind):
    quadratic = quadratic_of(seed, kind)
    descent = Descent(quadratic)
    assert quadratic.value(descent.point) == pytest.approx(
        quadratic.value(quadratic.minimise(1.0)[0]), abs=1e-7
    )
    assert quadratic.optimality(descent.point, 1.0)["globally_optimal"] == 1
    assert (np.diff(descent.values) <= 1e-12).all()
    if kind == "easy" and descent.phase_one_bound is not None:
        assert descent.phase_one_iterations <= descent.phase_one_bound + 1


def test_the_optimality_check_rejects_a_local_minimum_and_an_early_stop():
    quadratic = Quadratic(np.diag([-2.0, 1.0]), np.array([0.5, 0.0]))
    local = quadratic.optimality(np.array([1.0, 0.0]), 1.0)
    assert (local["kkt_residual"], local["globally_optimal"]) == (0, 0)
    assert trust_region(problem_of(0), max_iterations=1).details["globally_optimal"] == 0


@pytest.mark.parametrize("targeted", [False, True])
@pytest.mark.parametrize("radius", [0.0, 0.5, 40.0])
def test_the_solvers_agree(targeted, radius):
    problem = problem_of(3, radius=radius, targeted=targeted)
    exact, descended = exact_shift(problem), trust_region(problem)
    assert problem.damage(descended.labels) == pytest.approx(problem.damage(exact.labels), rel=1e-8)
    assert np.linalg.norm(descended.labels - problem.labels) <= radius * (1 + 1e-12)


@pytest.mark.parametrize("targeted", [False, True])
def test_more_labels_than_rows_give_the_full_spectrums_answer(targeted):
    problem = problem_of(0, n_labels=30, n_rows=6, radius=0.7, targeted=targeted, protected=np.arange(30) < 4)
    thin = objective(problem)
    assert len(thin.spectrum[0]) == 6
    np.testing.assert_allclose(
        thin.minimise(0.7)[0], Quadratic(thin.hessian, thin.gradient).minimise(0.7)[0], atol=1e-10
    )


def test_a_reachable_target_is_met_with_the_least_change():
    problem = problem_of(1, n_rows=2, radius=100.0, targeted=True)
    least = np.linalg.pinv(problem.influence.toarray()) @ (
        problem.reference - problem.influence @ problem.labels
    )
    np.testing.assert_allclose(exact_shift(problem).labels - problem.labels, least, atol=1e-8)


@pytest.mark.parametrize("solver", [svd, exact_shift, trust_region])
@pytest.mark.parametrize("bias", [1.0, -1.0])
def test_with_estimated_labels_the_sign_follows_the_leave_one_out_residuals(solver, bias):
    problem = problem_of(2)
    leave_one_out = np.zeros((8, 8))
    leave_one_out[1:, 0] = 1  # label 0 predicts all the others, too high or too low
    problem = replace(problem, labels=bias * np.eye(8)[0], leave_one_out=leave_one_out)
    problem = replace(problem, reference=problem.influence @ problem.labels)
    top = np.abs(np.linalg.svd(problem.influence.toarray())[2][0])
    np.testing.assert_allclose(solver(problem).labels - problem.labels, bias * top, atol=1e-6)


def best_pair(problem):
    shifts = problem.radius * CIRCLE
    residual = problem.influence @ problem.labels - problem.reference
    pairs = combinations(range(len(problem.labels)), 2)
    return max(
        np.sqrt(np.mean((residual + shifts @ problem.influence.toarray()[:, p].T) ** 2, axis=1)).max()
        for p in pairs
    )


@pytest.mark.parametrize("seed", range(4))
def test_sparse_solvers_against_brute_force(seed):
    problem = problem_of(seed, n_labels=6, budget=2)
    best = best_pair(problem)
    assert problem.damage(exhaustive_support(problem).labels) == pytest.approx(best, rel=1e-6)
    assert problem.damage(search_support(problem, effort=0).labels) == pytest.approx(best, rel=1e-2)
    assert best <= shift_bounds(problem, [1.0])[0]

    own = replace(problem, reference=problem.influence @ problem.labels)
    labels = sparse_pca(own).labels
    assert np.count_nonzero(labels - own.labels) == 2
    assert 0.9 * best_pair(own) <= own.damage(labels) <= best_pair(own) * (1 + 1e-6)


@pytest.mark.parametrize("targeted", [False, True])
def test_the_support_search_finds_the_optimum_without_enumerating(targeted):
    problem = problem_of(5, n_labels=14, budget=4, targeted=targeted)
    assert problem.damage(search_support(problem).labels) == pytest.approx(
        problem.damage(exhaustive_support(problem).labels)
    )


def test_the_support_is_that_of_an_elastic_net_at_the_reported_penalty():
    from sklearn.linear_model import ElasticNet

    problem = problem_of(4, n_labels=12, n_rows=60)
    matrix, quadratic = problem.influence.toarray(), objective(problem)
    support, direction, penalties = sparse_component(quadratic, 4)
    lasso, ridge = 1.000001 * penalties[-1] / 120, quadratic.norm / 60  # scikit-learn divides the loss by 2n
    peer = ElasticNet(alpha=lasso + ridge, l1_ratio=lasso / (lasso + ridge), fit_intercept=False, tol=1e-12)
    pulled = matrix.T @ matrix @ peer.fit(matrix, matrix @ direction).coef_
    np.testing.assert_allclose(pulled / np.linalg.norm(pulled), direction, atol=1e-4)
    assert np.flatnonzero(peer.coef_).tolist() == support.tolist()


@given(st.integers(0, 10**6), st.floats(0, 30), st.booleans())
def test_under_l2_the_bound_is_the_optimum(seed, radius, estimated):
    problem = problem_of(seed, radius=radius, protected=np.arange(8) < seed % 8)
    problem = replace(problem, reference=problem.influence @ problem.labels) if estimated else problem
    labels = exact_shift(problem).labels
    assert (labels == problem.labels)[problem.protected].all()
    assert (
        problem.damage(labels)
        <= shift_bounds(problem, [radius])[0]
        <= problem.damage(labels) * (1 + 1e-9) + 1e-13
    )


def test_the_bound_allows_for_the_solve_error():
    problem = problem_of(0, radius=2.0)
    computed = replace(problem, influence=problem.influence.toarray() * 0.99, solve_error=np.full(25, 0.01))
    assert shift_bounds(replace(computed, solve_error=None), [2.0])[0] < problem.damage(
        exact_shift(problem).labels
    )
    assert shift_bounds(computed, [2.0])[0] >= problem.damage(exact_shift(problem).labels)


def test_largest_shifts_by_hand():
    problem = ShiftProblem(np.array([[0.3, -0.4, 0.1]]), np.zeros(3), np.zeros(1), 2.0, budget=2)
    assert largest_shifts(problem) == pytest.approx([1.0])


def test_baselines_spend_the_budget():
    problem, central = problem_of(0, radius=3.0), np.arange(1.0, 9) * 1e-200
    slope = problem.influence.toarray().T @ (problem.influence @ problem.labels - problem.reference)
    expected = 3 * np.sign(slope) * np.arange(1, 9) / np.linalg.norm(np.arange(1, 9))
    np.testing.assert_allclose(baselines.central_shift(problem, central).labels - problem.labels, expected)
    shift = baselines.random_shift(replace(problem, budget=3), 0).labels - problem.labels
    assert (np.count_nonzero(shift), np.linalg.norm(shift)) == pytest.approx((3, 3))

    flips = FlipProblem(problem.influence.toarray(), np.arange(8) % 3, 3, np.zeros(25, int), 2)
    assert np.flatnonzero(baselines.central_flips(flips, central).labels != flips.labels).tolist() == [6, 7]
    assert np.count_nonzero(baselines.random_flips(flips, 0).labels != flips.labels) == 2


SOLVERS = {
    "exact": (exact_shift, None),
    "svd": (svd, None),
    "trust_region": (trust_region, None),
    "random": (lambda problem: baselines.random_shift(problem, 0), 3),
    "central": (lambda problem: baselines.central_shift(problem, np.arange(1.0, 13)), 3),
    "sparse_pca": (sparse_pca, 3),
    "exhaustive": (exhaustive_support, 2),
    "search": (lambda problem: search_support(problem, effort=0.1), 3),
}


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize(("unit", "gain"), [(1e-12, 1), (1e12, 1), (1e-60, 1), (1, 1e-12), (1e-12, 1e12)])
def test_attacks_and_bounds_scale_with_the_labels_and_with_k(name, unit, gain):
    solver, budget = SOLVERS[name]
    plain = problem_of(3, n_labels=12, budget=budget)
    scaled = ShiftProblem(
        gain * plain.influence.toarray(),
        unit * plain.labels,
        gain * unit * plain.reference,
        unit * plain.radius,
        budget,
    )
    np.testing.assert_allclose(solver(scaled).labels / unit, solver(plain).labels, atol=1e-6)
    bounds = np.array(shift_bounds(scaled, [0, unit])) / (gain * unit)
    np.testing.assert_allclose(bounds, shift_bounds(plain, [0, 1]), rtol=1e-9)
    np.testing.assert_allclose(largest_shifts(scaled) / (gain * unit), largest_shifts(plain))


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("n_rows", [2, 25])
@pytest.mark.parametrize("free", [[], [4], [1, 4], [0, 1, 2, 4, 5, 7, 8, 9, 11]])
def test_verified_labels_are_as_good_as_absent(name, n_rows, free):
    solver, budget = SOLVERS[name]
    protected = ~np.isin(np.arange(12), free)
    problem = problem_of(5, n_labels=12, n_rows=n_rows, budget=budget, protected=protected)
    labels, (bound,) = solver(problem).labels, shift_bounds(problem, [1.0])
    assert (labels == problem.labels)[protected].all()
    assert np.linalg.norm(labels - problem.labels) == pytest.approx(1.0 if free else 0.0)
    assert problem.damage(labels) <= bound
    if free:
        rest = problem.reference - problem.influence @ (problem.labels * protected)
        alone = ShiftProblem(problem.influence.toarray()[:, free], problem.labels[free], rest, 1.0, budget)
        assert bound == pytest.approx(shift_bounds(alone, [1.0])[0])
        np.testing.assert_allclose(largest_shifts(problem), largest_shifts(alone))
    else:
        assert bound == pytest.approx(problem.damage(problem.labels))
        assert not largest_shifts(problem).any()


@pytest.mark.parametrize("name", SOLVERS)
def test_free_labels_without_influence_do_no_harm(name):
    solver, budget = SOLVERS[name]
    matrix = np.eye(12)[[0, 1] * 5]
    problem = ShiftProblem(matrix, np.arange(12.0), np.ones(10), 1.0, budget, protected=np.arange(12) < 2)
    assert problem.damage(solver(problem).labels) == pytest.approx(np.sqrt(0.5))
    assert shift_bounds(problem, [1.0]) == pytest.approx([np.sqrt(0.5)])


@pytest.mark.parametrize("n_labels", range(2, 12))
def test_sparse_pca_on_labels_that_tie(n_labels):
    matrix = np.full((n_labels, n_labels), 1 / n_labels)
    problem = ShiftProblem(matrix, np.zeros(n_labels), np.zeros(n_labels), 1.0, budget=1)
    assert problem.damage(sparse_pca(problem).labels) == pytest.approx(1 / n_labels)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("faintness", [1e-100, 1e-156, 1e-300])
@pytest.mark.parametrize("missed", [0.0, 1.0])
def test_free_labels_of_next_to_no_influence(name, faintness, missed):
    solver, budget = SOLVERS[name]
    protected = np.arange(12) < 2
    matrix = problem_of(0, n_labels=12).influence.toarray() * np.where(protected, 1, faintness)
    problem = ShiftProblem(matrix, np.zeros(12), np.full(25, missed), 1.0, budget, protected=protected)
    labels = solver(problem).labels
    assert np.linalg.norm(labels) <= 1 + 1e-9
    assert problem.damage(labels) <= shift_bounds(problem, [1.0])[0] == pytest.approx(missed)
