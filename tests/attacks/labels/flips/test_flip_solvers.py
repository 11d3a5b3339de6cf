"""Greedy and exhaustive search against plain loops, and what all flip solvers promise."""

from dataclasses import replace

import numpy as np
import pytest

from flip_cases import assert_allowed, brute_force, changes, clustered_problem, random_problem
from graphpoison.attacks.labels.flips.exhaustive import check_exhaustive_size, count_flip_sets, exhaustive
from graphpoison.attacks.labels.flips.greedy import greedy
from graphpoison.attacks.labels.flips.local_search import local_search
from graphpoison.attacks.labels.flips.probabilistic import probabilistic
from graphpoison.attacks.labels.flips.table import read_table
from graphpoison.attacks.problem import FlipProblem
from graphpoison.core.errors import GraphPoisonError

SOLVERS = [greedy, exhaustive, probabilistic, local_search]


def single_flips(problem, labels):
    for label in np.flatnonzero(problem.flippable & (labels == problem.labels)):
        for new in np.delete(np.arange(problem.n_classes), labels[label]):
            yield np.where(np.arange(len(labels)) == label, new, labels)


def test_greedy_is_the_best_prefix_of_the_plain_loop():
    for problem in map(random_problem, range(150)):
        path = [problem.labels]
        for _ in range(min(problem.budget, problem.flippable.sum())):
            path.append(max(single_flips(problem, path[-1]), key=problem.damage))
        attack = greedy(problem)
        assert attack.labels.tolist() == max(path, key=problem.damage).tolist()
        damage = attack.history["damage"]
        assert damage == [problem.damage(labels) for labels in path[: len(damage)]]


def test_exhaustive_finds_the_optimum_with_the_fewest_flips():
    for problem in map(random_problem, range(150)):
        labels = exhaustive(problem).labels
        assert_allowed(problem, labels)
        assert (problem.damage(labels), changes(problem, labels)) == brute_force(problem)


def test_exhaustive_adds_up_blocks_of_rows():
    problem = clustered_problem(0, n_rows=40_000, n_labels=5, budget=2)
    assert problem.damage(exhaustive(problem).labels) == brute_force(problem)[0]


def test_exhaustive_refuses_a_large_search_and_names_a_budget_that_fits():
    assert count_flip_sets(4, 3, 2) == 1 + 4 * 2 + 6 * 4
    check_exhaustive_size(1000, 2, 2)
    with pytest.raises(GraphPoisonError, match="at most 2, or solver=auto"):
        check_exhaustive_size(1000, 2, 10**9)
    with pytest.raises(GraphPoisonError, match="2,000,000"):
        exhaustive(clustered_problem(0, n_labels=60, budget=10))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_class_without_labels_can_be_the_target(solver):
    problem = FlipProblem(np.array([[0.9, 0.1]] * 3), np.array([0, 1]), 3, np.full(3, 2), 1, targeted=True)
    assert solver(problem).labels.tolist() == [2, 1]


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_sample_of_a_mapped_file_keeps_the_promises(n_classes, tmp_path, monkeypatch):
    problem = clustered_problem(1, n_classes, n_rows=1500, n_labels=18)
    on_all_rows = problem.damage(local_search(problem, effort=0).labels)
    np.save(tmp_path / "influence.npy", problem.influence.toarray())
    problem = replace(problem, influence=np.load(tmp_path / "influence.npy", mmap_mode="r"))
    for name, value in {"_FEWEST_ROWS": 300, "_SAMPLE_SCORES": 0, "_TABLE_CELLS": 12_000}.items():
        monkeypatch.setattr(f"graphpoison.attacks.labels.flips.table.{name}", value)
    monkeypatch.setattr("graphpoison.attacks.labels.flips.local_search.cheap_to_enumerate", lambda *_: False)
    assert not read_table(problem).complete

    curve = [problem.damage(greedy(replace(problem, budget=budget)).labels) for budget in range(5)]
    assert curve == sorted(curve)
    assert max(greedy(problem).history["damage"]) == curve[-1]
    found = problem.damage(local_search(problem).labels)
    assert found >= max(curve[-1], problem.damage(probabilistic(problem).labels), on_all_rows - 0.03)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_nan_in_k_is_refused(solver):
    with pytest.raises(GraphPoisonError, match="NaN"):
        solver(FlipProblem(np.array([[1, np.nan], [0, 1]]), np.array([0, 1]), 2, np.array([0, 1]), 1))


@pytest.mark.parametrize("solver", SOLVERS)
def test_with_every_label_protected_nothing_changes(solver):
    problem = replace(clustered_problem(0, 3), protected=np.ones(24, dtype=bool))
    assert solver(problem).labels.tolist() == problem.labels.tolist()
