"""The curve over budgets where each point is a fresh fit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import RidgeClassifier

from graphpoison import BlackBox, LabelPropagation, NeighborVote, attack
from graphpoison.attacks.labels.threats import FewShifts, Flips
from graphpoison.attacks.rows.threats import FewMovedRows, MovedRows
from graphpoison.attacks.threat import Poison
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.split import Split
from graphpoison.graph.kernel import knn_kernel
from graphpoison.report.folder import figures_of
from graphpoison.stages.evaluation import curve as curves

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

CLASSES = np.arange(80) % 2
POINTS = np.random.default_rng(0).normal(size=(80, 9)) + 1.1 * CLASSES[:, None]
LABELS = np.where(np.arange(80) < 10, CLASSES, np.nan)
SPLIT = Split(np.arange(80), np.arange(10), CLASSES.astype(float), ("a", "b"), POINTS)


def propagation(points=POINTS, labels=LABELS):
    return LabelPropagation(kernel="knn", k=5).fit(points, labels)


def changed_share(before, after):
    return np.mean(before.transduction_[10:80] != after.transduction_[10:80])


def test_each_point_for_edges_is_the_most_harm_of_the_first_changes():
    graph = knn_kernel(POINTS, 5).weights.toarray()
    victim = LabelPropagation(kernel="precomputed").fit(sparse.csr_array(graph), LABELS)
    result = attack(victim, constraint="edges", c_max=40, solver="dice", curve=True)
    harms = [0.0]
    for count, edge in enumerate(result.changed_edges.itertuples(), 1):
        graph[edge.source, edge.target] = graph[edge.target, edge.source] = edge.poisoned_weight
        if count % 5 == 0:
            again = LabelPropagation(kernel="precomputed").fit(sparse.csr_array(graph), LABELS)
            harms.append(changed_share(victim, again))
    assert result.curve["budget"].tolist() == list(range(0, 41, 5))
    assert result.curve["attack"].tolist() == np.maximum.accumulate(harms).tolist()
    assert harms[-1] == result.poisoned_error > 0
    assert result.curve["upper_bound"].isna().all()


def test_the_curve_stays_up_where_more_rows_do_less_harm():
    victim = propagation()
    result = attack(victim, constraint="insert_labeled", c_max=8, solver="random", curve=True)
    harms = []
    for count in range(9):
        points = np.vstack([POINTS, result.inserted_features[:count]])
        labels = np.append(LABELS, result.inserted_labels[:count])
        harms.append(changed_share(victim, propagation(points, labels)))
    assert harms != sorted(harms)
    assert result.curve["attack"].tolist() == np.maximum.accumulate(harms).tolist()


def test_a_row_bound_is_given_at_each_budget():
    victim = NeighborVote().fit(POINTS, np.where(np.arange(80) < 30, CLASSES, np.nan))
    options = {"constraint": "insert_labeled", "solver": "centroid"}
    result = attack(victim, c_max=3, curve=True, **options)
    bounds = [attack(victim, c_max=count, **options).upper_bound for count in range(4)]
    assert result.curve["upper_bound"].tolist() == pytest.approx(bounds, abs=1e-5)
    assert bounds[0] < bounds[1] < bounds[3]
    assert (result.curve["attack"] <= result.curve["upper_bound"]).all()
    assert {"budget.png", "certified.png"} < set(figures_of(result._assessment, "", False))


def test_the_figure_and_the_table_follow_the_targets():
    options = {"constraint": "feature_l2", "d_max": 8, "solver": "centroid", "targets": {20: 1}}
    result = attack(propagation(), curve=True, **options)
    on_targets = result.curve["target_poisoned_error"].tolist()
    assert on_targets == sorted(on_targets, reverse=True)
    assert (on_targets[0], on_targets[-1]) == (1, 0)
    (axes,) = figures_of(result._assessment, "", False)["budget.png"]().axes
    lines = {line.get_label(): line.get_xydata().T.tolist() for line in axes.lines}
    assert list(lines) == ["strongest attack found", "on the targets", "this run"]
    assert lines["on the targets"] == [list(range(9)), on_targets]
    assert "features" in axes.get_xlabel()


def test_a_smaller_attack_that_the_victim_refuses_has_no_point(monkeypatch):
    score = curves.score

    def refusing(plan, victim, poison):
        if poison.n_inserted == 2:
            raise GraphPoisonError("No.")
        return score(plan, victim, poison)

    monkeypatch.setattr(curves, "score", refusing)
    result = attack(propagation(), constraint="insert_labeled", c_max=3, solver="random", curve=True)
    assert result.curve["budget"].tolist() == [0, 1, 3]


def test_no_budget_gives_one_point():
    curve = attack(propagation(), constraint="insert_labeled", c_max=0, curve=True).curve
    assert curve[["budget", "attack"]].to_numpy().tolist() == [[0, 0]]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("threat", "budget", "distances"), [(MovedRows(d_max=5), 1, [0.6, 0.8]), (FewMovedRows(2, 5), 1, [0, 4])]
)
def test_moved_rows_are_cut_down(form, threat, budget, distances):
    split = replace(SPLIT, features=form(POINTS))
    moved = POINTS[:10].copy()
    moved[:2, 0] += [3, 4]
    smaller = threat.at_budget(budget)
    cut = smaller.cut_down(split, Poison(threat, split.labels, {"features": form(moved)}))
    assert smaller.sizes(split, cut) == pytest.approx([*distances, *[0] * 8])


def test_labels_are_cut_down():
    flipped = np.where(np.arange(10) % 3, SPLIT.labels, 1 - SPLIT.labels)
    is_kept = Flips(3).cut_down(SPLIT, Poison(Flips(4), flipped)).labels != SPLIT.labels
    assert is_kept.sum() == 3
    assert (flipped != SPLIT.labels)[is_kept].all()

    split = replace(SPLIT, classes=None)
    shift = np.array([3, 4, *[0] * 8])
    threat = FewShifts(2, 5)
    cut = threat.at_budget(1).cut_down(split, Poison(threat, split.labels + shift))
    assert cut.labels - split.labels == pytest.approx(shift / 5)


def test_a_victim_without_k_is_fitted_afresh_to_some_of_the_flips():
    labels = np.where(np.arange(80) < 30, CLASSES, np.nan)
    victim = BlackBox(RidgeClassifier()).fit(POINTS, labels)
    result = attack(victim, c_max=3, curve=True, effort=0, n_verify=0)
    harms = [0.0]
    for row in np.sort(result.perturbation["row"]):
        labels[row] = 1 - labels[row]
        again = RidgeClassifier().fit(POINTS[:30], labels[:30]).predict(POINTS[30:])
        harms.append(np.mean(again != victim.transduction_[30:]))
    assert result.curve["attack"].tolist() == np.maximum.accumulate(harms).tolist()
    assert harms[-1] > 0
    assert np.isnan(result.curve["upper_bound"]).all()
