"""How good a model an audit picks, beside tuned baselines. A row without a prediction counts as wrong."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from benchmarks import baselines
from benchmarks.harness import Bench, data_file
from benchmarks.studies import Study, heading, line, read

FIRST_SEED = 40  # the constants were chosen on other splits
MOST_COLUMNS = 127  # for gradient boosting, which takes hours on embeddings with many classes


@dataclass(frozen=True)
class Case:
    source: str  # a file, or one of scikit-learn's data sets
    n_labeled: int | None = None  # by default, as many as an audit keeps
    max_rows: int = 3000
    n_splits: int = 5
    reading: dict[str, Any] = field(default_factory=dict)
    crowd: str | None = None  # the array that holds crowd workers' labels, which replace the true ones
    without_class: str | None = None


def _table(name: str, n_labeled: int | None = None, n_splits: int = 5, **reading: Any) -> Case:
    reading = {"target": -1, "task": "classification"} | reading
    return Case(f"tables/{name}.csv", n_labeled, 3000 + (n_labeled or 0), n_splits, reading)


_SMALL_TABLES = "ecoli glass ionosphere iris pima-indians-diabetes sonar wheat-seeds winequality-red"
TUNING = {
    **{name: _table(name) for name in _SMALL_TABLES.split()},
    "heart": Case("tables/heart_scale"),
    "Telco, 100": _table("telco-churn", 100, target="Churn"),
    "Telco, 500": _table("telco-churn", 500, target="Churn"),
    "Telco, 2,000": _table("telco-churn", 2000, 2, target="Churn"),
    "adult, 100": _table("adult-test", 100),
    "adult, 2,000": _table("adult-test", 2000, 2),
    "CLINC150": Case("clinc150_minilm.npz", 1500, 4000, 2, without_class="oos"),
    "CLINC150 with out-of-scope, 750": Case("clinc150_minilm.npz", 750, 4000, 2),
    "CLINC150 with out-of-scope, 1,500": Case("clinc150_minilm.npz", 1500, 4000, 2),
    "Banking77, 539": Case("banking77_minilm.npz", 539, 4000, 2),
    "Banking77, 1,500": Case("banking77_minilm.npz", 1500, 4000, 2),
    "SMS": Case("sms_minilm.npz", 400),
    "CIFAR-10N": Case("cifar10n_dinov2.npz", 3000, 7000, 2, crowd="y_one"),
    "CIFAR-10": Case("cifar10n_dinov2.npz", 1000, 4000, 2),
    "CIFAR-10, 100": Case("cifar10n_dinov2.npz", 100, 6000, 2),
    "Banking77, 100": Case("banking77_minilm.npz", 100, 5001, 2),
    "MNIST, 100": Case("mnist70k.npz", 100, 10_000, 2),
    "MNIST, 1,000": Case("mnist70k.npz", 1000, 5000, 2),
    "Cora": Case("graphs/cora.npz", 140, n_splits=2),
    "abalone": _table("abalone", 100, task="regression"),
    "cadata, 100": Case("cadata", 100),
    "cadata, 2,500": Case("cadata", 2500, 5000, 2),
}
ASIDE = {
    "mammography": _table("mammography", 1000),
    "oil-spill": _table("oil-spill"),
    "housing, by coast": _table("housing", 1000, 2, target="ocean_proximity"),
    "songs": Case("music_crowd.npz", 500, n_splits=2),
    "blood cells": Case("cells/pbmc68k_pca.npz"),
    "rcv1 stand-in": Case("rcv1_standin.svm.bz2", 500, n_splits=2),
    "Pubmed": Case("graphs/pubmed.npz", 300, 20_000, 2),
    "wine": Case("wine"),
    "breast cancer": Case("breast_cancer"),
    "digits": Case("digits", n_splits=3),
    "diabetes": Case("diabetes", reading={"task": "regression"}),
    "diamonds": _table("diamonds", 2500, 2, target="price", task="regression"),
}


def _from_arrays(X: Any, y: Any, task: str = "classification") -> Any:
    from graphpoison.data.dataset import ReadOptions
    from graphpoison.data.io.from_arrays import dataset_from_memory

    return dataset_from_memory(X, y, None, ReadOptions(task=task))


def studies(case: Case, first_seed: int = FIRST_SEED) -> Iterator[Study]:
    from sklearn import datasets

    if load := getattr(datasets, f"load_{case.source}", None):
        dataset = _from_arrays(*load(return_X_y=True), **case.reading)
    elif case.without_class:
        with np.load(data_file(case.source)) as stored:
            kept = stored["y"] != case.without_class
            dataset = _from_arrays(stored["X"][kept].astype(float), stored["y"][kept])
    else:
        dataset = replace(read(case.source, **case.reading), labeled=None)
    for seed in range(first_seed, first_seed + case.n_splits):
        study = Study(dataset, seed=seed, max_rows=case.max_rows, n_labeled=case.n_labeled)
        if case.crowd:
            with np.load(data_file(case.source)) as stored:
                given = stored[case.crowd][study.split.rows[study.split.labeled]]
            study.split = study.split.with_labels(given.astype(study.split.labels.dtype))
        yield study


def _error(split: Any, rows: Any, predicted: Any) -> float:
    """The error rate. In regression, the RMSE over the targets' standard deviation."""
    unlabeled = np.setdiff1d(np.arange(len(split.rows)), split.labeled)
    truth = split.target[unlabeled]
    guesses = np.full(len(truth), split.labels.mean() if split.classes is None else -1.0)
    guesses[np.searchsorted(unlabeled, rows)] = predicted
    if split.classes is None:
        return float(np.sqrt(np.mean((guesses - truth) ** 2)) / truth.std())
    return float(np.mean(guesses != truth))


def _of_victim(study: Study, name: str | None) -> float:
    from graphpoison.victims.parts.decision import Rule

    influence = study.fit(name)
    split = study.split
    return _error(split, influence.rows, Rule(split.n_classes).predict(influence.matrix, split.labels))


def _of_baseline(split: Any, fit: Any) -> float:
    if fit is baselines.boosting and split.features.shape[1] > MOST_COLUMNS:
        return np.nan
    rows = np.setdiff1d(np.arange(len(split.rows)), split.labeled)
    model = fit(split.features[split.labeled], split.labels, split.classes is not None)
    return _error(split, rows, model.predict(split.features[rows]))


def _compare(title: str, cases: dict[str, Case]) -> None:
    others = (baselines.linear, baselines.boosting, baselines.neighbours)
    heading(title, "labels", "default", "linear", "boosting", "neighbours", "label_propagation")
    of_classes = []
    for name, case in cases.items():
        errors = []
        for study in studies(case):
            tuned = [_of_baseline(study.split, fit) for fit in others]
            errors.append([_of_victim(study, None), *tuned, _of_victim(study, "label_propagation")])
        means = np.mean(errors, axis=0)
        line(name, len(study.split.labeled), *means)
        if study.split.classes is not None:
            of_classes.append(means)
    line("**mean error rate**", "", *np.mean(of_classes, axis=0))


def beside_baselines(_: Bench) -> None:
    print("The error rate, or the RMSE over the standard deviation.")
    _compare("used to choose the constants", TUNING)
    _compare("kept aside", ASIDE)


def scarce_labels(_: Bench) -> None:
    """With 100 labels for very many rows, propagation gives nearly all the rows one class."""
    heading("data", "default", "linear", "label_propagation")
    generator = np.random.default_rng(1)
    centres = 0.7 * generator.standard_normal((6, 16))
    classes = generator.integers(6, size=200_000)
    clusters = _from_arrays(centres[classes] + generator.standard_normal((len(classes), 16)), classes)
    for name, dataset in (("MNIST 70k", read("mnist70k.npz")), ("six overlapping clusters", clusters)):
        study = Study(dataset, seed=FIRST_SEED, n_labeled=100)
        linear = _of_baseline(study.split, baselines.linear)
        line(name, _of_victim(study, None), linear, _of_victim(study, "label_propagation"))
