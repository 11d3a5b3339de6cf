"""Annotators are judged by the others' labels, and never by their own."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from graphpoison.attacks.labels.threats import Flips, Shifts
from graphpoison.attacks.threat import FittedVictim
from graphpoison.audit.annotators import _rates, judge_annotators
from graphpoison.audit.suspects.finder import Suspects
from graphpoison.data.split import Split
from graphpoison.graph.kernel import knn_kernel
from graphpoison.stages.fit import fit_together
from graphpoison.victims.model import Model
from graphpoison.victims.parts.decision import Rule

N = 150  # labelled rows, of 200
TRUTH, NODES = np.arange(200) % 3, np.arange(N)
X = np.random.default_rng(0).normal(size=(200, 4)) + 5 * np.eye(4)[TRUTH]  # the last column tells no class
TARGETS, FIVE = X[:, 0] + X[:, 1], np.array(list("abcde"))[NODES % 5]
KERNEL, NONE = knn_kernel(X, 10), Suspects(*[np.zeros(0, np.int64)] * 5)


@cache
def fitted(victim, nodes, n_classes):
    split = Split(np.arange(200), np.array(nodes), TRUTH * 1.0, n_classes and ("0", "1", "2"), X)
    return fit_together(Model.named(victim), KERNEL.graph(X), split, [split.labeled])[0].influence


def judged(labels, names, nodes=NODES, victim="blend", **fields):
    target, classes = np.full(200, np.nan), ("0", "1", "2") if labels.dtype.kind == "i" else None
    target[nodes], answers = labels, None if nodes is NODES else labels * 1.0
    split = Split(np.arange(200), nodes, target, classes, X, answers=answers, annotators=np.array(names))
    split, influence = replace(split, **fields), fitted(victim, tuple(nodes), split.n_classes)
    threat = Flips(c_max=1) if classes else Shifts(d_max=1)
    problem = threat.problem(FittedVictim(split, Model.named(victim), KERNEL, influence))
    return judge_annotators(split, influence, problem, NONE, 0, 0)


def spoilt(task, wrong):
    return (TRUTH[:N] + wrong) % 3 if task == "classes" else TARGETS[:N] + 6 * wrong


@pytest.mark.parametrize(
    ("task", "victim"), [("classes", "blend"), ("classes", "community_vote"), ("regression", "blend")]
)
@pytest.mark.parametrize(
    "is_theirs", [NODES % 5 == 0, NODES % 2 == 0, X[:N, 3] > 0], ids=["fifth", "half", "region"]
)
def test_a_consistently_wrong_annotator_cannot_vouch_for_themselves(task, victim, is_theirs):
    names = np.where(is_theirs, "z", FIVE)
    found = judged(spoilt(task, is_theirs), names, victim=victim)
    assert (found.names[0], found.n_labels[0]) == ("z", is_theirs.sum())
    assert found.names[found.stands_out].tolist() == ["z"]
    assert found.disagreement[0] > 0.7 > 0.4 > found.disagreement[1] >= found.disagreement[-1]
    assert not judged(spoilt(task, 0), names, victim=victim).stands_out.any()


def test_labels_on_the_same_row_judge_where_the_features_say_nothing():
    agreed = np.random.default_rng(1).integers(3, size=N)
    labels = np.c_[agreed, agreed, agreed, agreed, TRUTH[:N]].ravel()
    found = judged(labels, list("abcdz") * N, np.repeat(NODES, 5))
    assert found.names[found.stands_out].tolist() == ["z"]
    assert found.disagreement[0] == pytest.approx(np.mean(agreed != TRUTH[:N]), abs=0.15)


def test_answering_twice_is_no_support():
    nodes = np.repeat(NODES, np.where(FIVE == "a", 8, 1))
    assert judged(spoilt("classes", FIVE == "a")[nodes], FIVE[nodes], nodes).disagreement[0] > 0.9


def test_a_graph_without_features_is_enough():
    found = judged(spoilt("classes", FIVE == "b"), FIVE, victim="label_propagation", features=None)
    assert found.names[found.stands_out].tolist() == ["b"]


def test_three_labels_do_not_top_the_list_by_chance():
    rates, stands_out = _rates(np.array([2.0, 40, 20, 22, 18, 21]), np.array([3.0, 100, 100, 100, 100, 100]))
    assert rates.argmax() == 1
    assert not stands_out[0]
    # Of 10,000 labels, 25% against 20% is no chance, but it is not clearly worse either.
    assert _rates(np.array([2500.0, 2000, 2000, 3300, 1900]), np.full(5, 1e4))[1].tolist() == [0, 0, 0, 1, 0]


def test_corrected_labels_still_count_against_their_annotator_and_cannot_be_attacked():
    own = NODES[FIVE == "c"]
    found = judged(TRUTH[:N], FIVE, verified=own, unverified_labels=(TRUTH[own] + 1.0) % 3)
    assert (found.names[0], found.stands_out[0], found.bound[0]) == ("c", True, 0)
    twice = np.repeat(NODES, 2)
    target = np.where(np.arange(200) < N, TRUTH, np.nan)
    found = judged(spoilt("classes", FIVE == "c")[twice], FIVE[twice], twice, verified=own, target=target)
    assert (found.names[0], found.stands_out[0], found.bound[0]) == ("c", True, 0)


def test_nameless_labels_are_not_listed_and_thresholds_are_followed():
    names, influence = np.where(TRUTH[:N] == 0, "", "a"), fitted("blend", tuple(NODES), 3)
    for thresholds in ((), ((1, 0.01),)):
        found, rule = judged(TRUTH[:N], names, thresholds=thresholds), Rule(3, thresholds)
        assert found.names.tolist() == ["a"]
        rotated = np.where(names == "a", (TRUTH[:N] + 1) % 3, 0)
        changed = rule.predict(influence.matrix, rotated) != rule.predict(influence.matrix, TRUTH[:N])
        assert 0 < changed.mean() <= found.attack[0] <= found.bound[0]


@pytest.mark.parametrize("labels", [TRUTH[:N], TARGETS[:N], np.ones(N)])
def test_nobody_contradicts_the_only_annotator(labels):
    found = judged(labels, ["a"] * N)
    assert (found.disagreement.tolist(), found.stands_out.tolist()) == ([0], [False])
    assert 0 <= found.attack[0] <= found.bound[0] < np.inf


@pytest.mark.parametrize(("n_annotators", "is_named"), [(3, True), (100, False)])
def test_it_takes_more_to_stand_out_among_more(n_annotators, is_named):
    """Seven conflicts in ten labels befall one in a hundred of those who err on three in ten."""
    conflicts = np.append(7.0, np.full(n_annotators - 1, 2))
    assert _rates(conflicts, np.full(n_annotators, 10.0))[1][0] == is_named
