"""The suspects beside cleanlab, on real and on planted mistakes.

Every figure is the share of wrong labels among the first so many of a list. Where our list is shorter than
that, the missing places count as misses. cleanlab ranks all the labels.
"""

import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import Bench, data_file
from benchmarks.studies import heading, line

# The constants of audit/suspects/mixture.py were chosen on the first list, with other splits than these. The second
# list and music_crowd were looked at during that work, but no constant was fitted to them.
TUNING = "iris ecoli sonar pima-indians-diabetes wheat-seeds oil-spill digits cells cora"
KEPT_ASIDE = "glass ionosphere winequality-red adult-test breast_cancer mnist cora_ml_binary"
REGRESSION = {"diabetes": "tuning", "abalone": "tuning", "housing": "tuning", "winequality-red": "kept aside"}
SPLITS = {10: 60, 11: 120, 12: 300}  # seed: labels, or 60% of the rows if that is fewer
PENALTIES = (0.01, 0.1, 1.0)  # C of cleanlab's logistic regression
# Data, labels, and the labels that vote on a row. CIFAR-10N has real mistakes; Banking77 gets planted ones.
MANY_LABELS = (("cifar10n_dinov2", 3000, 64), ("cifar10n_dinov2", 15_000, 64), ("banking77_minilm", 3500, 12))
FULL_ROWS = 5000  # of a fully labelled file
FULL_PLANTED = 0.05  # the share of its labels that get a random other class
# Rows, labels and classes.
SIZES = (
    (2000, 100, 10),
    (5000, 2500, 1000),
    (50_000, 2000, 10),
    (50_000, 20_000, 10),
    (50_000, 20_000, 1000),
)


_line = partial(line, digits=2)


def _precision(ranking: Any, wrong: Any, length: int | None = None) -> float:
    length = length or wrong.sum()
    return float(wrong[ranking[:length]].sum() / length)


def _ours(data: Any, labeled: Any, influence: Any, labels: Any, features: bool = True) -> Any:
    from graphpoison.audit.suspects.finder import SuspectFinder

    known = data.features if features else None
    return (
        SuspectFinder(influence.matrix, influence.leave_one_out, data.n_classes, known, labeled)
        .among(labels)
        .positions
    )


def _probabilities(points: Any, labels: Any, penalty: float) -> Any:
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import StratifiedKFold, cross_val_predict

    model, folds = LogisticRegression(C=penalty, tol=1e-3), StratifiedKFold(5, shuffle=True, random_state=0)
    return cross_val_predict(model, points, labels, cv=folds, method="predict_proba")


def _cleanlab(data: Any, labeled: Any, labels: Any) -> list[Any]:
    """Its rankings by label quality, from five-fold predictions: one for each penalty, or one by ridge."""
    from cleanlab import rank
    from cleanlab.regression import rank as value_rank
    from sklearn.linear_model import RidgeCV
    from sklearn.model_selection import cross_val_predict

    from graphpoison.core.arrays import dense

    points = data.features[labeled]
    points = points / np.sqrt(dense(points).var(axis=0).mean())
    if data.n_classes is None:
        guesses = cross_val_predict(RidgeCV(np.logspace(-1, 3, 9)), points, labels, cv=5)
        return [np.argsort(value_rank.get_label_quality_scores(labels, guesses))]
    labels = np.unique(labels, return_inverse=True)[1]
    return [
        np.argsort(rank.get_label_quality_scores(labels, _probabilities(points, labels, penalty)))
        for penalty in PENALTIES
    ]


def real() -> None:
    from sklearn.preprocessing import scale

    from benchmarks.mistakes import Data

    heading("music_crowd", "list", "first 50", "first 100", "as many as are wrong")
    with np.load(data_file("music_crowd.npz")) as stored:
        data, labeled = Data(scale(stored["X"].astype(float)), stored["y"], 10), np.arange(700)
        influence = data.influence(labeled)
        for name in ("y_majority", "y_one"):
            labels = stored[name][labeled]
            wrong, names = labels != data.truth[labeled], (f"cleanlab, C = {c:g}" for c in PENALTIES)
            lists = {"suspects": _ours(data, labeled, influence, labels)}
            lists |= zip(names, _cleanlab(data, labeled, labels), strict=True)
            for who, ranking in lists.items():
                _line(
                    f"{name}, {wrong.sum()} wrong",
                    who,
                    *(_precision(ranking, wrong, n) for n in (50, 100, 0)),
                )


def _planted_row(data: Any) -> list[float]:
    """For each kind of mistake ours and the best of cleanlab's; then the share of clean labels that we list."""
    from benchmarks.mistakes import planted

    found, listed = defaultdict(list), []
    for seed, count in SPLITS.items():
        labeled = data.split(seed, count)
        influence = data.influence(labeled)
        for kind, labels in planted(data, labeled, influence, seed):
            own, wrong = _ours(data, labeled, influence, labels), labels != data.truth[labeled]
            if kind == "clean":
                listed.append(len(own) / len(labels))
            elif wrong.any():
                found[kind].append([_precision(r, wrong) for r in (own, *_cleanlab(data, labeled, labels))])
    means = [np.mean(splits, axis=0) for splits in found.values()]
    return [*(figure for mean in means for figure in (mean[0], mean[1:].max())), float(np.mean(listed))]


def planted_mistakes() -> None:
    from benchmarks.mistakes import load

    classes = dict.fromkeys(TUNING.split(), "tuning") | dict.fromkeys(KEPT_ASIDE.split(), "kept aside")
    for sets, kinds in ((classes, "random borderline attack"), (REGRESSION, "shifted swapped attack")):
        columns = (f"{kind}: {who}" for kind in kinds.split() for who in ("suspects", "cleanlab"))
        heading("data", "use", *columns, "listed when clean")
        rows = defaultdict(list)
        for name, use in sets.items():
            rows[use].append(_planted_row(load(name, regression=sets is REGRESSION)))
            _line(name, use, *rows[use][-1])
        for use, figures in rows.items():
            _line("**mean**", use, *np.mean(figures, axis=0))


def _fully_labelled() -> Iterator[tuple[str, Any, Any, Any]]:
    """Each data set's name, rows, labels and truth. The first three have people's mistakes."""
    import pandas as pd

    with np.load(data_file("music_crowd.npz")) as stored:
        for name in ("y_majority", "y_one"):
            yield f"music, {name}", stored["X"][:700], stored[name][:700], stored["y"][:700]
    with np.load(data_file("cifar10n_dinov2.npz")) as stored:
        yield "CIFAR-10N, y_one", *(stored[name][:FULL_ROWS] for name in ("X", "y_one", "y"))
    sets = {}
    for name, file, target in (("Telco churn", "telco-churn", "Churn"), ("adult", "adult-test", 14)):
        table = pd.read_csv(data_file(f"tables/{file}.csv"), header=0 if name != "adult" else None)
        sets[name] = table.drop(columns=target), table[target].to_numpy()
    for name, file in (("Banking77", "banking77"), ("CLINC150", "clinc150"), ("SMS", "sms")):
        with np.load(data_file(f"{file}_minilm.npz")) as stored:
            is_in_scope = stored["y"].astype(str) != "oos"
            sets[name] = stored["X"][is_in_scope], stored["y"][is_in_scope]
    for name, (rows, classes) in sets.items():
        generator = np.random.default_rng(0)
        truth = np.unique(classes, return_inverse=True)[1][:FULL_ROWS]
        n_classes = truth.max() + 1
        steps = (generator.random(len(truth)) < FULL_PLANTED) * generator.integers(1, n_classes, len(truth))
        yield f"{name}, planted", rows[:FULL_ROWS], (truth + steps) % n_classes, truth


def _suspects_of_audit(rows: Any, labels: Any) -> tuple[Any, Any]:
    """Those of `audit(rows, labels, n_labeled="all")`, without its attack and proof; and its features."""
    from graphpoison.audit.suspects.finder import SuspectFinder
    from graphpoison.data.dataset import ReadOptions
    from graphpoison.data.io.from_arrays import dataset_from_memory
    from graphpoison.stages.preprocess import preprocess
    from graphpoison.stages.request import Request
    from graphpoison.stages.solves import Solves
    from graphpoison.stages.table import run_stages

    request = Request(scale="auto", n_labeled="all")
    split = preprocess(request, dataset_from_memory(rows, labels, options=ReadOptions("classification")))
    fit = run_stages(request, Solves(), split, until="fit")
    finder = SuspectFinder(fit.matrix, fit.leave_one_out, split.n_classes, split.features, split.labeled)
    return finder.among(split.labels).positions, split.features


def every_label() -> None:
    """cleanlab gets the penalty with which it finds most, and so has a look at the truth that we lack."""
    from cleanlab import filter as issues
    from cleanlab import rank

    from graphpoison.core.arrays import dense

    firsts = "among as many as are wrong"
    heading(
        "data", "wrong", f"ours {firsts}", "cleanlab's", "cleanlab flags", "its finds", "ours among as many"
    )
    for name, rows, labels, truth in _fully_labelled():
        ours, points = _suspects_of_audit(rows, labels)
        points = dense(points) / np.sqrt(dense(points).var(axis=0).mean())
        wrong = labels != truth
        theirs = []
        for penalty in PENALTIES:
            chances = _probabilities(points, labels, penalty)
            ranking = np.argsort(rank.get_label_quality_scores(labels, chances))
            is_flagged = issues.find_label_issues(labels, chances, n_jobs=1)
            theirs.append((wrong[ranking[: wrong.sum()]].sum(), is_flagged.sum(), wrong[is_flagged].sum()))
        first, n_flagged, n_found = max(theirs)
        counts = (
            wrong.sum(),
            wrong[ours[: wrong.sum()]].sum(),
            first,
            n_flagged,
            n_found,
            wrong[ours[:n_flagged]].sum(),
        )
        _line(name, *(f"{count:,}" for count in counts))


def victims() -> None:
    from benchmarks.mistakes import load, planted
    from graphpoison.victims.model import Model

    heading("victim", "random", "from K alone", "attack", "from K alone")
    sets = [load(name) for name in ("ionosphere", "wheat-seeds", "breast_cancer", "digits", "cells")]
    for victim in [name for name, kind in Model.catalog().items() if kind.is_linear]:
        found = defaultdict(list)
        for data in sets:
            labeled = data.split(11, 120)
            influence = data.influence(labeled, victim)
            for kind, labels in planted(data, labeled, influence, 11):
                if kind in ("random", "attack") and (wrong := labels != data.truth[labeled]).any():
                    lists = (_ours(data, labeled, influence, labels, features) for features in (True, False))
                    found[kind].append([_precision(ranking, wrong) for ranking in lists])
        _line(victim, *np.mean(found["random"], axis=0), *np.mean(found["attack"], axis=0))


def many_labels() -> None:
    from benchmarks.mistakes import nearest_labels
    from graphpoison.audit.suspects.finder import SuspectFinder

    heading("data", "labels", "wrong", "suspects", "from K alone", "vote of the nearest labels")
    for name, count, voters in MANY_LABELS:
        generator = np.random.default_rng(0)
        with np.load(data_file(f"{name}.npz")) as stored:
            order = generator.permutation(len(stored["y"]))
            points = stored["X"][order].astype(np.float32)
            truth = np.unique(stored["y"], return_inverse=True)[1][order[:count]]
            n_classes, chosen = truth.max() + 1, generator.random(count) < 0.1
            planted = (truth + chosen * generator.integers(1, n_classes, count)) % n_classes
            labels = stored["y_one"][order[:count]].astype(int) if "y_one" in stored else planted
        influence, leave_one_out = nearest_labels(points, count, voters)
        lists = [
            SuspectFinder(influence, leave_one_out, n_classes, known, np.arange(count))
            .among(labels)
            .positions
            for known in (points, None)
        ]
        given = np.eye(n_classes)[labels]
        votes, wrong = leave_one_out @ given, labels != truth
        lists.append(np.argsort((votes * given).sum(axis=1) - (votes * (1 - given)).max(axis=1)))
        _line(name, f"{count:,}", f"{wrong.sum():,}", *(_precision(ranking, wrong) for ranking in lists))


def speed() -> None:
    from benchmarks.mistakes import nearest_labels
    from graphpoison.audit.suspects.finder import SuspectFinder

    heading("rows", "labels", "classes", "processor seconds, with 100 features and 32 labels a row")
    generator = np.random.default_rng(0)
    for n_rows, count, n_classes in SIZES:
        truth = np.arange(n_rows) % n_classes
        points = generator.normal(size=(n_classes, 100))[truth] + 2 * generator.normal(size=(n_rows, 100))
        influence, leave_one_out = nearest_labels(points.astype(np.float32), count, 32)
        start = time.process_time()
        SuspectFinder(influence, leave_one_out, n_classes, points, np.arange(count)).among(truth[:count])
        _line(f"{n_rows:,}", f"{count:,}", f"{n_classes:,}", time.process_time() - start)


def suspects(bench: Bench) -> None:
    with warnings.catch_warnings(action="ignore"):  # scikit-learn's, about rare classes in the folds
        real()
        planted_mistakes()
        every_label()
        victims()
        many_labels()
        speed()
