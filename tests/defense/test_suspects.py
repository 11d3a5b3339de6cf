import numpy as np
import pytest

from graphpoison.defense.suspects import find_suspects


def peers(weights):
    weights = weights * (1 - np.eye(len(weights)))
    return weights / weights.sum(axis=1, keepdims=True)


def communities(labels, hub=1.0):
    """Influence and peer weights of one community per class, with label 0 `hub` times as heavy."""
    rng = np.random.default_rng(0)
    size = rng.uniform(0.5, 1.5, len(labels))
    size[0] = hub
    weights = np.where(labels[:, None] == labels, 1, 0.05) * size * rng.uniform(0.8, 1.2, (len(labels),) * 2)
    return weights / weights.sum(axis=1, keepdims=True), peers(weights)


@pytest.mark.parametrize("sizes", [(10, 10), (45, 5), (6, 6, 6)])
def test_clean_labels_are_not_listed(sizes):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    influence, weights = communities(labels, hub=30)
    assert len(find_suspects(influence, labels, weights, len(sizes)).positions) == 0


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_poisoned_hub_comes_first_and_accuses_nobody(n_classes):
    clean = np.arange(24) % n_classes
    influence, weights = communities(clean, hub=50)
    labels = clean.copy()
    labels[[0, 7]] = (labels[[0, 7]] + 1) % n_classes
    suspects = find_suspects(influence, labels, weights, n_classes)
    assert suspects.positions.tolist() == [0, 7]
    assert suspects.suggested.tolist() == clean[[0, 7]].tolist()
    assert suspects.influence == pytest.approx(influence.mean(axis=0)[[0, 7]])


@pytest.mark.parametrize(("labels", "n_classes"), [([1, 0, 0, 0, 0, 0], 2), ([9.0, 1, 1, 1, 1, 1], None)])
def test_labels_that_see_only_the_poisoned_one_are_cleared(labels, n_classes):
    star = np.zeros((6, 6))
    star[0, 1:] = star[1:, 0] = 1
    suspects = find_suspects(
        np.array([[0.5, 0.1, 0.1, 0.1, 0.1, 0.1]]), np.array(labels), peers(star), n_classes
    )
    assert suspects.positions.tolist() == [0]
    assert suspects.suggested[0] == pytest.approx(labels[1])


@pytest.mark.parametrize("n_classes", [2, None])
def test_labels_without_peers_or_without_spread_are_not_listed(n_classes):
    alone = find_suspects(np.eye(3), np.array([0, 1, 1]), np.zeros((3, 3)), n_classes)
    alike = find_suspects(np.eye(3), np.array([1, 1, 1]), peers(np.ones((3, 3))), n_classes)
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
    suspects = find_suspects(hat, labels, weights, n_classes)
    assert sorted(suspects.positions) == [2, 28]
    assert suspects.suggested == pytest.approx(clean[suspects.positions], abs=0.2)
