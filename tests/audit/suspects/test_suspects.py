import numpy as np
import pytest
from scipy import sparse
from sklearn.preprocessing import scale

from graphpoison.audit import ridge
from graphpoison.audit.suspects.finder import SuspectFinder
from graphpoison.graph.kernel import knn_kernel
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.model import Model


def finder_of(matrix, weights, *arguments, **options):
    return SuspectFinder(InfluenceMatrix(matrix), InfluenceMatrix(weights), *arguments, **options)


def leave_one_out(weights):
    weights = weights * (1 - np.eye(len(weights)))
    return weights / weights.sum(axis=1, keepdims=True)


def communities(labels, hub=1.0):
    """Influence and leave-one-out weights of one community per class, with label 0 `hub` times as heavy."""
    rng = np.random.default_rng(0)
    size = rng.uniform(0.5, 1.5, len(labels))
    size[0] = hub
    weights = np.where(labels[:, None] == labels, 1, 0.05) * size * rng.uniform(0.8, 1.2, (len(labels),) * 2)
    return weights / weights.sum(axis=1, keepdims=True), leave_one_out(weights)


@pytest.mark.parametrize("sizes", [(10, 10), (45, 5), (6, 6, 6)])
def test_clean_labels_are_not_listed(sizes):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    influence, weights = communities(labels, hub=30)
    assert len(finder_of(influence, weights, len(sizes)).among(labels).positions) == 0


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_poisoned_hub_is_found_and_accuses_nobody(n_classes):
    clean = np.arange(24) % n_classes
    influence, weights = communities(clean, hub=50)
    labels = clean.copy()
    labels[[0, 7]] = (labels[[0, 7]] + 1) % n_classes
    suspects = finder_of(influence, weights, n_classes).among(labels)
    assert sorted(suspects.positions) == [0, 7]
    assert suspects.chance.min() > 0.99
    assert suspects.suggested.tolist() == clean[suspects.positions].tolist()
    assert suspects.influence == pytest.approx(influence.mean(axis=0)[suspects.positions])


@pytest.mark.parametrize(("labels", "n_classes"), [([1, 0, 0, 0, 0, 0], 2), ([9.0, 1, 1, 1, 1, 1], None)])
def test_labels_that_see_only_the_poisoned_one_are_cleared(labels, n_classes):
    star = np.zeros((6, 6))
    star[0, 1:] = star[1:, 0] = 1
    suspects = finder_of(np.array([[0.5, 0.1, 0.1, 0.1, 0.1, 0.1]]), leave_one_out(star), n_classes).among(
        np.array(labels)
    )
    assert suspects.positions.tolist() == [0]
    assert suspects.suggested[0] == pytest.approx(labels[1], abs=0.1)


@pytest.mark.parametrize("n_classes", [2, None])
def test_labels_without_neighbours_or_without_spread_are_not_listed(n_classes):
    alone = finder_of(np.eye(3), np.zeros((3, 3)), n_classes).among(np.array([0, 1, 1]))
    alike = finder_of(np.eye(3), leave_one_out(np.ones((3, 3))), n_classes).among(np.array([1, 1, 1]))
    assert len(alone.positions) == len(alike.positions) == 0


@pytest.mark.parametrize("n_classes", [2, None])
def test_a_linear_model_with_negative_weights(n_classes):
    x = np.r_[np.linspace(-2, -1, 15), np.linspace(1, 2, 15)]
    design = np.c_[np.ones(30), x]
    hat = design @ np.linalg.pinv(design)
    weights = (hat - np.diag(np.diag(hat))) / (1 - np.diag(hat))[:, None]
    assert weights.min() < 0
    clean = (x > 0).astype(int) if n_classes else x + np.random.default_rng(0).uniform(-0.1, 0.1, 30)
    labels = clean.copy()
    labels[[2, 28]] = clean[[28, 2]]
    suspects = finder_of(hat, weights, n_classes).among(labels)
    assert sorted(suspects.positions) == [2, 28]
    assert suspects.suggested == pytest.approx(clean[suspects.positions], abs=0.2)


def by_features(points, labels, n_classes, **options):
    """The suspects where K and the leave-one-out weights say nothing."""
    n = len(labels)
    return finder_of(np.eye(n), np.zeros((n, n)), n_classes, points, np.arange(n), **options).among(labels)


def clusters(n, n_classes, distance=8):
    labels = np.arange(n) % n_classes
    return distance * np.eye(n_classes)[labels] + np.random.default_rng(0).normal(size=(n, n_classes)), labels


def plane(n):
    generator = np.random.default_rng(0)
    points = generator.normal(size=(n, 3))
    return points, points @ [1, -2, 0.5] + generator.uniform(-0.3, 0.3, n)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, lambda x: 1e-200 * x, lambda x: x + 1e9])
def test_features_alone_show_the_mistakes(form):
    points, labels = clusters(60, 3)
    labels[[4, 9]] = 2, 1
    suspects = by_features(form(points), labels, 4)  # the last class has no label
    assert dict(zip(suspects.positions, suspects.suggested, strict=True)) == {4: 1, 9: 0}
    assert suspects.chance.min() > 0.8


def test_the_influence_matrix_alone_shows_the_mistakes():
    labels = np.arange(30) % 3
    influence, _ = communities(labels)
    labels[5] = 0
    assert finder_of(influence, np.zeros((30, 30)), 3).among(labels).positions.tolist() == [5]


def test_many_labels_are_judged_through_landmarks(monkeypatch):
    monkeypatch.setattr(ridge, "_LANDMARKS", 40)
    points, labels = clusters(110, 2)
    labels[[3, 50, 109]] ^= 1
    assert sorted(by_features(points, labels, 2).positions) == [3, 50, 109]


@pytest.mark.parametrize("n_classes", [2, None])
def test_verified_labels_are_never_listed(n_classes):
    points, labels = clusters(40, 2) if n_classes else plane(40)
    labels[[3, 8]] = 1 - labels[[3, 8]] if n_classes else labels[[3, 8]] + 6
    assert sorted(by_features(points, labels, n_classes).positions) == [3, 8]
    listed = by_features(points, labels, n_classes, protected=np.arange(40) == 3).positions
    assert listed[0] == 8
    assert 3 not in listed
    assert len(by_features(points, labels, n_classes, protected=np.ones(40, bool)).positions) == 0


@pytest.mark.parametrize("each", [1, 2])
def test_very_few_labels_a_class_are_not_all_accused(each):
    assert len(by_features(*clusters(8 * each, 8), 8).positions) == 0


@pytest.mark.parametrize("n_classes", [2, None])
def test_features_that_say_nothing_accuse_nobody(n_classes):
    assert len(by_features(np.ones((20, 3)), np.arange(20) % 2, n_classes).positions) == 0


@pytest.mark.parametrize(("unit", "offset"), [(1e-12, 0), (1e12, 0), (1e-200, 0), (1, 1e9)])
def test_the_units_of_the_labels_do_not_matter(unit, offset):
    points, values = plane(50)
    values[[3, 8, 20]] += 4, -3, 1e6
    plain, scaled = by_features(points, values, None), by_features(points, unit * values + offset, None)
    assert scaled.positions.tolist() == plain.positions.tolist() == [20, 3, 8]
    assert scaled.chance == pytest.approx(plain.chance, abs=1e-3)
    assert scaled.disagreement == pytest.approx(plain.disagreement, rel=1e-2)
    assert (scaled.suggested - offset) / unit == pytest.approx(plain.suggested, abs=1e-2)


def test_chances_add_up_to_the_mistakes_found():
    points, clean = clusters(400, 4, distance=3)
    generator = np.random.default_rng(1)
    wrong = generator.random(400) < 0.2
    suspects = by_features(points, (clean + wrong * generator.integers(1, 4, 400)) % 4, 4)
    assert (np.diff(suspects.chance) <= 0).all()
    assert wrong[suspects.positions].sum() > 0.9 * wrong.sum()
    assert suspects.chance.sum() == pytest.approx(wrong[suspects.positions].sum(), rel=0.15)


@pytest.mark.parametrize(
    ("name", "floors"), [("y_majority", (0.86, 0.76, 0.59)), ("y_one", (0.9, 0.9, 0.76))]
)
def test_the_top_of_the_list_is_mostly_real_mistakes(shared, name, floors):
    """The share of wrong labels among the first 50, the first 100, and as many as are wrong.

    The floors lie below what we measure, to catch a decline. The benchmark `suspects` compares with cleanlab.
    """
    with np.load(shared / "data/music_crowd.npz") as stored:
        points, labels, wrong = (
            scale(stored["X"].astype(float)),
            stored[name][:700],
            stored[name] != stored["y"],
        )
    labeled = np.arange(700)
    (influence,) = Model.named("label_propagation").influences(
        knn_kernel(points, 10).graph(points), [labeled]
    )
    listed = (
        SuspectFinder(influence.matrix, influence.leave_one_out, 10, points, labeled).among(labels).positions
    )
    for length, floor in zip((50, 100, wrong[labeled].sum()), floors, strict=True):
        assert wrong[listed[:length]].sum() / length > floor
