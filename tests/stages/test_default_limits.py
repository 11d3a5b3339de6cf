"""Each choice that the manual describes, on both sides of its threshold."""

import numpy as np
import pytest
from scipy import sparse

from graphpoison.attacks.labels.threats import Flips
from graphpoison.attacks.rows.threats import MovedRows
from graphpoison.data.dataset import Dataset
from graphpoison.data.split import Split
from graphpoison.stages.plan import make_plan
from graphpoison.stages.planning import defaults, graphs
from graphpoison.stages.planning.scaling import choose_scale
from graphpoison.stages.request import Request
from graphpoison.stages.solves import Solves
from graphpoison.victims.model import Model
from references import blobs


def data(n_rows, n_labeled, kind="", n_columns=3):
    """Classes with dense features, unless `kind` says amounts, sparse, graph (alone) or both."""
    features = None if "graph" in kind else np.broadcast_to(0.0, (n_rows, n_columns))
    return Split(
        np.arange(n_rows),
        np.arange(n_labeled),
        np.arange(n_rows) % 2.0,
        None if "amounts" in kind else ("a", "b"),
        sparse.csr_array((n_rows, n_columns)) if "sparse" in kind else features,
        sparse.csr_array((n_rows, n_rows)) if "graph" in kind or "both" in kind else None,
    )


@pytest.mark.parametrize(
    ("n_labels", "count"),
    [(1, 1), (29, 1), (31, 2), (580, 29), (600, 30), (620, 30), (3049, 30), (3051, 31), (20_000, 200)],
)
def test_the_budget_is_a_twentieth_up_to_thirty_or_else_a_hundredth(n_labels, count):
    split = data(n_labels + 1, n_labels)
    assert [Flips(c_max=given).count(split) for given in (None, 0, 7)] == [count, 0, 7]


@pytest.mark.parametrize(
    ("shape", "victim"),
    [
        ((1000, 10), "kernel_vote"),
        ((1000, 300), "kernel_vote"),
        ((3000, 2001, "amounts"), "kernel_vote"),
        ((3000, 2000, "amounts"), "blend"),
        ((3000, 2001, "graph"), "kernel_vote"),
        ((3000, 2000, "graph"), "blend"),
        ((50_001, 400, "amounts"), "kernel_vote"),
        ((50_000, 400, "amounts"), "blend"),
        ((70_000, 299, "amounts"), "blend"),
        ((70_000, 300, "", 128), "kernel_vote"),
        ((70_000, 299, "", 128), "balanced_vote"),
        ((500, 10, "", 128), "balanced_vote"),
        ((499, 10, "", 128), "kernel_vote"),
        ((500, 10, "", 127), "kernel_vote"),
        ((500, 10, "sparse", 128), "kernel_vote"),
        ((500, 10, "both", 128), "kernel_vote"),
        ((500, 10, "amounts", 128), "blend"),
    ],
)
def test_the_victim_follows_the_manuals_table(shape, victim):
    assert defaults.choose_victim(data(*shape)).name == victim


@pytest.mark.parametrize(
    ("shape", "compared"),
    [
        ((999, 299), "kernel_vote ridge logistic_regression partition_vote balanced_vote"),
        ((999, 300), "kernel_vote ridge logistic_regression partition_vote"),
        ((500, 10, "", 128), "balanced_vote ridge logistic_regression"),  # too few labels for two parts
        ((999, 300, "graph"), "blend label_propagation community_vote"),
        ((999, 299, "amounts"), "blend ridge gradient_boosting"),
        ((999, 300, "graph of amounts"), "blend label_propagation"),
        ((3000, 2001, "amounts, both"), "kernel_vote sgc gradient_boosting"),
    ],
)
def test_which_victims_are_compared(shape, compared):
    assert [model.name for model in defaults.rivals(data(*shape))] == compared.split()


@pytest.mark.parametrize(
    ("n_rows", "options", "picked"),
    [
        (20, {}, ("kernel_vote", "gaussian", 0, False)),
        (21, {}, ("kernel_vote", "knn", 10, False)),
        (21, {"k": 15}, ("kernel_vote", "knn", 10, False)),
        (21, {"k": 15, "kernel": "knn", "gamma": "auto"}, ("label_propagation", "knn", 15, False)),
        (21, {"gamma": 2.0}, ("label_propagation", "gaussian", 0, False)),
        (21, {"gamma": "auto"}, ("label_propagation", "gaussian", 0, True)),
        (21, {"threat": MovedRows()}, ("kernel_vote", "knn", 10, False)),
        (20, {"model": Model.named("poisson")}, ("poisson", "small_world", 10, False)),
    ],
)
def test_the_graph_that_is_planned(n_rows, options, picked):
    rows = np.arange(n_rows)
    split = Split(rows, np.arange(6), rows % 2.0, ("a", "b"), rows[:, None] * 1.0)
    plan = make_plan(Request(**options), Solves(), split)
    assert (plan.model.name, plan.kernel.name, plan.kernel.k, plan.tuned) == picked
    assert plan.n_labeled == 6


@pytest.mark.parametrize(
    ("given", "kernel"),
    [
        ({}, "auto"),
        ({"gamma": "auto"}, "auto"),
        ({"gamma": "distances"}, "auto"),
        ({"k": 5}, "knn"),
        ({"gamma": 1, "k": 5}, "gaussian"),
        ({"attacker_gamma": 1}, "gaussian"),
    ],
)
def test_an_option_of_one_kernel_names_that_kernel(given, kernel):
    assert defaults.audit_defaults(given)["kernel"] == kernel


def test_gamma_is_four_over_a_neighbours_squared_distance_to_two_digits():
    assert graphs.gamma_from_distances(np.eye(30) * np.sqrt(1.5)) == 1.3


def one_range(n_columns, widest):
    return np.outer(np.arange(20.0), [widest, *[1] * (n_columns - 1)])


def mostly_zero(n_columns, n_filled):
    return sparse.csr_array(one_range(n_columns, 9) * (np.arange(20) >= 20 - n_filled)[:, None])


def components(spreads, n_rows=60, offset=0.0, correlation=0.0):
    """Columns with just these spreads, this mean in spreads, and this correlation between any two."""
    noise = np.random.default_rng(0).standard_normal((n_rows, len(spreads) + 1))
    basis = np.linalg.qr(noise - noise.mean(axis=0))[0] * np.sqrt(n_rows)
    return (np.sqrt(1 - correlation) * basis[:, 1:] + np.sqrt(correlation) * basis[:, :1] + offset) * spreads


TEN = np.arange(10.0, 0, -1)


@pytest.mark.parametrize(
    ("features", "note"),
    [
        (one_range(50, 2), "share one range"),
        (one_range(50, 2.1), "standardised"),
        (one_range(49, 1), "standardised"),
        (one_range(50, 1) * (np.arange(50) < 9), "share one range"),
        (mostly_zero(50, 9), "are sparse"),
        (mostly_zero(50, 10), "standardised"),
        (mostly_zero(49, 9), "standardised"),
        (components([1.51, 1]), "principal components"),
        (components([3e200, 1e200]), "principal components"),
        (np.zeros((20, 50)), "standardised"),
        (one_range(50, 1) * np.r_[np.ones(10), np.full(40, 0.1)] / 19, "standardised"),
        (components([3, 2, 1]) @ np.array([[1, 0.1, 0], [0, 1, 0], [0, 0, 1]]), "standardised"),
        (components([3, 2, 1], n_rows=10_001), "principal components"),
        (components([1.49, 1]), "standardised"),
        (components([3, 2, 1], n_rows=11), "principal components"),
        (components([3, 2, 1], n_rows=10), "standardised"),
        (components([3, 1, 1.5]), "standardised"),
        (components([3, 2, 1], offset=0.0009, correlation=0.0009), "principal components"),
        (components([3, 2, 1], offset=[0, 0.0011, 0]), "standardised"),
        (components([3, 2, 1], correlation=0.0011), "standardised"),
        (np.c_[components([3, 2], correlation=0.5), components([1, 1, 1])[:, 2]], "standardised"),
        (components(TEN, offset=0.49, correlation=0.19), "principal components"),
        (components(TEN[1:], offset=0.1), "standardised"),
        (components(TEN, offset=0.51), "standardised"),
        (components(TEN, correlation=0.21), "standardised"),
        (components(TEN[[2, 1, 0, 3, 4, 5, 6, 7, 8, 9]]), "principal components"),
        (components(TEN[[3, 1, 2, 0, 4, 5, 6, 7, 8, 9]]), "standardised"),
    ],
)
def test_which_columns_stay_unscaled(features, note):
    scale, (said,) = choose_scale(Dataset(np.zeros(features.shape[0]), None, features))
    assert note in said
    assert scale == ("standard" if note == "standardised" else "none")


def test_one_column_or_an_embedding_stays_unscaled_but_encoded_text_does_not():
    def scale(features, **facts):
        return choose_scale(Dataset(np.zeros(20), None, features, **facts))[0]

    assert scale(one_range(1, 9)) == scale(one_range(2, 9), shared_unit=True) == "none"
    assert scale(one_range(50, 1), indicator_columns=np.zeros(50, bool)) == "none"
    assert scale(one_range(50, 1), indicator_columns=np.arange(50) == 0) == "standard"


@pytest.mark.parametrize(
    ("gamma", "how"), [("auto", "by leave-one-out"), ("distances", "from the distances")]
)
def test_gamma_owes_nothing_to_the_truth_and_says_where_it_is_from(gamma, how):
    X, classes, _ = blobs(30)
    split = Split(np.arange(30), np.arange(3, 30, 3), classes * 1.0, ("a", "b"), X)
    request = Request(kernel="gaussian", gamma=gamma)
    seeing, against_clean = (
        make_plan(request, Solves(), own).kernel for own in (split, split.without_truth())
    )
    assert seeing.notes == against_clean.notes
    assert seeing.notes[0].startswith(f"gamma is {seeing.gamma:g}, {how}")


def test_the_attackers_gamma_needs_a_gaussian_graph():
    split = Split(np.arange(30), np.arange(6), np.arange(30) % 2.0, ("a", "b"), blobs(30)[0])
    assert make_plan(Request(attacker_gamma=1.0), Solves(), split).kernel.name == "gaussian"
