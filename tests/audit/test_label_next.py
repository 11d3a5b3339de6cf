from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from graphpoison.audit import label_next
from graphpoison.audit.label_next import choose_rows
from graphpoison.certify.per_row import fewest_flips
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel, knn_kernel
from graphpoison.stages.planning.defaults import usual_to_label
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model
from graphpoison.victims.parts.decision import Rule


def split_of(points, target, labeled, n_classes=2, weights=None):
    classes = n_classes and tuple(map(str, range(n_classes)))
    return Split(
        np.arange(len(target)), np.sort(labeled), target * 1.0, classes, points, weights
    ).without_truth()


def fit(split, victim="blend"):
    kernel = (
        knn_kernel(split.features, 8) if split.weights is None else Kernel("ready", weights=split.weights)
    )
    return kernel, Model.named(victim).influences(
        kernel.graph(split.features), [split.labeled], split.n_classes
    )[0]


def choose(split, count, victim="blend", fitted=None, **options):
    kernel, influence = fitted or fit(split, victim)
    if split.classes:
        fragility = fewest_flips(influence.matrix, split.labels, split.n_classes)
    else:
        fragility = np.abs(influence.matrix.toarray()).max(axis=1)
    return choose_rows(split, kernel, influence, fragility, 1, count, 0, **options)


def clusters(n_rows=200, apart=3.0, seed=0):
    target = np.arange(n_rows) % 2
    points = np.random.default_rng(seed).normal(size=(n_rows, 4))
    points[:, 0] += apart * target
    return points, target


def cliques(*sizes):
    return sparse.csr_array(sparse.block_diag([sparse.coo_array(1 - np.eye(size)) for size in sizes]))


@pytest.mark.parametrize(
    ("n_rows", "n_labels", "count"),
    [(500, 20, 10), (5000, 539, 107), (9000, 4000, 200), (26, 20, 3), (21, 20, 0)],
)
def test_the_usual_count(n_rows, n_labels, count):
    assert usual_to_label(split_of(None, np.arange(n_rows) % 2, np.arange(n_labels))) == count


@pytest.mark.parametrize(
    ("victim", "n_classes", "store"),
    [
        ("blend", None, np.array),
        ("poisson", 2, np.array),
        ("neighbor_vote", 2, sparse.csr_array),
        ("community_vote", 2, np.array),
    ],
)
def test_a_short_list_is_the_top_of_a_long_one_and_one_row_stays_unlabelled(victim, n_classes, store):
    points, target = clusters(80)
    split = split_of(store(points), target, np.arange(20), n_classes)
    fitted = fit(split, victim)
    whole = choose(split, 1000, fitted=fitted)
    assert len(whole) == len(set(whole)) == 59
    assert whole.min() >= 20
    assert choose(split, 7, fitted=fitted).tolist() == whole[:7].tolist()
    assert choose(split, 0, fitted=fitted).tolist() == []
    assert set(choose(split, 50, fitted=fitted, barred=np.arange(70))) < set(range(70, 80))


def test_chosen_rows_lower_the_error_on_other_rows_more_than_random_ones():
    errors = []
    for seed in range(6):
        generator, target = np.random.default_rng(seed), np.arange(400) % 16
        points = 2.5 * generator.normal(size=(16, 6))[target] + generator.normal(size=(400, 6))
        order = generator.permutation(400)
        first, tested = order[:32], order[250:]
        for new in (choose(split_of(points, target, first, 16), 14, barred=tested), order[32:46]):
            split = split_of(points, target, np.append(first, new), 16)
            influence = fit(split)[1]
            wrong = Rule(16).predict(influence.matrix, split.labels) != target[influence.rows]
            errors.append(wrong[np.isin(influence.rows, tested)].mean())
    assert np.mean(errors[::2]) < 0.9 * np.mean(errors[1::2])


def test_of_two_like_regions_the_uncertified_one_comes_first():
    half = clusters(100, apart=0)[0]
    points, labeled = np.vstack([half, half + 50]), np.r_[:10, 100:110]
    split, rows = split_of(points, np.arange(200) // 100, labeled), np.setdiff1d(np.arange(200), labeled)
    influence = Influence(np.kron(np.eye(2), np.full((90, 10), 0.1)), rows, np.zeros((20, 20)))
    for weak in (0, 1):
        fragility = np.where(rows // 100 == weak, 2.0, 3.0)
        assert set(choose_rows(split, Kernel("knn"), influence, fragility, 2, 4, 0) // 100) == {weak}


def test_a_far_region_gets_a_row_though_the_model_is_sure_of_it():
    points, target = clusters(300, apart=2)
    points[260:] = 0.5 * points[260:] + [12, 0, 0, 0]
    split = split_of(points, target, np.arange(80))
    kernel, influence = fit(split, "neighbor_vote")
    assert fewest_flips(influence.matrix, split.labels, 2)[-40:].min() > 1
    assert choose(split, 1, fitted=(kernel, influence))[0] >= 260


def test_copies_and_lone_outliers_are_passed_over():
    points, target = clusters(200)
    points[150:190] = [1.5, 0, 0, 0] + 1e-3 * points[150:190]  # on the border, where labels are wanted
    points[190:196] = points[:6]
    points[196:] = 30 * np.array([[0, 1, 0, 0], [0, -1, 0, 0], [0, 0, 1, 0], [0, 0, -1, 0]])
    chosen = choose(split_of(points, target, np.arange(20)), 20)
    assert np.sum(chosen >= 150) == np.sum((chosen >= 150) & (chosen < 190)) == 1


def test_pieces_that_no_label_reaches_lead_by_size_but_lone_nodes_do_not():
    weights = cliques(30, 30, 5, 12, 1, 1).tolil()
    weights[70, 65:70] = weights[65:70, 70] = 2  # the hub of its piece
    split = split_of(None, np.arange(79) // 30 % 2, np.r_[:4, 30:34], weights=sparse.csr_array(weights))
    chosen = choose(split, 6, "label_propagation")
    assert chosen[0] == 70
    assert 60 <= chosen[1] < 65
    assert chosen.max() < 77


def test_a_community_without_a_label_is_found_in_a_graph_without_features():
    weights = cliques(30, 30, 30).tolil()
    weights[0, 30] = weights[30, 0] = weights[20, 60] = weights[60, 20] = 1
    split = split_of(None, np.arange(90) // 30 % 2, np.r_[:12, 30:42], weights=sparse.csr_array(weights))
    assert choose(split, 1, "label_propagation")[0] >= 60


def test_a_bare_matrix_gets_one_row_of_each_doubtful_kind():
    kinds = np.array([[0.5, 0.5, 0, 0], [0.3, 0, 0.3, 0.4], [0, 0.5, 0, 0.5]])
    influence = Influence(np.repeat(kinds, 10, axis=0), np.arange(4, 34), np.zeros((4, 4)))
    split = split_of(None, np.arange(34) // 2 % 2, np.arange(4))
    assert sorted((choose(split, 3, fitted=(Kernel("none"), influence)) - 4) // 10) == [0, 1, 2]


def test_values_get_rows_where_the_labels_are_sparse():
    points = np.linspace(0, 1, 200)[:, None]
    split = split_of(points, points[:, 0], np.r_[0:100:4, 199], None)
    assert (choose(split, 3) > 100).all()


def test_the_doubt_follows_a_threshold():
    shares = np.linspace(0, 1, 101)
    influence = Influence(np.column_stack([1 - shares, shares]), np.arange(2, 103), np.zeros((2, 2)))
    split = replace(split_of(None, np.arange(103) % 2, np.arange(2)), thresholds=((1, 0.2),))
    pool = label_next._draw_pool(split, influence, np.ones(101), 1, influence.rows, np.random.default_rng(0))
    assert shares[pool.nodes[pool.doubt.argmax()] - 2] == pytest.approx(0.2)


def test_the_running_support_is_that_of_a_count_from_scratch():
    points, target = clusters(60)
    pool = label_next._Pool(np.arange(10, 60), np.ones(50), np.ones(50), target[10:], np.ones(50))
    picker = label_next._Picker(pool, points, np.arange(10))
    labeled = [*range(10), *(10 + picker.take() for _ in range(8))]
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    for own in np.setdiff1d(pool.nodes, labeled):
        support = 0
        for other in np.setdiff1d(pool.nodes, own):
            ahead = min(4, np.sum(distances[other, labeled] <= distances[other, own]))
            sign = -0.5 if {picker.predicted[own - 10], picker.predicted[other - 10]} == {0, 1} else 1
            support += sign * picker.need[other - 10] * label_next._RANK_WEIGHTS[ahead]
        assert picker.support[own - 10] == pytest.approx(support, abs=1e-9)


def test_many_rows_and_labels_are_taken_in_small_parts(monkeypatch):
    points, target = clusters(300)
    points[200:] = points[:100]
    split, shapes, whole = split_of(points, target, np.arange(100)), [], label_next.cross_distances
    for name, size in {"_SAMPLE": 120, "_POOL": 60, "_BATCH": 10, "_MOST_RANKED": 30}.items():
        monkeypatch.setattr(label_next, name, size)
    monkeypatch.setattr(
        label_next, "cross_distances", lambda a, b: shapes.append(len(a) * len(b)) or whole(a, b)
    )
    chosen = choose(split, 25)
    assert len(set(chosen)) == 25
    assert 100 <= chosen.min() <= chosen.max() < 200  # no copy of a label, in whichever part that is
    assert max(shapes) == 60 * 60
