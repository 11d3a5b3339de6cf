"""A small stand-in for the victim, on which thousands of attacks can be ranked for the price of a few fits.

One solve treats the labels and a hundred other nodes as *ports*, and gives every node as a mixture H of them.
On such mixtures the Laplacian is the small `S = H' L H` (Kron reduction). New rows change a few edges, so they
add `H' dL H` on the few nodes concerned, and each is a port of its own. The small system then gives propagation's
weights for a sample of the rows, the *watched* ones, and the victim's own code makes its K from those.

A moved label is a new row, and its old place stays as an unlabelled one. Scaling and gamma stay as they were.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.objectives import RefitObjective
from graphpoison.attacks.rows.rewiring import GaussianRewiring, NeighbourRewiring, NewEdges
from graphpoison.attacks.threat import FittedVictim
from graphpoison.core.arrays import Floats, Ints, Matrix
from graphpoison.data.scaling import stacked
from graphpoison.graph.base import Reach
from graphpoison.graph.distances import cross_distances
from graphpoison.graph.kernel import Kernel, knn_kernel
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.model import Model
from graphpoison.victims.parts.decision import Rule

# Larger data is sampled down, so that the sketch stays within a few hundred megabytes and milliseconds.
_MOST_ROWS = 20_000
_MOST_LABELS = 200
_FREE_PORTS = 100
_WATCHED = 400  # rows; their share that is won is then right to about three points

# With classes, a row's gain is its margin, squashed to between -1 and 1, and a bonus once it is won.
_SOFTNESS = 0.25  # the width of that squashing, over the median margin
_WIN_BONUS = 4


def _stand_in(victim: FittedVictim) -> Model:
    model = victim.model
    if model.sketched_as is not None:
        model = Model.named(model.sketched_as)
    new_rows_get_edges = bool(victim.kernel.k) or victim.kernel.gamma is not None
    if model.uses_graph and not new_rows_get_edges:  # then only their features can do harm
        return Model.named("ridge")
    return model


class _Solution(NamedTuple):
    reach: Reach
    degrees: Floats  # of the watched rows, scaled up to stand for all rows; and then of the labels


@dataclass(frozen=True)
class _SolvedGraph:
    """As much of a `Graph` as the stand-ins use. The watched rows come first, and then the labels."""

    features: Matrix
    n_nodes: int
    solution: Any  # a `_Solution`, unless the stand-in uses no graph
    is_ready = False
    neighbour_shares = None

    def harmonic(self, labeled_sets: Sequence[Ints]) -> list[Reach]:
        return [self.solution.reach]

    def degrees(self) -> Floats:
        return np.asarray(self.solution.degrees)


class _ReducedGraph:
    """The Kron reduction onto the ascending nodes `ports`."""

    def __init__(self, kernel: Kernel, features: Matrix, ports: Ints, watched: Ints) -> None:
        graph = kernel.graph(features)
        (reach,) = graph.harmonic([ports])
        self.ports = ports
        self.watched = watched
        self.mixtures = np.zeros((graph.n_nodes, len(ports)))
        self.mixtures[reach.rows] = reach.matrix
        self.mixtures[ports, np.arange(len(ports))] = 1.0
        weights = (reach.between_labels + reach.between_labels.T) / (2 * graph.scale)
        np.fill_diagonal(weights, 0.0)
        self.laplacian = np.diag(weights.sum(axis=1)) - weights
        self.degrees = graph.degrees() / graph.scale
        # A new edge to a node that is no port is in series with that node's own edges.
        self.resistances = 1 / np.maximum(self.degrees, 1e-200)
        self.resistances[ports] = 0.0

    def _laplacian_with(self, edges: NewEdges) -> Floats:
        """That of the ports, and then the new rows."""
        weights = edges.to_old[:, edges.touched]
        weights = weights / (1 + weights.sum(axis=0) * self.resistances[edges.touched])
        mixtures = self.mixtures[edges.touched]
        change = weights.sum(axis=0)[:, None] * mixtures
        if edges.among_old is not None:
            change += edges.among_old @ mixtures
        across = -weights @ mixtures
        among_new = np.diag(weights.sum(axis=1) + edges.among_new.sum(axis=1)) - edges.among_new
        return np.block([[self.laplacian + mixtures.T @ change, across.T], [across, among_new]])

    def solve(self, edges: NewEdges, labeled: Ints, new_are_labeled: bool) -> _Solution:
        """Propagation from the nodes `labeled`, which are ports, and perhaps from the new rows."""
        n_ports = len(self.ports)
        laplacian = self._laplacian_with(edges)
        fixed = np.searchsorted(self.ports, labeled)
        if new_are_labeled:
            fixed = np.append(fixed, np.arange(n_ports, len(laplacian)))
        free = np.delete(np.arange(len(laplacian)), fixed)
        inner = laplacian[free][:, free]
        # A part of the graph may have no label, which would make this singular.
        inner[np.diag_indices(len(free))] += 1e-11 * np.abs(inner.diagonal()) + 1e-200
        sources = -laplacian[free][:, fixed]
        values = np.zeros((len(laplacian), len(fixed)))
        values[fixed, np.arange(len(fixed))] = 1.0
        values[free] = np.linalg.solve(inner, sources)

        to_new_rows = edges.to_old[:, self.watched].T * self.resistances[self.watched, None]
        matrix = self.mixtures[self.watched] @ values[:n_ports] + to_new_rows @ values[n_ports:]
        matrix = np.maximum(matrix, 1e-100)
        between_labels = np.maximum(sources.T @ values[free] - laplacian[fixed][:, fixed], 0.0)
        np.fill_diagonal(between_labels, 0.0)
        reach = Reach(matrix / matrix.sum(axis=1, keepdims=True), np.arange(len(matrix)), between_labels)

        watched_degrees = self.degrees[self.watched] * len(self.degrees) / len(self.watched)
        port_degrees = np.append(self.degrees[self.ports], laplacian.diagonal()[n_ports:])
        return _Solution(reach, np.append(watched_degrees, port_degrees[fixed]))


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
        self.labels = split.labels[self.kept_labels]
        self.watched = np.searchsorted(self.nodes, self._watched_nodes)
        self._watched_and_labeled = self.features[np.append(self.watched, self.labeled)]

        if self.model.uses_graph:
            kernel = clean.kernel
            if kernel.k and is_sampled:
                kernel = knn_kernel(self.features, kernel.k)
            order = np.argsort(keys[self.nodes])
            ports = np.union1d(self.labeled, order[~np.isin(order, self.labeled)][:_FREE_PORTS])
            self._graph = _ReducedGraph(kernel, self.features, ports, self.watched)
            self._rewiring = (
                GaussianRewiring(kernel.gamma) if kernel.gamma else NeighbourRewiring(kernel, self.features)
            )

        self._softness = _SOFTNESS
        if split.classes is not None:
            margins = self._margins(self._watched_rows(clean), split.labels)
            self._softness *= float(np.median(np.abs(margins))) or 1.0

    def nodes_with_values(self) -> tuple[Ints, NDArray[Any]]:
        """The labelled nodes and their labels, and then those that the clean victim reaches and its predictions."""
        clean = self.objective.clean
        reached = np.flatnonzero(np.isin(self.nodes, clean.influence.rows))
        rows = clean.influence.matrix[np.searchsorted(clean.influence.rows, self.nodes[reached])]
        predictions = self.rule.predict(rows, clean.split.labels)
        return np.append(self.labeled, reached), np.append(self.labels, predictions)

    def degrees(self, squared: Floats) -> Floats:
        """The degree of a new row at each of these squared distances from the nodes; 0 without a graph."""
        if not self.model.uses_graph:
            return np.zeros(len(squared))
        return self._rewiring.degrees(squared)

    def influence(self, points: Matrix, squared: Floats, are_labeled: bool, moved: Ints) -> InfluenceMatrix:
        """K for the watched rows, with new `points` at these `squared` distances from the nodes.

        The labels `moved` are left out. New labels come last.
        """
        n_watched = len(self.watched)
        features = self._watched_and_labeled
        if len(moved):
            features = features[np.delete(np.arange(features.shape[0]), n_watched + moved)]
        if are_labeled:
            features = stacked(features, points)
        solution = None
        if self.model.uses_graph:
            squared[:, self.labeled[moved]] = np.inf  # a moved row is no neighbour of its old place
            edges = self._rewiring.edges(squared, cross_distances(points, points))
            solution = self._graph.solve(edges, np.delete(self.labeled, moved), are_labeled)
        graph: Any = _SolvedGraph(features, features.shape[0], solution)
        labeled = np.arange(n_watched, graph.n_nodes)
        return self.model.influences(graph, [labeled], self.rule.n_classes)[0].matrix

    def gain(self, points: Matrix, squared: Floats, labels: NDArray[Any] | None, moved: Ints) -> float:
        """A smooth measure of the harm that the same new rows do, with these `labels` or none."""
        matrix = self.influence(points, squared, labels is not None, moved)
        staying = np.delete(self.labels, moved)
        return self._gain(matrix, staying if labels is None else np.append(staying, labels))

    def gain_of_fit(self, fitted: FittedVictim) -> float:
        """The same measure, for a real fit."""
        return self._gain(self._watched_rows(fitted), fitted.split.labels)

    def _watched_rows(self, fitted: FittedVictim) -> InfluenceMatrix:
        """A row that has lost its prediction borrows the next one's, which only blurs a tie-break."""
        reached = fitted.influence.rows
        places = np.searchsorted(reached, self._watched_nodes)
        return fitted.influence.matrix[places.clip(max=len(reached) - 1)]

    def _margins(self, matrix: InfluenceMatrix, labels: Ints) -> Floats:
        """How far each watched row's reference class is ahead of its best rival."""
        scores = self.rule.scores(matrix, labels) + self.rule.head_starts
        rows = np.arange(len(scores))
        reference_scores = scores[rows, self.reference]
        scores[rows, self.reference] = -np.inf
        return np.asarray(reference_scores - scores.max(axis=1))

    def _gain(self, matrix: InfluenceMatrix, labels: NDArray[Any]) -> float:
        sign = 1 if self.objective.targeted else -1
        if self.rule.n_classes is None:
            return -sign * float(np.mean((matrix @ labels - self.reference) ** 2))
        margins = sign * self._margins(matrix, labels)
        squashed = margins / (np.abs(margins) + self._softness)
        return float(np.mean(np.where(margins > 0, squashed + _WIN_BONUS, squashed)))
