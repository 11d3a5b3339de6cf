from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from graphpoison.attacks.rows.baselines import move_at_random
from graphpoison.attacks.rows.gradient import moving_rows
from graphpoison.attacks.rows.gradient import response as response_module
from graphpoison.attacks.rows.gradient.moving_rows import MovingRows
from graphpoison.attacks.rows.gradient.proximal import proximal, response_of
from graphpoison.attacks.rows.problem import MoveProblem, with_rows
from graphpoison.core.arrays import dense
from graphpoison.graph.gaussian import GaussianGraph
from graphpoison.victims.model import Model
from references import blobs, others

VICTIMS = pytest.mark.parametrize("victim", ["label_propagation", "manifold_regularization"])
TASKS = pytest.mark.parametrize("n_classes", [None, 2, 3])


def problem_of(victim, n_classes, d=3, as_matrix=np.asarray, **options):
    X, classes, values = blobs(45, d, n_classes or 2, spread=1.2)
    target, labeled = values if n_classes is None else classes, np.arange(3, 38, 5)
    rows = others(45, labeled)
    features = as_matrix(X * (np.abs(X) > 0.4))
    model = Model.named(victim, **({} if victim == "label_propagation" else {"ridge": 0.5, "beta": 0.01}))
    return MoveProblem(
        model,
        features,
        1.5 / d,
        labeled,
        target[labeled],
        n_classes,
        rows,
        target[rows],
        objective=None,
        **{"radius": 1.5} | options,
    )


def refit(problem, moved):
    graph = GaussianGraph(with_rows(problem.features, problem.labeled, moved), problem.gamma)
    return (problem.model.influences(graph, [problem.labeled])[0].matrix @ problem.label_columns)[
        np.searchsorted(others(45, problem.labeled), problem.rows)
    ]


@VICTIMS
@TASKS
@pytest.mark.parametrize(("d", "as_matrix"), [(3, np.asarray), (60, np.asarray), (60, sparse.csr_array)])
def test_scores_match_a_refit_and_gradients_match_finite_differences(
    victim, n_classes, d, as_matrix, monkeypatch
):
    monkeypatch.setattr(moving_rows, "WIDE", 50)
    problem = problem_of(victim, n_classes, d, as_matrix)
    moving, generator = MovingRows(problem), np.random.default_rng(0)
    shift, direction = generator.standard_normal((2, len(moving.values))) * 0.05
    monkeypatch.setattr(response_module, "_TOLERANCE", 1e-10)
    response = response_of(problem, moving)
    response._most_iterations = 200
    scores, gradient = response.at(shift)
    np.testing.assert_allclose(scores, refit(problem, moving.moved(shift)), atol=1e-8)
    ahead, behind = (
        problem.gain(refit(problem, moving.moved(shift + h * direction)), 0.3)[0] for h in (1e-5, -1e-5)
    )
    assert gradient(problem.gain(scores, 0.3)[1]) @ direction == pytest.approx(
        (ahead - behind) / 2e-5, rel=1e-5
    )
    assert response.n_factorisations == 1


@VICTIMS
def test_a_long_move_gets_a_new_factorisation(victim, monkeypatch):
    problem = problem_of(victim, None, d=30)
    moving = MovingRows(problem)
    shift = 3 * np.random.default_rng(0).standard_normal(len(moving.values))
    monkeypatch.setattr(response_module, "_TOLERANCE", 1e-10)
    response = response_of(problem, moving)
    response._most_iterations = 3
    np.testing.assert_allclose(response.at(shift)[0], refit(problem, moving.moved(shift)), atol=1e-8)
    assert response.n_factorisations == 2


@VICTIMS
@TASKS
@pytest.mark.parametrize("budget", [None, 2])
def test_the_attack_keeps_its_limits_and_beats_chance(victim, n_classes, budget):
    problem = problem_of(
        victim, n_classes, radius=3.0, budget=budget, limits=(np.full(3, -4.0), np.full(3, 4.0))
    )
    before = problem.features.copy()
    found, chance = proximal(problem).moved, move_at_random(problem, 0).moved
    for moved in (found, chance):
        change = moved - before[problem.labeled]
        assert np.linalg.norm(change) <= 3 + 1e-9
        assert change.any(axis=1).sum() <= (budget or 7)
        assert np.abs(moved[change != 0]).max() <= 4
    assert problem.damage(refit(problem, found)) > problem.damage(refit(problem, chance))
    assert (problem.features == before).all()


@VICTIMS
def test_estimated_labels_do_not_stall_at_the_start(victim):
    problem = problem_of(victim, None)
    problem = replace(problem, reference=refit(problem, problem.features[problem.labeled])[:, 0])
    chance = problem.damage(refit(problem, move_at_random(problem, 0).moved))
    assert problem.damage(refit(problem, proximal(problem).moved)) > 1.5 * chance


def test_a_targeted_row_reaches_its_value():
    problem = problem_of("label_propagation", None, radius=3.0, targeted=True)
    problem = replace(problem, rows=problem.rows[:1], reference=np.array([np.quantile(problem.labels, 0.7)]))
    before, after = (
        -problem.damage(refit(problem, rows))
        for rows in (problem.features[problem.labeled], proximal(problem).moved)
    )
    assert after < before / 10


def test_wide_sparse_rows_stay_sparse(monkeypatch):
    monkeypatch.setattr(moving_rows, "WIDE", 50)
    problem = problem_of("label_propagation", None, 60, sparse.csr_array)
    moved, clean = proximal(problem, steps=4).moved, dense(problem.features[problem.labeled])
    assert sparse.issparse(moved)
    assert (dense(moved) != clean).any()
    assert (dense(moved)[clean == 0] == 0).all()


@VICTIMS
@pytest.mark.parametrize("unit", [2.0**-40, 2.0**40])
def test_the_units_of_the_labels_do_not_change_the_attack(victim, unit):
    plain = problem_of(victim, None, budget=3)
    scaled = replace(plain, labels=unit * plain.labels, reference=unit * plain.reference)
    expected = proximal(plain, steps=6).moved
    assert (expected != plain.features[plain.labeled]).any()
    np.testing.assert_allclose(proximal(scaled, steps=6).moved, expected, atol=1e-9)


@pytest.mark.parametrize("unit", [2.0**-40, 2.0**40])
def test_the_attack_on_propagation_scales_with_the_features(unit):
    plain = problem_of("label_propagation", 2, budget=3)
    scaled = replace(
        plain, features=unit * plain.features, gamma=plain.gamma / unit**2, radius=unit * plain.radius
    )
    np.testing.assert_allclose(
        proximal(scaled, steps=6).moved / unit, proximal(plain, steps=6).moved, atol=1e-9
    )
