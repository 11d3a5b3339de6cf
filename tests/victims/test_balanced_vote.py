import numpy as np
import pytest
from scipy import sparse

from graphpoison import BalancedVote, GraphPoisonError, attack
from graphpoison.certify.per_row import fewest_flips
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.read import read_dataset
from graphpoison.graph.gaussian import GaussianGraph
from graphpoison.graph.kernel import knn_kernel
from graphpoison.graph.sparse_graph import LargeGraph, graph_from_weights
from graphpoison.victims.model import Model
from graphpoison.victims.parts.tie_rule import predict_classes, tied_rows
from references import blobs


def influence(graph, labeled, n_classes, votes="auto"):
    return Model.named("balanced_vote", votes=votes).influences(graph, [labeled], n_classes)[0]


@pytest.mark.parametrize("n_classes", [2, 4, None])
@pytest.mark.parametrize("kind", ["gaussian", "iterative"])
def test_each_row_takes_an_equal_vote_and_never_ties(kind, n_classes):
    X = blobs(300, spread=2.5)[0]
    graph = GaussianGraph(X, 0.5) if kind == "gaussian" else LargeGraph(knn_kernel(X, 10).weights, X, 10)
    found = influence(graph, np.arange(40), n_classes, votes=6)
    assert found.solve_error is None
    assert not found.leave_one_out.toarray().diagonal().any()
    for matrix in (found.matrix.expanded(), found.leave_one_out.expanded()):
        assert ((matrix > 0).sum(axis=1) == 6).all()
        np.testing.assert_allclose(matrix[matrix > 0], 1 / 6, rtol=1e-3 if n_classes else 1e-15)
    if n_classes:
        assert not tied_rows(found.matrix, np.arange(40) % n_classes, n_classes).any()


def test_a_hub_gets_no_more_votes_than_other_labels():
    weights = knn_kernel(blobs(600, d=20, spread=3)[0], 10).weights.tolil()
    weights[0, 30:] = weights[30:, 0] = 0.02
    graph = graph_from_weights(weights.tocsr())
    labeled = np.arange(30)
    assert graph.harmonic([labeled])[0].matrix[:, 0].mean() > 0.5
    assert (influence(graph, labeled, 2, votes=3).matrix.toarray()[:, 0] > 0).mean() < 2 * 3 / 30


def test_clean_clusters_get_many_votes_and_withstand_flips_that_break_propagation():
    X, classes, _ = blobs(600, d=12, spread=1.0)
    victim = BalancedVote().fit(X, classes, np.arange(600) < 40)
    assert np.median((victim.influence_ > 0).sum(axis=1)) > 14
    assert attack(victim, c_max=7, truth=classes, effort=0, n_verify=0).upper_bound < 0.02
    propagation = graph_from_weights(knn_kernel(X, 10).weights).harmonic([np.arange(40)])[0]
    assert np.mean(fewest_flips(propagation.matrix, classes[:40], 2) <= 7) > 0.5


@pytest.mark.parametrize("link", [0.0, 1e-3])
def test_a_rare_class_that_lies_apart_is_not_outvoted(link):
    """Half of the rows have 2 of the 82 labels, so balancing to the end would be wrong too."""
    generator = np.random.default_rng(0)
    parts = [knn_kernel(generator.standard_normal((200, 5)), 10).weights for _ in range(2)]
    weights = sparse.block_diag(parts, format="lil")
    weights[199, 399] = weights[399, 199] = link
    labeled = np.r_[0:80, 200:202]
    found = influence(graph_from_weights(weights.tocsr()), labeled, 2)
    assert predict_classes(found.matrix, labeled // 200, 2).tolist() == (found.rows // 200).tolist()


def test_new_points_take_a_vote_too():
    X, classes, _ = blobs(300, d=8, n_classes=3)
    victim = BalancedVote(votes=5).fit(X[:200], classes[:200], np.arange(200) < 30)
    assert victim.score(X[200:], classes[200:]) > 0.95
    fifths = 5 * victim.predict_proba(X[200:])
    np.testing.assert_allclose(fifths, np.rint(fifths), atol=2e-3)


@pytest.mark.parametrize(("votes", "message"), [(9, "votes=9 is more than the 8"), (0, "1 or more")])
def test_impossible_votes_are_refused(votes, message):
    X, classes, _ = blobs(30)
    with pytest.raises(GraphPoisonError, match=message):
        BalancedVote(votes=votes).fit(X, classes, np.arange(30) < 8)


def test_certified_accuracy_on_binary_cora_ml(shared):
    path = shared / "data" / "graphs" / "cora_ml_binary.npz"
    data = read_dataset(path, ReadOptions())
    certified = []
    with np.load(path) as arrays:
        splits = list(np.sort(arrays["splits"]))
    truth = data.target.astype(int)
    graph = graph_from_weights(data.weights, data.features)
    for labeled, found in zip(splits, Model.named("balanced_vote").influences(graph, splits, 2), strict=True):
        right = predict_classes(found.matrix, truth[labeled], 2) == truth[found.rows]
        certified.append(np.mean(right & (fewest_flips(found.matrix, truth[labeled], 2) > 2)))
    assert np.mean(certified) > 0.95
