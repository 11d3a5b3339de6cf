"""The estimates beside their plain baselines: confidence, novelty, the count of wrong labels, and what to label."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.metrics.pairwise import cosine_similarity

from benchmarks.harness import Bench, data_file
from benchmarks.studies import Study, heading, line, read
from graphpoison.audit.estimates.novelty import Novelty, node_points
from graphpoison.audit.estimates.signals import leads
from graphpoison.audit.estimates.trust import Trust
from graphpoison.audit.label_next import choose_rows, doubts
from graphpoison.audit.payoff import weigh_effort
from graphpoison.audit.suspects.finder import SuspectFinder
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel, knn_kernel
from graphpoison.stages.evaluation.quality import error_between
from graphpoison.stages.planning.defaults import choose_victim
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import sparse_votes
from graphpoison.victims.parts.decision import Rule

ARRAYS = {
    "Banking77": "banking77_minilm.npz",
    "CLINC150": "clinc150_minilm.npz",
    "SMS": "sms_minilm.npz",
    "CIFAR-10N": "cifar10n_dinov2.npz",
    "cells": "cells/pbmc68k_pca.npz",
    "music": "music_crowd.npz",
}
FILES: dict[str, tuple[str, dict[str, Any]]] = {
    "Telco": ("tables/telco-churn.csv", {"target": "Churn"}),
    "mammography": ("tables/mammography.csv", {"target": -1}),
    "diamonds": ("tables/diamonds.csv", {"target": "price", "task": "regression"}),
    "adult": ("tables/adult-test.csv", {"target": -1}),
    "oil spill": ("tables/oil-spill.csv", {"target": -1}),
    "housing": ("tables/housing.csv", {"target": "median_house_value", "task": "regression"}),
    "RCV1": ("rcv1_standin.svm.bz2", {}),
    "Cora-ML, edges alone": ("graphs/cora_ml_binary.npz", {}),
}
# The number of labels. The methods were chosen on other splits of the first sets, and without the second.
TUNING = {"Banking77": 400, "CLINC150": 750, "Telco": 500, "mammography": 500, "digits": 100, "diamonds": 300}
KEPT_ASIDE = {
    "SMS": 300,
    "CIFAR-10N": 300,
    "cells": 100,
    "adult": 300,
    "oil spill": 150,
    "RCV1": 200,
    "Cora-ML, edges alone": 40,
    "housing": 200,
}
LABELS = TUNING | KEPT_ASIDE
MOST_ROWS = {"CLINC150": 5750, "mammography": 11183}  # and 3,000 of any other
SEEDS = range(10, 15)
SCORED = 0.4  # of the rows; no method may pick them to label, so that all are scored on the same rows


@cache
def _rows(name: str) -> tuple[Any, Kernel]:
    """The rows as an audit scales them, and their graph."""
    most_rows = MOST_ROWS.get(name, 3000)
    if name in ARRAYS:
        with np.load(data_file(ARRAYS[name])) as stored:
            dataset = dataset_from_memory(
                stored["X"][:5750].astype(float), stored["y"][:5750], None, ReadOptions()
            )
    elif name in FILES:
        dataset = read(FILES[name][0], **FILES[name][1])
    else:
        dataset = dataset_from_memory(*load_digits(return_X_y=True), None, ReadOptions())
    split = Study(dataset, n_labeled=300, max_rows=most_rows).split
    if split.weights is not None:
        return replace(split, features=None), Kernel("precomputed", weights=split.weights)
    return split, knn_kernel(split.features, 10)


def _named(name: str) -> str:
    return name if name in TUNING else f"{name} (kept aside)"


def _drawn(name: str, seed: int, among: Any = True) -> Any:
    is_open = np.ones(len(_rows(name)[0].rows), bool) & among
    return np.random.default_rng(seed).permutation(np.flatnonzero(is_open))[: LABELS[name]]


class Fitted:
    """The victim that an audit picks, on these labelled nodes."""

    def __init__(self, name: str, labeled: Any) -> None:
        split, self.kernel = _rows(name)
        self.split = replace(split, labeled=np.sort(labeled))
        self.rule = Rule.of(split)
        graph = self.kernel.graph(split.features)
        self.influence = choose_victim(self.split).influences(graph, [self.split.labeled], split.n_classes)[0]

    def estimates(self) -> tuple[Any, Trust]:
        points = node_points(self.split, self.kernel, self.influence)
        return points, Trust.of(self.split, points, self.influence)

    def margins(self, matrix: Any) -> Any:
        return leads(matrix, self.split.labels, self.rule, self.rule.predict(matrix, self.split.labels))

    def finder(self) -> SuspectFinder:
        split = self.split
        matrices = self.influence.matrix, self.influence.leave_one_out
        return SuspectFinder(*matrices, split.n_classes, split.features, split.labeled)

    def error(self, rows: Any, labels: Any = None) -> float:
        """A row without a prediction is wrong. RMSE is over the standard deviation."""
        split = self.split
        predicted = np.full(len(split.rows), -1.0)
        predicted[self.influence.rows] = self.rule.predict(
            self.influence.matrix, split.labels if labels is None else labels
        )
        unit = 1.0 if split.classes else split.target.std()
        return float(error_between(predicted[rows], split.target[rows], split.n_classes) / unit)


@cache
def _fitted(name: str, seed: int) -> Fitted:
    return Fitted(name, _drawn(name, seed))


def _calibration_error(is_right: Any, chance: Any) -> float:
    """The mean gap between confidence and accuracy, over ten bins of equally many rows."""
    order = np.lexsort((np.random.default_rng(0).random(len(chance)), chance))
    return float(
        sum(abs(np.sum(chance[rows] - is_right[rows])) for rows in np.array_split(order, 10)) / len(chance)
    )


def _confidence_figures(fitted: Fitted) -> list[float]:
    """The baseline is Platt's scaling of the margin, or in regression the labels' rate of success."""
    influence = fitted.influence
    labels = fitted.split.labels
    trust = fitted.estimates()[1]
    tolerance = trust.calibration.tolerance
    predicted = fitted.rule.predict(influence.matrix, labels)
    is_right = np.abs(predicted - fitted.split.target[influence.rows]) <= tolerance
    agrees = np.abs(fitted.rule.predict(influence.leave_one_out, labels) - labels) <= tolerance
    plain = np.full(len(is_right), agrees.mean())
    if fitted.split.classes and not agrees.all():
        platt = LogisticRegression(C=100).fit(fitted.margins(influence.leave_one_out)[:, None], agrees)
        plain = platt.predict_proba(fitted.margins(influence.matrix)[:, None])[:, 1]
    figures = [is_right.mean(), trust.confidence.mean()]
    for chance in (trust.confidence, plain):
        figures += [roc_auc_score(is_right, chance), _calibration_error(is_right, chance)]
    return figures


def confidence(_: Bench) -> None:
    heading("data", "labels", "accuracy", "confidence", "AUC", "ECE", "plain: AUC", "ECE")
    for name, count in LABELS.items():
        line(
            _named(name),
            count,
            *np.mean([_confidence_figures(_fitted(name, seed)) for seed in SEEDS], axis=0),
        )
    heading("rare class of", "rows given it", "precision", "their confidence")
    for name in ("Telco", "mammography", "SMS", "adult", "oil spill"):
        given = []
        for fitted in (_fitted(name, seed) for seed in SEEDS):
            truth = fitted.split.targets_of(fitted.influence.rows)
            rare = np.bincount(truth).argmin()
            is_given = fitted.rule.predict(fitted.influence.matrix, fitted.split.labels) == rare
            given += zip(truth[is_given] == rare, fitted.estimates()[1].confidence[is_given], strict=True)
        line(_named(name), len(given) // len(SEEDS), *np.mean(given, axis=0))


def _hidden(name: str, seed: int) -> Any:
    """The rows that get no label: those out of scope, or else a tenth of the classes."""
    split = _rows(name)[0]
    if name == "CLINC150":
        return split.target == split.classes.index("oos")
    classes = np.random.default_rng(seed).permutation(split.n_classes)[: max(1, split.n_classes // 10)]
    return np.isin(split.target, classes)


def novelty(_: Bench) -> None:
    """The baseline is the cosine to the nearest label, cut at our rate of false alarms."""
    heading("data", "labels", "false alarms", "found", "AUC", "cosine: found", "AUC")
    for name in ("CLINC150", "Banking77", "digits", "CIFAR-10N", "cells"):
        features = _rows(name)[0].features
        figures = []
        for seed in SEEDS:
            is_hidden = _hidden(name, seed)
            labeled = _drawn(name, seed, ~is_hidden)
            others = np.delete(features, labeled, axis=0)
            is_hidden = np.delete(is_hidden, labeled)
            ours = Novelty(features[labeled]).of(others)
            plain = -cosine_similarity(others, features[labeled]).max(axis=1)
            alarms = np.mean(ours[~is_hidden] > 1)
            found = np.mean(plain[is_hidden] > np.quantile(plain[~is_hidden], 1 - alarms))
            aucs = roc_auc_score(is_hidden, ours), roc_auc_score(is_hidden, plain)
            figures.append([alarms, np.mean(ours[is_hidden] > 1), aucs[0], found, aucs[1]])
        line(_named(name), LABELS[name], *np.mean(figures, axis=0), digits=2)


def _planted(split: Any, rate: float, seed: int) -> Any:
    """Classes turn into any other. Regression targets move by one to three standard deviations."""
    generator = np.random.default_rng([seed, 1])
    labels = split.labels.copy()
    count = round(rate * len(labels))
    chosen = generator.permutation(len(labels))[:count]
    if split.classes is None:
        labels[chosen] += generator.choice([-1, 1], count) * generator.uniform(1, 3, count) * labels.std()
    else:
        labels[chosen] = (labels[chosen] + generator.integers(1, split.n_classes, count)) % split.n_classes
    return labels


def _counts(finder: SuspectFinder, labels: Any, truth: Any) -> list[float]:
    suspects = finder.among(labels)
    return [np.sum(labels != truth), suspects.n_wrong, suspects.n_wrong_at_least, suspects.chance.sum()]


def wrong_labels(_: Bench) -> None:
    """Each cell has the estimate, its low end, and the baseline: the sum of the suspects' chances."""
    rates = (0, 0.05, 0.2)
    heading("data", "labels", *(f"{rate:.0%} wrong" for rate in rates))
    for name, count in LABELS.items():
        counts = []
        for seed in SEEDS:
            split = _fitted(name, seed).split
            finder = _fitted(name, seed).finder()
            counts.append([_counts(finder, _planted(split, rate, seed), split.labels) for rate in rates])
        cells = ("{:.0f}: {:.0f}, {:.0f}, {:.0f}".format(*means) for means in np.mean(counts, axis=0))
        line(_named(name), count, *cells)
    heading("data", "labels", "from", "wrong", "estimate", "low end", "sum of chances")
    for name, count in (("music", 700), ("CIFAR-10N", 2000)):
        fitted = Fitted(name, np.arange(count))
        finder = fitted.finder()
        with np.load(data_file(ARRAYS[name])) as stored:
            for source in ("y", "y_majority", "y_one"):
                labels = stored[source][fitted.split.rows[:count]].astype(int)
                line(name, count, source, *_counts(finder, labels, fitted.split.labels), digits=0)


def _scored(fitted: Fitted, seed: int) -> Any:
    is_scored = np.random.default_rng([seed, 2]).random(len(fitted.split.rows)) < SCORED
    is_scored[fitted.split.labeled] = False
    return is_scored


def _choices(fitted: Fitted, is_scored: Any, seed: int) -> Iterator[Any]:
    """One row for every five labels: ours, random ones, and those of least margin or least confidence."""
    split = fitted.split
    rows = fitted.influence.rows
    count = max(10, len(split.labeled) // 5)
    points, trust = fitted.estimates()
    doubt = doubts(split, fitted.kernel.weights, rows, trust.confidence)
    yield choose_rows(points, np.where(is_scored, 0, doubt), split.labeled, count, seed)
    places = np.random.default_rng([seed, 3]).permutation(np.flatnonzero(~is_scored[rows]))
    yield rows[places[:count]]
    sureness = fitted.margins(fitted.influence.matrix) if split.classes else trust.confidence
    yield rows[places[np.argsort(sureness[places], kind="stable")[:count]]]


def _gains_of_advice(fitted: Fitted, more: Fitted, is_scored: Any, seed: int) -> Iterator[list[float]]:
    """For each rate of mistakes, the fall in error for each row looked up: as advised, labelling, and checking."""
    split = fitted.split
    finder = fitted.finder()
    n_new = len(more.split.labeled) - len(split.labeled)
    for rate in (0, 0.05, 0.15):
        labels = _planted(split, rate, seed)
        suspects = finder.among(labels)
        listed = suspects.positions[: n_new // 2]
        payoff = weigh_effort(suspects, listed, None, False)
        error = fitted.error(is_scored, labels)
        with_new = more.split.labels.copy()
        with_new[np.searchsorted(more.split.labeled, split.labeled)] = labels
        labelling = (error - more.error(is_scored, with_new)) / n_new
        checking = []
        for checked in (listed[: payoff.n_worth_checking], listed):
            fixed = labels.copy()
            fixed[checked] = split.labels[checked]
            checking.append((error - fitted.error(is_scored, fixed)) / max(1, len(checked)))
        yield [checking[0] if payoff.advice == "check" else labelling, labelling, checking[1]]


def label_next(_: Bench) -> None:
    """One round of new labels. The second table counts points of error for ten rows looked up."""
    heading(
        "data",
        "labels",
        "error at first",
        "ours",
        "random",
        "least sure",
        "rarest class: ours",
        "random",
        "least sure",
    )
    gains: dict[str, list[list[float]]] = {"tuning": [], "kept aside": []}
    for name, count in LABELS.items():
        figures = []
        for seed in SEEDS:
            fitted = _fitted(name, seed)
            split = fitted.split
            is_scored = _scored(fitted, seed)
            chosen = list(_choices(fitted, is_scored, seed))
            after = [Fitted(name, np.append(split.labeled, rows)) for rows in chosen]
            values, sizes = np.unique(split.target, return_counts=True)
            n_rarest = [np.sum(split.target[rows] == values[sizes.argmin()]) for rows in chosen]
            figures.append([*(model.error(is_scored) for model in (fitted, *after)), *n_rarest])
            gains["tuning" if name in TUNING else "kept aside"] += _gains_of_advice(
                fitted, after[0], is_scored, seed
            )
        means = np.mean(figures, axis=0)
        rarest = [f"{n:.0f}" if split.classes else "" for n in means[4:]]
        line(_named(name), f"{count} + {len(chosen[0])}", *means[:4], *rarest)
    heading("data", "as advised", "always label", "always check")
    for kind, found in gains.items():
        line(kind, *(1000 * np.mean(found, axis=0)), digits=2)


def estimates_cost(_: Bench, n_rows: int = 1_000_000, n_labels: int = 100_000) -> None:
    """On overlapping clusters in 32 columns, with 32 random labels of its cluster behind each row."""
    heading("classes", "processor seconds to estimate", "to choose rows", "milliseconds for one new row")
    generator = np.random.default_rng(0)
    for n_classes in (10, 1000):
        truth = np.arange(n_rows) % n_classes
        points = generator.normal(size=(n_classes, 32))[truth] + generator.normal(size=(n_rows, 32))
        voters = truth[:, None] + n_classes * generator.integers(n_labels // n_classes, size=(n_rows, 32))
        matrix = sparse_votes(voters, np.full(voters.shape, 1 / 32), n_labels)
        influence = Influence(matrix[n_labels:], np.arange(n_labels, n_rows), matrix[:n_labels])
        classes = tuple(map(str, range(n_classes)))
        split = Split(np.arange(n_rows), np.arange(n_labels), 1.0 * truth, classes, points)
        clock = [time.process_time()]
        trust = Trust.of(split, points, influence)
        clock.append(time.process_time())
        choose_rows(points, doubts(split, None, influence.rows, trust.confidence), split.labeled, 200, 0)
        clock.append(time.process_time())
        prepared = Novelty(points[:n_labels])
        row = influence.matrix[[0]]
        labels = split.labels
        start = time.process_time()
        for _attempt in range(100):
            trust.calibration.confidence(row, labels, Rule(n_classes), prepared.of(points[-1:]))
        line(n_classes, *np.diff(clock), 10 * (time.process_time() - start), digits=1)
