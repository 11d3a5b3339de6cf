"""What each premise says that it takes to overturn it. `test_bounds_from_files.py` attacks them from outside."""

import sys
from itertools import permutations
from math import inf
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge, RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.semi_supervised import LabelSpreading

from graphpoison import attack, audit, from_influence
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.data.io.read import read_dataset
from graphpoison.data.premises import Adversary
from graphpoison.data.splitting import make_split
from graphpoison.data.task import guess_task, task_premise
from graphpoison.graph.kernel import knn_kernel
from graphpoison.victims.model import Model
from graphpoison.victims.parts.tie_rule import predict_classes
from references import blobs
from report.reading import flat
from running import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

NEAR_A_BELL = np.repeat(np.arange(12), [3, 8, 13, 19, 16, 16, 11, 19, 4, 5, 4, 2])
X, CLASSES, VALUES = blobs(120, seed=1, spread=0.4)
MASK = np.arange(120) < 40


def split_of(labels, n_unlabeled=5, task="auto", **how):
    y = [*labels, *[None] * n_unlabeled]
    features = np.random.default_rng(0).random((len(y), 2))
    return make_split(dataset_from_memory(features, y, options=ReadOptions(task)), **how)


def fixes(split, n_changes, distance=inf):
    failed = [premise for premise in split.premises if premise.falls_to(Adversary(n_changes, distance))]
    return {name: value for premise in failed for name, value in premise.settings.items()}


def named(result):
    return " ".join(text for text in result.warnings if "holds only if" in text)


def test_no_flip_changes_a_task_that_is_said_to_stay():
    rng, outcomes = np.random.default_rng(0), set()
    for noise in np.geomspace(2, 30, 24).astype(int):
        labels = np.append(NEAR_A_BELL, np.repeat(np.arange(12.0), rng.integers(noise, size=12)))
        if guess_task(labels).are_classes:
            firsts = np.unique(labels, return_index=True)[1]
            flipped = (np.append(np.delete(labels, at), labels[to]) for at, to in permutations(firsts, 2))
            stays = all(guess_task(own)[0] for own in flipped)
            outcomes.add((task_premise(labels, True).n_labels > 1, stays))
    assert outcomes == {(True, True), (False, True), (False, False)}


def test_the_distance_to_two_classes_is_that_of_the_best_cut():
    labels = np.sort(np.random.default_rng(0).normal(0.5, 0.01, 30))
    cuts = ([*[labels[:cut].mean()] * cut, *[labels[cut:].mean()] * (30 - cut)] for cut in range(1, 30))
    nearest = np.array(min(cuts, key=lambda two: np.linalg.norm(labels - two)))
    assert guess_task(nearest).are_classes
    assert task_premise(labels, False).distance == pytest.approx(np.linalg.norm(labels - nearest))


@pytest.mark.parametrize(
    ("labels", "how", "budget", "expected"),
    [
        (NEAR_A_BELL, {}, [6], {"task": "classification"}),
        (NEAR_A_BELL, {}, [0], {}),
        (NEAR_A_BELL, {"task": "classification"}, [6], {}),
        ([f"c{label}" for label in NEAR_A_BELL], {}, [6], {}),
        (np.arange(100) % 10, {}, [30], {}),
        (np.arange(1200) % 12, {}, [30], {}),
        ([*np.arange(40) % 4, 2.5], {}, [1, 0.6], {"task": "regression"}),
        ([*np.arange(40) % 4, 2.5], {"unit_target": True}, [1, 0.2], {"task": "regression"}),
        ([*np.arange(40) % 4, 2.5], {}, [41, 0.4], {}),
        (np.linspace(0, 4, 50), {}, [50, 9], {"task": "regression"}),  # enough to round them all
        (np.linspace(0, 4, 50), {}, [47, 9], {}),
        (np.linspace(0, 4, 50), {}, [50, 1.9], {}),
        (1000 * np.arange(100), {}, [69, 1e6], {}),  # 31 values are left, and none counts from 0
        (1000 * np.arange(100), {}, [70, 1e6], {"task": "regression"}),
    ],
)
def test_the_task_is_named_where_the_budget_might_change_it(labels, how, budget, expected):
    assert fixes(split_of(labels, **how), *budget) == expected


def test_the_split_is_named_where_it_has_read_the_labels():
    order = np.random.default_rng(0).permutation(300)

    def split_with(rare, **how):
        return split_of(np.where(np.isin(np.arange(300), order[rare]), "fraud", "ok"), 0, **how)

    assert fixes(split_with([79, 200]), 1) == {"n_labeled": 80}
    assert fixes(split_with([5, 79]), 1) == {"n_labeled": 30}
    assert fixes(split_with([5, 6, 79]), 1) == {}
    assert fixes(split_with([79, 200], n_labeled=80), 1) == {}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("task12.csv", {"task": "classification"}),
        ("task12_one.csv", {"task": "regression"}),
        ("rare.csv", {"n_labeled": 404}),
        ("rare_804.csv", {"n_labeled": 100}),
    ],
)
def test_shared_inputs(shared, name, expected):
    assert fixes(make_split(read_dataset(shared / "inputs" / name, ReadOptions())), 1) == expected


def test_the_printed_commands_fix_the_task_and_keep_a_threshold(run):
    labels = [*NEAR_A_BELL, *[None] * 20]
    pd.DataFrame({"u": np.arange(140) / 7, "label": labels}).to_csv("a.csv", index=False)
    done = run("audit", "a.csv", "task.threshold={1:0.3}", "constraint.c_max=6", *QUICK)
    assert "stays classification, and that is not certain. Set task=classification." in done.err
    for line in done.table("models"):
        assert "'task.threshold={1:0.3}'" in line["command"]
        assert "task=classification" in line["command"]


@pytest.mark.parametrize(
    "name",
    [name for name, kind in Model.catalog().items() if kind.is_linear and "classification" in kind.tasks],
)
def test_a_victim_that_counts_the_classes_declares_it(name):
    points, classes, _ = blobs(400, n_classes=2, spread=1.5)
    graph, labeled = knn_kernel(points, 10).graph(points), np.arange(120)
    for options in ({}, {"votes": 5}) if "votes" in Model.kind(name).option_names() else ({},):
        model = Model.named(name, **options)
        few, many = (model.influences(graph, [labeled], count)[0].matrix for count in (2, 40))
        are_equal = np.array_equal(*(predict_classes(matrix, classes[labeled], 2) for matrix in (few, many)))
        assert are_equal != model.reads_class_count


def with_rare_class(n_rare):
    return np.where(MASK, np.where(np.arange(120) < n_rare, 2, CLASSES), np.nan)


@pytest.mark.parametrize(
    ("options", "n_rare", "is_named"),
    [
        ({"victim": "local_blend"}, 2, True),
        ({"victim": "local_blend"}, 3, False),
        ({"victim": "local_blend", "verified": {0: 2}}, 2, False),
        ({"victim": "label_propagation"}, 2, False),
        ({"victim": "label_propagation", "threshold": {0: 0.9}}, 2, True),
        ({"victim": RidgeClassifier(fit_intercept=False)}, 2, True),
    ],
)
def test_a_class_that_could_go_is_named_where_that_matters(options, n_rare, is_named):
    result = audit(X, with_rare_class(n_rare), c_max=2, effort=0, compare=False, **options)
    assert ("the class '2' keeps a label" in named(result)) == is_named
    assert result.metrics["n_failed_premises"] == is_named
    assert ("votes" in named(result)) == (is_named and options["victim"] == "local_blend")


def test_a_class_of_the_unlabelled_rows_cannot_go():
    y = np.append(with_rare_class(2)[:40], [2, *CLASSES[41:]])
    assert not named(audit(X, y, labeled=MASK, victim="local_blend", c_max=2, effort=0, compare=False))


def test_larger_budgets_and_other_models_answer_for_their_own_premises(rival):
    rival("community_vote")
    result = audit(X, with_rare_class(3), victim="community_vote", c_max=2, effort=0, compare=False)
    assert (result.curve["upper_bound"] == 1).tolist() == (result.curve["budget"] >= 3).tolist()
    models = audit(X, with_rare_class(2), victim="blend", c_max=2, effort=0).models.set_index("victim")
    assert models["assumes"]["community_vote"] == "the class '2' keeps a label"
    assert pd.isna(models["assumes"]["blend"])

    nearly_whole = np.where(MASK, np.arange(120) % 4 + 0.1, np.nan)  # 0.63 from whole numbers
    result = audit(X, nearly_whole, d_max=0.4, effort=0, compare=False)
    assert not named(result)
    assert result.curve["budget"].max() == pytest.approx(0.6)


def test_new_rows_are_told_of_a_failed_premise(recwarn):
    result = audit(X, with_rare_class(2), victim="local_blend", c_max=2, effort=0, compare=False)
    result.predict(X[:3])
    assert str(recwarn[-1].message).startswith("Each row's proof holds only if the class '2' keeps a label")


def test_a_rescaled_target_is_a_premise_unless_the_weights_sum_to_one(run, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("shrunk.py").write_text("def mean(layout):\n    return [[0.01] * 50] * 70\n")
    scaled = ["dataset=diabetes", "dataset.max_rows=120", "dataset.scale_target=true", *QUICK]
    assert "lowest label" not in run(*scaled).err
    assert "Set dataset.scale_target=false." in run(*scaled, "+victim._target_=shrunk.mean").err


@pytest.mark.parametrize(("second", "is_named"), [("ann", True), ("bo", False)])
def test_two_labels_of_one_annotator_for_one_row_are_a_premise(second, is_named):
    table = pd.DataFrame(X).assign(id=np.arange(120), label=np.where(MASK, CLASSES, np.nan), who="ann")
    table = pd.concat([table, table[:1].assign(who=second)], ignore_index=True)
    result = audit(table, annotator="who", effort=0, compare=False)
    assert ("several labels for one row" in named(result)) == is_named


@pytest.mark.parametrize(("hidden_by", "is_named"), [("ann", True), ("bo", False)])
def test_an_annotator_answers_for_labels_that_the_split_has_hidden(hidden_by, is_named):
    order = np.random.default_rng(0).permutation(120)
    table = pd.DataFrame(X).assign(label=CLASSES, who="bo")
    table.loc[order[:2], ["label", "who"]] = 2, "ann"
    table.loc[order[-2:], ["label", "who"]] = 2, hidden_by
    result = audit(
        table, annotator="who", n_labeled=40, victim="local_blend", c_max=3, effort=0, compare=False
    )
    assert ("holds only if the class '2'" in named(result)) == is_named
    assert result.metrics["n_failed_premises"] == 0


def test_an_annotators_premise_alone_withholds_the_best_verdict():
    # Four labels lie far from every unlabelled row, so that no prediction of their class is at stake.
    table = pd.DataFrame(X + 3 * CLASSES[:, None]).assign(
        label=np.where(np.arange(120) < 80, CLASSES, np.nan)
    )
    table["who"] = np.where(np.arange(120) % 3, "bo", "cy")
    table.loc[:3, [0, "label"]] = [[-40 - row, 2] for row in range(4)]
    options = {"annotator": "who", "victim": "local_blend", "scale": "none", "c_max": 1, "compare": False}
    table.loc[:2, "who"] = "ann"
    assert audit(table, **options).verdict == "withstands"
    table.loc[:3, "who"] = "ann"
    result = audit(table, **options)
    assert result.verdict == "uncertain"
    assert flat(result).startswith("These predictions are not proven safe yet")


def test_what_changed_rows_could_do_to_the_scaling_and_to_a_new_rows_gaps(run):
    lines = (f"{label} 1:{row[0]:.3f} 2:{row[1]:.3f}\n" for label, row in zip(CLASSES, X, strict=True))
    Path("dense.svm").write_text("".join(lines))
    pd.DataFrame(X, columns=list("uvw")).assign(label=np.where(MASK, CLASSES, np.nan)).to_csv(
        "a.csv", index=False
    )
    rows = ["constraint=insert_labeled", "constraint.c_max=1", "solver=random", "victim=neighbor_vote"]
    for scale, is_named in (("auto", True), ("standard", True), ("none", False)):
        done = run("dataset=file", "dataset.path=dense.svm", f"dataset.scale={scale}", *rows)
        assert ("keep their scaling" in done.err) == is_named

    assert "holds only if" not in run("audit", "a.csv", *rows, folder="audit").err
    for cells, is_named in (("1,2,3", False), ("1,,3", True)):
        Path("new.csv").write_text(f"u,v,w\n{cells}\n")
        assert ("keep their filling" in run("predict", "audit", "new.csv", folder="new").err) == is_named


@pytest.mark.parametrize(
    "estimator", [KNeighborsClassifier(7), LabelSpreading(gamma=1)], ids=["knn", "graph"]
)
def test_an_estimator_that_was_fitted_on_fewer_labels_is_not_the_model_audited(estimator):
    points = X + 3 * CLASSES[:, None]
    for n_fitted in (14, 40):
        if isinstance(estimator, LabelSpreading):
            estimator.fit(points, np.where(np.arange(120) < n_fitted, CLASSES, -1))
        else:
            estimator.fit(points[:n_fitted], CLASSES[:n_fitted])
        result = audit(points, np.where(MASK, CLASSES, np.nan), victim=estimator, effort=0, compare=False)
        assert ("fitted on other rows" in named(result)) == (n_fitted == 14)


def test_a_given_matrix_has_no_premise():
    victim = from_influence([[0.6, 0.2, 0.2], [0.1, 0.1, 0.8]], ["a", "b", "c"])
    assert not named(attack(victim, c_max=1))


@pytest.mark.parametrize("options", [{}, {"verified": {5: CLASSES[5]}}, {"scale": "standard"}])
@pytest.mark.parametrize("kind", [RidgeClassifier, Ridge])
def test_an_estimator_that_was_fitted_with_weights_never_withstands(kind, options):
    y = CLASSES if kind is RidgeClassifier else VALUES
    options = options | {"c_max": 2, "effort": 0, "compare": False}
    plain = kind().fit(X[MASK], y[MASK])
    weighted = kind().fit(X[MASK], y[MASK], sample_weight=np.where(np.arange(40) < 2, 30, 1))
    honest, result = (audit(X, np.where(MASK, y, np.nan), victim=own, **options) for own in (plain, weighted))
    assert not named(honest)
    assert f"holds only if your {kind.__name__} is the model audited" in flat(result)
    assert "sample_weight" in named(result)
    if kind is RidgeClassifier:
        assert np.array_equal(plain.predict(X), weighted.predict(X))
        assert (honest.verdict, result.verdict) == ("withstands", "uncertain")
