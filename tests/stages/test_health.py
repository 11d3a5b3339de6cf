"""The rules behind the warnings and notes, each on figures that are given."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from graphpoison.attacks.goal import Goal
from graphpoison.attacks.solvers import Solver
from graphpoison.attacks.threat import FittedVictim
from graphpoison.audit import assess, review
from graphpoison.graph.direct.elimination import triangle_bytes
from graphpoison.stages.evaluation.quality import (
    Errors,
    Quality,
    attack_warnings,
    errors_of,
    learns_nothing,
    quality_of,
)
from graphpoison.stages.evaluation.scoring import score
from graphpoison.stages.planning import graphs
from graphpoison.stages.planning.defaults import plan_review
from graphpoison.stages.request import Request
from report.staged import staged

SPLIT = staged().split


@pytest.mark.parametrize(
    ("classes", "errors", "on_truth", "warns"),
    [
        ("abc", Errors(15, 0.5, 0.5, 0.5, 3), False, True),
        ("abc", Errors(14, 0.5, 0.5, 0.5, 3), False, False),
        ("abc", Errors(3, 0.5, 0.5, 0.5, 3), True, True),
        (None, Errors(10, 0.85, None, 1, 0), False, True),
        (None, Errors(10, 0.84, None, 1, 0), False, False),
        (None, Errors(9, 0.85, None, 1, 0), False, False),
        ("ab", Errors(10, 0.1, 0.35, 0.1, 2), True, True),
        ("ab", Errors(10, 0.1, 0.34, 0.1, 2), True, False),
        ("ab", Errors(10, 0.05, 0.4, 0.1, 2), True, False),
    ],
)
def test_when_a_model_has_learnt_nothing(classes, errors, on_truth, warns):
    quality = Quality(errors, errors if on_truth else None, 0, False)
    assert bool(learns_nothing(replace(SPLIT, classes=classes), quality)) == warns


def test_the_errors_beside_a_constants_with_a_class_that_no_row_has():
    split = replace(SPLIT, classes=("a", "b", "c"), target=np.array([2.0, 0, 2, 0, 2, 0, 0, 0, 0]))
    expected = Errors(4, 0.25, 1 / 6, 0.25, 2, n_true=(1, 0, 3), n_predicted=(2, 0, 2), n_right=(1, 0, 2))
    assert errors_of(split, np.array([0, 2, 2, 0]), np.array([0, 2, 2, 2])) == expected
    amounts = errors_of(replace(split, classes=None), np.array([1, 7]), np.array([0, 0]))
    assert amounts == Errors(2, 5, None, 1.5, 0)


@pytest.mark.parametrize(
    ("details", "solver", "warns"),
    [
        ({"globally_optimal": 0}, "trust_region", True),
        ({"globally_optimal": 1}, "trust_region", False),
        ({"globally_optimal": 0}, "auto", False),
        ({}, "svd", False),
    ],
)
def test_a_named_solver_that_stops_short(details, solver, warns):
    assert ["stopped short" in text for text in attack_warnings(0, details, solver)] == [True] * warns


def test_a_bound_at_the_tolerable_error_is_enough():
    at, above = (staged(plan__request__tolerable_error=error) for error in (0.330001, 0.33))
    assert not assess._defence_warning(at)
    assert assess._defence_warning(above)


@pytest.mark.parametrize(
    ("task", "solver", "knows_truth", "applies"),
    [
        ("amounts", "svd", True, True),
        ("amounts", "auto", False, True),
        ("amounts", "auto", True, False),
        ("classes", "auto", False, False),
    ],
)
def test_the_other_sign_is_scored_where_the_attacker_cannot_tell(task, solver, knows_truth, applies):
    own = staged(task, plan__request__solver=Solver.kind(solver)(), plan__knows_truth=knows_truth)
    found = score(own.plan, FittedVictim(own.split, own.plan.model, own.kernel, own.influence), own.poison)
    assert found.other_sign_error == (pytest.approx(np.sqrt((0.25 + 0.25 + 2.25) / 5)) if applies else None)
    assert found.clean.tolist() == [0, 1, 0, 1, 1] != found.poisoned.tolist()


@pytest.mark.parametrize(
    ("n_rows", "room", "kernel"), [(25_000, 2.1, "gaussian"), (25_001, 2.1, "knn"), (25_000, 1.9, "knn")]
)
def test_the_gaussian_graph_needs_few_rows_and_half_the_memory(monkeypatch, n_rows, room, kernel):
    monkeypatch.setattr(graphs, "free_memory", lambda: room * triangle_bytes(n_rows))
    plan, split = staged().plan, replace(SPLIT, rows=np.arange(n_rows))
    assert graphs.kernel_name(Request(gamma="auto"), split, plan.model).name == kernel


@pytest.mark.parametrize("task", ["classes", "amounts"])
def test_the_proof_allows_for_the_solves_error_on_all_rows_whatever_the_goal(task):
    own = staged(
        task,
        influence__solve_error=np.full(5, 1e-7),
        plan__threat__goal=Goal((105,), ("b" if task == "classes" else 1,)),
    )
    victim = FittedVictim(own.split, own.plan.model, own.kernel, own.influence)
    assert own.plan.threat.certificate(victim).problem.solve_error.tolist() == [1e-7] * 5
    assert own.plan.threat.problem(victim).influence.toarray().tolist() == [[0, 0, 1, 0]]


@pytest.mark.parametrize(
    ("is_audit", "n_verify", "n_suspects", "n_others"),
    [(True, 7, 3, 4), (True, None, 5, 5), (False, 7, 0, 7)],
)
def test_suspects_take_half_of_an_audits_list(is_audit, n_verify, n_suspects, n_others):
    split = replace(SPLIT, rows=np.arange(200), labeled=np.arange(100))
    own = staged(plan__review=plan_review(Request(is_audit=is_audit, n_verify=n_verify), split, c_max=2))
    suspects = replace(own.review.suspects, positions=np.arange(20))
    first, count = review._leading_labels(own.plan, suspects, None)
    assert (len(first), count) == (n_suspects, n_others)


@pytest.mark.parametrize(("n_reached", "n_judged"), [(3, 3), (2, None)])
def test_three_labels_are_enough_to_judge_by(n_reached, n_judged):
    own = staged(influence__leave_one_out=np.eye(4)[[2, 3, 0, 1]] * (np.arange(4) < n_reached)[:, None])
    quality = quality_of(own.split, own.influence)
    assert (quality.leave_one_out and quality.leave_one_out.n_rows) == n_judged
    assert quality.n_unreachable == 0


@pytest.mark.parametrize(
    ("task", "order", "repaired"),
    [("classes", [1, 0, 2], [0, 1, 0, 1]), ("classes", [0, 1, 2], [0, 0, 0, 1]), ("amounts", [1, 3], None)],
)
def test_as_many_suspects_are_repaired_as_labels_were_changed(task, order, repaired):
    own = staged(task)
    finder = SimpleNamespace(among=lambda _: SimpleNamespace(positions=order))
    assert review._repaired_error(finder, SimpleNamespace(damage=list), own.split, own.poison) == repaired
