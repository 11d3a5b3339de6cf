"""The curve and the defence, when some labels are verified from the start."""

from dataclasses import replace

import numpy as np
import pytest

from flip_cases import brute_force, clustered_problem
from graphpoison.attacks.problem import ShiftProblem
from graphpoison.audit.verification.defence import plan_defence
from graphpoison.certify.worst_case import Variants, damage_curve, worst_case

N_LABELS = 8


def problem_with(kind, n_free):
    problem = clustered_problem(0, 3, n_rows=60, n_labels=N_LABELS, budget=2)
    protected = np.arange(N_LABELS) >= n_free
    if kind == "flips":
        return replace(problem, protected=protected)
    values = np.linspace(-1, 1, N_LABELS)
    reference, budget = problem.influence @ values + 0.1, 2 if kind == "sparse" else None
    return ShiftProblem(problem.influence, values, reference, 1.0, budget, protected=protected)


@pytest.mark.parametrize("n_free", [0, 5])
@pytest.mark.parametrize("kind", ["flips", "shift", "sparse"])
def test_the_curve_leaves_protected_labels_alone(kind, n_free):
    problem = problem_with(kind, n_free)
    curve = damage_curve(
        problem, worst_case(problem, 0, 1), Variants.up_to_curve(problem, 0, problem.labels), 0
    )
    for point in curve:
        assert point.labels[n_free:].tolist() == problem.labels[n_free:].tolist()
        assert point.attack == problem.damage(point.labels) <= point.bound * (1 + 1e-12)
        if kind == "flips":
            assert point.attack == brute_force(replace(problem, budget=point.budget))[0]
    assert (curve[-1].attack > curve[0].attack) == (n_free > 0)


@pytest.mark.parametrize("wanted", [(3, None), (None, 0.0)])
@pytest.mark.parametrize("n_free", [0, 2, 3])
@pytest.mark.parametrize("kind", ["flips", "shift", "sparse"])
def test_verifying_the_last_free_labels_leaves_the_clean_error(kind, n_free, wanted):
    problem = problem_with(kind, n_free)
    defence = plan_defence(problem, problem, worst_case(problem, 0, 1), *wanted, Variants(problem, 0), 1)
    assert sorted(defence.positions) == list(range(n_free))
    clean = problem.damage(problem.labels)
    assert [defence.attack, defence.bound, defence.random_attack] == pytest.approx([clean] * 3)


def test_likely_mistakes_lead_the_list_and_count_in_what_is_left():
    problem = problem_with("flips", 6)
    defence = plan_defence(
        problem, problem, worst_case(problem, 0, 1), 2, None, Variants(problem, 0), 1, first=np.array([7, 4])
    )
    assert defence.positions[0] == 4
    assert len(set(defence.positions) - {6, 7}) == len(defence.positions) == 3
    protected = problem.protected | np.isin(np.arange(N_LABELS), defence.positions)
    assert defence.attack == defence.bound == brute_force(replace(problem, protected=protected))[0]
