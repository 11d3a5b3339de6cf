import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from graphpoison import GraphPoisonError
from graphpoison.core import resources
from graphpoison.graph.direct import elimination
from graphpoison.graph.gaussian import GaussianGraph, KeptDistances
from graphpoison.graph.sparse_graph import graph_from_weights
from references import blobs, gaussian_weights, laplacian, others, plain_influence, precise_influence


@pytest.fixture(autouse=True)
def _narrow_panels(monkeypatch):
    """Small cases then cross many panel borders."""
    monkeypatch.setattr(elimination, "PANEL", 5)
    monkeypatch.setattr(elimination, "_STRIP", 2)


def reach(X, gamma, labeled):
    return GaussianGraph(np.asarray(X, float).reshape(len(X), -1), gamma).harmonic([np.array(labeled)])[0]


def test_a_ring_interpolates_linearly():
    ring = sparse.csr_array(np.roll(np.eye(8), 1, 0) + np.roll(np.eye(8), -1, 0))
    (found,) = graph_from_weights(ring).harmonic([np.array([0, 3])])
    np.testing.assert_allclose(found.matrix[:, 0], [2 / 3, 1 / 3, 1 / 5, 2 / 5, 3 / 5, 4 / 5])
    assert found.between_labels[0, 1] / graph_from_weights(ring).scale == pytest.approx(1 / 3 + 1 / 5)


@pytest.mark.parametrize(("seed", "gamma"), [(0, 0.5), (1, 8.0), (2, 30.0)])
def test_every_entry_matches_high_precision_on_far_clusters(seed, gamma):
    generator = np.random.default_rng(seed)
    X = np.repeat([[0, 0], [3, 0], [0, 3.5], [5, 3]], 5, axis=0) + 0.3 * generator.standard_normal((20, 2))
    labeled = [0, 1, 7]
    exact = precise_influence(X, gamma, labeled)
    np.testing.assert_allclose(reach(X, gamma, labeled).matrix, exact, rtol=1e-11, atol=1e-280)


def test_a_pair_that_cholesky_cannot_solve():
    np.testing.assert_allclose(reach([0, 1, 10, 10.1], 1, [0, 1]).matrix[:, 0], 5.45996e-9, rtol=1e-6)


def test_weights_near_underflow_keep_their_digits():
    X = np.array([[0.0], [0.01], [27.2], [27.25]])
    np.testing.assert_allclose(reach(X, 1, [0, 1]).matrix, precise_influence(X, 1, [0, 1], 700), rtol=1e-11)


def test_rows_with_no_path_to_a_label_are_left_out():
    found = reach([500, 0, 0.2, 501, 1, 0.9, -900, 502], 1, [1, 4])
    assert found.rows.tolist() == [2, 5]
    np.testing.assert_allclose(found.matrix.sum(axis=1), 1, atol=1e-14)


@given(st.integers(0, 10**6), st.floats(0.01, 300), st.integers(3, 40))
def test_rows_are_weights_at_any_gamma(seed, gamma, n):
    X = np.random.default_rng(seed).standard_cauchy((n, 2))
    found = reach(X, gamma, [0, 1])
    assert (found.matrix >= 0).all()
    np.testing.assert_allclose(found.matrix.sum(axis=1), 1, atol=1e-12)


def test_splits_and_gammas_that_share_work_get_their_own_answers():
    X, kept = blobs(60)[0], KeptDistances()
    sets = [np.array(s) for s in ([1, 5, 9], [5, 20, 33, 59], [1, 5])]
    for gamma in (0.3, 1.1):
        for found, labeled in zip(GaussianGraph(X, gamma, kept).harmonic(sets), sets, strict=True):
            assert found.rows.tolist() == others(60, labeled).tolist()
            np.testing.assert_allclose(
                found.matrix, plain_influence(gaussian_weights(X, gamma), labeled), atol=1e-11
            )


@pytest.mark.parametrize("n_columns", [1, 3])
def test_solves_and_products_match_the_full_matrix(n_columns):
    X = blobs(23)[0]
    graph, weights = GaussianGraph(X, 0.4), gaussian_weights(X, 0.4)
    values = np.random.default_rng(0).standard_normal((23, n_columns))
    np.testing.assert_allclose(graph.multiplier()(values) / graph.scale, weights @ values, atol=1e-13)
    np.testing.assert_allclose(graph.degrees() / graph.scale, weights.sum(axis=1))
    factor = elimination.Elimination(graph.source(np.arange(23)), 23, 19)
    expected = np.linalg.solve(laplacian(weights)[:19, :19], values[:19])
    np.testing.assert_allclose(factor.solve(values[:19]) * graph.scale, expected, rtol=1e-10)


def test_a_graph_too_large_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(resources, "free_memory", lambda: 10**9)
    with pytest.raises(GraphPoisonError, match=r"100,000 rows needs 40\.0 GB.*kernel=knn"):
        reach(np.arange(100_000), 1, [0, 1])
