"""The compiled counts against plain NumPy, and the table that they read."""

from dataclasses import replace

import numpy as np
import pytest

from flip_cases import clustered_problem, random_problem
from graphpoison.attacks.labels.flips.objective import Objective, Scores
from graphpoison.attacks.labels.flips.rounding import ranked_flips, top_flips, with_flips
from graphpoison.attacks.labels.flips.table import read_table
from graphpoison.attacks.problem import FlipProblem
from graphpoison.victims.parts.tie_rule import class_scores, exact_votes


def plain_wins(table, labels):
    problem = table.problem
    scores = class_scores(
        exact_votes(problem.influence.toarray()), table.spell_out(labels), problem.n_classes
    )
    return np.count_nonzero((scores.argmax(axis=1) == problem.reference) == problem.targeted)


def plain_wins_after(table, labels):
    wins = np.full((len(labels), table.n_classes), -1)
    for label, new in np.ndindex(wins.shape):
        if new != labels[label]:
            wins[label, new] = plain_wins(table, np.where(np.arange(len(labels)) == label, new, labels))
    return wins


@pytest.mark.parametrize("few_labels", [0, 100])
def test_counts_are_the_victims_from_any_labels(few_labels, monkeypatch):
    monkeypatch.setattr("graphpoison.attacks.labels.flips.objective._FEW_LABELS", few_labels)
    for seed in range(200):
        table = read_table(random_problem(seed, most_labels=8), drop_settled=False)
        scores = Scores(table)
        candidates = np.random.default_rng(seed).integers(table.n_classes, size=(3, len(table.labels)))
        assert scores.wins(candidates).tolist() == [plain_wins(table, labels) for labels in candidates]
        if len(table.labels):
            expected = [plain_wins_after(table, labels).tolist() for labels in candidates]
            assert scores.wins_after(candidates).tolist() == expected


def test_a_remembered_count_costs_the_same_work():
    table = read_table(clustered_problem(0, 3))
    first, second = Scores(table), Scores(table)
    assert first.wins_after_one(table.labels) is second.wins_after_one(table.labels)
    assert first.work == second.work > 0


def test_equal_rows_are_held_once_unless_their_reference_differs():
    influence = np.array([[1.0, 1, 0], [0, 1, 1], [1, 1, 0], [1, 1, 0], [1, 1, 0]])
    table = read_table(FlipProblem(influence, np.array([0, 0, 1]), 2, np.array([0, 1, 0, 0, 1]), 2))
    assert table.weights.tolist() == [3, 1, 1]
    assert table.reference.tolist() == [0, 1, 1]


def test_rows_out_of_reach_are_counted_and_dropped():
    influence = np.array([[1.0, 1, 1, 0], [1, 1, 1, 0], [1, 0, 0, 0]])
    problem = FlipProblem(influence, np.array([0, 0, 0, 1]), 2, np.array([0, 1, 0]), 1)
    assert (read_table(problem).n_rows, read_table(problem).settled_wins) == (1, 1)
    assert read_table(replace(problem, budget=2)).n_rows == 3


@pytest.mark.parametrize("budget", [0, 1, 5, 24])
def test_the_top_flips_are_the_first_of_the_ranking_even_among_ties(budget):
    objective = Objective.of(read_table(clustered_problem(0, n_classes=3)), budget, protected=[2, 7])
    preference = np.random.default_rng(budget).integers(6, size=(40, 3, 24)).astype(np.float32)
    ranked = [ranked_flips(objective, mixture) for mixture in preference]
    expected = [with_flips(objective, order[: objective.budget], classes) for order, classes in ranked]
    assert np.array_equal(top_flips(objective, preference), expected)
