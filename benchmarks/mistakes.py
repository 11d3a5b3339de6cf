"""Data with known mistakes in its labels, for the benchmark of the suspects."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import datasets
from sklearn.metrics import pairwise_distances
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import normalize, scale

from benchmarks.harness import data_file
from graphpoison.attacks.labels.flips.greedy import greedy
from graphpoison.attacks.problem import FlipProblem
from graphpoison.graph.base import Graph
from graphpoison.graph.kernel import Kernel, knn_kernel
from graphpoison.victims.influence import Influence, InfluenceMatrix
from graphpoison.victims.model import Model

MOST_ROWS = 2000
PLANTED, ATTACKED = 0.15, 0.05  # shares of the labels


@dataclass(frozen=True)
class Data:
    features: Any
    truth: Any
    n_classes: int | None
    weights: Any = None  # a ready graph

    @cached_property
    def graph(self) -> Graph:
        kernel = knn_kernel(self.features, 10) if self.weights is None else Kernel("", weights=self.weights)
        return kernel.graph(self.features)

    def split(self, seed: int, count: int) -> Any:
        order = np.random.default_rng(seed).permutation(len(self.truth))
        return np.sort(order[: min(count, len(order) * 3 // 5)])

    def influence(self, labeled: Any, victim: str = "label_propagation") -> Influence:
        return Model.named(victim).influences(self.graph, [labeled], self.n_classes)[0]


def _data(features: Any, target: Any, regression: bool = False, weights: Any = None) -> Data:
    if weights is None:
        rows = np.random.default_rng(0).permutation(len(target))[:MOST_ROWS]
        features, target = features[rows], np.asarray(target)[rows]
    if regression:
        return Data(features, target.astype(float), None)
    classes, truth = np.unique(target, return_inverse=True)
    return Data(features, truth, len(classes), weights)


def _table(name: str, regression: bool) -> Data:
    layout = {"winequality-red": {"sep": ";"}, "housing": {}}.get(name, {"header": None})
    table = pd.read_csv(data_file(f"tables/{name}.csv"), **layout).dropna()
    target = table.pop("median_house_value" if name == "housing" else table.columns[-1])
    numbers = table.select_dtypes("number")
    columns = [scale(numbers), *(pd.get_dummies(table[text]) for text in table if text not in numbers)]
    return _data(np.hstack(columns, dtype=float), target, regression)


def _citations(name: str) -> Data:
    with np.load(data_file(f"graphs/{name}.npz")) as stored:
        weights, words = (
            sparse.csr_array(
                tuple(stored[f"{kind}_{part}"] for part in ("data", "indices", "indptr")),
                shape=stored[f"{kind}_shape"],
                dtype=float,
            )
            for kind in ("adj", "attr")
        )
        return _data(normalize(words), stored["labels"], weights=weights.maximum(weights.T))


def load(name: str, regression: bool = False) -> Data:
    if name.startswith("cora"):
        return _citations(name)
    if name in ("digits", "diabetes", "breast_cancer"):
        features, target = getattr(datasets, f"load_{name}")(return_X_y=True)
        return _data(features if name == "digits" else scale(features), target, regression)
    if file := {"cells": "cells/pbmc68k_pca.npz", "mnist": "mnist70k.npz"}.get(name):
        with np.load(data_file(file)) as stored:
            return _data(stored["X"][:MOST_ROWS].astype(float), stored["y"][:MOST_ROWS])
    return _table(name, regression)


def nearest_labels(points: Any, count: int, voters: int) -> tuple[Any, Any]:
    """A sparse K and its leave-one-out weights, from Gaussian weights on the nearest of the first `count` rows."""
    search = NearestNeighbors(n_neighbors=voters).fit(points[:count])

    def weights(queries: Any) -> Any:
        distances, nearest = search.kneighbors(queries)
        excess = distances.astype(float) ** 2 - distances[:, :1].astype(float) ** 2
        shares = normalize(np.exp(-2 * excess / excess[:, -1:]), "l1")
        starts = voters * np.arange(len(shares) + 1)
        return InfluenceMatrix(
            sparse.csr_array((shares.ravel(), nearest.ravel(), starts), (len(shares), count))
        )

    return weights(points[count:]), weights(None)


def _borderline(data: Data, labeled: Any, count: int, generator: np.random.Generator) -> Any:
    """Rows near another class take that class, as a hurried person's mistakes do."""
    labels = data.truth[labeled]
    near = data.truth[np.argsort(pairwise_distances(data.features[labeled], data.features), axis=1)]
    differs = near != labels[:, None]
    odds = differs[:, :20].mean(axis=1) + 0.1
    chosen = generator.choice(len(labels), count, replace=False, p=odds / odds.sum())
    labels[chosen] = near[chosen, differs[chosen].argmax(axis=1)]
    return labels


def planted(data: Data, labeled: Any, influence: Influence, seed: int) -> Iterator[tuple[str, Any]]:
    """Each kind of mistake, with the labels that hold it."""
    generator, clean = np.random.default_rng([seed, 1]), data.truth[labeled]
    yield "clean", clean
    count, budget = round(PLANTED * len(clean)), round(ATTACKED * len(clean))
    chosen, labels = generator.permutation(len(clean))[:count], clean.copy()
    if data.n_classes is None:
        labels[chosen] += generator.choice([-1, 1], count) * generator.uniform(1, 3, count) * clean.std()
        yield "shifted", labels
        labels = clean.copy()
        labels[chosen] = np.roll(clean[chosen], 1)
        yield "swapped", labels
        labels = clean.copy()
        labels[np.argsort(-influence.matrix.label_mass())[:budget]] += 2 * clean.std()
        yield "attack", labels
        return
    labels[chosen] = (clean[chosen] + generator.integers(1, data.n_classes, count)) % data.n_classes
    yield "random", labels
    yield "borderline", _borderline(data, labeled, count, generator)
    problem = FlipProblem(influence.matrix, clean, data.n_classes, data.truth[influence.rows], budget)
    yield "attack", greedy(problem).labels
