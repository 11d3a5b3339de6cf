"""The local blend and its parts, each against plain NumPy."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist, pdist

from graphpoison import GraphPoisonError, LocalBlend
from graphpoison.graph.gaussian import GaussianGraph
from graphpoison.graph.kernel import knn_kernel
from graphpoison.graph.sparse_graph import graph_from_weights
from graphpoison.victims import local_blend
from graphpoison.victims.parts import herding, walks
from graphpoison.victims.parts.embedding import MainAxes
from references import blobs

X, CLASSES, VALUES = blobs(400, d=6, n_classes=3, spread=1.2)
LABELED = np.arange(150)
KERNEL = knn_kernel(X, 10)


def fit(graph, labeled=LABELED, **options):
    return local_blend.LocalBlend(**options).fit(graph, [labeled], 3)[0]


def error(influence, classes=CLASSES):
    scores = influence.matrix @ np.eye(3)[classes[LABELED]]
    return np.mean(scores.argmax(axis=1) != classes[influence.rows])


@pytest.fixture
def small_pools(monkeypatch):
    monkeypatch.setattr(herding, "_POOL_RANGE", (60, 60))
    monkeypatch.setattr(herding, "PRODUCT_CELLS", 1000)


def test_each_vote_lowers_the_ridge_cost_the_most():
    generator = np.random.default_rng(0)
    points = generator.standard_normal((700, 5))  # more than one stretch
    kernel = np.exp(-0.05 * cdist(points, points, "sqeuclidean"))
    gram = (kernel * 2**14).astype(np.int16)
    ridge = 3000
    left_out = np.array([-1, 1, 2, -1, 650])
    signs = np.array([1, 1, 1, -1, 1, -1, -1, 1, 1, 1])
    aims = gram[[0, 1, 2, 600, 650]]
    picks = np.empty((5, 10), np.int64)
    herding._herd(gram, aims, left_out, signs, ridge, np.empty(700, np.int32), picks)
    penalised = gram + ridge * np.eye(700)
    for aim, barred, found in zip(aims, left_out, picks, strict=True):
        counts = np.zeros(700)
        for sign, pick in zip(signs, found, strict=True):
            tried = counts + sign * np.eye(700)
            costs = np.sum(tried @ penalised * tried, axis=1) - 2 * tried.sum(axis=1) * (tried @ aim)
            costs[np.arange(700) == barred] = np.inf
            assert pick == costs.argmin()
            counts = tried[pick]


def test_herded_voters_are_centred_on_a_row_better_than_its_nearest_labels():
    points = np.random.default_rng(0).standard_normal((600, 12)).astype(np.float32)
    labeled = points[:500]
    rows = points[500:]
    model = herding.Herding.fit(labeled, 30)
    counts = model.tally(model.voters(rows, np.full(100, -1)).labels)
    nearest = labeled[np.argsort(cdist(rows, labeled))[:, :30]].mean(axis=1)
    assert np.std(counts @ labeled / model.signs.sum() - rows) < 0.5 * np.std(nearest - rows)


def test_unpruned_walks_converge_to_label_propagation(monkeypatch):
    monkeypatch.setattr(walks, "_SWEEPS", 300)
    weights = np.random.default_rng(0).random((40, 40)) ** 8 * (1 - np.eye(40))  # directed
    steps = weights / weights.sum(axis=1, keepdims=True)
    expected = np.linalg.solve(np.eye(34) - steps[6:, 6:], steps[6:, :6])
    found = walks.pruned_walks(sparse.csr_array(steps), np.arange(6), 6).toarray()
    np.testing.assert_allclose(found, np.vstack([np.eye(6), expected]), atol=1e-12)


def test_walks_reach_the_end_of_a_long_chain_and_no_other_piece():
    links = (np.arange(2999) != 2500) * 1.0
    influence = fit(
        graph_from_weights(sparse.diags_array([links] * 2, offsets=[1, -1])), np.array([0, 4])
    ).influence
    assert influence.rows.tolist() == [1, 2, 3, *range(5, 2501)]
    assert influence.matrix[[0, -1]].toarray().argmax(axis=1).tolist() == [0, 1]


def test_main_axes_keep_the_distances_of_wide_rows_of_low_rank():
    wide = 1e40 * X @ np.linalg.qr(np.random.default_rng(0).standard_normal((300, 6)))[0].T
    for features in (wide, sparse.csr_array(wide)):
        axes = MainAxes.fit(features)
        np.testing.assert_allclose(pdist(axes.place(features)) * axes.unit, pdist(wide), rtol=1e-4)


GRAPHS = {
    "knn": lambda: KERNEL.graph(X),
    "sparse features": lambda: KERNEL.graph(
        sparse.hstack([sparse.csr_array(X), sparse.eye_array(400) / 9]).tocsr()
    ),
    "gaussian": lambda: GaussianGraph(X, 1.0),
    "ready": lambda: graph_from_weights(KERNEL.weights, X),
    "edges alone": lambda: graph_from_weights(KERNEL.weights),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_k_is_sparse_and_as_accurate_as_the_nearest_labels(name, small_pools):
    influence = fit(GRAPHS[name]()).influence
    for matrix in (influence.matrix.expanded(), influence.leave_one_out.expanded()):
        assert isinstance(matrix, sparse.csr_array)
        assert matrix.has_canonical_format
        assert matrix.data.all()
        assert np.diff(matrix.indptr).max() <= 30
        np.testing.assert_allclose(matrix.sum(axis=1), 1)
    assert not influence.leave_one_out.toarray().diagonal().any()
    nearest = np.eye(3)[CLASSES[np.argsort(cdist(X[150:], X[:150]))[:, :5]]].sum(axis=1).argmax(axis=1)
    assert error(influence) <= np.mean(nearest != CLASSES[150:]) + 0.02


@pytest.mark.parametrize("name", ["knn", "sparse features", "gaussian"])
def test_a_point_beside_a_training_row_gets_its_class(name, small_pools):
    graph = GRAPHS[name]()
    fitted = fit(graph)
    extend = pickle.loads(pickle.dumps(fitted.extend))
    matrix = fitted.influence.matrix
    scores = np.eye(3)[CLASSES[:150]]
    nudged = extend(graph.features[150:] * 1.001) @ scores
    assert np.mean(nudged.argmax(axis=1) == (matrix @ scores).argmax(axis=1)) > 0.95
    assert extend(graph.features[:0]).shape == (0, 150)


def test_a_piece_far_from_every_label_is_unreachable():
    apart = np.vstack([X, X[:30] + 1000])
    assert fit(knn_kernel(apart, 10).graph(apart)).influence.rows.tolist() == list(range(150, 400))


def test_k_does_not_depend_on_the_threads(small_pools, monkeypatch):
    found = []
    for cores in (1, 3):
        monkeypatch.setattr("graphpoison.core.resources.core_count", lambda cores=cores: cores)
        found.append(fit(KERNEL.graph(X)).influence.matrix.expanded())
    assert (found[0] != found[1]).size == 0


def test_equal_rows_and_a_single_label_are_served(small_pools):
    equal = np.zeros((400, 200))
    influence = fit(knn_kernel(equal, 10).graph(equal)).influence
    np.testing.assert_allclose(influence.matrix.toarray().sum(axis=1), np.ones(250))
    alone = fit(KERNEL.graph(X), np.array([7])).influence
    assert (alone.matrix.toarray() == 1).all()
    assert alone.leave_one_out.size == 0


def test_the_estimator_reads_no_label_and_refuses_too_many_votes():
    mask = np.arange(400) < 150
    first, second = (LocalBlend().fit(X, y, mask) for y in (CLASSES, np.roll(CLASSES, 1)))
    assert np.array_equal(first.influence_, second.influence_)
    assert np.array_equal(first.predict(X[150:]), first.transduction_[150:])
    with pytest.raises(GraphPoisonError, match="votes=1001 is above 1,000"):
        LocalBlend(votes=1001).fit(X, CLASSES, mask)
