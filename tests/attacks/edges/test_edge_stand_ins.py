"""The stand-ins for edges and their ranking, against dense algebra that shares no code with them."""

from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

from graph_cases import GROUPS, LABELED, UNLABELED, communities, given, harmonic
from graphpoison import SGC, attack
from graphpoison.attacks.edges import stand_in
from graphpoison.attacks.edges.convolution import Convolution
from graphpoison.attacks.edges.greedy import nearest_rivals
from graphpoison.attacks.edges.problem import Changes, added_weight
from graphpoison.attacks.edges.propagation import Propagation
from graphpoison.attacks.edges.ranking import best_changes
from graphpoison.attacks.edges.threats import Edges
from graphpoison.attacks.threat import FittedVictim

WEIGHTS = communities() / added_weight(communities())
FEATURES = np.eye(5)[GROUPS] + np.random.default_rng(0).standard_normal((36, 5)) / 2
ONE_HOT = np.eye(3)[GROUPS[LABELED]]
SLOPE = np.random.default_rng(1).standard_normal((36, 3))
MADE = Changes(np.array([[0, 10], [7, 20], [9, 12]]), np.array([1.5, 0.7, -WEIGHTS[9, 12]]))


@pytest.fixture(autouse=True)
def exact_solves(monkeypatch):
    monkeypatch.setattr(stand_in, "TOLERANCE", 1e-12)


@pytest.fixture(scope="module")
def problem():
    victim = SGC().fit(FEATURES, given("classification"), graph=WEIGHTS)
    found = attack(victim, constraint="edges", c_max=0, truth=GROUPS)._assessment
    return Edges(3).problem(FittedVictim(found.split, found.plan.model, found.kernel, found.influence))


def normalized(weights):
    looped = weights.toarray() + np.eye(36)
    return looped / np.sqrt(np.outer(looped.sum(axis=1), looped.sum(axis=1)))


def ridge_scores(smoother):
    smoothed = smoother @ smoother @ FEATURES
    gram = smoothed @ smoothed[LABELED].T
    return gram @ np.linalg.solve(gram[LABELED] + 0.7 * np.eye(6), ONE_HOT)


def convolution(features=FEATURES):
    return Convolution(WEIGHTS, features, LABELED, ONE_HOT, ridge=0.7)


def propagation(problem, weights=WEIGHTS):
    return Propagation.at(problem, weights, np.vstack([ONE_HOT, harmonic(weights, ONE_HOT)]))


def test_propagation_after_changes_matches_a_plain_solve(problem):
    expected = harmonic(MADE.applied(WEIGHTS), ONE_HOT)
    np.testing.assert_allclose(propagation(problem).after(MADE).scores[UNLABELED], expected, atol=1e-9)


def test_the_gains_of_propagation_are_exact_where_a_new_edge_is_slight(problem):
    heavy = WEIGHTS * 1e6
    gains = propagation(problem, heavy).gains(SLOPE)

    def gained(pair, step):
        changed = Changes(np.array([pair]), np.array([step])).applied(heavy)
        return np.sum(SLOPE[UNLABELED] * (harmonic(changed, ONE_HOT) - harmonic(heavy, ONE_HOT)))

    for first, second in (0, 10), (7, 20):
        assert gains.left[first] @ gains.right[second] == pytest.approx(
            gained((first, second), 1.0), rel=1e-4
        )
    slight_removals = [gained(pair, -1.0) for pair in gains.edges.ends[-20:]]
    assert np.sign(gains.removals[-20:]).tolist() == np.sign(slight_removals).tolist()


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_the_convolution_after_changes_matches_a_plain_solve(storage):
    expected = ridge_scores(normalized(MADE.applied(WEIGHTS)))
    np.testing.assert_allclose(convolution(storage(FEATURES)).after(MADE).scores, expected, atol=1e-9)


def test_the_gains_of_the_convolution_are_the_slope_along_the_change_of_s():
    gains = convolution().gains(SLOPE)
    before = normalized(WEIGHTS)

    def gained(pair):
        direction = normalized(Changes.toggling(WEIGHTS, [pair]).applied(WEIGHTS)) - before
        return np.sum(SLOPE * (ridge_scores(before + 1e-7 * direction) - ridge_scores(before))) / 1e-7

    new = [pair for pair in combinations(range(12), 2) if not WEIGHTS[pair]]
    # Left out: products of the two ends' changes of scale, and each one's square on its loop.
    added = [gains.left[first] @ gains.right[second] for first, second in new]
    for found, pairs in (added, new), (gains.removals, gains.edges.ends):
        expected = np.array([gained(pair) for pair in pairs])
        assert np.linalg.norm(found - expected) < 0.1 * np.linalg.norm(expected)


def test_the_ranking_leads_with_the_best_pair_and_uses_each_node_once(problem):
    gains = convolution().gains(SLOPE)
    table = np.where((WEIGHTS.toarray() > 0) | np.eye(36, dtype=bool), -np.inf, gains.left @ gains.right.T)
    found = best_changes(problem, convolution(), SLOPE, 8)
    assert table[tuple(found.ends[found.steps > 0][0])] == pytest.approx(table.max())
    assert len(np.unique(found.ends)) == 2 * len(found) > 8


def test_the_nearest_rivals_are_a_permutation_that_moves_every_class(problem):
    likeness = np.array([[9, 1, 3], [2, 9, 1], [2.5, 2, 9]])
    assert nearest_rivals(problem, likeness[GROUPS]).tolist() == [2, 0, 1]
