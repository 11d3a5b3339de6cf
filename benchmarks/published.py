"""Beside published work on graphs with features: certified accuracy, and attacks on SGC and on a GCN."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import Bench, data_file
from benchmarks.studies import Study, heading, line, read

N_LABELS, FLIPS, SEEDS = 120, (6, 12, 24), range(5)


def certified(_: Bench) -> None:
    """The share of unlabelled nodes that are right, and that no attack within the budget changes."""
    from graphpoison.certify.per_row import fewest_flips
    from graphpoison.victims.parts.tie_rule import predict_classes

    dataset = read("graphs/cora_ml_binary.npz")
    with np.load(data_file("graphs/cora_ml_binary.npz")) as arrays:
        masks = [np.isin(np.arange(len(dataset.target)), nodes) for nodes in arrays["splits"]]
    heading("binary Cora-ML, 20 labels", "accuracy", "certified at 1 flip", "at 2 flips", "seconds a split")
    for victim in ("balanced_vote", "blend", "sgc", "label_propagation"):
        shares, start = [], time.perf_counter()
        for mask in masks:
            study = Study(replace(dataset, labeled=mask))
            found, labels = study.fit(victim), study.split.labels
            right = predict_classes(found.matrix, labels, 2) == dataset.target[found.rows]
            fewest = fewest_flips(found.matrix, labels, 2, solve_error=found.solve_error)
            shares.append([np.sum(right & (fewest > c_max)) / np.sum(~mask) for c_max in (0, 1, 2)])
        line(victim, *np.mean(shares, axis=0), f"{(time.perf_counter() - start) / len(masks):.1f}")
    line("LabelCert, as published", "", 0.687, 0.326, "")
    line("ST-GPA, as published", "", 0.665, 0.362, "")
    print("\nThe published rows are for other models, and their splits and test nodes may differ from ours.")


def sgc_bin(K: Any, labels: Any, estimated: Any, c_max: int) -> Any:
    """The rule of Lingam et al. (2024): swap the two largest classes, on the labels of highest linear score."""
    first, second = np.argsort(-np.bincount(labels), kind="stable")[:2]
    support = ((estimated == first) * 1.0 - (estimated == second)) @ K
    scores = np.select([labels == first, labels == second], [support, -support], -np.inf)
    chosen = np.argsort(-scores, kind="stable")[:c_max]
    chosen = chosen[scores[chosen] > 0]
    poisoned = labels.copy()
    poisoned[chosen] = first + second - labels[chosen]
    return poisoned


def _studies(name: str) -> Iterator[Study]:
    """SGC on words that are present or absent, against an attacker who estimates the unlabelled nodes' classes."""
    dataset = read(f"graphs/{name}.npz")
    dataset = replace(dataset, features=(dataset.features > 0) * 1.0, labeled=None)
    for seed in SEEDS:
        study = Study(dataset, seed=seed, n_labeled=N_LABELS, scale="none", knowledge="estimated_labels")
        study.fit("sgc")
        yield study


def _attacks(study: Study) -> Iterator[tuple[Any, Any]]:
    """For each budget, SGC-BIN's labels and the assessment of ours."""
    for c_max in FLIPS:
        ours = study.attack(c_max)
        yield sgc_bin(study.influence.matrix.toarray(), study.split.labels, ours.score.clean, c_max), ours


def sgc(bench: Bench) -> None:
    from graphpoison.victims.parts.tie_rule import predict_classes

    heading("SGC's accuracy", "flips", "clean", "SGC-BIN", "our attack", "proven floor")
    for name in ("pubmed", "cora"):
        accuracies = []
        for study in _studies(name):
            K, truth = study.influence.matrix.toarray(), study.split.targets_of(study.influence.rows)
            for theirs, ours in _attacks(study):
                error = np.mean(predict_classes(K, theirs, study.split.n_classes) != truth)
                accuracies.append(
                    1 - np.array([ours.score.error.clean, error, ours.score.error.poisoned, ours.upper_bound])
                )
        means = np.reshape(accuracies, (len(SEEDS), len(FLIPS), 4)).mean(axis=0)
        for c_max, cells in zip(FLIPS, means, strict=True):
            line(name, c_max, *cells)
        bench.agree(
            f"on {name}, our attack does more harm at every budget", (means[:, 2] < means[:, 1]).all()
        )


def _gcn_accuracy(study: Study, labels: Any) -> float:
    from graphpoison.victims.gcn import GCN

    fit = GCN().learn(study.split.with_labels(labels), study.kernel, study.request.seed)
    predicted = fit.matrix.by_class(labels, study.split.n_classes).argmax(axis=1)
    return float(np.mean(predicted == study.split.targets_of(fit.rows)))


def gcn(_: Bench) -> None:
    """The same poisoned labels, given to a network that the attacks never saw. No proof covers it."""
    heading("the GCN's accuracy", "flips", "clean", "random flips", "SGC-BIN", "our attack")
    for name in ("pubmed", "cora"):
        accuracies = []
        for study in _studies(name):
            split, generator = study.split, np.random.default_rng(study.request.seed)
            accuracy = partial(_gcn_accuracy, study)
            clean = accuracy(split.labels)
            for c_max, (theirs, ours) in zip(FLIPS, _attacks(study), strict=True):
                noisy = split.labels
                noisy[generator.permutation(N_LABELS)[:c_max]] += generator.integers(
                    1, split.n_classes, c_max
                )
                poisoned = (noisy % split.n_classes, theirs, ours.poison.labels)
                accuracies.append([clean, *map(accuracy, poisoned)])
        means = np.reshape(accuracies, (len(SEEDS), len(FLIPS), 4)).mean(axis=0)
        for c_max, cells in zip(FLIPS, means, strict=True):
            line(name, c_max, *cells)
