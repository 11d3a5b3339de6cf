import pickle
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_digits, make_moons
from sklearn.metrics import adjusted_rand_score

from graphpoison import CommunityVote, GraphPoisonError, GraphPoisonWarning, attack
from graphpoison.data.dataset import Dataset
from graphpoison.graph.communities import find_communities
from graphpoison.graph.gaussian import GaussianGraph
from graphpoison.graph.kernel import knn_kernel
from graphpoison.graph.leiden import leiden, modularity
from graphpoison.graph.placement import Landmarks, Space
from graphpoison.graph.sparse_graph import graph_from_weights
from graphpoison.stages.preprocess import preprocess
from graphpoison.stages.request import Request
from graphpoison.victims.model import Model


def clusters(sizes, n_columns=5, seed=0):
    generator = np.random.default_rng(seed)
    y = generator.permutation(np.repeat(np.arange(len(sizes)), sizes))
    centres = 4 * generator.normal(size=(len(sizes), n_columns))
    return centres[y] + generator.normal(size=(len(y), n_columns)), y


def chain_of_cliques(bridges):
    """Cliques of six nodes. A bridge of the given weight joins the last node of each to the first of the next."""
    weights = np.kron(np.eye(len(bridges) + 1), 1 - np.eye(6))
    for clique, weight in enumerate(bridges, 1):
        weights[6 * clique - 1, 6 * clique] = weights[6 * clique, 6 * clique - 1] = weight
    return sparse.csr_array(weights)


def labels_at(n_rows, known):
    return np.array([known.get(row) for row in range(n_rows)], dtype=object)


@pytest.mark.parametrize("resolution", [0.5, 1.0, 2.0])
def test_modularity_is_networkxs_and_no_lower_than_its_louvain_method_finds(resolution):
    graph = nx.les_miserables_graph()
    graph = nx.convert_node_labels_to_integers(graph)
    weights = sparse.csr_array(nx.to_scipy_sparse_array(graph, dtype=float))
    degrees = weights.sum(axis=1)
    generator = np.random.default_rng(0)
    found = None
    for _ in range(3):
        found = leiden(weights, degrees, resolution, generator, found)
    parts = [np.flatnonzero(found == part).tolist() for part in range(found.max() + 1)]
    ours = nx.community.modularity(graph, parts, resolution=resolution)
    assert modularity(weights, degrees, resolution, found) == pytest.approx(ours)
    theirs = nx.community.louvain_communities(graph, resolution=resolution, seed=0)
    assert ours >= nx.community.modularity(graph, theirs, resolution=resolution) - 0.005


@pytest.mark.parametrize("sizes", [(150, 150), (360, 40), (30,) * 12])
def test_planted_classes_are_found_from_their_number_alone(sizes):
    y = np.repeat(np.arange(len(sizes)), sizes)
    chances = np.where(y[:, None] == y, 14 / np.array(sizes)[y], 1.5 / len(y))
    edges = np.triu(np.random.default_rng(0).random(chances.shape) < chances, 1)
    assert (
        adjusted_rand_score(y, find_communities(sparse.csr_array(edges + edges.T, dtype=float), len(sizes)))
        > 0.95
    )


def test_long_thin_classes_are_not_cut():
    X, y = make_moons(2000, noise=0.08, random_state=0)
    assert adjusted_rand_score(y, find_communities(knn_kernel(X, 10).weights, 2)) > 0.99


def test_barely_tied_communities_stay_apart_unless_the_classes_stand_out():
    assert find_communities(chain_of_cliques([0.1, 0.1, 0.1]), 3).max() + 1 == 4
    halves = find_communities(chain_of_cliques([0.1, 0.001, 0.1]), 2)
    assert adjusted_rand_score(np.arange(24) // 12, halves) == 1


@pytest.mark.parametrize("source", ["all", "unlabeled"])
@pytest.mark.parametrize("n_columns", [5, 80])
def test_rows_labels_and_new_rows_take_their_clusters_equal_vote(source, n_columns):
    X, y = clusters((70, 70, 70), n_columns)
    model = Model.named("community_vote", communities_from=source)
    (fit,) = pickle.loads(pickle.dumps(model.fit(GaussianGraph(X[:180], 1.0), [np.arange(20)], 3)))
    together = y[:, None] == y[:20]
    votes = together / together.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(fit.influence.matrix.toarray(), votes[20:180])
    np.testing.assert_allclose(fit.extend(X[180:]).toarray(), votes[180:])
    others = together[:20] & ~np.eye(20, dtype=bool)
    np.testing.assert_allclose(
        fit.influence.leave_one_out.toarray(), others / others.sum(axis=1, keepdims=True)
    )
    assert fit.influence.matrix.size == 20


@pytest.mark.parametrize("kind", ["ties", "wide", "sparse"])
def test_no_labelled_row_sways_a_community_or_the_place_of_another(kind):
    generator = np.random.default_rng(0)
    X = generator.integers(0, 2, (300, 14 if kind == "ties" else 70)) * 0.1  # no clusters, so all is delicate
    X[60:, 0] = 0  # a column that only labelled rows use
    model = Model.named("community_vote", communities_from="unlabeled")

    def communities(features, n_labeled):
        features = sparse.csr_array(features) if kind == "sparse" else features
        graph = graph_from_weights(knn_kernel(features, 10).weights, features, 10)
        return model.divide(graph, np.arange(n_labeled), 4).of_node

    clean = communities(X, 60)
    assert len(set(clean[:60])) >= 3
    for reach in (0.1, 1e6):
        strangers = reach * generator.normal(size=(7, X.shape[1]))
        np.testing.assert_array_equal(communities(np.vstack([strangers, X[20:]]), 47)[7:], clean[20:])


def test_a_new_row_among_equally_near_landmarks_is_placed_as_if_it_were_alone():
    generator = np.random.default_rng(0)
    points, new = generator.integers(0, 3, (2, 200, 20)) * 0.1
    landmarks = Landmarks.of(Space.of(points, 2), points, np.arange(200), k=1)
    alone = [landmarks.place(row[None])[0] for row in new]
    np.testing.assert_array_equal(landmarks.place(new), alone)
    distances = np.linalg.norm(new[:, None] - points, axis=2)
    np.testing.assert_allclose(distances[np.arange(200), alone], distances.min(axis=1))


@pytest.mark.parametrize("source", ["all", "unlabeled"])
def test_on_a_ready_graph_a_community_without_a_label_borrows_the_nearest_vote(source):
    weights = chain_of_cliques([0.1, 0.3, 0.0])
    y = labels_at(24, {1: "a", 2: "a", 14: "b"})
    with pytest.warns(GraphPoisonWarning, match="6 unlabelled rows have no path"):
        victim = CommunityVote(kernel="precomputed", communities_from=source, resolution=1).fit(weights, y)
    assert victim.transduction_.tolist() == ["a"] * 6 + ["b"] * 12 + [None] * 6
    with pytest.raises(GraphPoisonError, match="no place for new points"):
        victim.predict(weights)


def test_a_ready_graph_outranks_the_features_and_may_be_directed():
    X = clusters((6, 6))[0]
    y = labels_at(12, {0: "a", 11: "b"})
    victim = CommunityVote().fit(X, y, graph=sparse.csr_array(sparse.triu(chain_of_cliques([0.1]))))
    assert victim.transduction_.tolist() == ["a"] * 6 + ["b"] * 6


def test_a_cluster_with_no_label_and_no_edge_borrows_from_the_nearest_centre():
    X = np.repeat([0.0, 100.0, 70.0], 15)[:, None] + np.random.default_rng(0).normal(size=(45, 2))
    victim = CommunityVote().fit(X, labels_at(45, {0: "a", 15: "b"}))
    assert victim.transduction_.tolist() == ["a"] * 15 + ["b"] * 30


@pytest.mark.parametrize("n_columns", [1, 60])
@pytest.mark.parametrize("value", [0.0, 3.0])
def test_rows_that_are_all_equal_get_a_prediction(n_columns, value):
    victim = CommunityVote().fit(np.full((30, n_columns), value), labels_at(30, {0: "a", 1: "b", 2: "b"}))
    assert set(victim.transduction_) | set(victim.predict(np.ones((1, n_columns)))) <= {"a", "b"}


def test_the_attack_is_the_worst_of_all_flips_by_a_plain_count():
    X, cluster = clusters((30, 50, 70))
    y = cluster % 2
    n_labeled = 12
    victim = CommunityVote(resolution=0.2).fit(X, y, labeled=np.arange(len(y)) < n_labeled)

    def error(flipped):
        votes = np.where(np.isin(np.arange(n_labeled), flipped), 1 - y[:n_labeled], y[:n_labeled])
        winners = np.bincount(cluster[:n_labeled], 2 * votes - 1) > 0  # a tie goes to the first class
        return np.mean(winners[cluster[n_labeled:]] != y[n_labeled:])

    worst = max(map(error, combinations(range(n_labeled), 3)))
    result = attack(victim, c_max=3, truth=y)
    assert result.clean_error == 0 < worst < 1
    assert result.poisoned_error == pytest.approx(worst) == result.upper_bound


def test_ten_digits_are_mostly_right_whatever_the_labels_are():
    X, y = load_digits(return_X_y=True)
    labeled = np.random.default_rng(0).permutation(len(y)) < 100
    victim = CommunityVote().fit(X, y, labeled=labeled)
    assert np.mean(victim.transduction_ != y) < 0.06
    noise = np.random.default_rng(0).permutation(y)
    np.testing.assert_array_equal(
        CommunityVote().fit(X, noise, labeled=labeled).influence_, victim.influence_
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"task": "regression"}, "cannot do regression"),
        ({"communities_from": "labeled"}, "'all' or 'unlabeled'"),
        ({"communities_from": "unlabeled"}, "at least two unlabelled rows"),
        ({"resolution": 0}, "above 0"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(GraphPoisonError, match=message):
        CommunityVote(**options).fit(np.arange(5.0)[:, None], [0, 0, 1, 1, np.nan])


def test_the_command(run):
    outcome = run("dataset=digits", "victim=community_vote", "split.n_held_out=30", "constraint.c_max=2")
    assert outcome.status == 0, outcome.err
    assert outcome.metrics["clean_error"] <= outcome.metrics["upper_bound"] < 0.5
    assert outcome.metrics["inductive_clean_error"] < 0.1


@pytest.mark.parametrize(("source", "same"), [("unlabeled", True), ("all", False)])
def test_with_communities_from_the_unlabelled_rows_a_labelled_row_does_not_change_the_scaling(source, same):
    X = np.random.default_rng(0).normal(size=(60, 3))
    labeled = np.arange(60) < 10
    moved = X.copy()
    moved[0] = 1e6
    request = Request(scale="auto", model=Model.named("community_vote", communities_from=source))
    target = np.where(labeled, np.arange(60) % 2, np.nan)
    first, second = (
        preprocess(request, Dataset(target, ("a", "b"), rows, labeled=labeled)).features
        for rows in (X, moved)
    )
    assert np.array_equal(first[1:], second[1:]) == same
