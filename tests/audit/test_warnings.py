"""The warnings about the victim itself, on both sides of each threshold."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from graphpoison import (
    BalancedVote,
    GraphPoisonError,
    GraphPoisonWarning,
    LabelPropagation,
    attack,
    from_influence,
)
from references import blobs
from report.reading import neighbours, voters, with_errors
from running import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")


def warnings_of(victim, **arguments):
    return " ".join(attack(victim, effort=0, n_verify=0, **arguments).warnings)


def assert_warns(found, expected):
    assert expected in found if expected else not found


def following(counts, labels):
    """A victim in which `counts[j]` rows follow label j."""
    return from_influence(np.repeat(np.eye(len(labels))[: len(counts)], counts, axis=0), list(labels))


@pytest.mark.parametrize(
    ("n_wrong", "expected"),
    [
        (244, ""),
        (
            246,
            "hardly better than the majority class: its error on the unlabelled rows is 49.2% against 50.0%.",
        ),
        (250, "is no better than the majority class"),
    ],
)
def test_a_victim_must_beat_the_majority_on_the_truth(n_wrong, expected):
    victim, truth = voters([])
    truth = np.where(truth == "b", with_errors(truth, n_wrong, "b"), with_errors(truth, n_wrong, "a"))
    assert_warns(warnings_of(victim, truth=truth), expected)


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        (["ab"] * 42 + ["aa", "bb"] * 29, ""),
        (["ab"] * 44 + ["aa", "bb"] * 28, "predicted from the others is 44.0% against 50.0%."),
        (["ab"] * 3 + ["aba"], ""),  # under five labels for each class, bad luck may be the cause
        (["ab"] * 5, "is no better than the majority class"),
        (["ab", "bc", "ca"] * 2 + ["ab"], ""),
        (
            [(0.0, 1.0)] * 5,
            "no better than the mean: its error when each label is predicted from the others is 1 against 0.5.",
        ),
        ([(0.0, 1.0), (10.0, 11.0)] * 3, ""),
    ],
)
def test_hidden_labels_must_beat_it_by_more(groups, expected):
    assert_warns(warnings_of(neighbours(*groups)), expected)


@pytest.mark.parametrize(("n_missed", "expected"), [(4, ""), (6, "no better than the majority class")])
def test_a_victim_that_finds_a_rare_class_may_err_more_than_the_majority(n_missed, expected):
    """A fifth of the 100 a's are wrong, so that the balanced error is 0.3 or 0.4."""
    truth = "aaaab" + "a" * 80 + "b" * n_missed + "a" * 20 + "b" * (10 - n_missed)
    victim = following([80 + n_missed, 0, 0, 0, 30 - n_missed], truth[:5])
    assert_warns(warnings_of(victim, truth=list(truth)), expected)


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([15, 85], ""),
        ([14, 86], "86.0% of the predictions are 'b', against 40% of the labels. The model has collapsed"),
        ([0, 49], ""),
        ([0, 50], "onto one class: try victim='balanced_vote'."),
    ],
)
def test_a_collapse_onto_one_class(counts, expected):
    assert_warns(warnings_of(following(counts, "abaab")), expected)


def test_ties_are_counted_and_raised_as_a_warning():
    victim = from_influence([[1, 1], [1, 1], [1, 0], [0, 1], [0, 1]], ["b", "a"])
    with pytest.warns(
        GraphPoisonWarning, match="^2 of the predictions are ties, which go to the class that sorts"
    ):
        assert attack(victim, c_max=1).predictions["clean"].tolist() == list("aabaa")


@pytest.mark.parametrize(("n_lost", "expected"), [(1, "1 unlabelled row is"), (2, "2 unlabelled rows are")])
def test_unreachable_rows_are_counted_and_left_out(n_lost, expected):
    result = attack(from_influence([[0, 0]] * n_lost + [[1, 0], [0, 1]], ["a", "b"]), c_max=1)
    assert result.warnings[0].startswith(f"{expected} unreachable")
    assert (result.metrics["n_unreachable"], result.upper_bound) == (n_lost, 0.5)
    assert result.predictions["clean"].isna().tolist() == [True] * n_lost + [False, False]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"gamma": 1}, "standardise them, or lower gamma"),
        ({"kernel": "knn", "k": 2}, "raise k, or label a row in each piece"),
        ({"kernel": "precomputed"}, "label a node in each piece"),
    ],
)
def test_mostly_unreachable_rows_are_refused_with_the_likely_cause(settings, cause):
    X = np.array([[0], [1], [0.2], [0.7], [1000], [1001], [1002]])
    if settings.get("kernel") == "precomputed":
        X = block_diag(np.ones((4, 4)), np.ones((3, 3)))
    with pytest.raises(GraphPoisonError, match=f"^3 of 5 unlabelled rows are unreachable.*{cause}"):
        LabelPropagation(**settings).fit(X, ["a", "b", *[None] * 5])


def test_half_of_the_rows_may_be_unreachable():
    assert "2 unlabelled rows are" in warnings_of(
        from_influence([[0, 0], [0, 0], [1, 0], [0, 1]], ["a", "b"])
    )


@pytest.mark.parametrize(
    ("victim", "c_max", "warns"),
    [(BalancedVote(), 2, False), (BalancedVote(), 3, True), (BalancedVote(votes=3), 3, False)],
)
def test_flips_that_could_remove_a_class_limit_a_vote_that_counts_the_classes(victim, c_max, warns):
    X, classes, _ = blobs(45, n_classes=3, spread=0.3)
    found = warnings_of(victim.fit(X, classes, np.arange(45) < 11), c_max=c_max)
    assert ("holds only if the class '2' keeps a label" in found) == warns


def test_a_tolerable_error_below_the_clean_one_cannot_be_proven():
    victim, truth = voters([100])
    truth = with_errors(truth, 30)
    (warning,) = attack(victim, c_max=1, truth=truth, tolerable_error=0.02).warnings
    assert warning == "No verification proves an error of 0.02: with every label verified it is still 0.03."
    enough = attack(victim, c_max=1, truth=truth, tolerable_error=0.03)
    assert (enough.warnings, enough.verify["row"].tolist()) == ((), [0])


def test_a_label_that_is_alone_in_its_class_is_not_judged():
    metrics = attack(neighbours("aa", "bb", "ab", "c"), c_max=1, n_verify=0).metrics
    assert metrics["leave_one_out_error"] == pytest.approx(2 / 6)
    assert attack(neighbours("aaa", "b"), c_max=1).metrics["leave_one_out_error"] == 0
    assert "leave_one_out_error" not in attack(neighbours("aa", "b"), c_max=1).metrics


def test_a_solver_that_stops_short_says_so(run):
    outcome = run("dataset=diabetes", "solver=trust_region", "solver.steps=1", *QUICK)
    assert outcome.metrics["solver_globally_optimal"] == 0
    assert "stopped short of its optimality check. Use solver=auto, or raise solver.steps." in outcome.err


def test_a_sound_victim_on_an_exact_neighbour_graph_draws_no_warning():
    X, classes, _ = blobs(60, seed=1, spread=0.4)
    assert not warnings_of(LabelPropagation(kernel="knn").fit(X, classes, np.arange(60) < 20))
