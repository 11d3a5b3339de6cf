"""What one group of labels can do if all of it is wrong, against brute force."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import sparse

from graphpoison.attacks.problem import FlipProblem, ShiftProblem
from graphpoison.certify.groups import flips as group_flips
from graphpoison.certify.groups import shifts as group_shifts
from graphpoison.certify.groups import survey
from graphpoison.certify.groups.flips import worst_flips
from graphpoison.certify.groups.shifts import worst_shifts
from graphpoison.core import arrays
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.decision import Rule
from graphpoison.victims.parts.tie_rule import predict_classes

GROUPS = np.array([0, 1, 0, 2, -1, 1, 0, 1, -1, 0])  # and a fourth group has no label that may change
FORMS = {
    "dense": np.asarray,
    "sparse": sparse.csr_array,
    "repeated": lambda matrix: InfluenceMatrix(sparse.csr_array(matrix), np.arange(45) % 20 + 3),
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    for module in (survey, group_shifts):
        monkeypatch.setattr(module, "row_blocks", lambda *shape: arrays.row_blocks(*shape, 90))


def weights(seed):
    """Signed for odd seeds. Whole numbers make many ties."""
    generator = np.random.default_rng(seed)
    matrix = generator.integers(-(seed % 2) * 2, 4, (30, 10)) * (generator.random((30, 10)) < 0.6) * 1.0
    return matrix * (generator.random((30, 10)) if seed % 3 else 1), generator


def outcomes(matrix, labels, group, values, n_classes):
    """(choices, rows): the predictions for every choice of the group's labels."""
    members, found = np.flatnonzero(group == GROUPS), []
    for choice in product(values, repeat=len(members)):
        changed = labels.copy()
        changed[members] = choice
        found.append(Rule(n_classes).predict(InfluenceMatrix.of(matrix), changed))
    return np.array(found)


def flip_problem(form, n_classes, seed):
    matrix, generator = weights(seed)
    matrix, labels = FORMS[form](matrix), generator.integers(min(n_classes, 3), size=10)
    return FlipProblem(matrix, labels, n_classes, predict_classes(matrix, labels, n_classes), 1)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("n_classes", "seed"), [(2, 0), (2, 1), (2, 3), (3, 2), (3, 9), (4, 3), (4, 5)])
def test_flips_against_every_choice(form, n_classes, seed, monkeypatch):
    problem = flip_problem(form, n_classes, seed)
    turned = [
        outcomes(problem.influence, problem.labels, group, range(n_classes), n_classes) != problem.reference
        for group in range(4)
    ]
    worst = [rows.mean(axis=1).max() for rows in turned]
    by_row = [rows.any(axis=0).mean() for rows in turned]
    assert worst[0] > 0 == worst[3]
    assert [shares.tolist() for shares in worst_flips(problem, GROUPS, 4, 0, 1)] == [worst, worst]
    with monkeypatch.context() as patch:  # enumeration on a few of the rows
        patch.setattr(group_flips, "_MOST_ROWS", 4)
        attack, bound = worst_flips(problem, GROUPS, 4, 0, 1)
        assert ((attack <= worst) & (worst <= bound) & (bound <= by_row)).all()
    monkeypatch.setattr(group_flips, "_ENUMERATED", 1e-9)
    attack, bound = worst_flips(problem, GROUPS, 4, 0, 1)
    assert ((attack <= worst) & (worst <= bound)).all()
    assert bound.sum() < sum(by_row) or worst == by_row
    monkeypatch.setattr(group_flips, "_MOST_PROVED", 0)
    for effort, share in ((0, 0.5), (1, 0.85)):
        attack, bound = worst_flips(problem, GROUPS, 4, 0, effort)
        assert bound.tolist() == by_row
        assert all(found in rows.mean(axis=1) for found, rows in zip(attack, turned, strict=True))
        assert attack.sum() >= share * sum(worst)


def test_a_class_that_has_no_vote_in_a_row_can_take_it():
    problem = FlipProblem(sparse.csr_array([[1.0, 0.0]]), np.array([4, 0]), 9, np.array([4]), 1)
    assert np.array(worst_flips(problem, np.array([0, 1]), 2, 0, 0)).tolist() == [[1, 0], [1, 0]]


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("n_proved", [0, 4])
def test_the_bounds_cover_any_matrix_within_the_solves_error(seed, n_proved, monkeypatch):
    monkeypatch.setattr(group_flips, "_MOST_PROVED", n_proved)
    problem, error = flip_problem("dense", 2, seed), np.full(30, 1.0)
    regression = ShiftProblem(problem.influence, problem.labels * 1.0, problem.influence @ problem.labels, 1)
    flips = worst_flips(replace(problem, solve_error=error), GROUPS, 4, 0, 1)[1]
    shifts = worst_shifts(replace(regression, solve_error=error), GROUPS, 4, 0)[1]
    assert flips.max() < 1
    for group in range(4):
        turned = False  # for each choice and row, as each row may have its own error
        for step in np.vstack([np.eye(10), -np.eye(10)]):
            exact = problem.influence.toarray() + step
            turned |= outcomes(exact, problem.labels, group, (0, 1), 2) != problem.reference
            moved = outcomes(exact, regression.labels, group, (0, 1), None) - regression.reference
            assert np.sqrt((moved**2).mean(axis=1).max()) <= shifts[group]
        assert 0 < turned.mean(axis=1).max() <= flips[group]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(4))
def test_shifts_against_every_corner(form, seed):
    matrix, generator = weights(seed)
    matrix, labels = FORMS[form](matrix), generator.normal(50, 3, 10)
    attack, bound = worst_shifts(ShiftProblem(matrix, labels, matrix @ labels, 1), GROUPS, 4, 0)
    for group in range(4):
        squares = (outcomes(matrix, labels, group, (labels.min(), labels.max()), None) - matrix @ labels) ** 2
        possible = np.sqrt(squares.mean(axis=1))
        assert np.isclose(possible, attack[group]).any()
        assert 0.9 * possible.max() <= attack[group] <= bound[group] >= possible.max()
        assert bound[group] == pytest.approx(np.sqrt(squares.max(axis=0).mean()))
