from dataclasses import replace

import numpy as np
import pytest

from flip_cases import assert_allowed, assert_every_flip_counts, clustered_problem, random_problem
from graphpoison.attacks.labels.flips.exhaustive import exhaustive
from graphpoison.attacks.labels.flips.greedy import greedy
from graphpoison.attacks.labels.flips.local_search import Allowance, FlipSearch, local_search
from graphpoison.attacks.labels.flips.probabilistic import probabilistic
from graphpoison.attacks.problem import FlipProblem


@pytest.fixture
def _no_enumeration(monkeypatch):
    monkeypatch.setattr("graphpoison.attacks.labels.flips.local_search.cheap_to_enumerate", lambda *_: False)


def test_small_problems_are_solved_exactly():
    for problem in map(random_problem, range(50)):
        assert problem.damage(local_search(problem).labels) == problem.damage(exhaustive(problem).labels)


@pytest.mark.usefixtures("_no_enumeration")
def test_the_search_alone_finds_the_optimum_of_small_problems():
    for seed in range(16):
        problem = random_problem(seed, most_labels=10)
        labels = local_search(problem).labels
        assert_allowed(problem, labels)
        assert_every_flip_counts(problem, labels)
        assert problem.damage(labels) == problem.damage(exhaustive(problem).labels)


@pytest.mark.usefixtures("_no_enumeration")
def test_the_quick_tier_keeps_to_the_rules_and_to_its_starts():
    for problem in map(random_problem, range(100)):
        best = exhaustive(problem).labels
        labels = local_search(problem, effort=0, starts=[best]).labels
        assert_allowed(problem, labels)
        assert_every_flip_counts(problem, labels)
        assert problem.damage(labels) == problem.damage(best)


def test_it_finds_flips_that_pay_only_together():
    # 100 rows rest equally on 9 labels and fall to any 5 of them; 30 decoy labels hold one row each.
    influence = np.zeros((130, 39))
    influence[:30, :30], influence[30:, 30:] = np.eye(30), 1 / 9
    problem = FlipProblem(influence, np.zeros(39, dtype=int), 2, np.zeros(130, dtype=int), 6)
    assert problem.damage(greedy(problem).labels) == 6 / 130
    assert problem.damage(local_search(problem, effort=0).labels) == 101 / 130


@pytest.mark.parametrize("n_classes", [2, 4])
def test_with_many_labels_it_beats_the_other_solvers_and_repeats(n_classes):
    problem = clustered_problem(2, n_classes, n_rows=120, n_labels=130, budget=6)
    labels = local_search(problem, seed=5).labels
    assert_allowed(problem, labels)
    assert_every_flip_counts(problem, labels)
    for other in (greedy(problem), probabilistic(problem, seed=5)):
        assert problem.damage(labels) >= problem.damage(other.labels) > 0
    assert np.array_equal(*(local_search(problem, seed=5, effort=0.2).labels for _ in range(2)))


@pytest.mark.usefixtures("_no_enumeration")
def test_a_shared_search_keeps_to_the_rules_of_each_variant():
    for seed in range(24):
        problem, rng = random_problem(seed, most_labels=9), np.random.default_rng(seed)
        search = FlipSearch(problem, seed, known=exhaustive(problem).labels)
        for effort in (0, 1, 0):
            protected = ~problem.flippable | (rng.random(len(problem.labels)) < 0.3)
            variant = replace(problem, budget=int(rng.integers(problem.budget + 1)), protected=protected)
            labels = search.attack(variant, effort).labels
            assert_allowed(variant, labels)
            assert_every_flip_counts(variant, labels)
            assert effort == 0 or variant.damage(labels) == variant.damage(exhaustive(variant).labels)


def test_the_answer_does_not_depend_on_the_cores(monkeypatch):
    # Work limits that bind, so that the answer is no optimum and shows any difference in the way there.
    problem = clustered_problem(4, 5, n_rows=400, n_labels=80, budget=12)
    small = replace(Allowance.of(problem, 1), annealing_work=1e5, descent_work=2e4, last_descent_work=0)
    monkeypatch.setattr(Allowance, "of", lambda *_: small)
    monkeypatch.setattr("graphpoison.attacks.labels.flips.swaps._WORTH_THREADS", 0)
    monkeypatch.setattr("graphpoison.attacks.labels.flips.smooth._CACHED_CELLS", 5000)
    answers = []
    for cores in (1, 4):
        monkeypatch.setattr("graphpoison.core.resources.core_count", lambda cores=cores: cores)
        answers.append(local_search(problem, effort=0.5).labels.tolist())
    assert answers[0] == answers[1]
