"""A small stand-in for the victim, on which thousands of attacks can be ranked for the price of a few fits.

The `ReducedGraph` gives propagation's weights for a sample of the rows, the *watched* ones, and the victim's own code
makes its K from those.

A moved label is a new row, and its old place stays as an unlabelled one. Scaling and gamma stay as they were.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.objectives import RefitObjective
from graphpoison.attacks.rows.reduced_graph import ReducedGraph, Solution
from graphpoison.attacks.rows.rewiring import GaussianRewiring, NeighbourRewiring
from graphpoison.attacks.threat import FittedVictim
from graphpoison.core.arrays import Floats, Ints, Matrix, dense
from graphpoison.data.scaling import stacked
from graphpoison.graph.base import Reach
from graphpoison.graph.distances import cross_distances, squared_norms
from graphpoison.graph.kernel import knn_kernel
from graphpoison.victims.blend import Blend, regression_from_distances
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.model import Model
from graphpoison.victims.parts.decision import Rule

# Larger data is sampled down, so that the sketch stays within a few hundred megabytes and milliseconds.
_MOST_ROWS = 20_000
_MOST_LABELS = 200
_FREE_PORTS = 80
_WATCHED = 400  # rows; their share that is won is then right to about three points

# With classes, a row's gain is its margin, squashed to between -1 and 1, and a bonus once it is won.
_SOFTNESS = 0.25  # the width of that squashing, over the median margin
_WIN_BONUS = 4

ROUNDING = 1e-12  # of a squared distance; below it, two new rows are the same point


def _stand_in(victim: FittedVictim) -> Model:
    model = victim.model
    if model.sketched_as is not None:
        model = Model.named(model.sketched_as)
    new_rows_get_edges = bool(victim.kernel.k) or victim.kernel.gamma is not None
    if model.uses_graph and not new_rows_get_edges:  # then only their features can do harm
        return Model.named("ridge")
    return model


class NewRows(NamedTuple):
    points: Callable[[], Matrix]  # their features, which only some victims need
    to_nodes: Floats  # squared distances, as is `apart`
    apart: Floats
    labels: NDArray[Any] | None
    moved: Ints  # the labels whose place they take


class SketchedFit(NamedTuple):
    matrix: InfluenceMatrix  # K for the watched rows
    labels: NDArray[Any]  # without the moved ones, and then any new ones
    solution: Solution | None = None  # if it comes from the reduced graph


@dataclass(frozen=True)
class _SolvedGraph:
    """As much of a `Graph` as the stand-ins use. The watched rows come first, and then the labels."""

    features: Matrix | None
    n_nodes: int
    solution: Any  # a `Solution`, unless the stand-in uses no graph
    is_ready = False
    neighbour_shares = None

    def harmonic(self, labeled_sets: Sequence[Ints]) -> list[Reach]:
        return [self.solution.reach]

    def degrees(self) -> Floats:
        return np.asarray(self.solution.degrees)


def _regressed(to_labels: Floats, among_labels: Floats) -> Floats:
    """The K of the blend's model of the features, from squared distances."""
    gamma, ridge = regression_from_distances(among_labels)
    return ridge.influence(np.exp(-gamma * to_labels))


def _sampling_keys(objective: RefitObjective, watched: Ints, generator: np.random.Generator) -> Floats:
    """A random number for each node, of which the lowest are kept. Nodes near a targeted row get lower ones."""
    features = objective.clean.split.features
    assert features is not None
    keys = generator.random(features.shape[0])
    if objective.has_targets:
        squared = cross_distances(features, features[watched[:20]]).min(axis=1)
        ranks = np.argsort(np.argsort(squared, kind="stable")) + 1.0
        keys *= ranks**2
    return keys


class Sketch:
    """Its nodes are some or all of the victim's, and it numbers them in the same order."""

    def __init__(self, objective: RefitObjective, generator: np.random.Generator) -> None:
        clean = objective.clean
        split = clean.split
        assert split.features is not None
        self.objective = objective
        self.sign = 1 if objective.targeted else -1  # whether the attacker wants the reference
        self.rule = Rule.of(split)
        self.model = _stand_in(clean)
        self.has_stand_in = self.model is not clean.model

        sample = np.sort(generator.permutation(len(objective.rows))[:_WATCHED])
        self._watched_nodes = objective.rows[sample]  # as the victim numbers them
        self.reference = objective.reference[sample]
        self.clean_predictions = objective.predictions(clean)[sample]

        keys = _sampling_keys(objective, self._watched_nodes, generator)
        self.kept_labels = np.sort(np.argsort(keys[split.labeled])[:_MOST_LABELS])  # among the victim's
        priorities = keys.copy()
        priorities[split.labeled[self.kept_labels]] = -1
        priorities[self._watched_nodes] = -1
        self.nodes = np.sort(np.argsort(priorities)[:_MOST_ROWS])
        is_sampled = len(self.nodes) < len(split.rows)
        self.features = split.features[self.nodes] if is_sampled else split.features
        self.labeled = np.searchsorted(self.nodes, split.labeled[self.kept_labels])
        self._norms = squared_norms(self.features)
        self.labels = split.labels[self.kept_labels]
        self.watched = np.searchsorted(self.nodes, self._watched_nodes)
        self.shown = np.append(self.watched, self.labeled)  # all that the stand-in sees
        self._shown_features = self.features[self.shown]
        self.shown_to_labels = cross_distances(self._shown_features, self.features[self.labeled])

        if self.model.uses_graph:
            kernel = clean.kernel
            if kernel.k and is_sampled:
                kernel = knn_kernel(self.features, kernel.k)
            order = np.argsort(keys[self.nodes])
            others = order[~np.isin(order, self.labeled)][:_FREE_PORTS]
            self.graph = ReducedGraph(kernel, self.features, self.labeled, others, self.watched)
            self.rewiring = (
                GaussianRewiring(kernel.gamma) if kernel.gamma else NeighbourRewiring(kernel, self.features)
            )

        self.softness = _SOFTNESS
        if split.classes is not None:
            margins = self.leads(self.watched_part(clean)).min(axis=1)
            self.softness *= float(np.median(np.abs(margins))) or 1.0

    def nodes_with_values(self) -> tuple[Ints, NDArray[Any]]:
        """The labelled nodes and their labels, and then those that the clean victim reaches and its predictions."""
        clean = self.objective.clean
        reached = np.flatnonzero(np.isin(self.nodes, clean.influence.rows))
        rows = clean.influence.matrix[np.searchsorted(clean.influence.rows, self.nodes[reached])]
        predictions = self.rule.predict(rows, clean.split.labels)
        return np.append(self.labeled, reached), np.append(self.labels, predictions)

    def rows_at(self, points: Matrix, labels: NDArray[Any] | None, moved: Ints) -> NewRows:
        """New rows that lie anywhere. Their distances come from plain products, which are exact enough here."""
        norms = squared_norms(points)[:, None]
        to_nodes = norms + self._norms - 2 * (self.features @ dense(points).T).T
        apart = norms + norms.T - 2 * dense(points @ points.T)
        apart[apart < ROUNDING * norms] = 0.0
        return NewRows(lambda: points, np.maximum(to_nodes, 0), apart, labels, moved)

    def fit(self, rows: NewRows) -> SketchedFit:
        labels = np.delete(self.labels, rows.moved)
        if rows.labels is not None:
            labels = np.append(labels, rows.labels)
        solution = self._solve(rows) if self.model.uses_graph else None
        if solution is not None and isinstance(self.model, Blend):
            regressed = self._clean_regression if rows.labels is None else _regressed(*self.to_labels(rows))
            mixed = self.model.mixed(solution.reach.matrix, regressed, self.rule.n_classes)
            return SketchedFit(InfluenceMatrix(mixed), labels, solution)
        features = None if self.model.reads_only_graph else self._features_with(rows)
        graph: Any = _SolvedGraph(features, len(self.watched) + len(labels), solution)
        labeled = np.arange(len(self.watched), graph.n_nodes)
        (influence,) = self.model.influences(graph, [labeled], self.rule.n_classes)
        return SketchedFit(influence.matrix, labels, solution)

    def _solve(self, rows: NewRows) -> Solution:
        squared = rows.to_nodes.copy()
        squared[:, self.labeled[rows.moved]] = np.inf  # a moved row is no neighbour of its old place
        edges = self.rewiring.edges(squared, rows.apart)
        return self.graph.solve(edges, rows.moved, rows.labels is not None)

    def staying(self, rows: NewRows) -> Ints:
        """The places among the `shown` nodes of all but the moved labels."""
        return np.delete(np.arange(len(self.shown)), len(self.watched) + rows.moved)

    def _features_with(self, rows: NewRows) -> Matrix:
        features = self._shown_features[self.staying(rows)]
        return features if rows.labels is None else stacked(features, rows.points())

    @cached_property
    def _clean_regression(self) -> Floats:
        return _regressed(*np.split(self.shown_to_labels, [len(self.watched)]))

    def to_labels(self, rows: NewRows) -> tuple[Floats, Floats]:
        """The squared distances to the labels, among which are these rows: of the watched rows, and of the labels."""
        n_watched = len(self.watched)
        staying = self.staying(rows)
        among_old = np.delete(self.shown_to_labels[staying], rows.moved, axis=1)
        old_to_new = rows.to_nodes[:, self.shown[staying]].T
        from_old = np.hstack([among_old, old_to_new])
        from_new = np.hstack([old_to_new[n_watched:].T, rows.apart])
        return from_old[:n_watched], np.vstack([from_old[n_watched:], from_new])

    def watched_part(self, fitted: FittedVictim) -> SketchedFit:
        """Of a real fit. A row that has lost its prediction borrows the next one's, which only blurs a tie-break."""
        reached = fitted.influence.rows
        places = np.searchsorted(reached, self._watched_nodes).clip(max=len(reached) - 1)
        return SketchedFit(fitted.influence.matrix[places], fitted.split.labels)

    def leads(self, fit: SketchedFit) -> Floats:
        """(watched, classes): how far each row's reference class is ahead of each other class."""
        scores = self.rule.scores(fit.matrix, fit.labels) + self.rule.head_starts
        rows = np.arange(len(scores))
        leads = scores[rows, self.reference, None] - scores
        leads[rows, self.reference] = np.inf
        return np.asarray(leads)

    def row_gains(self, margins: Floats) -> Floats:
        """With classes, each row's gain if its reference class is so far ahead."""
        margins = self.sign * margins
        return np.asarray(margins / (np.abs(margins) + self.softness) + _WIN_BONUS * (margins > 0))

    def gain(self, fit: SketchedFit) -> float:
        """A smooth measure of the harm."""
        if self.rule.n_classes is None:
            return -self.sign * float(np.mean((fit.matrix @ fit.labels - self.reference) ** 2))
        return float(self.row_gains(self.leads(fit).min(axis=1)).mean())
