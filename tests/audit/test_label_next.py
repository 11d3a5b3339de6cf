import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.linear_model import LogisticRegression, Ridge

from graphpoison import audit
from graphpoison.audit import label_next
from graphpoison.audit.label_next import choose_rows, doubts
from graphpoison.data.split import Split
from graphpoison.stages.planning.defaults import usual_to_label
from references import blobs

POINTS = np.random.default_rng(0).normal(size=(200, 4))
DOUBT = np.random.default_rng(1).random(200)
LABELED = np.arange(20)


def split_of(n_rows, labeled):
    return Split(np.arange(n_rows), labeled, np.arange(n_rows) % 2.0, ("a", "b"))


@pytest.mark.parametrize(
    ("n_rows", "n_labels", "count"),
    [(500, 20, 10), (5000, 539, 107), (9000, 4000, 200), (26, 20, 3), (21, 20, 0)],
)
def test_the_usual_count(n_rows, n_labels, count):
    assert usual_to_label(split_of(n_rows, np.arange(n_labels))) == count


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_each_row_is_the_best_by_a_count_from_scratch(store):
    chosen = choose_rows(store(POINTS), DOUBT, LABELED, 8, 0).tolist()
    pool = 20 + np.argsort(-DOUBT[20:])[:80]
    squares = cdist(POINTS[pool], POINTS, "sqeuclidean")
    at_first = squares[:, LABELED].min(axis=1, keepdims=True)
    for count, row in enumerate(chosen):
        now = squares[:, [*LABELED, *chosen[:count]]].min(axis=1, keepdims=True)
        gains = DOUBT[pool] @ ((now - squares[:, pool]).clip(min=0) / at_first)
        assert row == pool[np.argmax(DOUBT[pool] * gains)]


@pytest.mark.parametrize("doubt", [DOUBT, np.zeros(200)])
def test_no_row_comes_twice_and_one_stays_unlabelled(doubt, monkeypatch):
    monkeypatch.setattr(label_next, "_BATCH", 50)
    chosen = choose_rows(POINTS, doubt, LABELED, 1000, 0)
    assert len(chosen) == len(set(chosen)) == 179
    assert chosen.min() >= 20
    assert choose_rows(POINTS, doubt, LABELED, 0, 0).tolist() == []
    assert choose_rows(POINTS, doubt, LABELED, 1000, 0, barred=np.arange(190)).min() >= 190


def test_a_crowd_of_copies_gets_one_row_and_a_copy_of_a_label_none():
    points, doubt = POINTS.copy(), DOUBT.copy()
    points[50:190] = points[50]
    points[190:] = points[:10]
    doubt[50:] = 1
    chosen = choose_rows(points, doubt, LABELED, 10, 0)
    assert chosen[chosen >= 50].tolist() == [50]


def test_a_piece_that_no_label_reaches_is_in_doubt_by_its_size():
    weights = sparse.block_diag([sparse.csr_array(1 - np.eye(size)) for size in (24, 12, 3, 1)], "csr")
    found = doubts(split_of(40, np.arange(4)), weights, np.arange(4, 24), np.full(20, 0.75))
    assert found[[4, 24, 36, 39]].tolist() == [0.25, 1, 0.2, 0]


@pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")
@pytest.mark.parametrize("victim", [LogisticRegression(), Ridge()], ids=["classes", "regression"])
def test_a_victim_without_k_gets_its_least_confident_rows(victim):
    X, classes, values = blobs(200, spread=1.0)
    y = values if isinstance(victim, Ridge) else classes
    result = audit(X, y, labeled=np.arange(200) < 40, victim=victim, n_label=5, effort=0, compare=False)
    table = result.predictions.set_index("row")
    assert len(result.label_next) == 5
    assert table["confidence"][result.label_next["row"]].max() < table["confidence"].median()
    assert table["novelty"].gt(1).equals(table["unfamiliar"].astype(bool))
