"""Attack and proofs on stored entries, against brute force and against the dense ones on the same K."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from flip_cases import assert_allowed
from graphpoison.attacks.labels.flips.communities import best_flips, votes_by_community
from graphpoison.attacks.labels.flips.local_search import FlipSearch
from graphpoison.attacks.labels.flips.votes import SparseVotes
from graphpoison.attacks.problem import FlipProblem
from graphpoison.audit.verification.ranking import rank_labels
from graphpoison.certify.per_row import fewest_flips
from graphpoison.certify.sparse import relaxation
from graphpoison.certify.sparse.cuts import Point, sum_cuts
from graphpoison.certify.sparse.relaxation import Relaxation
from graphpoison.certify.sparse.shares import shares_of
from graphpoison.certify.worst_case import worst_case
from graphpoison.core import resources
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.tie_rule import predict_classes, tied_rows
from proof_cases import all_attacks, random_problem


def thinned(seed):
    """An awkward dense problem with some entries taken out, and the same as a sparse one."""
    rng, problem = np.random.default_rng(seed), random_problem(seed)
    array = problem.influence.toarray() * (rng.random(problem.influence.shape) < rng.choice([0.4, 0.7, 1]))
    reference = predict_classes(array, problem.labels, problem.n_classes)
    reference = np.where(rng.random(len(array)) < rng.choice([0, 0.2]), problem.reference, reference)
    whole = replace(problem, influence=array, reference=reference)
    return whole, replace(whole, influence=sparse.csr_array(array))


def wrong_rows(problem, attacks):
    return np.array(
        [predict_classes(problem.influence, own, problem.n_classes) != problem.reference for own in attacks]
    )


def local_problem(seed, n_classes, n_rows=900, n_labels=300, budget=12):
    """Points in a square, each with weights on its eight nearest labels."""
    rng = np.random.default_rng(seed)
    points, centres = rng.random((n_rows + n_labels, 2)), rng.random((n_classes, 2))
    labels = np.linalg.norm(points[:n_labels, None] - centres, axis=2).argmin(axis=1)
    distances = np.linalg.norm(points[n_labels:, None] - points[:n_labels], axis=2)
    matrix = sparse.csr_array(np.exp(-30 * distances) * (distances <= np.sort(distances)[:, 7, None]))
    return FlipProblem(matrix, labels, n_classes, predict_classes(matrix, labels, n_classes), budget)


def test_predictions_ties_and_fewest_flips_are_those_of_the_dense_matrix():
    for whole, stored in map(thinned, range(400)):
        given = whole.labels, whole.n_classes
        for read, more in ((predict_classes, ()), (tied_rows, ()), (fewest_flips, (whole.protected,))):
            assert (
                read(stored.influence, *given, *more).tolist()
                == read(whole.influence, *given, *more).tolist()
            )


def test_the_bound_holds_and_the_attack_is_nearly_always_optimal(monkeypatch):
    monkeypatch.setattr("graphpoison.attacks.labels.flips.local_search.stays_sparse", lambda _: True)
    optimal, tight = [], []
    for seed in range(200):
        whole, stored = thinned(seed)
        monkeypatch.setattr(relaxation, "_MOST_MOVES", 1 + seed % 4)
        worst = wrong_rows(whole, all_attacks(whole)).sum(axis=1).max()
        bound, labels = (
            Relaxation(stored).bound(stored, 0),
            FlipSearch(stored, seed).attack(stored, 0).labels,
        )
        assert_allowed(whole, labels)
        assert bound >= worst, seed
        optimal.append(wrong_rows(whole, [labels]).sum() == worst)
        tight.append(bound == worst)
    assert np.mean(optimal) > 0.93
    assert np.mean(tight) > 0.4


def test_each_rows_cut_covers_every_attack_that_wins_it_at_any_point():
    n_checked = 0
    for seed in range(150):
        (whole, stored), rng = thinned(seed), np.random.default_rng(seed)
        attacks, n_labels = all_attacks(whole), len(whole.labels)
        named = rng.integers(-1, whole.n_classes, (n_labels, seed % 3))
        is_named = np.dstack([attacks[:, :, None] == named, np.ones(attacks.shape, bool)])
        for row, won in list(enumerate(wrong_rows(whole, attacks).T))[:6]:
            alone = replace(stored, influence=stored.influence[[row]], reference=stored.reference[[row]])
            part = shares_of(
                SparseVotes.of(alone), whole.labels, whole.n_classes, whole.flippable, named, whole.budget
            )
            point = rng.random((seed % 3 + 1, n_labels)) ** rng.choice([1, 3, 8]) / (seed % 3 + 1)
            constant, slopes = sum_cuts(part, Point(point, point.sum(axis=0)), n_labels)
            constant += part.n_lost
            values = constant + (
                slopes[is_named.argmax(axis=2), np.arange(n_labels)] * (attacks != whole.labels)
            ).sum(axis=1)
            assert (values >= won - 1e-12).all(), (seed, row)
            n_checked += won.any() and not constant
    assert n_checked > 200


@pytest.mark.parametrize("n_classes", [2, 6])
def test_on_a_local_matrix_they_keep_up_with_the_dense_searches(n_classes, monkeypatch):
    stored = local_problem(1, n_classes)
    ours, dense = (
        worst_case(own, 0, 0) for own in (stored, replace(stored, influence=stored.influence.toarray()))
    )
    assert dense.attack <= ours.bound <= 1.05 * dense.bound
    assert 0.95 * dense.attack <= ours.attack <= dense.bound
    monkeypatch.setattr(resources, "core_count", lambda: 1)
    again = worst_case(stored, 0, 0)
    assert (again.bound, again.labels.tolist()) == (ours.bound, ours.labels.tolist())


def test_many_labels_are_never_read_as_a_dense_matrix(monkeypatch):
    monkeypatch.setattr(InfluenceMatrix, "toarray", None)
    problem = local_problem(2, 40)
    chosen, by_mass = rank_labels(problem, 24), np.argsort(-problem.influence.label_mass())[:24]
    before, guarded, simply = (
        worst_case(replace(problem, protected=np.isin(np.arange(300), own)), 0, 0)
        for own in ([], chosen, by_mass)
    )
    assert len(set(chosen)) == 24
    assert guarded.attack <= simply.attack < before.attack <= before.bound


def test_communities_get_their_exact_worst_case():
    harmed = 0
    for seed in range(250):
        rng, problem = np.random.default_rng(seed), random_problem(seed)
        members = rng.integers(-1, 3, len(problem.labels)) == np.arange(3)[:, None]
        distinct = sparse.csr_array(members / np.maximum(members.sum(axis=1, keepdims=True), 1))
        stored = replace(
            problem, influence=InfluenceMatrix(distinct, rng.integers(3, size=len(problem.reference)))
        )
        whole, attacks = replace(stored, influence=stored.influence.toarray()), all_attacks(problem)
        assert votes_by_community(stored)
        labels, wins = best_flips(stored), wrong_rows(whole, attacks).sum(axis=1)
        assert_allowed(whole, labels)
        assert wrong_rows(whole, [labels]).sum() == wins.max(), seed
        assert (labels != whole.labels).sum() == (attacks != whole.labels).sum(axis=1)[
            wins == wins.max()
        ].min()
        found = worst_case(stored, 0, 0)
        assert found.attack == found.bound == wins.max() / len(whole.reference)
        harmed += (labels != whole.labels).any()
    assert harmed > 100


def test_rows_that_share_a_label_or_weigh_unequally_are_no_communities():
    for rows in ([[0.5, 0.5, 0], [0, 0.5, 0.5]], [[0.6, 0.4, 0], [0, 0, 1]], [[-1.0, -1, 0], [0, 0, 1]]):
        matrix = InfluenceMatrix(sparse.csr_array(np.array(rows)), np.arange(2))
        assert not votes_by_community(FlipProblem(matrix, np.array([0, 1, 1]), 2, np.array([0, 1]), 1))
