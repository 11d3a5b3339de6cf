import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from graphpoison import GraphPoisonError
from graphpoison.graph.base import centrality
from graphpoison.graph.distances import DistancesTo, cross_distances
from graphpoison.graph.gaussian import GaussianGraph
from references import blobs, gaussian_weights


@pytest.fixture(
    params=[cross_distances, lambda left, right: DistancesTo(right)(left)], ids=["once", "prepared"]
)
def measure(request):
    return request.param


@pytest.mark.parametrize("d", [2, 40])
def test_close_rows_far_from_the_origin_keep_their_digits(d, measure):
    X = np.random.default_rng(0).standard_normal((30, d)) * 1e-2 + np.repeat([[1e7], [-1e7]], 15, axis=0)
    np.testing.assert_allclose(measure(X[:20], X[10:]), cdist(X[:20], X[10:], "sqeuclidean"), rtol=1e-11)


@pytest.mark.parametrize("density", [0.005, 0.04, 0.6])
def test_sparse_rows_give_the_dense_distances(density, measure):
    X = sparse.random_array((120, 300), density=density, rng=0, format="csr")
    expected = cdist(X.toarray()[:30], X.toarray(), "sqeuclidean")
    np.testing.assert_allclose(measure(X[:30], X), expected, rtol=1e-11)


def test_overflow_is_refused(measure):
    with pytest.raises(GraphPoisonError, match="overflow"):
        measure(np.full((1, 20), 1e200), np.full((1, 20), -1e200))


def test_pagerank_solves_its_linear_system():
    X = blobs(40)[0]
    weights = gaussian_weights(X, 1.0)
    expected = np.linalg.solve(np.eye(40) - 0.85 * weights / weights.sum(axis=0), np.ones(40))
    np.testing.assert_allclose(
        centrality(GaussianGraph(X, 1.0), "pagerank"), expected / expected.max(), rtol=1e-7
    )
