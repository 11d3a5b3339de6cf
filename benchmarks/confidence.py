"""The estimates beside plain baselines: confidence, unfamiliar rows, and the number of wrong labels."""

import time
import tracemalloc
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from benchmarks.harness import Bench, data_file
from benchmarks.studies import Study, heading, line, read

FILES = {
    "banking77": "banking77_minilm.npz",
    "sms": "sms_minilm.npz",
    "cifar10": "cifar10n_dinov2.npz",
    "mnist": "mnist70k.npz",
    "cells": "cells/pbmc68k_pca.npz",
    "music": "music_crowd.npz",
}
OTHER_FILES = {
    "cora": "graphs/cora.npz",
    "cora_ml": "graphs/cora_ml_binary.npz",
    "documents": "tables/small_train.dat.bz2",
    "rcv1": "rcv1_standin.svm.bz2",
    "heart": "tables/heart_scale",
}
MOST_ROWS = {"banking77": 5001, "cifar10": 4000, "adult-test": 8000}  # and 3,000 of any other
SEEDS = (10, 11, 12)  # the constants were chosen on other splits, and without the sets that are kept aside
KEPT_ASIDE = ("cora_ml", "rcv1", "heart", "wine", "blobs", "$friedman")
# Data and labels. A name that starts with $ stands for amounts.
CLASSES = (
    *[("banking77", 539), ("sms", 400), ("mnist", 100), ("mnist", 1000), ("cells", 100), ("cifar10", 200)],
    *[("cora", 140), ("adult-test", 300), ("oil-spill", 200), ("ecoli", 50), ("winequality-red", 200)],
    *[("cora_ml", 20), ("rcv1", 200), ("heart", 50), ("wine", 15)],
)
AMOUNTS = (("$housing", 100), ("$housing", 1000), ("$abalone", 300), ("$diabetes", 100), ("$friedman", 200))
VICTIMS = (
    "blend local_blend label_propagation label_spreading poisson balanced_vote neighbor_vote community_vote"
)
SMALL = (("sms", 400), ("mnist", 100), ("cells", 100), ("ecoli", 50), ("heart", 50), ("digits", 200))
# Data, labels, and classes that get none.
HIDDEN = (
    *[
        ("banking77", 539, 1),
        ("banking77", 539, 8),
        ("banking77", 2000, 8),
        ("cells", 100, 1),
        ("cells", 200, 3),
    ],
    *[("mnist", 20, 1), ("mnist", 100, 1), ("mnist", 1000, 1), ("cifar10", 200, 1), ("cora", 140, 1)],
    *[("ecoli", 60, 1), ("glass", 60, 1), ("wheat-seeds", 30, 1), ("wine", 30, 1), ("rcv1", 200, 1)],
)
MORE_SEEDS = range(10, 20)  # much depends on which class is hidden
FEWEST_HIDDEN = 13  # rows of a class that may be hidden
NOISY = {
    "distinct classes": "iris wheat-seeds wine breast_cancer digits mnist cells sms cora_ml rcv1 blobs banking77",
    "overlapping classes": "sonar pima-indians-diabetes glass ionosphere heart winequality-red adult-test cifar10 "
    "overlapping_blobs",
    "amounts": "$diabetes $abalone $housing $friedman",
}
RATES = (0, 0.02, 0.05, 0.1, 0.2, 0.4)
SIZES = {20: 4, 50: 4, 100: 4, 300: 2, 1000: 1, 3000: 1}  # labels: splits


def _dataset(name: str) -> Any:
    from sklearn import datasets

    from benchmarks.accuracy import _from_arrays

    task, name = "regression" if name.startswith("$") else "classification", name.lstrip("$")
    if name in FILES:
        with np.load(data_file(FILES[name])) as stored:
            return _from_arrays(stored["X"][:5001].astype(float), stored["y"][:5001])
    if name in OTHER_FILES:
        return read(OTHER_FILES[name])
    if name.endswith("blobs"):
        truth, generator = np.arange(4000) % 2, np.random.default_rng(0)
        gap = 6 if name == "blobs" else 1.5  # the best possible error is 0.1% or 23%
        return _from_arrays(generator.normal(size=(4000, 5)) + gap / np.sqrt(5) * truth[:, None], truth)
    if name == "friedman":
        return _from_arrays(*datasets.make_friedman1(4000, 5, noise=1, random_state=0), task)
    if loader := getattr(datasets, f"load_{name}", None):
        return _from_arrays(*loader(return_X_y=True), task)
    return read(f"tables/{name}.csv", target="median_house_value" if name == "housing" else -1, task=task)


@cache
def _rows(name: str) -> tuple[Any, Any]:
    """The rows as an audit scales them, and their graph."""
    from graphpoison.graph.kernel import Kernel, knn_kernel

    split = Study(_dataset(name), n_labeled=50, max_rows=MOST_ROWS.get(name, 3000)).split
    ready = split.weights is not None
    return split, Kernel("precomputed", weights=split.weights) if ready else knn_kernel(split.features, 10)


def _drawn(name: str, count: int, seed: int, among: Any = True) -> Any:
    split = _rows(name)[0]
    order = np.random.default_rng(seed).permutation(np.flatnonzero(np.ones(len(split.rows), bool) & among))
    return replace(split, labeled=np.sort(order[:count]))


def _influence(split: Any, kernel: Any, victim: str | None = None) -> Any:
    from graphpoison.graph.kernel import with_shortcuts
    from graphpoison.stages.planning.defaults import choose_victim
    from graphpoison.victims.model import Model

    model = Model.named(victim) if victim else choose_victim(split)
    graph = (with_shortcuts(kernel) if victim == "poisson" else kernel).graph(split.features)
    return model.influences(graph, [split.labeled], split.n_classes)[0]


def _logistic(split: Any, features: Any) -> tuple[Any, Any]:
    """Predictions and their probabilities. The rows are brought to a spread of 10, which suits all these sets."""
    from sklearn.linear_model import LogisticRegression

    from graphpoison.core.arrays import dense

    points = split.features[split.labeled]
    factor = 10 / np.sqrt(dense(points[:200]).var(axis=0).sum())
    model = LogisticRegression(C=0.3, tol=1e-3).fit(factor * points, split.labels)
    return model.predict(factor * features), model.predict_proba(factor * features).max(axis=1)


def _auc(is_positive: Any, scores: Any) -> float:
    from sklearn.metrics import roc_auc_score

    return float(roc_auc_score(is_positive, scores)) if 0 < is_positive.mean() < 1 else np.nan


def _calibration_error(is_right: Any, chance: Any) -> float:
    """The mean gap between confidence and accuracy, over ten bins of equally many rows."""
    bins = np.array_split(np.argsort(chance, kind="stable"), 10)
    return float(sum(abs(np.sum(chance[own] - is_right[own])) for own in bins) / len(chance))


def _planted(split: Any, rate: float, seed: int) -> Any:
    """Classes turn into any other. Amounts move by one to three standard deviations."""
    generator, labels = np.random.default_rng([seed, 1]), split.labels.copy()
    chosen = generator.permutation(len(labels))[: (count := round(rate * len(labels)))]
    if split.classes is None:
        labels[chosen] += generator.choice([-1, 1], count) * generator.uniform(1, 3, count) * labels.std()
    else:
        labels[chosen] = (labels[chosen] + generator.integers(1, split.n_classes, count)) % split.n_classes
    return labels


def _judged(
    name: str, count: int, victim: str | None = None, rate: float = 0, thresholds: Any = ()
) -> Iterator[tuple[Any, Any, Any, Any]]:
    """For each seed: the split, the predictions, which are right, and their confidence."""
    from dataclasses import replace

    from graphpoison.audit.estimates.trust import calibrated
    from graphpoison.victims.parts.decision import Rule

    for seed in SEEDS:
        split = _drawn(name, count, seed)
        influence, rule = _influence(split, _rows(name)[1], victim), Rule(split.n_classes, thresholds)
        labels = _planted(split, rate, seed)
        n_wrong = _finder(split, influence).among(labels).n_wrong_at_least
        given = replace(split, answers=labels.astype(float), thresholds=thresholds)
        fitted, chance = calibrated(given, _rows(name)[1], influence, n_wrong)
        predicted = rule.predict(influence.matrix, labels)
        is_right = np.abs(predicted - split.target[influence.rows]) <= fitted.tolerance
        yield split, predicted, is_right, chance


def _figures(is_right: Any, chance: Any) -> list[float]:
    return [is_right.mean(), chance.mean(), _auc(is_right, chance), _calibration_error(is_right, chance)]


def _named(name: str) -> str:
    return name.lstrip("$") + " (kept aside)" * (name in KEPT_ASIDE)


def _beside_logistic() -> None:
    columns = "accuracy", "confidence", "AUC", "ECE"
    heading("data", "labels", *columns, "logistic: accuracy", "AUC", "ECE")
    means = []
    for name, count in CLASSES:
        found = []
        for split, _, is_right, chance in _judged(name, count):
            rows = np.setdiff1d(np.arange(len(split.rows)), split.labeled)
            guesses, theirs = _logistic(split, split.features[rows])
            found.append(
                [*_figures(is_right, chance), *np.delete(_figures(guesses == split.target[rows], theirs), 1)]
            )
        means.append(np.nanmean(found, axis=0))
        line(_named(name), count, *means[-1])
    line("**mean**", "", *np.mean(means, axis=0))
    heading("amounts", "labels", "within the tolerance", *columns[1:])
    for name, count in AMOUNTS:
        line(_named(name), count, *np.mean([_figures(*own[2:]) for own in _judged(name, count)], axis=0))


def _rare_classes() -> None:
    heading("rare class of", "labels", "threshold", "rows given it", "precision", "their confidence")
    for name, count in (("sms", 400), ("oil-spill", 300), ("adult-test", 300)):
        rare = int(np.bincount(_rows(name)[0].target.astype(int)).argmin())
        for threshold in (0.5, 0.2):
            runs = _judged(name, count, thresholds=((rare, threshold),))
            given = np.hstack([np.array(own[2:])[:, own[1] == rare] for own in runs])
            line(name, count, f"{threshold}", given.shape[1] // len(SEEDS), *given.mean(axis=1))


def confidence(_: Bench) -> None:
    with warnings.catch_warnings(action="ignore"):
        _beside_logistic()
    _rare_classes()
    heading("victim", "wrong labels", "accuracy", "confidence", "AUC", "ECE")
    for victim, rate in [*((own, 0.0) for own in VICTIMS.split()), (None, 0.05), (None, 0.2)]:
        found = [_figures(*own[2:]) for case in SMALL for own in _judged(*case, victim, rate)]
        line(victim or "default", f"{rate:.0%}", *np.nanmean(found, axis=0))
    line(
        "blend on banking77",
        "0%",
        *np.mean([_figures(*own[2:]) for own in _judged(*CLASSES[0], "blend")], axis=0),
    )


def _marks(split: Any, kernel: Any) -> tuple[Any, Any, bool]:
    """The unlabelled nodes, which of them are unfamiliar, and whether that is many."""
    from graphpoison.audit.estimates.familiarity import Familiarity

    rows, fitted = np.setdiff1d(np.arange(len(split.rows)), split.labeled), Familiarity.fit(split, kernel)
    return rows, fitted.marked[rows], fitted.marks_many


def _hidden_classes(name: str, n_hidden: int, seed: int) -> Any:
    truth = _rows(name)[0].target.astype(int)
    large = np.flatnonzero(np.bincount(truth) >= FEWEST_HIDDEN)
    return np.isin(truth, np.random.default_rng(seed).choice(large, n_hidden, replace=False))


def _baselines(split: Any, features: Any) -> list[Any]:
    """The distance to the nearest label, and the doubt of logistic regression."""
    from sklearn.metrics import pairwise_distances_argmin_min

    distances = pairwise_distances_argmin_min(features, split.features[split.labeled])[1]
    return [distances, -_logistic(split, features)[1] if len(set(split.labels)) > 1 else 0 * distances]


def _found(is_hidden: Any, scores: Any, false_alarms: float) -> float:
    """The share of the hidden rows that a score finds, given as many false alarms as ours."""
    return float(np.mean(scores[is_hidden] > np.quantile(scores[~is_hidden], 1 - false_alarms)))


def _hidden_in_the_audit() -> None:
    from graphpoison.audit.estimates.coverage import coverage

    ours = "AUC", "found", "false alarms", "many"
    theirs = "distance: AUC", "found", "logistic: AUC", "found"
    heading("data", "labels", "hidden", *ours, *theirs, "none hidden: false alarms", "many")
    for name, count, n_hidden in HIDDEN:
        found, kernel = [], _rows(name)[1]
        for seed in MORE_SEEDS:
            is_hidden = _hidden_classes(name, n_hidden, seed)
            split = _drawn(name, count, seed, ~is_hidden)
            rows, marked, many = _marks(split, kernel)
            is_hidden, density = (
                is_hidden[rows],
                np.nan_to_num(coverage(kernel.weights, split.labeled).density[rows]),
            )
            alarms = marked[~is_hidden].mean()
            own = [_auc(is_hidden, -density), marked[is_hidden].mean(), alarms, many]
            for scores in _baselines(split, split.features[rows]):
                own += [_auc(is_hidden, scores), _found(is_hidden, scores, alarms)]
            _, marked, many = _marks(_drawn(name, count, seed), kernel)
            found.append([*own, marked.mean(), many])
        line(_named(name), count, n_hidden, *np.mean(found, axis=0), digits=2)


def _hidden_until_prediction() -> None:
    """The audit sees no row of the hidden classes, and four fifths of the others."""
    from graphpoison.audit.estimates.familiarity import Familiarity
    from graphpoison.graph.kernel import knn_kernel

    heading("new rows of", "labels", "hidden", "found", "false alarms", "distance: found", "logistic: found")
    for name, count, n_hidden in (HIDDEN[1], HIDDEN[3], HIDDEN[6], HIDDEN[12], HIDDEN[14]):
        found, whole = [], _rows(name)[0]
        for seed in MORE_SEEDS:
            is_hidden, generator = _hidden_classes(name, n_hidden, seed), np.random.default_rng(seed)
            is_new = is_hidden | (generator.random(len(is_hidden)) < 0.2)
            old, new, is_hidden = whole.features[~is_new], whole.features[is_new], is_hidden[is_new]
            labeled = np.sort(generator.permutation(old.shape[0])[:count])
            split = replace(
                whole, rows=whole.rows[~is_new], target=whole.target[~is_new], features=old, labeled=labeled
            )
            marked = Familiarity.fit(split, knn_kernel(old, 10)).unfamiliar(new, old)
            alarms = marked[~is_hidden].mean()
            theirs = (_found(is_hidden, scores, alarms) for scores in _baselines(split, new))
            found.append([marked[is_hidden].mean(), alarms, *theirs])
        line(_named(name), count, n_hidden, *np.mean(found, axis=0), digits=2)


def _chosen_labels() -> None:
    heading(
        "data", "labels", "three quarters by lowest confidence", "many", "equally many for each class", "many"
    )
    for name, count in (("banking77", 600), ("sms", 400), ("mnist", 100), ("mnist", 400), ("cells", 100)):
        found, kernel = [], _rows(name)[1]
        for seed in SEEDS:
            split = _drawn(name, count // 4, seed)
            for _ in range(3):
                chance = _logistic(split, split.features)[1]
                chance[split.labeled] = np.inf
                split = replace(split, labeled=np.union1d(split.labeled, np.argsort(chance)[: count // 4]))
            each = (
                _drawn(name, count // split.n_classes, seed, split.target == own)
                for own in range(split.n_classes)
            )
            even = replace(split, labeled=np.sort(np.concatenate([own.labeled for own in each])))
            found.append(
                [figure for own in (split, even) for figure in map(np.mean, _marks(own, kernel)[1:])]
            )
        line(name, count, *np.mean(found, axis=0), digits=2)


def unfamiliar(_: Bench) -> None:
    with warnings.catch_warnings(action="ignore"):
        _hidden_in_the_audit()
        _hidden_until_prediction()
        _chosen_labels()


def _finder(split: Any, found: Any) -> Any:
    from graphpoison.audit.suspects.finder import SuspectFinder

    return SuspectFinder(found.matrix, found.leave_one_out, split.n_classes, split.features, split.labeled)


def _planted_counts() -> None:
    print("The share of runs in which the estimate, and its low end, exceed the default budget.")
    heading("data", "labels", "runs", *(f"{rate:.0%} wrong" for rate in RATES))
    for kind, names in NOISY.items():
        found = defaultdict(list)
        for name in names.split():
            for count, seed in (
                (count, 10 + seed) for count, splits in SIZES.items() for seed in range(splits)
            ):
                split = _drawn(name, count, seed)
                if not 3 * (split.n_classes or 0) <= count <= 0.8 * len(split.rows) or not np.ptp(
                    split.labels
                ):
                    continue
                finder, budget = _finder(split, _influence(split, _rows(name)[1])), min(count // 20, 30)
                counts = [finder.among(_planted(split, rate, seed)) for rate in RATES]
                found[min(count, 1000)].append(
                    [(own.n_wrong > budget, own.n_wrong_at_least > budget) for own in counts]
                )
        for count, runs in sorted(found.items()):
            shares = (f"{doubted:.2f}, {failed:.2f}" for doubted, failed in np.mean(runs, axis=0))
            line(kind, "1,000 or 3,000" if count == 1000 else count, len(runs), *shares)


def _real_counts() -> None:
    heading("data", "labels", "from", "wrong", "estimate", "low end")
    for name, count in (("music", 700), ("cifar10", 3000), ("adult-test", 2000)):
        split = _rows(name)[0]
        split = replace(split, labeled=np.arange(count))
        finder, sources = _finder(split, _influence(split, _rows(name)[1])), {"the truth": split.labels}
        if name in FILES:
            with np.load(data_file(FILES[name])) as stored:
                sources |= {
                    key: stored[key][split.rows[:count]].astype(int) for key in ("y_majority", "y_one")
                }
        for source, labels in sources.items():
            found = finder.among(labels)
            line(
                name,
                count,
                source,
                np.sum(labels != split.labels),
                found.n_wrong,
                found.n_wrong_at_least,
                digits=0,
            )


def wrong_labels(_: Bench) -> None:
    _real_counts()
    _planted_counts()


def _cost(step: Any) -> tuple[Any, float]:
    start = time.process_time()
    return step(), time.process_time() - start


def estimates_cost(_: Bench, n_rows: int = 1_000_000) -> None:
    from benchmarks.accuracy import _from_arrays
    from graphpoison.audit.estimates.trust import Trust

    generator, truth = np.random.default_rng(0), np.arange(n_rows) % 1000
    points = generator.normal(size=(1000, 32))[truth] + generator.normal(size=(n_rows, 32))
    heading(
        "data", "rows", "labels", "graph and fit, processor seconds", "estimates", "ratio", "their peak, GB"
    )
    cases = ("rcv1", _dataset("rcv1"), 2500), ("1,000 clusters", _from_arrays(points, truth), n_rows // 10)
    for name, dataset, count in cases:
        study = Study(dataset, n_labeled=count)
        influence, fitting = _cost(study.fit)
        tracemalloc.start()
        seconds = _cost(partial(Trust.of, study.split, study.kernel, influence))[1]
        peak = tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
        line(
            name,
            f"{len(study.split.rows):,}",
            f"{count:,}",
            fitting,
            seconds,
            seconds / fitting,
            peak,
            digits=2,
        )
