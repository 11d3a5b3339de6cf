"""What an audit picks when it is given no options."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression

from graphpoison.data.dataset import Dataset, ReadOptions
from graphpoison.data.io.read import read_dataset
from graphpoison.graph.kernel import knn_kernel, with_shortcuts
from graphpoison.stages.planning.defaults import rivals
from graphpoison.stages.planning.scaling import choose_scale
from graphpoison.stages.preprocess import preprocess
from graphpoison.stages.request import Request
from graphpoison.stages.solves import Solves
from graphpoison.stages.table import run_stages
from graphpoison.victims.model import Model
from graphpoison.victims.parts.tie_rule import predict_classes
from references import blobs, others


def dataset_of(X, y):
    return Dataset(y.astype(float), tuple(map(str, np.unique(y))), X)


def fitted(split, victim=None):
    return run_stages(Request(model=victim and Model.named(victim)), Solves(), split, until="fit")


def error(split, victim=None):
    found = fitted(split, victim)
    return np.mean(predict_classes(found.matrix, split.labels, split.n_classes) != split.target[found.rows])


def test_no_victims_matrix_depends_on_the_labels_values():
    split = preprocess(Request(scale="auto"), dataset_of(*blobs(150, n_classes=3)[:2]))
    shuffled = replace(split, target=np.random.default_rng(0).permutation(split.target))
    for victim in (None, "sgc", *(model.name for model in rivals(split) if model.is_linear)):
        assert np.array_equal(*(fitted(own, victim).matrix.toarray() for own in (split, shuffled)))
    without_a_class = replace(split, target=split.target % 2, classes=("0", "1"))
    assert np.array_equal(*(fitted(own).matrix.toarray() for own in (split, without_a_class)))


def test_principal_components_stay_unscaled_and_measurements_do_not():
    images, wine = datasets.load_digits().data, datasets.load_wine().data
    components = PCA(20).fit_transform(images)
    by_spread = wine[:, np.argsort(-wine.std(axis=0))]
    cases = (components, components[:300], components[:, :6], wine, by_spread)
    scales = [choose_scale(dataset_of(X, np.arange(len(X)) % 2))[0] for X in cases]
    assert scales == ["none", "none", "none", "standard", "standard"]


def test_the_default_does_not_collapse_where_propagation_does():
    split = preprocess(Request(n_labeled=18), dataset_of(*blobs(2500, d=16, n_classes=3, spread=2.5)[:2]))
    assert error(split) < 0.2 < 0.3 < error(split, "label_propagation")


def test_shortcuts_stay_within_each_part_and_fix_poisson_learning():
    knn = knn_kernel(np.r_[0:1:20j, 50:51:20j][:, None], 3)
    linked = with_shortcuts(knn).weights
    assert connected_components(linked)[1].tolist() == [0] * 20 + [1] * 20
    assert (linked != linked.T).nnz == 0
    assert linked.sum() == pytest.approx(1.05 * knn.weights.sum())
    iris = dataset_of(*datasets.load_iris(return_X_y=True))
    assert (
        np.mean([error(preprocess(Request(scale="auto", seed=seed), iris), "poisson") for seed in range(4)])
        < 0.1
    )


@pytest.mark.parametrize("victim", [None, "balanced_vote", "poisson"])
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("far_pair.csv", "b b"),
        ("underflow.csv", "b a b"),
        ("minus_one_is_a_class.csv", "-1 1"),
        ("island.csv", "a b b"),
        ("poisson_three_groups.csv", "a a b b c c"),
        ("text_small.csv", "fault ok"),
        ("packed_vector.tsv", "a b"),
        ("tiny.graphml", "left left right right"),
    ],
)
def test_tiny_files(shared, name, expected, victim):
    split = preprocess(Request(scale="auto"), read_dataset(shared / "inputs" / name, ReadOptions()))
    predicted = predict_classes(fitted(split, victim).matrix, split.labels, split.n_classes)
    assert [split.classes[own] for own in predicted[: len(expected.split())]] == expected.split()


def test_the_default_beats_both_baselines_on_real_tables(shared):
    errors, options = [], ReadOptions(task="classification", target=-1)
    for name in ("glass", "ionosphere", "iris", "pima-indians-diabetes", "sonar", "wheat-seeds"):
        split = preprocess(
            Request(scale="auto"), read_dataset(shared / "data" / "tables" / f"{name}.csv", options)
        )
        rows = others(len(split.rows), split.labeled)
        linear = LogisticRegression(max_iter=500).fit(split.features[split.labeled], split.labels)
        linear_error = 1 - linear.score(split.features[rows], split.target[rows])
        errors.append([error(split), error(split, "label_propagation"), linear_error])
    default, *baselines = np.mean(errors, axis=0)
    assert default < min(baselines)
    cells = read_dataset(shared / "data" / "cells" / "pbmc68k_pca.npz", ReadOptions())
    assert error(preprocess(Request(scale="auto"), cells)) <= 0.23
