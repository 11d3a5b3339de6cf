from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from graphpoison.audit.payoff import Payoff, weigh_effort
from graphpoison.audit.suspects.finder import SuspectFinder, Suspects
from graphpoison.data.split import Split
from graphpoison.graph.kernel import knn_kernel
from graphpoison.stages.evaluation.quality import error_between
from graphpoison.victims.influence import Influence, InfluenceMatrix
from graphpoison.victims.model import Model
from graphpoison.victims.parts.decision import Rule

NONE = np.zeros(0, np.int64)
NO_SUSPECTS = Suspects(NONE, *[np.zeros(0)] * 4)


def fitted(points, truth, n_labels, n_classes):
    classes = n_classes and tuple(map(str, range(n_classes)))
    split = Split(np.arange(len(truth)), np.arange(n_labels), truth * 1.0, classes, points).without_truth()
    graph = knn_kernel(points, 8).graph(points)
    return split, Model.named("blend").influences(graph, [split.labeled], n_classes)[0]


def clusters(apart, n_labels):
    generator, truth = np.random.default_rng(0), np.arange(400) % 8
    return *fitted(apart * np.eye(8)[truth] + generator.normal(size=(400, 8)), truth, n_labels, 8), truth


def relabelled(split, nodes, values):
    target = split.target.copy()
    target[nodes] = values
    return replace(split, target=target)


def weigh(split, influence, n_new=10):
    finder = SuspectFinder(
        influence.matrix,
        influence.leave_one_out,
        split.n_classes,
        split.features,
        split.labeled,
        split.protected,
    )
    suspects = finder.among(split.labels)
    listed = np.append(suspects.positions, np.setdiff1d(split.labeled, suspects.positions)[-10:])
    return weigh_effort(split, influence, suspects, listed, n_new), listed


def error(split, influence, truth):
    return error_between(
        Rule.of(split).predict(influence.matrix, split.labels), truth[influence.rows], split.n_classes
    )


def test_it_says_check_and_once_the_mistakes_are_mended_label():
    clean, influence, truth = clusters(3.5, 64)
    wrong = np.arange(0, 63, 9)
    split = relabelled(clean, wrong, (truth[wrong] + 3) % 8)
    payoff, listed = weigh(split, influence)
    assert payoff.advice == "check"
    assert len(wrong) - 2 <= payoff.n_worth_checking <= len(listed) - 10
    checked = listed[: payoff.n_worth_checking]
    gain = error(split, influence, truth) - error(
        relabelled(split, checked, truth[checked]), influence, truth
    )
    assert gain / 3 < payoff.checking_gain < 3 * gain
    nodes = np.union1d(listed, wrong)
    assert (
        weigh(replace(clean, verified=nodes, unverified_labels=split.target[nodes]), influence)[0].advice
        == "label"
    )


def test_it_says_stop_on_separate_clusters_unless_many_rows_are_unfamiliar():
    split, influence, _ = clusters(12, 120)
    assert weigh(split, influence)[0] == Payoff(0, 0.0, 0.0, "stop")
    assert weigh_effort(split, influence, NO_SUSPECTS, NONE, 10, unfamiliar=0.1).advice == "label"


def test_the_length_of_the_offer_changes_the_gain_but_not_whether_labels_pay():
    split, influence, _ = clusters(3, 32)
    none, *offers = (weigh_effort(split, influence, NO_SUSPECTS, NONE, count) for count in (0, 1, 10, 300))
    assert none == Payoff(0, 0.0, 0.0, "stop")
    assert [own.advice for own in offers] == ["label"] * 3
    one, ten, many = (own.labelling_gain for own in offers)
    assert one > ten / 10 > many / 300
    assert one < ten < many


def test_earlier_confirmations_lower_the_hope_of_checks_and_corrections_raise_it():
    split, influence, _ = clusters(3, 64)
    listed, nodes = np.arange(6), np.arange(20, 60)
    suspects = Suspects(listed, np.full(6, 0.6), np.full(6, 1 / 64), np.ones(6), listed)

    def after(given):
        return weigh_effort(
            replace(split, verified=nodes, unverified_labels=given), influence, suspects, listed, 10
        )

    at_first = weigh_effort(split, influence, suspects, listed, 10)
    assert at_first.advice == "check"
    assert after(np.full(40, np.nan)) == at_first  # labels that were added say nothing of mistakes
    assert after(split.target[nodes]).advice == "label"
    assert after((split.target[nodes] + 1) % 8).checking_gain > 1.3 * at_first.checking_gain


def test_a_suspect_that_is_not_listed_gains_nothing():
    split, influence, _ = clusters(3, 64)
    suspects = Suspects(np.arange(6), np.ones(6), np.full(6, 1 / 64), np.ones(6), np.arange(6))
    whole, half = (weigh_effort(split, influence, suspects, np.r_[:length, 30:40], 10) for length in (6, 3))
    assert (whole.n_worth_checking, half.n_worth_checking) == (6, 3)
    assert half.checking_gain == pytest.approx(whole.checking_gain / 2)


def test_gross_errors_in_values_are_checked_first_in_any_unit():
    generator = np.random.default_rng(0)
    points = generator.normal(size=(300, 3))
    truth = points @ [1, 2, 3] + generator.normal(size=300)
    clean, influence = fitted(points, truth, 60, None)
    split = relabelled(clean, [3, 20, 41], [40, -35, 50])
    payoff, listed = weigh(split, influence)
    assert payoff.advice == "check"
    assert {3, 20, 41} <= set(listed[: payoff.n_worth_checking])
    gain = error(split, influence, truth) - error(clean, influence, truth)
    assert gain / 3 < payoff.checking_gain < 3 * gain
    scaled = weigh(replace(split, target=1000 * split.target + 7), influence)[0]
    assert scaled.checking_gain == pytest.approx(1000 * payoff.checking_gain, rel=1e-3)
    assert scaled.labelling_gain == pytest.approx(1000 * payoff.labelling_gain)
    assert weigh(clean, influence)[0].advice == "label"
    assert weigh(relabelled(clean, clean.labeled, 0.1), influence)[0] == Payoff(0, 0.0, 0.0, "stop")


@pytest.mark.parametrize("classes", [None, ("a", "b")])
def test_every_kind_of_matrix_gives_the_same_gain(classes):
    generator = np.random.default_rng(0)
    distinct, index = generator.dirichlet(np.full(12, 0.3), 9), generator.integers(9, size=50)
    split = Split(np.arange(62), np.arange(12), np.arange(62) % 2.0, classes)
    kinds = (
        distinct[index],
        sparse.csr_array(distinct[index]),
        InfluenceMatrix(sparse.csr_array(distinct), index),
    )
    influences = [Influence(matrix, np.arange(12, 62), np.zeros((12, 12))) for matrix in kinds]
    gains = [weigh_effort(split, own, NO_SUSPECTS, NONE, 5).labelling_gain for own in influences]
    assert gains[0] > 0
    assert gains == pytest.approx([gains[0]] * 3)


@pytest.mark.parametrize(("joined", "advice"), [(1, "label"), (0, "stop")])
def test_a_piece_without_a_label_is_worth_one_but_lone_nodes_are_not(joined, advice):
    weights = sparse.csr_array(block_diag(1 - np.eye(30), 1 - np.eye(30), joined * (1 - np.eye(10))))
    labeled = np.r_[:10, 30:40]
    split = Split(np.arange(70), labeled, np.arange(70) // 30 % 2.0, ("a", "b"), weights=weights)
    influence = Influence(np.kron(np.eye(2), np.full((20, 10), 0.1)), np.r_[10:30, 40:60], np.zeros((20, 20)))
    payoff = weigh_effort(split, influence, NO_SUSPECTS, NONE, 3)
    assert payoff.advice == advice
    assert payoff.labelling_gain == pytest.approx(joined * 0.5 * 10 / 50)
