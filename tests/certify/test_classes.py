"""Each class's attack and bound, against trying every choice of labels."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from graphpoison.attacks.labels.flips import local_search, votes
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify import worst_case
from graphpoison.certify.classes import class_risks
from graphpoison.certify.per_row import fewest_flips
from graphpoison.victims.influence import InfluenceMatrix

N_LABELS, N_CLASSES, BUDGET = 7, 3, 2
CHOICES = np.array(list(itertools.product(range(N_CLASSES), repeat=N_LABELS)))


def case(seed, kind):
    generator = np.random.default_rng(seed)
    K = (generator.random((30, N_LABELS)) - 0.25 * (seed % 2)) * (generator.random((30, N_LABELS)) < 0.7)
    K[:, :3] += 0.01 * generator.random((30, 3))
    index = generator.integers(0, 9, 30) if kind == "repeated" else np.arange(30)
    stored = {
        "dense": K,
        "sparse": sparse.csr_array(K),
        "repeated": InfluenceMatrix(sparse.csr_array(K), index),
    }
    labels, protected = np.arange(N_LABELS) % N_CLASSES, generator.random(N_LABELS) < 0.3
    clean = (K[index] @ np.eye(N_CLASSES)[labels]).argmax(axis=1)
    return FlipProblem(stored[kind], labels, N_CLASSES, clean, BUDGET, protected=protected), K[index]


def by_brute_force(problem, K):
    """For each class, the largest share of its rows that can be taken, and the fewest flips that take half."""
    flipped = problem.labels != CHOICES
    allowed = (flipped.sum(axis=1) <= BUDGET) & ~flipped[:, problem.protected].any(axis=1)
    turned = (K @ np.eye(N_CLASSES)[CHOICES[allowed]]).argmax(axis=2) != problem.reference
    members = problem.reference == np.arange(N_CLASSES)[:, None]
    shares = turned @ members.T.astype(float) / np.maximum(members.sum(axis=1), 1)
    return shares.max(axis=0), np.where(shares >= 0.5, flipped[allowed].sum(axis=1)[:, None], np.inf).min(
        axis=0
    )


def risks_of(problem, effort):
    fewest = fewest_flips(problem.influence, problem.labels, N_CLASSES, problem.protected)
    return class_risks(problem, fewest, [], 0, effort)


@pytest.mark.parametrize("kind", ["dense", "sparse", "repeated"])
def test_a_small_problem_is_solved_exactly(kind):
    costs = []
    for seed in range(10):
        problem, K = case(seed, kind)
        (most, cheapest), risks = by_brute_force(problem, K), risks_of(problem, 1)
        assert risks.n_rows.tolist() == [np.sum(problem.reference == own) for own in range(N_CLASSES)]
        assert risks.attack == pytest.approx(most)
        assert risks.bound == pytest.approx(most)
        assert risks.lost.tolist() == (most >= 0.5).tolist()
        assert (cheapest <= risks.cost).all()
        costs += risks.cost.tolist()
    assert {1, 2} <= set(costs), "the cost must not merely repeat the budget"


@pytest.mark.parametrize("kind", ["dense", "sparse", "repeated"])
@pytest.mark.parametrize("effort", [0, 1])
def test_the_truth_lies_between_attack_and_bound_with_enumeration_off(monkeypatch, kind, effort):
    for module in (local_search, worst_case):
        monkeypatch.setattr(module, "cheap_to_enumerate", lambda *_: False)
    monkeypatch.setattr(votes, "_FEW_LABELS", 0)
    monkeypatch.setattr(votes, "_THIN", 1)
    for seed in range(5):
        problem, K = case(seed, kind)
        most, risks = by_brute_force(problem, K)[0], risks_of(problem, effort)
        assert (risks.attack <= most + 1e-12).all()
        assert (most <= risks.bound + 1e-12).all()
        assert risks.attack.sum() >= 0.8 * most.sum()


def test_a_class_that_is_never_predicted_has_nothing_to_lose():
    problem = FlipProblem(np.eye(3)[[0, 0, 1]], np.arange(3), 3, np.array([0, 0, 1]), 1)
    risks = risks_of(problem, 1)
    assert (risks.attack.tolist(), risks.bound.tolist()) == ([1, 1, 0], [1, 1, 0])
    assert risks.weakest_first.tolist() == [0, 1, 2]
