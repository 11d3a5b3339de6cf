"""The victims that solve on the graph, against their equations and against other libraries."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from sklearn import semi_supervised

from graphpoison.graph.gaussian import GaussianGraph
from graphpoison.graph.kernel import knn_kernel
from graphpoison.graph.sparse_graph import LargeGraph, graph_from_weights
from graphpoison.victims.model import Model
from graphpoison.victims.parts.gamma import choose_gamma
from graphpoison.victims.parts.tie_rule import predict_classes
from references import blobs, gaussian_weights, laplacian, others

LABELED = np.arange(0, 36, 4)


def influence(name, graph, labeled=LABELED, held_out=None, **options):
    (fit,) = Model.named(name, **options).fit(graph, [labeled], None)
    return fit.influence if held_out is None else replace(fit.influence, held_out=fit.extend(held_out))


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("label_propagation", semi_supervised.LabelPropagation(gamma=0.7, tol=1e-13, max_iter=10**5)),
        ("label_spreading", semi_supervised.LabelSpreading(gamma=0.7, alpha=0.8, tol=1e-13, max_iter=10**5)),
    ],
)
def test_scores_match_scikit_learn(name, theirs):
    X, classes, _ = blobs(90, n_classes=3)
    theirs.fit(X, np.where(np.isin(np.arange(90), LABELED), classes, -1))
    found = influence(name, GaussianGraph(X, 0.7), **({"alpha": 0.8} if theirs.alpha else {}))
    np.testing.assert_allclose(
        found.matrix @ np.eye(3)[classes[LABELED]], theirs.label_distributions_[found.rows], atol=1e-9
    )


@pytest.mark.parametrize("make_graph", [graph_from_weights, lambda weights: LargeGraph(weights, None, 0)])
def test_predictions_match_graphlearning(make_graph):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from graphlearning import ssl
    X, classes, _ = blobs(300, n_classes=3, spread=1.4)
    weights = knn_kernel(X, 10).weights
    models = {
        "poisson": ssl.poisson(sparse.csr_matrix(weights), tol=1e-10),
        "label_propagation": ssl.laplace(sparse.csr_matrix(weights), tol=1e-10),
    }
    for name, theirs in models.items():
        found = influence(name, make_graph(weights))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            expected = theirs.fit_predict(LABELED, classes[LABELED])[found.rows]
        assert len(set(expected)) == 3
        assert predict_classes(found.matrix, classes[LABELED], 3).tolist() == expected.tolist()


def test_poisson_solves_its_equation():
    X = blobs(50)[0]
    weights = gaussian_weights(X, 0.5)
    solution = np.linalg.pinv(laplacian(weights))[:, LABELED] @ (np.eye(9) - 1 / 9)
    solution -= weights.sum(axis=1) @ solution / weights.sum()
    expected = solution[others(50, LABELED)]
    found = influence("poisson", GaussianGraph(X, 0.5)).matrix.toarray()
    np.testing.assert_allclose(found / np.abs(found).max(), expected / np.abs(expected).max(), atol=1e-8)


def test_poisson_gives_a_component_with_one_class_that_class():
    X = np.array([[0], [1], [0.1], [0.9], [500], [501], [500.4], [900], [900.5]])
    found = influence("poisson", GaussianGraph(X, 1), np.array([0, 1, 4, 5, 7]))
    assert predict_classes(found.matrix, np.array([0, 1, 1, 1, 1]), 2).tolist() == [0, 1, 1, 1]


@pytest.mark.parametrize("name", ["label_propagation", "label_spreading", "poisson"])
def test_the_iterative_solve_lies_within_its_stated_error(name):
    weights = knn_kernel(blobs(400, spread=1.5)[0], 8).weights
    exact, iterated = (
        influence(name, graph) for graph in (graph_from_weights(weights), LargeGraph(weights, None, 0))
    )
    matrix = exact.matrix.toarray()
    if name == "poisson":  # defined up to a factor
        matrix = matrix * np.sum(matrix * iterated.matrix.toarray()) / np.sum(matrix**2)
    assert (np.abs(iterated.matrix.toarray() - matrix).sum(axis=1) <= iterated.solve_error + 1e-13).all()
    assert iterated.solve_error.max() < 1e-3


@pytest.mark.parametrize(
    ("d", "as_matrix"), [(4, np.asarray), (70, np.asarray), (70, sparse.csr_array), (4, sparse.csr_array)]
)
def test_manifold_regularization_minimises_its_objective(d, as_matrix):
    X, _, values = blobs(50, d, spread=0.3)
    X = X * (np.abs(X) > 0.5)
    inside = X[:40]
    new = X[40:]
    gamma = 1 / d
    ridge = 0.3
    beta = 0.02
    # The objective as one least-squares problem in (w, b), with a row for every ordered pair.
    first, second = np.indices((40, 40)).reshape(2, -1)
    pairs = np.sqrt(beta * gaussian_weights(inside, gamma)[first, second])[:, None] * (
        inside[first] - inside[second]
    )
    design = np.vstack([inside[LABELED], np.sqrt(ridge) * np.eye(d), pairs])
    design = np.column_stack([design, np.arange(len(design)) < 9])
    *slope, intercept = np.linalg.lstsq(design, np.pad(values[LABELED], (0, len(design) - 9)))[0]
    graph = GaussianGraph(as_matrix(inside), gamma)
    found = influence("manifold_regularization", graph, held_out=as_matrix(new), ridge=ridge, beta=beta)
    np.testing.assert_allclose(
        found.matrix @ values[LABELED], inside[found.rows] @ slope + intercept, atol=1e-9
    )
    np.testing.assert_allclose(found.held_out @ values[LABELED], new @ slope + intercept, atol=1e-9)


@pytest.mark.parametrize("name", ["label_propagation", "manifold_regularization"])
def test_leave_one_out_weights_equal_a_refit_without_the_label(name):
    X, _, values = blobs(50)
    graph = GaussianGraph(X, 0.5)
    without = influence(name, graph, LABELED[1:])
    assert (influence(name, graph).leave_one_out @ values[LABELED])[0] == pytest.approx(
        without.matrix[0] @ values[LABELED[1:]]
    )


def test_automatic_gamma_follows_the_units_and_separates_moons():
    from sklearn.datasets import make_moons

    X, classes = make_moons(300, noise=0.07, random_state=0)
    labeled = np.arange(16)
    gamma, in_other_units = (
        choose_gamma(Model.named("label_propagation"), X * unit, labeled, classes[labeled], 2)
        for unit in (1, 1000)
    )
    assert in_other_units == pytest.approx(gamma / 1e6)
    found = influence("label_propagation", GaussianGraph(X, gamma), labeled)
    assert np.mean(predict_classes(found.matrix, classes[labeled], 2) != classes[found.rows]) < 0.02
