"""The search for moved and inserted rows, held to fresh fits."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_digits

from graphpoison import LabelPropagation, attack
from graphpoison.attacks.goal import Goal
from graphpoison.attacks.rows.anchors import Anchors
from graphpoison.attacks.rows.ascent import _gradient
from graphpoison.attacks.rows.problem import InsertedAttack
from graphpoison.attacks.rows.rewiring import NeighbourRewiring
from graphpoison.attacks.rows.sketch import Sketch
from graphpoison.attacks.solvers import Solver
from graphpoison.attacks.threat import FittedVictim, Threat
from graphpoison.core.arrays import dense
from graphpoison.data.split import Split
from graphpoison.graph.distances import cross_distances
from graphpoison.graph.kernel import knn_kernel
from graphpoison.report.folder import figures_of
from graphpoison.stages.fit import fit_victim
from graphpoison.stages.kernel import kernel as build_kernel
from graphpoison.stages.plan import make_plan
from graphpoison.stages.refit import refit
from graphpoison.stages.request import Request
from graphpoison.stages.solves import Solves
from graphpoison.victims.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

CLASSES = np.arange(80) % 2
POINTS = np.random.default_rng(0).normal(size=(80, 9)) + 1.1 * CLASSES[:, None]
SPLIT = Split(np.arange(80), np.arange(10), CLASSES.astype(float), ("a", "b"), POINTS)
REGRESSION = replace(SPLIT, target=POINTS.sum(axis=1), classes=None)
NO_ROWS = np.arange(0)
THREATS = ["feature_rows", "insert_labeled", "insert_unlabeled"]


def problem_of(threat, victim="label_propagation", split=SPLIT, goal=None, kernel="knn", **options):
    threat = Threat.chosen(threat, goal or Goal(), **{"c_max": 2} | options)
    request = Request(model=Model.named(victim), kernel=kernel, k=5, gamma=0.3, threat=threat)
    plan = make_plan(request, solves := Solves(), split)
    graph = build_kernel(plan, solves, split)
    influence = fit_victim(plan, solves, split, graph)
    return plan.threat.problem(FittedVictim(split, plan.model, graph, influence, partial(refit, plan, split)))


def solved(problem, solver="auto", **options):
    return Solver.named(solver, **options).solve(problem, SimpleNamespace(seed=0))


def added_harm(problem, answer=None, effort=0.1):
    objective = problem.objective
    return objective.harm(objective.try_refit(answer or solved(problem, effort=effort))) - objective.harm(
        objective.clean
    )


def test_the_local_update_is_the_graph_built_again():
    new = np.vstack([POINTS.mean(axis=0), POINTS[3] + 0.01, POINTS[:9].mean(axis=0)])
    before, after = knn_kernel(POINTS, 5), knn_kernel(np.vstack([POINTS, new]), 5).weights.toarray()
    edges = NeighbourRewiring(before, POINTS).edges(cross_distances(new, POINTS), cross_distances(new, new))
    np.testing.assert_allclose(np.hstack([edges.to_old, edges.among_new]), after[80:], atol=1e-12)
    change = np.zeros((80, 80))
    change[edges.rewired[:, None], edges.neighbours] = edges.changes
    assert change.any()
    np.testing.assert_allclose(change + change.T, after[:80, :80] - before.weights.toarray(), atol=1e-12)


@pytest.mark.parametrize("labels", [None, np.array([1, 0])])
@pytest.mark.parametrize(
    ("victim", "kernel"), [("label_propagation", "gaussian"), ("blend", "knn"), ("ridge", "auto")]
)
def test_where_every_row_is_a_port_the_sketch_is_the_fresh_fit(victim, kernel, labels):
    objective = problem_of("insert_labeled", victim, kernel=kernel).objective
    new = np.vstack([POINTS[::2].mean(axis=0), POINTS[:7].mean(axis=0)])
    sketch = Sketch(objective, np.random.default_rng(0))
    found = sketch.fit(sketch.rows_at(new, labels, NO_ROWS)).matrix.toarray()
    real = objective.refit(InsertedAttack(new, labels)).influence.matrix[:70].toarray()
    # The blend and ridge measure themselves on all unlabelled rows, and the sketch leaves the new ones out of that.
    tolerance = 1e-4 if labels is not None or victim == "label_propagation" else 0.02
    np.testing.assert_allclose(found, real, atol=tolerance)


@pytest.mark.parametrize("victim", Model.catalog())
def test_every_victim_is_harmed_by_moved_rows(victim):
    assert added_harm(problem_of("feature_l2", victim, c_max=None, d_max=12), effort=0.02) > 0


@pytest.mark.parametrize("threat", THREATS)
@pytest.mark.parametrize(
    "split", [SPLIT, REGRESSION, replace(SPLIT, features=sparse.csr_array(POINTS.clip(min=0.3) - 0.3))]
)
def test_the_search_is_no_worse_than_its_baselines_within_budget_and_range(threat, split):
    options = {"d_max": 3, "clip": True} if threat == "feature_rows" else {"c_max": 4}
    problem, clean = problem_of(threat, split=split, **options), dense(split.features)
    answers = solved(problem, effort=0.15), solved(problem, "centroid"), solved(problem, "random")
    found, *baselines = (added_harm(problem, own) for own in answers)
    assert found >= max(baselines)
    assert found > max(0, baselines[1])
    for own in answers:
        rows = dense(own.moved if threat == "feature_rows" else own.features)
        assert ((clean.min(axis=0) <= rows) & (rows <= clean.max(axis=0))).all()
        if threat == "feature_rows":
            assert np.linalg.norm(rows - clean[:10]) <= 3 + 1e-9
            assert (rows != clean[:10]).any(axis=1).sum() <= 2
        else:
            assert len(rows) <= 4
            assert (
                own.labels is None
                or split.labels.min() <= own.labels.min() <= own.labels.max() <= split.labels.max()
            )


@pytest.mark.parametrize("solver", ["auto", "centroid", "random"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_moved_feature_goes_no_further_outside_the_range(solver, form):
    """Ridge regression minds far rows most, so a labelled row outside the range is the best place to move to."""
    split = replace(SPLIT, features=form(POINTS))
    problem = problem_of("feature_rows", "ridge", split, kernel="auto", d_max=10, clip=(-1, 1.5))
    moved = dense(solved(problem, solver, **({"effort": 0.5} if solver == "auto" else {})).moved)
    assert (moved <= np.maximum(POINTS[:10], 1.5)).all()
    assert (moved >= np.minimum(POINTS[:10], -1)).all()


@pytest.mark.parametrize(
    ("threat", "budgets"),
    [
        ("insert_labeled", [{"c_max": count} for count in (0, 1, 2, 3)]),
        ("insert_unlabeled", [{"c_max": count} for count in (1, 2, 3, 5)]),
        ("feature_rows", [{"c_max": 1, "d_max": radius} for radius in (0, 2, 3, 4, 5, 8, 100)]),
        ("feature_rows", [{"c_max": count, "d_max": 7.5} for count in (1, 2, 3)]),
        ("feature_l2", [{"c_max": None, "d_max": radius} for radius in (2, 3, 5)]),
    ],
)
def test_a_larger_budget_does_no_less_harm(threat, budgets):
    harms = [added_harm(problem_of(threat, split=REGRESSION, **own), effort=0.02) for own in budgets]
    assert harms == sorted(harms)
    assert 0 <= harms[0] < harms[-1]


@pytest.mark.parametrize("threat", THREATS)
def test_a_chosen_prediction_is_turned(threat):
    options = {"c_max": 5} if threat == "insert_unlabeled" else {"c_max": 1}
    problem = problem_of(threat, goal=Goal((20,), ("b",)), **options)
    assert added_harm(problem, effort=0.3) == 1


def test_a_regression_value_is_pulled_to_its_target():
    problem = problem_of("insert_labeled", split=REGRESSION, goal=Goal((20,), (9.0,)))
    assert added_harm(problem) > -0.7 * problem.objective.harm(problem.objective.clean) > 1


def test_harm_follows_a_threshold():
    problem = problem_of("insert_labeled", split=replace(SPLIT, thresholds=((1, 0.6),)))
    answer = solved(problem, effort=0.1)
    fitted = problem.objective.try_refit(answer)
    is_b = fitted.influence.matrix @ fitted.split.labels > 0.6
    assert problem.objective.harm(fitted) == np.mean(is_b != CLASSES[10:])
    assert (is_b != (fitted.influence.matrix @ fitted.split.labels > 0.5)).any()


def test_larger_data_is_sampled_down(monkeypatch):
    for name, size in (("_MOST_ROWS", 60), ("_MOST_LABELS", 8), ("_FREE_PORTS", 10), ("_WATCHED", 30)):
        monkeypatch.setattr(f"graphpoison.attacks.rows.sketch.{name}", size)
    assert added_harm(problem_of("feature_rows", d_max=5), effort=0.05) > 0.1


def test_further_fits_go_only_to_a_table_where_they_are_cheap(monkeypatch):
    problem = problem_of("insert_labeled", "label_spreading")
    cheap, again = solved(problem, effort=0.3), solved(problem, effort=0.3)
    np.testing.assert_array_equal(cheap.features, again.features)
    monkeypatch.setattr("graphpoison.attacks.rows.search._ROWS_FITTED", 80)
    assert cheap.details["fits"] > 2 * solved(problem, effort=0.3).details["fits"]


def test_distances_between_mixtures_need_no_features():
    generator = np.random.default_rng(0)
    sketch = Sketch(problem_of("insert_unlabeled").objective, generator)
    anchors = Anchors(sketch, None, "unlabeled", generator, 1)
    lines = np.array([0, 0, 30, 0]), np.array([40, 40, 55, 40]), np.array([0.2, 0.7, 0.5, 0.2])
    points = anchors.mixed(*lines)
    to_nodes, apart = anchors.squared_distances(*lines)
    np.testing.assert_allclose(to_nodes, cross_distances(points, POINTS))
    np.testing.assert_allclose(apart, cross_distances(points, points), atol=1e-12)
    assert apart[0, 3] == 0


def test_a_footprint_is_the_weight_of_a_label_that_is_put_there():
    """It takes the label's neighbours for one node, so it is close and not exact."""
    objective = problem_of("insert_labeled", kernel="gaussian").objective
    sketch = Sketch(objective, np.random.default_rng(0))
    place = POINTS[::2].mean(axis=0, keepdims=True)
    (footprint,) = sketch.graph.footprints(sketch.rewiring.to_old(cross_distances(place, POINTS)), 0.0)
    real = objective.refit(InsertedAttack(place, np.array([1]))).influence.matrix.toarray()[:, -1]
    assert np.corrcoef(footprint, real)[0, 1] > 0.9
    assert footprint.mean() == pytest.approx(real.mean(), rel=0.2)


def test_the_gradient_is_that_of_the_sketch_for_propagation():
    sketch = Sketch(
        problem_of("insert_labeled", split=REGRESSION, kernel="gaussian").objective, np.random.default_rng(0)
    )
    points, labels = POINTS[[20, 21]] / 2, np.array([9.0, -3.0])

    def gain(shift):
        return sketch.gain(sketch.fit(sketch.rows_at(points + shift.reshape(2, 9), labels, NO_ROWS)))

    rows = sketch.rows_at(points, labels, NO_ROWS)
    differences = [gain(step) - gain(-step) for step in 1e-5 * np.eye(18)]
    assert np.corrcoef(_gradient(sketch, rows, sketch.fit(rows), points).ravel(), differences)[0, 1] > 0.999


@pytest.mark.parametrize(("victim", "threat"), [("blend", "insert_labeled"), ("ridge", "feature_rows")])
def test_the_ascent_adds_harm(monkeypatch, victim, threat):
    problem = problem_of(threat, victim, REGRESSION, kernel="auto")
    with_ascent = added_harm(problem, effort=0.3)
    monkeypatch.setattr("graphpoison.attacks.rows.search._ASCENT_STEPS", 0)
    assert with_ascent > added_harm(problem, effort=0.3)


@pytest.mark.parametrize(
    ("threat", "swept", "budget"),
    [("insert_unlabeled", "c_max", 5), ("feature_rows", "c_max", 3), ("feature_l2", "d_max", 4)],
)
def test_the_curve_of_one_search_is_that_of_separate_runs(threat, swept, budget):
    victim = LabelPropagation(kernel="knn", k=5).fit(POINTS, np.where(np.arange(80) < 10, CLASSES, np.nan))
    options = {"constraint": threat, "effort": 0.1} | ({"d_max": 3} if threat == "feature_rows" else {})
    curve = attack(victim, curve=True, **options, **{swept: budget}).curve
    curve = curve[curve["budget"] % 1 == 0]  # on the search's grid
    runs = [attack(victim, **options, **{swept: own}).poisoned_error for own in curve["budget"].tolist()]
    assert curve["attack"].tolist() == runs
    assert len(set(runs)) > 2


def test_more_rows_than_the_sketch_takes(monkeypatch):
    monkeypatch.setattr("graphpoison.attacks.rows.search._COUNTS", (1, 2))
    assert len(solved(problem_of("insert_labeled", split=REGRESSION, c_max=7), effort=0.05).features) == 7


def test_the_library_gives_the_rows_to_append_and_shows_them():
    X, y = POINTS, np.where(np.arange(80) < 10, np.array(["a", "b"])[CLASSES], None)
    victim = LabelPropagation(kernel="knn", k=5).fit(X, y)
    result = attack(victim, constraint="insert_labeled", c_max=2, effort=0.05, clip=(-1, 0.9))
    again = LabelPropagation(kernel="knn", k=5).fit(
        np.vstack([X, result.inserted_features]), np.append(y, result.inserted_labels)
    )
    assert 0 < result.poisoned_error == np.mean(again.transduction_[10:80] != victim.transduction_[10:])
    assert -1 <= result.inserted_features.min() <= result.inserted_features.max() <= 0.9
    assert result.upper_bound is None
    found = result._assessment
    table = found.plan.threat.tables(found.split, found.poison)["inserted_rows.csv"]
    assert (table["row"], table["label"]) == ([80, 81], result.inserted_labels.tolist())
    assert table["nearest_row"] == cross_distances(result.inserted_features, X).argmin(axis=1).tolist()
    (axes,) = figures_of(found, "", False)["rows.png"]().axes
    assert {own.get_label(): len(own.get_offsets()) for own in axes.collections}["inserted row"] == 2


def test_inserted_labels_of_one_class_take_over_two_others():
    X, y = load_digits(n_class=3, return_X_y=True)
    labeled = np.random.default_rng(1).permutation(len(y)) < 50
    victim = LabelPropagation(gamma=1).fit(X / 16, y, labeled=labeled)
    assert attack(victim, constraint="insert_labeled", c_max=10, truth=y, seed=1).poisoned_error > 0.6
