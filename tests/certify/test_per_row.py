from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from graphpoison.certify.per_row import fewest_flips
from graphpoison.victims.parts.tie_rule import predict_classes
from proof_cases import all_attacks, problems, seeds, within_error


def by_brute_force(problem, predicted):
    fewest = np.full(len(predicted), np.inf)
    for attack in all_attacks(replace(problem, budget=len(problem.labels))):
        turned = predict_classes(problem.influence, attack, problem.n_classes) != predicted
        fewest[turned] = np.minimum(fewest[turned], np.sum(attack != problem.labels))
    return fewest


@settings(max_examples=150)
@given(problems)
def test_equals_brute_force(problem):
    predicted = predict_classes(problem.influence, problem.labels, problem.n_classes)
    fewest = fewest_flips(problem.influence, problem.labels, problem.n_classes, problem.protected)
    np.testing.assert_array_equal(fewest, by_brute_force(problem, predicted))


@settings(max_examples=150)
@given(problems, seeds)
def test_holds_for_every_matrix_within_the_solve_error(problem, seed):
    error, other = within_error(np.random.default_rng(seed), problem.influence.toarray())
    predicted = predict_classes(problem.influence, problem.labels, problem.n_classes)
    fewest = fewest_flips(problem.influence, problem.labels, problem.n_classes, problem.protected, error)
    assert np.all(fewest <= by_brute_force(replace(problem, influence=other), predicted))


def test_a_draw_goes_to_the_first_class():
    influence = np.full((1, 4), 0.25)
    assert fewest_flips(influence, np.array([0, 0, 0, 0]), 2) == [3]
    assert fewest_flips(influence, np.array([1, 1, 1, 1]), 2) == [2]


def test_protected_labels_can_put_a_row_out_of_reach():
    influence, protected = np.array([[0.6, 0.4], [0.4, 0.6]]), np.array([True, False])
    assert fewest_flips(influence, np.array([0, 0]), 2, protected).tolist() == [np.inf, 1]


@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
def test_solve_error_is_in_the_units_of_the_matrix(scale):
    influence = np.full((5, 5), 0.2 * scale)
    error = np.array([0.1, 0.3, 1.1, np.inf, np.nan]) * scale
    assert fewest_flips(influence, np.zeros(5, dtype=int), 2, solve_error=error).tolist() == [3, 2, 0, 0, 0]


def test_rows_do_not_depend_on_their_block():
    rng = np.random.default_rng(0)
    influence, labels = rng.normal(size=(700, 400)), rng.integers(0, 3, 400)
    influence.flags.writeable = False
    whole = fewest_flips(influence, labels, 3)
    np.testing.assert_array_equal(whole[::50], fewest_flips(influence[::50], labels, 3))
