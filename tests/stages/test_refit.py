"""The reported harm is what a user gets by fitting the victim to the saved poisoned data."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from graphpoison import GraphPoisonError
from graphpoison.attacks.goal import Goal
from graphpoison.attacks.solvers import Solver
from graphpoison.attacks.threat import Threat
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.data.io.read import read_dataset
from graphpoison.stages.preprocess import preprocess
from graphpoison.stages.request import Request
from graphpoison.stages.solves import Solves
from graphpoison.stages.table import run_stages
from graphpoison.victims.model import Model
from graphpoison.victims.parts.decision import Rule

GENERATOR = np.random.default_rng(0)
CLASSES = np.arange(90) % 3
POINTS = (GENERATOR.normal(size=(90, 4)) + 2.5 * np.eye(4)[CLASSES]).round(2) * [1, 100, 0.1, 1] + [
    0,
    7,
    0,
    50,
]
AMOUNTS = POINTS[:, 0] + 10 * POINTS[:, 2] + 0.1234
WORDS = sparse.csr_array(np.where(GENERATOR.random((90, 30)) < 0.2, GENERATOR.random((90, 30)), 0))
RING = sparse.csr_array((np.ones(90), (np.arange(90), (np.arange(90) + 7) % 90)))
LABELED = np.arange(90) < 15


def study(threat, victim, X=POINTS, y=CLASSES, graph=None, solver="centroid", **settings):
    data = dataset_from_memory(X, y, LABELED, ReadOptions(), graph)
    request = Request(
        threat=Threat.chosen(threat, Goal(), c_max=3),
        solver=Solver.named(solver),
        model=victim if victim is None or isinstance(victim, Model) else Model.named(victim),
        **{"scale": "standard", **settings},
    )
    return run_stages(request, Solves(), preprocess(request, data))


def from_the_file(result, path):
    np.savez(path, **result.plan.threat.arrays(result.split, result.poison)["poisoned_data.npz"])
    request = result.plan.request
    split = preprocess(request, read_dataset(path, ReadOptions()))
    return split, run_stages(request, Solves(), split, until="fit")


@pytest.mark.parametrize("threat", ["feature_rows", "insert_labeled", "insert_unlabeled"])
@pytest.mark.parametrize(
    ("victim", "settings"),
    [
        ("label_propagation", {"kernel": "gaussian", "y": AMOUNTS}),
        ("blend", {"y": AMOUNTS, "scale_target": True}),
        ("label_spreading", {"X": WORDS, "y": AMOUNTS}),
        ("ridge", {"y": AMOUNTS, "scale": 0.1}),
        ("balanced_vote", {"y": np.array(["b", "a", "10"])[CLASSES], "threshold": {"a": 0.4}}),
        (Model.named("community_vote", communities_from="unlabeled"), {}),
        ("sgc", {"graph": RING + RING.T}),
    ],
)
def test_the_file_gives_the_reported_predictions(threat, victim, settings, tmp_path):
    result = study(threat, victim, **settings)
    split, influence = from_the_file(result, tmp_path / "poisoned_data.npz")
    assert len(split.rows) == (90 if threat == "feature_rows" else 93)
    assert len(split.labeled) == (18 if threat == "insert_labeled" else 15)
    assert result.score.rows.tolist() == list(range(15, 90))
    found = Rule.of(split).predict(influence.matrix, split.labels)[:75]
    np.testing.assert_allclose(found, result.score.poisoned, rtol=1e-9, atol=1e-12)
    if threat != "insert_unlabeled" and isinstance(victim, str):  # the community vote withstands it
        assert (result.score.clean != result.score.poisoned).any()


def test_categories_stay_unscaled_in_the_fresh_fit(tmp_path):
    table = pd.DataFrame(POINTS, columns=list("abcd")).assign(
        kind=np.array(["p", "q"])[np.arange(90) % 7 // 6]
    )
    result, path = study("insert_labeled", "ridge", X=table, y=AMOUNTS), tmp_path / "poisoned_data.npz"
    saved = result.plan.threat.arrays(result.split, result.poison)["poisoned_data.npz"]
    assert saved["indicator_columns"].tolist() == [False] * 4 + [True] * (saved["X"].shape[1] - 4)
    np.savez(path, **saved)
    data = read_dataset(path, ReadOptions())
    split = preprocess(result.plan.request, data)
    influence = run_stages(result.plan.request, Solves(), split, until="fit")
    np.testing.assert_allclose(influence.matrix @ split.labels, result.score.poisoned, rtol=1e-9)


def test_the_file_holds_the_input_exactly_where_nothing_changed():
    X = POINTS.round(3)
    result = study("insert_labeled", "ridge", X=X)
    saved = result.plan.threat.arrays(result.split, result.poison)["poisoned_data.npz"]
    assert saved["X"][:90].tolist() == X.tolist()
    assert saved["y"][:90].tolist() == list(map(str, CLASSES))


@pytest.mark.parametrize("threat", ["feature_rows", "insert_unlabeled"])
def test_an_audit_attacks_its_own_model(threat):
    plan = study(threat, None).plan
    assert (plan.model.name, plan.kernel.name) == ("kernel_vote", "knn")


@pytest.mark.parametrize(
    ("victim", "settings", "message"),
    [
        ("label_propagation", {"graph": RING + RING.T}, "on a ready graph, where it reads no features"),
        ("label_propagation", {"X": None, "graph": RING + RING.T}, "needs features"),
        ("blend", {"solver": "proximal"}, "follows a gradient"),
    ],
)
def test_what_has_no_meaning_is_refused(victim, settings, message):
    with pytest.raises(GraphPoisonError, match=message):
        study("feature_rows", victim, **settings)
