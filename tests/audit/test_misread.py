"""No reassuring verdict on a model that cannot be right."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine
from sklearn.neighbors import kneighbors_graph

from graphpoison import audit
from graphpoison.audit.data_checks import leaking_column
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.data.splitting import make_split
from references import blobs
from report.reading import flat

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

X, CLASSES, VALUES = blobs(150, seed=1, spread=0.3)
FRAME, MASK = pd.DataFrame(X, columns=["u", "v", "w"]), np.arange(150) < 60
QUICK = {"effort": 0, "compare": False, "c_max": 1}
STRANDED = "Do not rely on these predictions: most of the rows lie apart from every label."


def hidden(y, mask=MASK):
    return np.where(mask, y, np.nan)


def leak_in(rows, y):
    return leaking_column(make_split(dataset_from_memory(rows, y), scale="standard"))


def test_labels_and_rows_in_separate_pieces_of_a_ready_graph():
    apart = sparse.block_diag([kneighbors_graph(part, 5) for part in (X[:60], X[60:])])
    result = audit(X, hidden(CLASSES), graph=apart + apart.T, victim="balanced_vote", **QUICK)
    assert (result.verdict, flat(result)[: len(STRANDED)]) == ("unreliable", STRANDED)
    assert any(
        text.startswith("No edge joins 90 of the 90 unlabelled rows to a label") for text in result.warnings
    )
    assert "1. Label the" in flat(result)
    joined = kneighbors_graph(X, 5)
    assert (
        audit(X, hidden(CLASSES), graph=joined + joined.T, victim="balanced_vote", **QUICK).verdict
        == "withstands"
    )


def test_rows_that_were_measured_otherwise_than_the_labels():
    for offset, verdict in ((0, "withstands"), (6, "unreliable")):
        assert (
            audit(X + offset * ~MASK[:, None], hidden(CLASSES), victim="neighbor_vote", **QUICK).verdict
            == verdict
        )


@pytest.mark.parametrize(
    ("column", "y", "leaks"),
    [
        (1 - CLASSES, CLASSES, True),
        (np.where(np.arange(150) < 2, CLASSES, 1 - CLASSES), CLASSES, True),
        (np.where(np.arange(150) < 9, CLASSES, 1 - CLASSES), CLASSES, False),
        (np.array(list("abcd"))[np.arange(150) % 4], CLASSES, True),
        (np.array(list("abc"))[np.arange(150) % 3], CLASSES, False),
        (CLASSES + 0.01 * X[:, 0], CLASSES, False),
        (np.arange(150) == 3, np.arange(150) == 3, False),  # one row fits by chance
        (np.exp(VALUES), VALUES, True),
        (VALUES + 0.1 * X[:, 1], VALUES, False),
    ],
)
def test_a_column_that_is_the_label_in_disguise(column, y, leaks):
    mask = MASK if y.dtype != bool else np.arange(150) < 20
    assert leak_in(FRAME.assign(copy=column), hidden(y, mask)) == ("'copy'" if leaks else None)


def test_a_leak_changes_the_verdict_and_not_the_model():
    result = audit(np.c_[X, CLASSES], hidden(CLASSES), **QUICK)
    assert result.verdict == "uncertain"
    assert flat(result).startswith("These figures may be too good: the column 3 gives the label away.")
    assert result.warnings[-1].startswith("The column 3 gives the label away.")
    other = audit(np.c_[X, CLASSES], hidden(np.random.default_rng(0).permutation(CLASSES)), **QUICK)
    assert result.explain(100)["weight"].tolist() == other.explain(100)["weight"].tolist()


@pytest.mark.parametrize("load", [load_iris, load_wine, load_breast_cancer, load_digits])
def test_good_features_are_no_leak(load):
    rows, y = load(return_X_y=True)
    for seed in range(3):
        assert leak_in(rows, hidden(y, np.random.default_rng(seed).permutation(len(y)) < 30)) is None


@pytest.mark.parametrize(
    ("file", "option", "said"),
    [
        ("apart.h5ad", "victim=balanced_vote", "No edge joins 90 of the 90 unlabelled rows"),
        ("leak.jsonl", "dataset.target=cats.garden", "The column 'cats.kitchen' gives the label away"),
    ],
)
def test_the_shared_inputs(run, shared, file, option, said):
    outcome = run("audit", shared / "inputs" / file, option, "defense.compare=false", "proof.effort=0")
    assert said in outcome.err
    assert "withstand" not in outcome.out + outcome.metrics["verdict"]
