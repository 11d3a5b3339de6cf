"""Each reported bound against the true worst case, where the attack falls far short of it."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from bound_cases import (
    CLEAN,
    LABELS,
    N_LABELS,
    N_ROWS,
    POINTS,
    TARGETS,
    TRUTH,
    K,
    audited,
    lost_rows,
    weaken_attacks,
    worst,
    worst_by_class,
)
from graphpoison import CommunityVote, NeighborVote, attack, audit, from_influence
from graphpoison.attacks.problem import FlipProblem
from graphpoison.certify.flips import FlipProofs
from report.reading import flat, voters, with_errors

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

ANNOTATORS = np.array([*"xxxxxxxyyyyyzzz", *[""] * N_ROWS])


@pytest.fixture(autouse=True)
def _weak_attacks(monkeypatch):
    weaken_attacks(monkeypatch)


def unverified(result, n_labels=N_LABELS):
    return np.setdiff1d(range(n_labels), result.verify["row"])


@pytest.mark.parametrize(
    ("labels", "reference"), [(LABELS, CLEAN), (TRUTH, TRUTH[N_LABELS:])], ids=["blind", "truth"]
)
@pytest.mark.parametrize("effort", [0, 1])
def test_the_whole_set_each_class_and_the_defence(labels, reference, effort):
    result = audited(labels, c_max=3, n_verify=4, effort=effort)
    metrics, by_class = result.metrics, worst_by_class(lost_rows(3))
    left = worst(lost_rows(3, unverified(result), reference))
    assert result.poisoned_error < worst(lost_rows(3, reference=reference)) <= metrics["upper_bound"]
    assert not metrics["optimal"]
    assert metrics["proven_harm"] == pytest.approx(result.upper_bound - result.clean_error)
    assert (by_class <= result.classes["upper_bound"]).all()
    assert metrics["class_attack"] < by_class.max() <= metrics["class_upper_bound"]
    assert metrics["verified_error"] < left <= metrics["verified_upper_bound"]


def test_every_budget_of_the_curve():
    curve = attack(from_influence(K, LABELS), c_max=2, curve=True, effort=0, n_verify=0).curve
    for point in curve[1:4].itertuples():
        lost = lost_rows(point.budget)
        assert point.attack < worst(lost) <= point.upper_bound
        assert point.certified_share == np.mean(~lost.any(axis=0))


def test_every_radius_of_the_curve():
    result = attack(from_influence(K, TARGETS, task="regression"), d_max=1, curve=True, n_verify=2)
    for_one, left = (np.linalg.norm(own, 2) / N_ROWS**0.5 for own in (K, K[:, unverified(result)]))
    assert result.curve["upper_bound"].tolist() == pytest.approx(for_one * np.linspace(0, 2, 9))
    assert result.metrics["verified_upper_bound"] == pytest.approx(left)


@pytest.mark.parametrize("labels", [LABELS, TRUTH], ids=["blind", "truth"])
def test_each_model_compared_has_its_bound_on_changed_predictions(labels, rival):
    rival("neighbor_vote")
    models = audited(labels, c_max=2, n_verify=0, compare=True).models.set_index("victim")
    assert worst(lost_rows(2)) <= models["upper_bound"]["label_propagation"]
    alone = audit(POINTS, [*LABELS, *[None] * N_ROWS], victim="neighbor_vote", c_max=2, compare=False)
    assert 0 < alone.upper_bound <= models["upper_bound"]["neighbor_vote"]
    assert models["upper_bound"]["label_propagation"] == audited(c_max=2, n_verify=0).upper_bound


@pytest.mark.parametrize("labels", [LABELS, TRUTH], ids=["blind", "truth"])
def test_each_annotator_of_classes(labels):
    lines = audited(labels, annotator=ANNOTATORS, n_verify=0, verified={14: LABELS[14]}).annotators
    lost = [lost_rows(N_LABELS, np.flatnonzero(name == ANNOTATORS[:14])) for name in lines["annotator"]]
    assert (lines["attack"] < list(map(worst, lost))).any()
    assert lines["upper_bound"].tolist() == [own.any(axis=0).mean() for own in lost]


def test_an_annotators_narrowed_bound_counts_changed_predictions_where_the_truth_is_known():
    for line in audited(TRUTH, annotator=ANNOTATORS, n_verify=0, effort=1).annotators.itertuples():
        lost = lost_rows(N_LABELS, np.flatnonzero(line.annotator == ANNOTATORS))
        assert line.upper_bound == worst(lost)


def test_each_annotator_of_regression_targets():
    for line in audited(TARGETS, annotator=ANNOTATORS, n_verify=0).annotators.itertuples():
        own = np.flatnonzero(line.annotator == ANNOTATORS)
        corners = np.array(list(product([TARGETS.min(), TARGETS.max()], repeat=len(own))))
        squares = ((corners - TARGETS[own]) @ K[:, own].T) ** 2
        assert line.attack < line.upper_bound == pytest.approx(squares.max(axis=0).mean() ** 0.5)


def majorities():
    """A thin K of 200 rows in groups. Each group follows the majority of its own few labels."""
    return block_diag(*map(np.ones, [(39, 5), (22, 3), (21, 3), (18, 3), *[(1, 3)] * 100]))


def test_a_sparse_matrix_whose_branching_runs_out_of_work():
    problem = FlipProblem(sparse.csr_array(majorities()), np.zeros(314, int), 2, np.zeros(200, int), budget=4)
    found = FlipProofs(problem).bound(problem, share=1e-9)
    assert problem.damage(found.labels) < (22 + 21) / 200 <= found.upper_bound


def test_a_sparse_matrix_at_each_budget_and_with_labels_verified():
    groups = majorities()
    victim = from_influence(sparse.csr_array(groups), ["a"] * 311 + ["b"] * 3)
    result = attack(victim, c_max=2, curve=True, effort=0, tolerable_error=0.05)
    assert (result.curve["upper_bound"] >= np.array([0, 0, 22, 39, 43, 61]) / 200).all()
    in_reach = (groups.sum(axis=1) == 3) & (groups[:, unverified(result, 314)].sum(axis=1) >= 2)
    assert 0 < groups[in_reach].sum(axis=0).max() / 200 <= result.metrics["verified_upper_bound"] <= 0.05


def test_the_defence_lends_its_attack_and_keeps_its_bound(monkeypatch):
    monkeypatch.undo()  # only the run's own attack is weak
    victim = from_influence(sparse.csr_array(majorities()), ["a"] * 311 + ["b"] * 3)
    metrics = attack(victim, c_max=3, effort=0, n_verify=4, solver=lambda problem: problem.labels).metrics
    assert (
        0
        < metrics["strongest_attack"]
        <= metrics["verified_upper_bound"]
        < 39 / 200
        <= metrics["upper_bound"]
    )


def test_rows_that_are_wrong_already_stay_in_the_bound_after_verifying():
    victim, truth = voters([15, 7], n_rows=88)
    result = attack(victim, c_max=1, truth=with_errors(truth, 30), n_verify=1)
    assert result.metrics["verified_upper_bound"] == (30 + 7) / 88


@pytest.mark.parametrize("n_wrong", [None, 7])
def test_a_class_keeps_its_count_of_rows(n_wrong):
    """One flip turns 15 rows. Some may be wrong already, so that the error stays below that count.

    In floating point, 15 / 22 * 22 and 15 / 88 * 88 fall short of 15.
    """
    victim, truth = voters([15, 7], n_rows=88)
    truth[10 : 10 + (n_wrong or 0)] = "b"
    result = attack(victim, c_max=1, truth=n_wrong and truth, effort=0, n_verify=0)
    assert result.classes["upper_bound"].tolist() == [15 / 44, 0]


def test_the_weakest_class_is_named_with_what_verifying_leaves_of_its_bound():
    """Each row follows one label. Of the 88 rows of 'a', a flip takes 40, or 15 once that label is verified."""
    followers, labels = [40, 15, 11, 11, 11, *[30] * 30], [*"a" * 5, *"b" * 30]
    places = np.r_[:5, 100:130]
    X = np.r_[places, np.repeat(places, followers)][:, None] * 1.0
    result = audit(
        X, labels + [None] * 988, victim=NeighborVote(n_neighbors=1), c_max=1, n_verify=2, compare=False
    )
    assert result.verdict == "uncertain"
    assert "change little in all, but they may take much of class 'a'." in flat(result)
    assert "at most 40 of the 988 predictions (4.1%)" in flat(result)
    assert "No class can lose more than 45.5%." in flat(result)
    assert "17.1% of 'a'" in flat(result)


def two_clusters():
    """The 12 rows of one have the labels a, a, a. The 8 rows of the other have b, b, a."""
    places = 100 * np.repeat([0, 1, 0, 1], [3, 3, 12, 8])
    return places[:, None] + np.random.default_rng(0).random((26, 2)), [*"aaabba", *[None] * 20]


@pytest.mark.parametrize(("budget", "n_lost"), [(1, 8), (2, 12), (3, 20)])
def test_the_community_vote(budget, n_lost):
    victim = CommunityVote(n_neighbors=10, resolution=0.1).fit(*two_clusters())
    assert attack(victim, c_max=budget, n_verify=0).upper_bound == n_lost / 20


def test_changed_labelled_rows_with_two_predictions_wrong_already():
    victim, truth = NeighborVote(n_neighbors=3).fit(*two_clusters()), [*"aaabba", *"a" * 10, *"b" * 10]
    result = attack(victim, constraint="insert_labeled", c_max=1, truth=truth, solver=lambda _: ([], []))
    assert (result.poisoned_error, result.upper_bound) == (2 / 20, 10 / 20)
    assert result.classes["upper_bound"].tolist() == [0, 1]
    assert result.predictions["fewest_flips"].tolist() == [2] * 12 + [1] * 8


def test_one_moved_row_empties_one_community_and_turns_another():
    """The only 'a' leaves its community, and wins a tie in the last. The one between has three labels."""
    X = np.repeat([0, 100, 300, 0, 100, 300], [1, 3, 1, 10, 10, 10])[:, None]
    X, y = X + np.random.default_rng(0).random((35, 2)), [*"abbbb", *[None] * 30]
    victim = CommunityVote(communities_from="unlabeled", n_neighbors=9, resolution=0.1)
    result = attack(victim.fit(X, y), constraint="insert_labeled", c_max=1, solver=lambda _: ([], []))
    assert result.upper_bound == 20 / 30


def test_the_largest_shifts_of_a_sparse_matrix():
    victim = from_influence(sparse.csr_array(majorities()), np.arange(314.0), task="regression")
    shifts = attack(victim, c_max=2, d_max=1, n_verify=0).predictions["largest_shift"]
    assert shifts.tolist() == pytest.approx([2**0.5] * 200)
