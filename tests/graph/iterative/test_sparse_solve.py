import mpmath
import numpy as np
import pytest
from scipy import sparse

from graphpoison.core import resources
from graphpoison.core.errors import GraphPoisonError
from graphpoison.graph.direct.elimination import Elimination
from graphpoison.graph.iterative import fixed_point, multigrid, refinement, sparse_solve
from graphpoison.graph.iterative.fixed_point import FixedPoint
from graphpoison.graph.iterative.sparse_solve import harmonic_weights, spreading_weights
from graphpoison.graph.neighbors.knn import knn_weights, nearest_neighbours

N_NODES = 700
LABELED = np.random.default_rng(1).permutation(N_NODES)[:20]
UNLABELED = np.setdiff1d(np.arange(N_NODES), LABELED)


@pytest.fixture(autouse=True)
def _treat_small_graphs_as_large(monkeypatch):
    monkeypatch.setattr(multigrid, "_COARSEST", 20)
    monkeypatch.setattr(sparse_solve, "_FITS_CACHE", 0)


def path(n_nodes, weights=1.0):
    return sparse.diags_array([np.ones(n_nodes - 1) * weights] * 2, offsets=[1, -1], format="csr")


def cloud(n_columns, directed=False):
    found = nearest_neighbours(np.random.default_rng(0).uniform(size=(N_NODES, n_columns)), 8)
    if not directed:
        return knn_weights(found)
    return sparse.csr_array(
        (np.ones(8 * N_NODES), found.indices.ravel(), 8 * np.arange(N_NODES + 1)), (N_NODES,) * 2
    )


def dense_harmonic(weights):
    laplacian = np.diag(weights.sum(axis=1)) - weights.toarray()
    return np.linalg.solve(laplacian[np.ix_(UNLABELED, UNLABELED)], -laplacian[np.ix_(UNLABELED, LABELED)])


def dense_spreading(weights, alpha):
    degrees = weights.sum(axis=0)
    roots = np.sqrt(np.where(degrees > 0, degrees, 1))
    inverse = np.linalg.inv(np.eye(N_NODES) - alpha * weights.toarray() / np.outer(roots, roots))
    block = inverse[np.ix_(UNLABELED, LABELED)]
    return block / block.sum(axis=1, keepdims=True)


def checked_error(found, expected, at_most):
    """The largest true error, once K is seen to be stochastic and within its bound."""
    error = np.abs(found.matrix - expected).sum(axis=1)
    assert found.matrix.min() >= 0
    np.testing.assert_allclose(found.matrix.sum(axis=1), 1, rtol=0, atol=1e-12)
    assert (error <= found.error).all()
    assert found.error.max() <= at_most
    return error.max()


def test_a_long_path_interpolates_linearly():
    n_nodes = 5001
    found = harmonic_weights(path(n_nodes), np.array([n_nodes - 1, 0]))
    np.testing.assert_array_equal(found.rows, np.arange(1, n_nodes - 1))
    share = found.rows / (n_nodes - 1)
    checked_error(found, np.column_stack([share, 1 - share]), 1e-7)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("n_columns", [2, 8])
def test_harmonic_weights_agree_with_a_dense_solve(n_columns, directed):
    weights = cloud(n_columns, directed)
    with_loops = sparse.csr_array(weights + 5 * sparse.eye_array(N_NODES))
    before = with_loops.toarray()
    found = harmonic_weights(with_loops, LABELED)
    np.testing.assert_array_equal(found.rows, UNLABELED)
    checked_error(found, dense_harmonic(weights), 2e-7)
    np.testing.assert_array_equal(with_loops.toarray(), before)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("n_columns", [2, 8])
def test_multigrid_converges_without_help(monkeypatch, n_columns, directed):
    monkeypatch.setattr(refinement, "_factorised", lambda steps: refinement._no_correction)
    weights = cloud(n_columns, directed)
    checked_error(harmonic_weights(weights, LABELED), dense_harmonic(weights), 2e-7)


def test_only_flat_graphs_are_factorised_first():
    assert multigrid.is_flat(path(500))
    assert multigrid.is_flat(cloud(2))
    assert not multigrid.is_flat(cloud(8))


def test_weights_over_many_orders_of_magnitude_agree_with_elimination():
    scale = sparse.diags_array(np.where(np.arange(N_NODES) % 9, 1, np.logspace(0, -120, N_NODES)))
    upper = sparse.triu(scale @ cloud(8) @ scale)
    weights = sparse.csr_array(upper + upper.T)
    order = np.concatenate([UNLABELED, LABELED])
    ordered = weights.toarray()[np.ix_(order, order)]
    elimination = Elimination(lambda start, stop: ordered[start:, start:stop].copy(), N_NODES, len(UNLABELED))
    expected = elimination.extend(np.eye(len(LABELED)))[: len(UNLABELED)]
    checked_error(harmonic_weights(weights, LABELED), expected, 1e-6)


@pytest.mark.parametrize("directed", [False, True])
def test_bounds_hold_when_the_error_is_large(directed):
    weights = cloud(8, directed)
    found = harmonic_weights(weights, LABELED, tolerance=0.1)
    assert checked_error(found, dense_harmonic(weights), 0.5) > 1e-5
    found = spreading_weights(weights, LABELED, 0.9, tolerance=0.1)
    assert checked_error(found, dense_spreading(weights, 0.9), 0.5) > 1e-5


def test_the_proof_is_tight_and_rejects_a_bad_guess():
    # Three free nodes between two fixed ends: a unit residual everywhere gives errors of 3, 4 and 3.
    system = FixedPoint(path(3, 0.5), sparse.csc_array((3, 1)), np.full(3, 1e-15))
    bound = system.proven_error(np.ones(3), np.array([6.0, 8.0, 6.0]))
    assert (bound >= [3, 4, 3]).all()
    np.testing.assert_allclose(bound, [3, 4, 3], rtol=1e-5)
    for guess in ([1.0, 1.0, 1.0], [-3.0, -4.0, -3.0], [3.0, np.nan, 3.0]):
        assert np.isinf(system.proven_error(np.ones(3), np.array(guess))).all()


def test_nodes_that_reach_no_label_are_removed():
    # 0 listens to both labels and to the closed pair 3, 4. Only a label listens to 5.
    weights = sparse.csr_array(([1.0, 3, 9, 1, 1, 1], ([0, 0, 0, 3, 4, 1], [1, 2, 3, 4, 3, 5])), shape=(6, 6))
    found = harmonic_weights(weights, np.array([2, 1]))
    assert found.rows.tolist() == [0]
    checked_error(found, [[0.75, 0.25]], 1e-12)
    assert spreading_weights(weights, np.array([2, 1]), 0.5).rows.tolist() == [0]


@pytest.mark.parametrize("labeled", [[], [1], [0, 1, 2]])
def test_a_graph_without_edges_has_no_rows(labeled):
    weights, labeled = sparse.csr_array((3, 3)), np.array(labeled, np.int64)
    for found in (harmonic_weights(weights, labeled), spreading_weights(weights, labeled, 0.2)):
        assert found.matrix.shape == (0, len(labeled))


def test_a_star_of_labelled_hubs_needs_no_coarse_graph(monkeypatch):
    monkeypatch.setattr(refinement, "is_flat", lambda steps: False)
    spokes = sparse.csr_array(np.tile([1.0, 3.0], (100, 1)))
    found = harmonic_weights(sparse.block_array([[None, spokes.T], [spokes, None]]), np.array([0, 1]))
    checked_error(found, [[0.25, 0.75]], 1e-7)


def test_a_link_below_rounding_is_refused():
    with pytest.raises(GraphPoisonError, match=r"did not converge.*very weakly"):
        harmonic_weights(path(9, np.array([1e-30, 1, 1, 1, 1, 1, 1, 1e-30])), np.array([0, 8]))


def test_a_solver_that_stalls_is_not_believed(monkeypatch):
    def stalls_on_blocks(steps, degrees, symmetric):
        exact = refinement._factorised(steps)
        return [
            lambda: (
                lambda residual, shrink: exact(residual, shrink) if residual.shape[1] == 1 else residual / 2
            )
        ]

    monkeypatch.setattr(refinement, "_corrector_builders", stalls_on_blocks)
    with pytest.raises(GraphPoisonError, match="did not converge"):
        harmonic_weights(cloud(2), LABELED)


def test_a_breakdown_hands_over_to_the_next_method(monkeypatch):
    monkeypatch.setattr(refinement, "_krylov", lambda *_: lambda residual, shrink: residual * np.nan)
    checked_error(harmonic_weights(cloud(8), LABELED), dense_harmonic(cloud(8)), 1e-10)


def test_a_matrix_too_large_for_memory_goes_to_a_file(monkeypatch):
    monkeypatch.setattr(resources, "_IN_MEMORY_SHARE", 0)
    monkeypatch.setattr(resources, "_SURELY_FREE", 0)
    weights = cloud(8)
    for found, expected in [
        (harmonic_weights(weights, LABELED), dense_harmonic(weights)),
        (spreading_weights(weights, LABELED, 0.2), dense_spreading(weights, 0.2)),
    ]:
        assert isinstance(found.matrix, np.memmap)
        checked_error(found, expected, 2e-7)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("alpha", [0.2, 0.99])
def test_spreading_weights_agree_with_a_dense_inverse(alpha, directed):
    weights = cloud(8, directed)
    found = spreading_weights(weights + sparse.eye_array(N_NODES), LABELED, alpha)
    np.testing.assert_array_equal(found.rows, UNLABELED)
    checked_error(found, dense_spreading(weights, alpha), 2e-7)


@pytest.mark.parametrize("alpha", [0.2, 0.9])
def test_spreading_is_accurate_far_from_the_labels_until_it_underflows(alpha):
    # On a ring, influence at d hops is proportional to q^d + q^(n - d).
    n_nodes, labeled = 801, np.array([0, 6])
    ring = path(n_nodes) + sparse.diags_array([[1.0], [1.0]], offsets=[n_nodes - 1, 1 - n_nodes])
    found = spreading_weights(ring, labeled, alpha)
    with mpmath.workdps(40):
        q = (1 - mpmath.sqrt(1 - mpmath.mpf(alpha) ** 2)) / alpha
        hops = np.abs(found.rows[:, None] - labeled).tolist()
        exact = np.array([[q**d + q ** (n_nodes - d) for d in row] for row in hops])
        checked_error(found, (exact / exact.sum(axis=1, keepdims=True)).astype(float), 2e-7)
    assert 250 in found.rows
    assert (400 in found.rows) == (alpha == 0.9)


def test_a_series_that_does_not_settle_is_refused(monkeypatch):
    monkeypatch.setattr(fixed_point, "_MOST_SWEEPS", 10)
    with pytest.raises(GraphPoisonError, match=r"did not converge.*alpha"):
        spreading_weights(cloud(2), LABELED, 0.99)


@pytest.mark.parametrize("weight", [-1.0, np.nan, np.inf])
def test_unusable_weights_are_refused(weight):
    with pytest.raises(GraphPoisonError, match="non-negative"):
        harmonic_weights(path(4, weight), np.array([0]))
