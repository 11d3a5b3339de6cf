"""The victims that read features: the neighbour vote, SGC and the blend."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist, pdist
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor

from graphpoison import SGC, BalancedVote, Blend, GraphPoisonError, NeighborVote
from graphpoison.graph.gaussian import GaussianGraph
from graphpoison.graph.kernel import knn_kernel
from graphpoison.victims.model import Model
from references import blobs

X, CLASSES, VALUES = blobs(120, d=6, n_classes=3, spread=1.2)
MASK = np.arange(120) < 30


def leave_one_out(victim):
    return victim._fit.influence.leave_one_out


@pytest.mark.parametrize("as_matrix", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("weights", ["uniform", "distance"])
def test_the_neighbour_vote_equals_scikit_learns_where_distances_and_votes_tie(weights, as_matrix):
    grid = as_matrix(np.random.default_rng(0).integers(3, size=(120, 3)).astype(float))
    for theirs, y in ((KNeighborsClassifier, CLASSES), (KNeighborsRegressor, VALUES)):
        expected = theirs(4, weights=weights).fit(grid[MASK], y[MASK]).predict(grid[~MASK])
        victim = NeighborVote(n_neighbors=4, weights=weights).fit(grid, y, MASK)
        np.testing.assert_allclose(victim.transduction_[~MASK], expected, atol=1e-12)
        np.testing.assert_allclose(victim.predict(grid[~MASK]), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("victim", "unit", "message"),
    [
        (NeighborVote(n_neighbors=31), 1, "n_neighbors=31 is more than the 30"),
        (NeighborVote(), 1e160, "overflow"),
        (SGC(), 1e9, "rounding would decide"),
        (SGC(), 0, "are zero"),
    ],
)
def test_what_cannot_be_fitted_is_refused(victim, unit, message):
    with pytest.raises(GraphPoisonError, match=message):
        victim.fit(X * unit, CLASSES, MASK)


@pytest.mark.parametrize("as_matrix", [np.asarray, sparse.csr_array])
def test_sgc_is_ridge_regression_on_smoothed_features(as_matrix):
    weights = knn_kernel(blobs(120, seed=1)[0], 4).weights
    looped = weights.toarray() + np.eye(120)
    step = looped / np.sqrt(np.outer(looped.sum(axis=1), looped.sum(axis=1)))
    smoothed = step @ step @ X
    for y, intercept in ((CLASSES, False), (VALUES, True)):
        theirs = Ridge(0.5, fit_intercept=intercept).fit(smoothed[MASK], np.eye(30))
        victim = SGC(ridge=0.5).fit(as_matrix(X), y, MASK, graph=weights)
        np.testing.assert_allclose(victim.influence_, theirs.predict(smoothed[~MASK]), atol=1e-10)


@pytest.mark.parametrize("name", ["sgc", "neighbor_vote", "poisson", "label_spreading"])
def test_leave_one_out_weights_equal_a_refit_without_the_label(name):
    graph = GaussianGraph(X, 0.3)
    labeled = np.arange(12)
    full, without = Model.named(name).influences(graph, [labeled, labeled[1:]])
    found = full.leave_one_out.toarray()[0, 1:]
    expected = without.matrix.toarray()[0]
    np.testing.assert_allclose(found / np.abs(found).max(), expected / np.abs(expected).max(), atol=1e-7)


def test_the_blends_regression_is_kriging_with_a_gaussian_kernel():
    gamma = 0.35 / np.median(pdist(X[MASK], "sqeuclidean"))
    kernel = np.column_stack([np.exp(-gamma * cdist(X, X[MASK], "sqeuclidean")), np.ones(120)])
    system = np.vstack([kernel[MASK] + 0.1 * np.eye(30, 31), np.append(np.ones(30), 0)])
    expected = kernel[~MASK] @ np.linalg.solve(system, np.append(VALUES[MASK], 0))
    victim = Blend(graph_share=1e-12).fit(X, VALUES, MASK)
    np.testing.assert_allclose(victim.transduction_[~MASK], expected, atol=1e-9)


def test_the_blend_predicts_a_near_island_by_its_features_and_a_far_one_not_at_all():
    points = np.r_[0:1:12j, 2:3:12j, 3.5:3.6:6j, 500:501:6j][:, None]
    labeled = np.array([0, 11, 12, 23])
    graph = knn_kernel(points, 3).graph(points)
    assert graph.harmonic([labeled])[0].rows.max() == 22
    (found,) = Model.named("blend").influences(graph, [labeled], 2)
    assert found.rows.max() == 29
    assert (found.matrix[-6:] @ [0, 0, 1, 1] > 0.5).all()
    np.testing.assert_allclose(found.matrix.toarray().sum(axis=1), 1)


@pytest.mark.parametrize("kind", [BalancedVote, Blend, NeighborVote, SGC])
def test_a_fitted_victim_survives_cloning_and_pickling_and_predicts_new_points(kind):
    victim = pickle.loads(pickle.dumps(clone(kind()).fit(X[:90], CLASSES[:90], MASK[:90])))
    assert victim.score(X[90:], CLASSES[90:]) > 0.8
    assert np.mean((leave_one_out(victim) @ np.eye(3)[CLASSES[MASK]]).argmax(axis=1) == CLASSES[MASK]) > 0.7


@pytest.mark.parametrize("kind", [BalancedVote, Blend, SGC])
@pytest.mark.parametrize("n_columns", [2, 40])
def test_a_graph_and_features_together_beat_the_features_alone(kind, n_columns):
    generator = np.random.default_rng(0)
    classes = np.arange(300) % 2
    chances = np.where(classes[:, None] == classes, 0.05, 0.005)
    edges = np.triu(generator.random((300, 300)) < chances, 1)
    signal = (2 * classes[:, None] - 1) * 0.8 / np.sqrt(n_columns)
    features = signal + generator.standard_normal((300, n_columns))
    mask = np.arange(300) < 30
    victim = kind().fit(features, classes, mask, graph=sparse.csr_array(1.0 * (edges | edges.T)))
    assert np.mean(victim.transduction_ == classes) > 0.9  # the features alone allow 0.79 at best
    with pytest.raises(GraphPoisonError, match="no place for new points"):
        victim.predict(features[:1])
