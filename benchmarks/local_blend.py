"""The local blend beside the blend and a linear model: its error and its cost."""

import time
from typing import Any

import numpy as np

from benchmarks.accuracy import _errors, _from_arrays, _linear
from benchmarks.harness import Bench, data_file
from benchmarks.studies import Study, heading, line, read

SEEDS = (10, 11)  # the constants were chosen on other splits
MOST_DENSE = 3000  # labels, for the blend

# name: the file, how to read it, rows, labels. The constants were chosen without the data sets of ASIDE.
TUNING = {
    "Banking77": ("banking77_minilm.npz", {}, 4000, 539),
    "SMS": ("sms_minilm.npz", {}, 3000, 400),
    "adult": ("tables/adult-test.csv", {"target": -1}, 10_000, 2000),
    "CIFAR-10N": ("cifar10n_dinov2.npz", {"crowd": "y_one"}, 7000, 3000),
    "CIFAR-10N, many labels": ("cifar10n_dinov2.npz", {"crowd": "y_one"}, 20_000, 15_000),
    "CIFAR-10, many labels": ("cifar10n_dinov2.npz", {"crowd": "y"}, 20_000, 15_000),
    "MNIST": ("mnist70k.npz", {}, 10_000, 1000),
    "rcv1 stand-in": ("rcv1_standin.svm.bz2", {}, 5000, 1000),
}
ASIDE = {
    "songs": ("music_crowd.npz", {"crowd": "y"}, 1000, 500),
    "housing, by coast": ("tables/housing.csv", {"target": "ocean_proximity"}, 4000, 1000),
    "Cora": ("graphs/cora.npz", {}, None, 500),
    "Pubmed": ("graphs/pubmed.npz", {}, None, 1000),
    "Cora, edges alone": ("cora_edges.csv", {"labels": "cora_labels.csv"}, None, 500),
    "abalone, amounts": ("tables/abalone.csv", {"target": -1, "task": "regression"}, 4000, 2000),
    "cadata, amounts": ("cadata", {}, 4000, 2000),
}


def _study(case: tuple[Any, ...], seed: int) -> tuple[Study, Any]:
    """A study, and its split with the true classes where the labels are a crowd's."""
    from dataclasses import replace

    name, options, n_rows, n_labeled = case
    if "crowd" not in options:
        paths = {"labels": str(data_file(options["labels"]))} if "labels" in options else {}
        study = Study(read(name, **options | paths), seed=seed, max_rows=n_rows, n_labeled=n_labeled)
        return study, study.split
    with np.load(data_file(name)) as stored:
        dataset, truth = _from_arrays(stored["X"].astype(float), stored[options["crowd"]]), stored["y"]
    study = Study(dataset, seed=seed, max_rows=n_rows, n_labeled=n_labeled)
    target = truth[study.split.rows].astype(study.split.target.dtype)
    target[study.split.labeled] = study.split.labels
    return study, replace(study.split, target=target)


def _measure(case: tuple[Any, ...], seed: int) -> list[float]:
    from graphpoison.victims.parts.decision import Rule

    study, split = _study(case, seed)

    def errors_of(victim: str) -> tuple[float, float]:
        influence = study.fit(victim)
        return _errors(split, influence.rows, Rule(split.n_classes).predict(influence.matrix, split.labels))

    local, untried = errors_of("local_blend"), (np.nan, np.nan)
    entries = study.influence.matrix.size / len(study.influence.rows)
    blend = errors_of("blend") if len(split.labeled) <= MOST_DENSE else untried
    return [*local, *blend, *(untried if split.features is None else _linear(split)), entries]


def accuracy(_: Bench, cases: dict[str, Any] = TUNING | ASIDE) -> None:
    print("Error (balanced error), or RMSE over the standard deviation.")
    heading("data", "labels", "local blend", "blend", "linear model", "entries a row")
    for name, case in cases.items():
        *errors, entries = np.mean([_measure(case, seed) for seed in SEEDS], axis=0)
        pairs = np.reshape(errors, (-1, 2))
        cells = ["" if np.isnan(plain) else f"{plain:.3f} ({balanced:.3f})" for plain, balanced in pairs]
        line(name, f"{case[-1]:,}", *cells, round(entries))


def fit_clusters(n_rows: int, n_labeled: int, n_classes: int) -> dict[str, float]:
    """Overlapping Gaussian clusters in 32 dimensions. The processor time leaves out the neighbour graph."""
    from graphpoison.graph.kernel import knn_kernel
    from graphpoison.victims.local_blend import LocalBlend
    from graphpoison.victims.parts.decision import Rule

    generator = np.random.default_rng(1)
    centres, y = 0.6 * generator.standard_normal((n_classes, 32)), generator.integers(n_classes, size=n_rows)
    X = centres[y] + generator.standard_normal((n_rows, 32))
    LocalBlend().fit(knn_kernel(X[:50], 10).graph(X[:50]), [np.arange(9)], 2)  # loads the compiled loops
    graph, start = knn_kernel(X, 10).graph(X), time.process_time()
    (influence,) = LocalBlend().influences(graph, [np.arange(n_labeled)], n_classes)
    seconds, rows = time.process_time() - start, influence.rows[-10_000:]
    predicted = Rule(n_classes).predict(influence.matrix[-10_000:], y[:n_labeled])
    best = np.argmax(X[rows] @ centres.T - np.sum(centres**2, axis=1) / 2, axis=1)
    return {"seconds": seconds, "error": np.mean(predicted != y[rows]), "best": np.mean(best != y[rows])}


def cost(bench: Bench) -> None:
    heading("rows", "labels", "classes", "processor seconds", "GB", "error", "best possible")
    for sizes in ((50_000, 2000, 10), (50_000, 20_000, 10), (50_000, 20_000, 100), (10**6, 10**5, 10)):
        run = bench.call(fit_clusters, *sizes)
        costs = f"{run.seconds:.1f}", f"{run.gigabytes:.1f}"
        line(*(f"{size:,}" for size in sizes), *costs, run.result["error"], run.result["best"])
