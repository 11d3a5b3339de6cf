"""The user's own threat, against the victim fitted by hand to what it returned."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import graphpoison as gp
from graphpoison import GraphPoisonError, attack

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

TRUTH = np.arange(60) % 2
X = np.random.default_rng(0).normal(size=(60, 2)) + 2.5 * TRUTH[:, None]
Y = np.where(np.arange(60) < 8, TRUTH, np.nan)
FLIPPED = np.where(np.arange(60) < 3, 1 - Y, Y)
PATH = sparse.csr_array(np.eye(6, k=1) + np.eye(6, k=-1))


@pytest.fixture(scope="module")
def victim():
    return gp.LabelPropagation(gamma=1).fit(X, Y)


def by_hand(features, labels, estimator=None, **graph):
    predictions = (estimator or gp.LabelPropagation(gamma=1)).fit(features, labels, **graph).transduction_
    scored = np.flatnonzero(np.isnan(Y) & np.isnan(labels[:60]))
    return np.mean(predictions[scored] != TRUTH[scored])


class Flipper:
    def __call__(self, data, seed):
        return {"labels": FLIPPED}


@pytest.mark.parametrize(
    "threat",
    [
        lambda data: replace(data, labels=FLIPPED),
        lambda data: {"labels": FLIPPED[data.labeled]},
        lambda data: (data.features, data.graph, FLIPPED),
        lambda labels, graph, features: (features, graph.copy(), FLIPPED),
        lambda X, W, y: (X, None, np.where(np.arange(60) < 3, 1 - y, y)),
        Flipper(),
    ],
)
def test_every_form_of_call_and_answer_means_the_same(victim, threat):
    result = attack(victim, constraint=threat, truth=TRUTH)
    assert result.poisoned_error == by_hand(X, FLIPPED) > result.clean_error
    assert (result.upper_bound, result.metrics["n_changed"]) == (None, 3)
    assert result.perturbation["row"].tolist() == [0, 1, 2]


def test_all_changes_at_once_are_refitted_and_saved(victim, tmp_path):
    features = np.vstack([X, X[[11, 13]], [[9, 9]]])
    features[[0, 30]] += 2
    labels = np.append(FLIPPED, [0, 0, np.nan])
    labels[[5, 20]] = np.nan, 1
    answer = {"features": features, "labels": labels, "labeled": ~np.isnan(labels)}
    result = attack(victim, constraint=lambda data: answer, truth=TRUTH, transfer=["label_propagation"])
    assert result.poisoned_error == by_hand(features, labels) == result.transfer["poisoned_error"][0]
    assert (result.metrics["n_unreachable"], result.warnings) == (0, ())
    np.testing.assert_array_equal(result.inserted_features, features[60:])
    result.save(tmp_path)
    np.testing.assert_array_equal(np.load(tmp_path / "poisoned_data.npz")["X"], features)
    assert (tmp_path / "changes.csv").read_text().split("\n")[4:11] == [
        *("20,label added", "5,label removed", "60,inserted", "61,inserted", "62,inserted"),
        *("0,features changed", "30,features changed"),
    ]
    inserted = (tmp_path / "inserted_rows.csv").read_text().splitlines()
    assert [line.split(",")[1::2] for line in inserted[1:3]] == [["11", "0.0"], ["13", "0.0"]]
    assert inserted[3].endswith(",")
    assert "The threat &lt;lambda&gt;" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("kernel", ["gaussian", "knn"])
def test_a_changed_graph_stands_in_for_the_built_one(kernel):
    returned = []

    def tie_to_the_first(graph):
        weights = graph.toarray() if sparse.issparse(graph) else graph.copy()
        weights[0, 9::2] = weights[9::2, 0] = 50
        returned.append(weights)
        return {"graph": weights}

    result = attack(
        gp.LabelPropagation(kernel=kernel, gamma=1).fit(X, Y), constraint=tie_to_the_first, truth=TRUTH
    )
    assert result.poisoned_error == by_hand(X, Y, graph=sparse.csr_array(returned[0])) > 0.4
    if kernel == "gaussian":
        assert returned[0][1, 2] == pytest.approx(np.exp(-np.sum((X[1] - X[2]) ** 2)))


def test_a_ready_graph_takes_new_nodes_and_changes_in_place():
    victim = gp.LabelPropagation(kernel="precomputed").fit(PATH, ["a", None, None, None, None, "b"])

    def cut(graph):
        graph.data[:2] = 0  # the edge from a
        return {"graph": graph}

    def add(data):
        graph = np.pad(data.graph.toarray(), (0, 1))
        graph[6, 1] = graph[1, 6] = 100
        return {"graph": graph, "labels": np.append(data.labels, data.classes.index("b"))}

    assert [attack(victim, constraint=own).poisoned_error for own in (cut, add, cut)] == [0.5, 0.5, 0.5]
    assert attack(victim, constraint=lambda data: data).metrics["n_changed"] == 0


def test_it_sees_only_what_the_attacker_knows(victim):
    seen = []

    def watch(data):
        seen.append(data)
        return {}

    for knowledge in ("true_labels", "estimated_labels"):
        attack(victim, constraint=watch, truth=TRUTH, knowledge=knowledge, c_max=70, d_max=2, seed=5)
    knowing, against_clean = seen
    assert (knowing.truth.tolist(), against_clean.truth) == (TRUTH.tolist(), None)
    np.testing.assert_array_equal(knowing.labels, Y)
    assert (against_clean.c_max, against_clean.d_max, against_clean.seed, "graph" in vars(against_clean)) == (
        70,
        2,
        5,
        False,
    )
    assert knowing.damage({"labels": FLIPPED}) == by_hand(X, FLIPPED)
    assert knowing.damage({"features": X[::-1]}) == by_hand(X[::-1], Y)
    assert against_clean.damage({}) == 0 < knowing.damage({})


@pytest.mark.parametrize(
    ("threat", "message"),
    [
        (lambda data: None, "returned None. Return what it changed"),
        (lambda data: {"X": X}, "returned 'X'. It can change only features"),
        (lambda data: {"features": X[1:]}, r"shape \(59, 2\), and was given \(60, 2\)"),
        (lambda data: {"features": X * np.nan}, "features with NaN"),
        (lambda data: {"features": X[:, 0]}, "Return a 2-D array"),
        (lambda data: {"labels": Y[:9]}, "9 labels for 60 rows"),
        (lambda data: {"labels": Y + 1}, "label 2, which is no class"),
        (lambda data: {"labels": Y * np.nan}, "NaN as the label of row 0"),
        (lambda data: {"labels": ["a"] * 60}, "not real numbers"),
        (lambda data: {"labels": TRUTH}, "none is left to score"),
        (lambda data: {"labeled": [-1]}, "rows from 0 to 59"),
        (lambda data: {"graph": np.triu(data.graph)}, r"not symmetric: \[0, 1\] differs from \[1, 0\]"),
        (lambda data: {"graph": -data.graph}, "negative weight"),
        (lambda data: {"graph": np.eye(3)}, "each of the 60 rows"),
        (lambda data: {"graph": np.ones((61, 61))}, "Append new rows to both"),
        (lambda data: data.labels.fill(0), "Change a `.copy"),
        (lambda one, two: None, "cannot be called"),
    ],
)
def test_a_bad_answer_is_refused_by_name(victim, threat, message):
    with pytest.raises(GraphPoisonError, match=f"The threat <lambda> .*{message}"):
        attack(victim, constraint=threat)


def test_a_given_matrix_allows_only_other_values():
    victim = gp.from_influence([[0.6, 0.2, 0.2], [0.1, 0.1, 0.8]], ["a", "a", "b"])
    assert attack(victim, constraint=lambda labels: {"labels": 1 - labels}).poisoned_error == 1
    with pytest.raises(GraphPoisonError, match="K is given"):
        attack(victim, constraint=lambda data: {"labeled": [0, 2]})
    with pytest.raises(GraphPoisonError, match="Leave out solver='random'"):
        attack(victim, constraint=lambda data: {}, solver="random")


def test_an_own_solver_moves_and_inserts_rows(victim):
    moved, new, damages = np.vstack([X[7::-1], X[8:]]), X[[11, 13]], []

    def solved(answer, constraint, **budget):
        def solver(problem):
            damages.append(problem.damage(answer))
            return answer

        return attack(victim, constraint=constraint, solver=solver, truth=TRUTH, **budget).poisoned_error

    errors = [
        solved(moved[:8], "feature_rows", c_max=8, d_max=99),
        solved((new, [0, 0]), "insert_labeled", c_max=2),
        solved(new, "insert_unlabeled", c_max=2),
    ]
    more = np.vstack([X, new])
    expected = [
        by_hand(moved, Y),
        by_hand(more, np.append(Y, [0, 0])),
        by_hand(more, np.append(Y, [np.nan] * 2)),
    ]
    assert errors == damages == expected
    assert min(errors[:2]) > by_hand(X, Y)


def test_an_own_solver_adds_and_removes_edges():
    def rewire(problem):
        assert (problem.graph != PATH).nnz == 0
        assert problem.damage([(1, 0), (5, 1)]) == 0.5
        return [(1, 0), (5, 1)]

    victim = gp.LabelPropagation(kernel="precomputed").fit(PATH, ["a", None, None, None, None, "b"])
    result = attack(victim, constraint="edges", c_max=2, solver=rewire, transfer=["label_spreading"])
    assert result.poisoned_error == result.transfer["poisoned_error"][0] == 0.5
    for pairs, message in [
        ([(0, 1), (1, 0)], "twice"),
        ([(0, 6)], "no edge"),
        ([(0, 2), (0, 3), (0, 4)], "3 edges"),
    ]:
        with pytest.raises(GraphPoisonError, match=message):
            attack(victim, constraint="edges", c_max=2, solver=lambda _, pairs=pairs: pairs)


@pytest.mark.parametrize(
    ("constraint", "answer", "message"),
    [
        ("feature_rows", X[:8] + 0.01, "moved 8 rows, and the budget is 1"),
        ("feature_rows", np.vstack([X[0] + 9, X[1:8]]), "Keep within problem.radius"),
        ("feature_rows", X, "60 rows for the 8 labelled ones"),
        ("insert_unlabeled", X[:2], "inserted 2 rows"),
        ("insert_unlabeled", [[99, 0]], "outside its range"),
        ("insert_unlabeled", None, "rows of 2 finite numbers"),
        ("insert_labeled", X[:1], "did not return a pair"),
        ("insert_labeled", (X[:1], [0.5]), "whole numbers from 0 to 1"),
    ],
)
def test_an_own_solver_is_held_to_the_budget_for_rows(victim, constraint, answer, message):
    with pytest.raises(GraphPoisonError, match=f"The solver <lambda> .*{message}"):
        attack(victim, constraint=constraint, c_max=1, solver=lambda _: answer)


def test_an_own_solver_sees_the_features_and_the_graph(victim):
    seen = []
    attack(victim, solver=lambda problem: seen.append(problem) or problem.labels, effort=0, n_verify=0)
    (problem,) = seen
    np.testing.assert_array_equal(problem.features, X)
    laplacian = np.diag(problem.graph.sum(axis=1)) - problem.graph
    rest = laplacian[problem.unlabeled]
    K = np.linalg.solve(rest[:, problem.unlabeled], -rest[:, problem.labeled])
    np.testing.assert_allclose(problem.influence, K, atol=1e-10)
    assert not problem.features.flags.writeable
