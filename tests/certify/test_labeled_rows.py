"""The bound against any c labelled rows that are relabelled, moved, inserted or deleted."""

import itertools

import numpy as np
import pandas as pd
import pytest

from graphpoison import CommunityVote, NeighborVote, attack
from graphpoison.certify.labeled_rows import RowBound, _needs
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.parts.decision import Rule
from report.reading import flat

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")


@pytest.mark.parametrize("thresholds", [(), ((1, 0.3),), ((0, 0.7),)])
def test_the_votes_that_turn_a_group_against_trying_all(thresholds):
    rule, tallies = Rule(3, thresholds), np.array(list(itertools.product(range(9), repeat=3))[1:], float)
    winners = rule.predict(InfluenceMatrix(tallies / tallies.sum(axis=1, keepdims=True)), np.arange(3))
    small = tallies.max(axis=1) <= 4
    steps = np.abs(tallies[small, None] - tallies).sum(axis=2)
    fewest, needs = (
        np.where(winners[small, None] != winners, steps, np.inf).min(axis=1),
        _needs(tallies[small], rule),
    )
    assert (needs <= fewest).all()
    assert np.mean(needs == fewest) >= (0.6 if thresholds else 1)


def test_groups_that_lie_apart_share_the_budget():
    bound = RowBound(
        np.repeat(range(4), [10, 7, 6, 1]), np.array([4, 3, 3, 1]), np.arange(4) < 3, np.array([2, 2, 2, 1])
    )
    assert [bound.most_turned(np.ones(24, bool), budget) for budget in range(6)] == [0, 1, 11, 14, 18, 24]
    assert bound.most_turned(np.arange(24) >= 10, 2) == 8


def clusters():
    """Four clusters on a line, of two classes, with 5, 3, 2 and no labels."""
    generator = np.random.default_rng(0)
    owners = np.r_[np.repeat(range(3), [5, 3, 2]), np.repeat(range(4), [14, 12, 10, 8])]
    X = np.c_[20.0 * owners, np.zeros(len(owners))] + generator.normal(size=(len(owners), 2))
    return X, np.array([*(owners[:10] % 2), *[None] * 44])


@pytest.mark.parametrize(
    "victim",
    [CommunityVote(communities_from="unlabeled", n_neighbors=7, resolution=0.5), NeighborVote(n_neighbors=3)],
)
def test_no_single_change_of_any_kind_exceeds_it(victim):
    X, y = clusters()
    result = attack(victim.fit(X, y), constraint="insert_labeled", c_max=1, solver="random")
    clean, is_safe, turned = victim.transduction_[10:], result.predictions["fewest_flips"] > 1, []
    votes = [None, *itertools.product([0, 20, 40, 60, 1e6], [0, 1])]
    for gone, vote in itertools.product([None, 0, 5, 8], votes):
        kept = np.arange(54) != gone
        rows, labels = ([[vote[0], 0]], [vote[1]]) if vote else (X[:0], [])
        victim.fit(np.r_[rows, X[kept]], np.array([*labels, *y[kept]], dtype=object))
        turned.append(victim.transduction_[-44:] != clean)
    turned = np.array(turned)
    assert is_safe.any()
    assert not turned[:, is_safe].any()
    assert 0.4 * result.upper_bound <= turned.mean(axis=1).max() <= result.upper_bound < 1
    for own, line in enumerate(result.classes.itertuples()):
        assert turned[:, clean == own].mean(axis=1).max() <= line.upper_bound


def test_a_voter_that_ties_with_the_next_label_is_not_counted_on():
    def fewest(last):
        victim = NeighborVote(n_neighbors=3).fit([[1], [2], [3], [last], [0]], ["a", "a", "a", "b", None])
        return attack(victim, constraint="insert_labeled", c_max=1, solver="random").predictions[
            "fewest_flips"
        ][0]

    assert (fewest(-3.1), fewest(-3)) == (2, 1)


@pytest.mark.parametrize(
    ("victim", "constraint"),
    [
        (NeighborVote(weights="distance"), "insert_labeled"),
        (CommunityVote(), "insert_labeled"),
        (NeighborVote(), "insert_unlabeled"),
        (NeighborVote(), "feature_l2"),
    ],
)
def test_what_it_does_not_cover_has_no_bound(victim, constraint):
    assert attack(victim.fit(*clusters()), constraint=constraint, solver="random").upper_bound is None


@pytest.mark.parametrize(
    "victim", [["victim=neighbor_vote"], ["victim=community_vote", "victim.communities_from=unlabeled"]]
)
def test_from_the_file_a_far_row_changes_no_scaling(run, tmp_path, victim):
    generator, classes = np.random.default_rng(0), np.arange(120) % 2
    table = pd.DataFrame({"u": 8 * classes + generator.normal(size=120), "v": generator.normal(size=120)})
    table["label"] = np.where(np.arange(120) < 24, np.array(["a", "b"])[classes], None)
    table.to_csv(tmp_path / "clean.csv", index=False)
    table.loc[0, "u"] = 1e9  # scaled by all rows, only the noise in v would be left
    table.to_csv(tmp_path / "moved.csv", index=False)
    settings = (*victim, "constraint=feature_rows", "constraint.c_max=1", "solver.effort=0")
    clean, moved = (run("audit", f"{name}.csv", *settings, folder=name) for name in ("clean", "moved"))
    assert clean.metrics["verdict"] == "withstands"
    assert [line["clean"] for line in moved.table("predictions")] == ["a", "b"] * 48
    assert "These predictions withstand a few bad labelled rows." in clean.out
    assert (
        "If up to 1 labelled row is relabelled, moved by any distance, inserted or deleted, at most "
        in flat(clean.out)
    )
    assert "keep their filling" not in clean.err
    table.loc[30, "v"] = None
    table.to_csv(tmp_path / "gap.csv", index=False)
    assert "keep their filling" in run("audit", "gap.csv", *settings, folder="gap").err
