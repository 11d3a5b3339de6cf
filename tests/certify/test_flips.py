from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from graphpoison import attack, from_influence
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.any_classes import sweep
from graphpoison.certify.flips import FlipProofs, flip_bound
from graphpoison.certify.limits import Limits
from graphpoison.certify.per_row import fewest_flips
from graphpoison.certify.rows import GROUP_CELLS
from graphpoison.certify.two_classes import search
from graphpoison.core import resources
from graphpoison.core.errors import GraphPoisonError
from proof_cases import all_attacks, problems, random_problem, seeds, within_error, worst_damage

# Enumeration would solve problems of this size alone, so these limits forbid it.
BRANCHING = Limits(work=2e7, close_enough=0, enumeration_work=0)
LIMITS = {
    "quick": Limits.for_effort(0, 100),
    "no work": replace(BRANCHING, work=0),
    "branching": BRANCHING,
    "both searches": replace(BRANCHING, both_searches=True),
    "on labels": replace(BRANCHING, splits=("label",)),
    "on shifts": replace(BRANCHING, splits=("shift",)),
}


def bound_within(problem, limits, known=None, table_cells=GROUP_CELLS):
    return FlipProofs(problem, table_cells).bound_within(problem, limits, known)


def assert_is_attack(problem, labels):
    assert (all_attacks(problem) == labels).all(axis=1).any()


@settings(max_examples=100)
@given(problems)
def test_small_problems_are_solved_exactly(problem):
    result = flip_bound(problem)
    assert_is_attack(problem, result.labels)
    assert result.upper_bound == problem.damage(result.labels) == worst_damage(problem)


@pytest.mark.parametrize("limits", LIMITS.values(), ids=LIMITS)
@settings(max_examples=30)
@given(problems, seeds)
def test_every_path_is_sound_and_keeps_the_known_attack(limits, problem, seed):
    known = np.random.default_rng(seed).choice(all_attacks(problem))
    result = bound_within(problem, limits, known, [20, GROUP_CELLS][seed % 2])
    assert_is_attack(problem, result.labels)
    assert problem.damage(known) <= problem.damage(result.labels)
    assert worst_damage(problem) <= result.upper_bound <= 1


@pytest.mark.parametrize("limits", [Limits.for_effort(1, 100), BRANCHING], ids=["whole", "partly"])
@settings(max_examples=30)
@given(problems, seeds)
def test_holds_for_every_matrix_within_the_solve_error(limits, problem, seed):
    error, other = within_error(np.random.default_rng(seed), problem.influence.toarray())
    result = bound_within(replace(problem, solve_error=error), limits, None, [20, GROUP_CELLS][seed % 2])
    assert max(worst_damage(problem), worst_damage(replace(problem, influence=other))) <= result.upper_bound


def diffuse_problem(n_rows, n_labels, budget, n_classes=2):
    """Nearly every row can be turned on its own, but a flip that harms one class helps the other."""
    rng = np.random.default_rng(0)
    labels, truth = np.arange(n_labels) % n_classes, np.arange(n_rows) % n_classes
    influence = rng.lognormal(0, 0.2, (n_rows, n_labels)) * (1 + 0.5 * (truth[:, None] == labels))
    return FlipProblem(influence, labels, n_classes, truth, budget)


def test_branching_closes_the_gap():
    problem = diffuse_problem(60, 10, 3)
    worst = worst_damage(problem)
    assert bound_within(problem, LIMITS["no work"]).upper_bound > worst
    branched = bound_within(problem, replace(BRANCHING, work=1e10))
    assert branched.upper_bound == worst
    assert branched.nodes > 1


@pytest.mark.parametrize("seed", range(3))
def test_many_classes_are_solved_exactly_though_wrong_rows_become_right(seed):
    rng = np.random.default_rng(seed)
    influence, labels, truth = rng.lognormal(0, 0.7, (80, 6)), np.arange(6) % 4, rng.integers(0, 4, 80)
    problem = FlipProblem(influence, labels, 4, truth, budget=2)
    assert bound_within(problem, LIMITS["no work"]).upper_bound > worst_damage(problem) + 0.05
    assert bound_within(problem, replace(BRANCHING, work=1e10)).upper_bound == worst_damage(problem)


@settings(max_examples=40)
@given(problems, seeds)
def test_branching_alone_comes_to_the_exact_answer(problem, seed):
    problem = replace(problem, budget=min(problem.budget, 2))
    result = bound_within(
        problem, replace(BRANCHING, work=1e10), np.random.default_rng(seed).choice(all_attacks(problem))
    )
    assert result.upper_bound == problem.damage(result.labels) == worst_damage(problem)


@settings(max_examples=20)
@given(problems, seeds)
def test_variants_that_share_their_tables_are_solved_exactly(problem, seed):
    rng, proofs = np.random.default_rng(seed), FlipProofs(problem)
    for change in (
        {"budget": problem.budget // 2, "protected": rng.random(len(problem.labels)) < 0.3},
        {"budget": problem.budget + 1},
        {"reference": rng.permutation(problem.reference)},
    ):
        variant = replace(problem, **change)
        assert proofs.bound(variant).upper_bound == worst_damage(variant)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_any_number_of_cores_gives_the_same_result(monkeypatch, n_classes):
    monkeypatch.setattr(sweep, "_BLOCK_CELLS", 1 << 14)
    monkeypatch.setattr(sweep, "_THREAD_CELLS", 1)
    monkeypatch.setattr(search, "_BLOCK_CELLS", 1 << 14)
    monkeypatch.setattr(search, "_THREAD_CELLS", 0)
    problem, results = diffuse_problem(600, 40, 10, n_classes), set()
    for cores in (1, 3):
        monkeypatch.setattr(resources, "core_count", lambda cores=cores: cores)
        result = flip_bound(problem, 0.3)
        results.add((result.upper_bound, result.nodes, result.labels.tobytes()))
    assert len(results) == 1


def test_counts_the_help_that_a_flip_gives():
    problem = diffuse_problem(600, 40, 10)
    assert np.mean(fewest_flips(problem.influence, problem.labels, 2) <= problem.budget) > 0.95
    result = flip_bound(problem, 0.5)
    assert problem.damage(result.labels) <= result.upper_bound < 0.7


def test_divides_the_budget_between_many_classes():
    labels, truth = np.arange(30) % 10, np.arange(200) % 10
    problem = FlipProblem((truth[:, None] == labels) / 3, labels, 10, truth, budget=6)
    assert flip_bound(problem, 0.1).upper_bound == 0.3


def test_reads_a_mapped_file_in_runs(tmp_path):
    problem = diffuse_problem(200, 8, 2)
    np.save(tmp_path / "K.npy", problem.influence.toarray())
    mapped = replace(problem, influence=np.load(tmp_path / "K.npy", mmap_mode="r"))
    result = bound_within(mapped, replace(BRANCHING, work=1e8), table_cells=400)
    assert result.nodes > 1
    assert problem.damage(result.labels) <= worst_damage(problem) <= result.upper_bound < 1


def test_one_class_cannot_be_attacked():
    problem = FlipProblem(np.ones((3, 2)), np.zeros(2, dtype=int), 1, np.zeros(3, dtype=int), budget=2)
    assert flip_bound(problem).upper_bound == 0


def test_refuses_what_it_cannot_prove():
    problem = replace(random_problem(0, n_classes=2, n_labels=4), budget=1, protected=np.arange(4) == 0)
    for bad, effort, known, message in [
        (replace(problem, targeted=True), 1, None, "untargeted"),
        (replace(problem, budget=-1), 1, None, "budget of 0 or more"),
        (problem, np.nan, None, "effort"),
        (problem, 1, problem.labels + 2, "class index"),
        (problem, 1, problem.labels ^ [0, 1, 1, 0], "exceeds the budget"),
        (problem, 1, problem.labels ^ [1, 0, 0, 0], "protected"),
    ]:
        with pytest.raises(GraphPoisonError, match=message):
            flip_bound(bad, effort, known)


def test_a_problem_with_few_rows_and_many_flip_sets_is_searched_and_not_refused():
    rng = np.random.default_rng(0)
    victim = from_influence(rng.dirichlet(np.ones(250), 20), rng.integers(2, size=250))
    result = attack(victim, c_max=3, n_verify=0)
    assert 0 < result.poisoned_error <= result.upper_bound
