"""Rounding never decides a class."""

import numpy as np
import pytest

from graphpoison.victims.parts.tie_rule import class_scores, exact_votes, predict_classes, tied_rows


def test_a_tie_goes_to_the_first_class_whatever_the_rounding():
    matrix = np.array([[0.1, 0.2, 0.3], [0.1, 0.2, 0.3001]])
    assert predict_classes(matrix, np.array([1, 1, 0]), 2).tolist() == [0, 0]
    assert predict_classes(matrix, np.array([0, 0, 1]), 2).tolist() == [0, 1]
    assert tied_rows(matrix, np.array([0, 0, 1]), 2).tolist() == [True, False]


@pytest.mark.parametrize("size", [1.0, 1e200, 1e-305, 1e-320])
@pytest.mark.parametrize("n_classes", [2, 3, 9])
def test_the_shortcut_past_exact_votes_changes_no_prediction(n_classes, size):
    generator = np.random.default_rng(0)
    labels = np.arange(12) % n_classes
    shape = (20_000, 12)
    nudges = generator.standard_normal(shape) * 10.0 ** generator.integers(-17, -6, (shape[0], 1))
    matrix = size * (generator.integers(-1, 3, shape) / 10 + nudges)
    exact = class_scores(exact_votes(matrix), labels, n_classes).argmax(axis=1)
    assert (exact != (matrix @ np.eye(n_classes)[labels]).argmax(axis=1)).any() or size == 1e-320
    assert np.array_equal(predict_classes(matrix, labels, n_classes), exact)
