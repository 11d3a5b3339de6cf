from dataclasses import replace

import numpy as np
import pytest

from flip_cases import assert_allowed, clustered_problem, random_problem
from graphpoison.attacks.labels.flips.exhaustive import exhaustive
from graphpoison.attacks.labels.flips.probabilistic import probabilistic, sampled_loss
from graphpoison.attacks.labels.flips.smooth import SmoothDamage
from graphpoison.attacks.labels.flips.table import read_table


@pytest.mark.parametrize("targeted", [False, True])
@pytest.mark.parametrize("n_classes", [2, 4])
def test_the_gradient_matches_finite_differences(n_classes, targeted):
    problem = replace(clustered_problem(0, n_classes, n_rows=30, n_labels=5), targeted=targeted)
    smooth = SmoothDamage(read_table(problem), np.float64)
    rng = np.random.default_rng(0)
    logits, noise = rng.normal(size=(2, n_classes, 5)), rng.gumbel(size=(2, n_classes, 5))
    settings = noise, np.array([2.0, 7.0]), np.array([0.3, 0.01]), 0
    _, gradient, _ = sampled_loss(smooth, logits, *settings)
    assert np.abs(gradient).max(axis=(1, 2)).min() > 1e-3
    for index in np.ndindex(logits.shape):
        step = np.zeros_like(logits)
        step[index] = 1e-6
        above, below = (sampled_loss(smooth, logits + sign * step, *settings)[0].sum() for sign in (1, -1))
        assert gradient[index] == pytest.approx((above - below) / 2e-6, abs=1e-7)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_sharp_loss_on_whole_flips_is_the_damage(n_classes):
    problem = clustered_problem(0, n_classes)
    labels = np.roll(problem.labels, 1) * (np.arange(24) < 9) + problem.labels * (np.arange(24) >= 9)
    smooth = SmoothDamage(read_table(problem, drop_settled=False), np.float64)
    damage, _ = smooth(np.eye(n_classes)[labels].T[None], np.array([1e8]), 0)
    assert damage[0] == pytest.approx(problem.damage(labels))


@pytest.mark.parametrize("n_classes", [2, 3])
def test_it_comes_near_the_optimum_and_repeats(n_classes):
    problem = clustered_problem(3, n_classes, budget=3)
    attack = probabilistic(problem, seed=1)
    assert problem.damage(attack.labels) >= 0.9 * problem.damage(exhaustive(problem).labels) > 0.2
    assert attack.history == probabilistic(problem, seed=1).history
    # The first draws lean past the budget, so the gain of learning shows in the rounded answers, not in them.
    problems = [clustered_problem(seed, n_classes, budget=3) for seed in range(5)]
    unlearnt, learnt = (
        sum(p.damage(probabilistic(p, steps=steps).labels) for p in problems) for steps in (1, 200)
    )
    assert learnt > 1.1 * unlearnt


def test_it_keeps_to_the_rules_and_never_helps_the_victim():
    for problem in map(random_problem, range(100)):
        labels = probabilistic(problem, steps=12).labels
        assert_allowed(problem, labels)
        assert problem.damage(labels) >= problem.damage(problem.labels)
