"""The paper's lambda and tau, as options of the solvers."""

from dataclasses import replace

import numpy as np
import pytest

from graphpoison import GraphPoisonError
from graphpoison.attacks.problem import FewShiftsProblem, FlipProblem
from graphpoison.attacks.rows.problem import MoveProblem
from graphpoison.attacks.solvers import Attacker, Solver
from graphpoison.victims.model import Model

GENERATOR = np.random.default_rng(0)
K, LABELS = GENERATOR.dirichlet(np.full(12, 0.3), 60), np.arange(12) % 2


def solve(name, problem, **options):
    return Solver.named(name, **options).solve(problem, Attacker(0, None, None, None, None))


def test_lambda_stays_where_it_is_set_and_tau_changes_the_draws():
    problem = FlipProblem(K, LABELS, 2, (K @ LABELS > 0.5).astype(int), 3)
    steered, light, heavy, warm = (
        solve("probabilistic", problem, steps=40, **options).history
        for options in ({}, {"penalty": 0}, {"penalty": 64}, {"penalty": 64, "temperature": 1e4})
    )
    assert len(set(steered["lambda"])) > 10
    assert (set(light["lambda"]), set(heavy["lambda"])) == ({0}, {64})
    assert np.mean(heavy["soft_damage"][-10:]) < np.mean(light["soft_damage"][-10:]) / 2
    assert (
        np.mean(warm["soft_damage"][-10:]) > 0.3
    )  # a hot draw flips half of each label, whatever its chance


@pytest.mark.parametrize(
    "options", [{"temperature": 0}, {"temperature": 1e-30}, {"penalty": -1}, {"penalty": 1e50}]
)
def test_values_beyond_use_are_refused(options):
    with pytest.raises(GraphPoisonError, match=f"solver.{next(iter(options))}"):
        Solver.named("probabilistic", **options)


def test_a_higher_lasso_penalty_moves_fewer_labels():
    problem = FewShiftsProblem(K, LABELS * 1.0, K @ LABELS, 1.0, 12)
    usual = solve("sparse_pca", replace(problem, budget=4)).history["penalty"][-1]
    moved = [
        (solve("sparse_pca", problem, penalty=penalty).labels != LABELS).sum()
        for penalty in (None, 1.01 * usual, 1e9)
    ]
    assert moved[0] == 12 and 0 < moved[1] <= 4 and moved[2] == 0  # noqa: PT018


def test_a_higher_group_lasso_penalty_moves_fewer_rows():
    X, model = np.random.default_rng(0).standard_normal((40, 2)), Model.named("label_propagation")
    problem = MoveProblem(
        model, X, 1.0, np.arange(12), X[:12, 0], None, np.arange(12, 40), X[12:, 0], 0.8, objective=None
    )
    moved = [
        (solve("proximal", problem, steps=12, penalty=penalty).moved != X[:12]).any(axis=1).sum()
        for penalty in (None, 0.02, 1e3)
    ]
    assert moved[0] == 12 > moved[1] > moved[2] == 0
