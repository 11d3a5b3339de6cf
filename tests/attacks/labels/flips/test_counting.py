"""The compiled counts against plain NumPy, and the table and the tally that they read."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from flip_cases import clustered_problem, random_problem
from graphpoison.attacks.labels.flips.objective import Scores
from graphpoison.attacks.labels.flips.table import read_table
from graphpoison.attacks.labels.flips.tally import Tally, gain, relabel
from graphpoison.attacks.labels.flips.votes import SparseVotes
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
        assert scores.wins_of_each(candidates).tolist() == [
            plain_wins(table, labels) for labels in candidates
        ]
        if len(table.labels):
            expected = [plain_wins_after(table, labels).tolist() for labels in candidates]
            assert scores.wins_after(candidates).tolist() == expected


def test_a_remembered_count_costs_the_same_work():
    table = read_table(clustered_problem(0, 3))
    first, second = Scores(table), Scores(table)
    assert first.wins_after_one(table.labels) is second.wins_after_one(table.labels)
    assert first.work == second.work > 0


@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_tally_follows_the_victim_flip_by_flip(is_sparse):
    for seed in range(100):
        problem = random_problem(seed, most_labels=8)
        rng = np.random.default_rng(seed)
        if is_sparse:  # more classes than a row has votes, so that its list of rivals changes
            kept = np.abs(problem.influence.toarray()) * (rng.random(problem.influence.shape) < 0.5)
            problem = replace(problem, influence=sparse.csr_array(kept), n_classes=7)
            tally = Tally.of(problem, SparseVotes.of(problem))
        else:
            # Three more votes for each row, so that it lists every class.
            largest = np.abs(problem.influence.toarray()).max(axis=1, keepdims=True)
            more = np.where(largest > 0, largest, 1) * np.ones(3)
            problem = replace(problem, influence=np.hstack([problem.influence.toarray(), more]))
            problem = replace(problem, labels=np.append(problem.labels, [0, 1, 0]), protected=None)
            tally = Tally.of_sample(problem, seed)
        wins = tally.wins(tally.clean_labels)
        for label in rng.integers(len(problem.labels), size=12).tolist():
            new = (tally.labels[label] + rng.integers(1, problem.n_classes)) % problem.n_classes
            expected = gain(tally, label, new)
            assert relabel(tally, label, new) == expected
            wins += expected
            assert wins / len(problem.reference) == problem.damage(tally.labels)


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
