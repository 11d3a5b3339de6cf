"""`n_labeled="all"`: every label is used and checked, and each row is predicted from the others."""

import shlex
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.spatial.distance import cdist
from sklearn.linear_model import RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier

from bound_cases import weaken_attacks
from graphpoison import GraphPoisonError, GraphPoisonWarning, audit, load
from graphpoison.stages.refit import Predictions, refit
from graphpoison.victims.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

N_ROWS = 24
CLASSES = np.arange(N_ROWS) % 3
POINTS = 2.5 * np.eye(3)[CLASSES] + np.random.default_rng(1).normal(size=(N_ROWS, 3))
QUICK = {"n_labeled": "all", "effort": 0, "compare": False, "scale": "none"}
LINEAR = [name for name, kind in Model.catalog().items() if kind.is_linear]


def propagated(labels, known):
    """Each row's class from a fresh solve of label propagation, in which that row has no label."""
    weights = np.exp(-cdist(POINTS, POINTS, "sqeuclidean"))
    laplacian = np.diag(weights.sum(axis=1)) - weights
    matrix = np.zeros((N_ROWS, N_ROWS))
    for row in range(N_ROWS):
        given = known & (np.arange(N_ROWS) != row)
        solved = np.linalg.solve(laplacian[~given][:, ~given], weights[~given][:, given])
        matrix[row, given] = solved[np.sum(~given[:row])]
    return (matrix @ np.eye(3)[labels]).argmax(axis=-1)


def all_attacks(budget, free):
    attacks = []
    for chosen, given in product(combinations(free, budget), product(range(3), repeat=budget)):
        attacks.append(CLASSES.copy())
        attacks[-1][list(chosen)] = given
    return np.array(attacks)


@pytest.mark.parametrize("n_unlabeled", [0, 5])
@pytest.mark.parametrize("is_weak", [False, True])
def test_the_bounds_hold_against_every_attack(n_unlabeled, is_weak, monkeypatch):
    if is_weak:
        weaken_attacks(monkeypatch)
    known = np.arange(N_ROWS) >= n_unlabeled
    y = np.where(known, CLASSES, np.nan)
    options = QUICK | {"effort": 0 if is_weak else 1, "task": "classification"}
    result = audit(POINTS, y, victim="label_propagation", gamma=1, c_max=2, **options)
    clean = propagated(CLASSES, known)
    assert result.metric == "changed_share"
    assert result.predictions["clean"].tolist() == clean.tolist()

    changed = {
        budget: propagated(all_attacks(budget, np.flatnonzero(known)), known) != clean for budget in (1, 2)
    }
    worst = changed[2].mean(axis=1).max()
    assert 0 < worst <= result.upper_bound < 1
    assert result.poisoned_error == (0 if is_weak else worst)
    for budget, lost in changed.items():
        assert (result.predictions["fewest_flips"] <= budget).tolist() == lost.any(axis=0).tolist()
    by_class = [changed[2][:, clean == index].mean(axis=1).max() for index in range(3)]
    assert (result.classes["upper_bound"] >= by_class).all()


@pytest.mark.parametrize("victim", [*LINEAR, "logistic_regression"])
def test_a_fresh_fit_to_any_one_flip_stays_within_the_bound_and_spares_the_flipped_row(victim, monkeypatch):
    weaken_attacks(monkeypatch)
    result = audit(POINTS, CLASSES, victim=victim, c_max=1, **QUICK)
    found = result._assessment
    clean = found.score.clean
    assert len(clean) == N_ROWS
    assert np.mean(clean == CLASSES) > 0.7
    for labels in all_attacks(1, range(0, N_ROWS, 4 if victim in LINEAR else 12)):
        after = Predictions.of(refit(found.plan, found.split, found.split.with_labels(labels))).values
        assert (after == clean)[labels != CLASSES].all()
        if victim in LINEAR:
            assert np.mean(after != clean) <= result.upper_bound
            assert (result.predictions["fewest_flips"][after != clean] <= 1).all()


def test_in_regression_the_bound_is_the_largest_shift_of_the_left_out_predictions():
    targets = POINTS @ [1.0, 2.0, 3.0]
    result = audit(POINTS, targets, victim="label_propagation", gamma=1, d_max=2, **QUICK)
    weights = np.exp(-cdist(POINTS, POINTS, "sqeuclidean")) - np.eye(N_ROWS)
    matrix = weights / weights.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(result.predictions["clean"], matrix @ targets)
    assert result.upper_bound == pytest.approx(2 * np.linalg.norm(matrix, 2) / np.sqrt(N_ROWS))


def test_all_of_a_rows_answers_are_left_out_together():
    table = pd.DataFrame(POINTS, columns=list("xyz")).assign(id=range(N_ROWS), label=CLASSES, annotator="a")
    again = table[:1].assign(annotator="b")
    options = QUICK | {"target": "label", "annotator": "annotator", "victim": "label_propagation", "gamma": 1}
    result = audit(pd.concat([table, again], ignore_index=True), **options)
    assert result.predictions["clean"].tolist() == propagated(CLASSES, np.ones(N_ROWS, bool)).tolist()
    assert 0 not in result.explain(0)["row"].tolist()


@pytest.mark.parametrize("estimator", [RidgeClassifier(), KNeighborsClassifier(3)])
def test_an_estimator_of_scikit_learn_predicts_as_its_own_fits_do(estimator):
    result = audit(POINTS, CLASSES, victim=estimator.fit(POINTS, CLASSES), c_max=1, **QUICK)
    new_rows = POINTS + 0.3
    assert result.predict(new_rows)["prediction"].tolist() == estimator.predict(new_rows).tolist()
    left_out = [
        estimator.fit(np.delete(POINTS, row, axis=0), np.delete(CLASSES, row)).predict(POINTS[[row]])[0]
        for row in range(N_ROWS)
    ]
    assert result.predictions["clean"].tolist() == left_out
    assert result.metrics["n_failed_premises"] == 0


def test_the_stored_model_gives_an_unlabelled_rows_copy_that_rows_answer():
    y = np.where(np.arange(N_ROWS) % 5 == 4, np.nan, CLASSES)
    result = audit(POINTS, y, task="classification", **QUICK)
    columns = ["fewest_flips", "unfamiliar"]
    assert (
        result.predict(POINTS[4::5])[columns].values.tolist()
        == result.predictions[columns][4::5].values.tolist()
    )


def test_a_fully_labelled_file_is_first_advised_to_use_every_label(run, tmp_path):
    classes = np.arange(120) % 2
    points = 6 * classes[:, None] + np.random.default_rng(0).normal(size=(120, 2))
    labels = np.where(np.isin(np.arange(120), [7, 50, 93]), 1 - classes, classes)
    table = pd.DataFrame(points, columns=["x", "y"]).assign(label=np.array(["cat", "dog"])[labels])
    table.to_csv(tmp_path / "pets.csv", index=False)

    first = run("audit", "pets.csv", "proof.effort=0", "defense.compare=false", folder="first")
    advice = first.out.partition("What to do next\n")[2]
    assert advice.startswith("  1. Use all your labels. This audit kept only 20 of the 120,")
    assert "from 120 rows and only 20 labels" in repr(load(first.folder))
    with pytest.warns(GraphPoisonWarning, match="from only 20 of your 120 labelled rows.*n_labeled='all'"):
        load(first.folder).predict(table)

    command = next(line for line in advice.splitlines() if "graphpoison audit" in line)
    second = run(*shlex.split(command)[1:], folder="second")
    assert "Use all your labels" not in second.out
    assert (second.metrics["n_labeled"], len(second.table("predictions"))) == (120, 120)
    assert {line["row"] for line in second.table("suspects")[:3]} == {"7", "50", "93"}
    assert "from 120 rows and 120 labels" in repr(load(second.folder))
    assert yaml.safe_load((second.folder / "config.yaml").read_text())["split"]["n_labeled"] == "all"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("constraint=insert_labeled", "attacks only labels, so leave out constraint=insert_labeled."),
        ("split.n_held_out=5", "keeps no row apart, so leave out split.n_held_out."),
        ("split.score=test", "scores every row, so leave out split.score=test."),
        ("knowledge=true_labels", "takes no label for the truth, so leave out knowledge=true_labels."),
    ],
)
def test_what_has_no_meaning_is_refused(run, override, message):
    outcome = run("dataset=toy", "split.n_labeled=all", override)
    assert outcome.status == 1
    assert f"split.n_labeled=all {message}" in outcome.err


def test_a_mask_that_hides_labels_is_refused():
    with pytest.raises(GraphPoisonError, match=r"its own split, with 9 labelled rows. Leave out n_labeled"):
        audit(POINTS, CLASSES, labeled=np.arange(N_ROWS) < 9, n_labeled="all")
