"""A small stand-in for the victim, on which thousands of attacks can be ranked for the price of a few fits.

One solve treats the labels and a hundred other nodes as *ports*, and gives every node as a mixture H of them.
On such mixtures the Laplacian is the small `S = H' L H` (Kron reduction). New rows change a few edges, so they
add `H' dL H` on the few nodes concerned, and each is a port of its own. The small system then gives propagation's
weights for a sample of the rows, and the victim's own code makes its K from those.

A moved label is a new row, and its old place stays as an unlabelled one. Scaling and gamma stay as they were.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.rows.problem import Target
from graphpoison.attacks.rows.rewiring import Edges, GaussianEdges, NeighbourEdges
from graphpoison.core.arrays import Floats, Ints, Matrix
from graphpoison.data.scaling import stacked
from graphpoison.graph.base import Reach
from graphpoison.graph.distances import cross_distances
from graphpoison.graph.kernel import Kernel, knn_kernel
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.model import Model
from graphpoison.victims.parts.decision import Rule

# Larger data is sampled down, so that the sketch stays within a few hundred megabytes and milliseconds.
_MOST_ROWS, _MOST_LABELS = 20_000, 200
_FREE_PORTS = 100
_WATCHED = 400  # rows; their share that is won is then right to about three points
_WON = 4  # what a row that is won counts, on top of the -1 to 1 of its margin
_SOFTNESS = 0.25  # of the median margin


def _stand_in(model: Model, has_edges: bool) -> Model:
    if model.sketched_as is not None:
        model = Model.named(model.sketched_as)
    return model if has_edges or not model.uses_graph else Model.named("ridge")


@dataclass(frozen=True)
class _Solved:
    """As much of a `Graph` as the stand-ins use. The watched rows come first, and then the labels."""

    features: Matrix
    n_nodes: int
    reach: Reach | None = None
    volumes: Floats | None = None
    is_ready = False
    neighbour_shares = None

    def harmonic(self, labeled_sets: Sequence[Ints]) -> list[Reach | None]:
        return [self.reach]

    def degrees(self) -> Floats | None:
        return self.volumes


class _Ports:
    def __init__(self, kernel: Kernel, features: Matrix, ports: Ints, watched: Ints) -> None:
        """`ports` are ascending."""
        graph = kernel.graph(features)
        (reach,), degrees = graph.harmonic([ports]), graph.degrees()
        self.ports, self.watched = ports, watched
        self.mixtures = np.zeros((graph.n_nodes, len(ports)))
        self.mixtures[reach.rows], self.mixtures[ports, np.arange(len(ports))] = reach.matrix, 1.0
        ties = (reach.between_labels + reach.between_labels.T) / (2 * graph.scale)
        np.fill_diagonal(ties, 0.0)
        self.laplacian, self.degrees = np.diag(ties.sum(axis=1)) - ties, degrees / graph.scale
        # A node that is no port gives way to a new edge, as its own edges are in series with it.
        self.give = 1 / np.maximum(self.degrees, 1e-200)
        self.give[ports] = 0.0

    def solve(self, edges: Edges, labeled: Ints, new_are_labeled: bool) -> tuple[Reach, Floats]:
        """Propagation from the ports `labeled`, and perhaps the new rows; and the degrees that go with it."""
        mixtures, (n_new, n_nodes), n_old = self.mixtures, edges.to_old.shape, len(self.ports)
        weights = edges.to_old / (1 + edges.to_old.sum(axis=0) * self.give)
        totals = weights.sum(axis=0)
        touched = np.flatnonzero(totals) if edges.touched is None else edges.touched
        near = mixtures[touched]
        pulled = totals[touched, None] * near
        if edges.among_old is not None:
            pulled += edges.among_old @ near
        across, degrees = -weights[:, touched] @ near, weights.sum(axis=1) + edges.among_new.sum(axis=1)
        system = np.block(
            [[self.laplacian + near.T @ pulled, across.T], [across, np.diag(degrees) - edges.among_new]]
        )
        fixed = np.append(labeled, n_old + np.arange(n_new * new_are_labeled))
        free = np.delete(np.arange(len(system)), fixed)
        inner, sources = system[free][:, free], -system[free][:, fixed]
        inner[np.diag_indices(len(free))] += (
            1e-11 * np.abs(inner.diagonal()) + 1e-200
        )  # a part may have no label
        values = np.zeros((len(system), len(fixed)))
        values[fixed, np.arange(len(fixed))], values[free] = 1.0, np.linalg.solve(inner, sources)
        direct = edges.to_old[:, self.watched].T * self.give[self.watched, None]
        matrix = np.maximum(mixtures[self.watched] @ values[:n_old] + direct @ values[n_old:], 1e-100)
        ties = np.maximum(sources.T @ values[free] - system[fixed][:, fixed], 0.0)
        np.fill_diagonal(ties, 0.0)
        volumes = np.append(
            self.degrees[self.watched] * n_nodes / len(self.watched),
            np.append(self.degrees[self.ports], degrees)[fixed],
        )
        return Reach(matrix / matrix.sum(axis=1, keepdims=True), np.arange(len(matrix)), ties), volumes


class Sketch:
    """Its nodes are some or all of the victim's, and it numbers them in the same order."""

    def __init__(self, target: Target, generator: np.random.Generator) -> None:
        split, kernel = target.clean.split, target.clean.kernel
        assert split.features is not None
        self.target, self.rule = target, Rule.of(split)
        self.places = np.sort(generator.permutation(len(target.rows))[:_WATCHED])  # among the rows that count
        aimed = target.rows[self.places] if target.targeted else target.rows[:0]
        priority = generator.random(len(split.rows))
        if len(aimed):  # what is near a target matters most to it
            apart = cross_distances(split.features, split.features[aimed[:20]]).min(axis=1)
            priority *= (np.argsort(np.argsort(apart, kind="stable")) + 1.0) ** 2
        self.kept = np.sort(np.argsort(priority[split.labeled])[:_MOST_LABELS])  # among the labels
        wanted = priority.copy()
        wanted[split.labeled[self.kept]] = wanted[target.rows[self.places]] = -1
        self.nodes = np.sort(np.argsort(wanted)[:_MOST_ROWS])
        is_whole = len(self.nodes) == len(split.rows)
        self.features = split.features if is_whole else split.features[self.nodes]
        self.labeled, self.labels = (
            np.searchsorted(self.nodes, split.labeled[self.kept]),
            split.labels[self.kept],
        )
        self.watched = np.searchsorted(self.nodes, target.rows[self.places])
        self.model = _stand_in(target.clean.model, bool(kernel.k) or kernel.gamma is not None)
        self._shown = self.features[np.append(self.watched, self.labeled)]
        if self.model.uses_graph:
            if kernel.k and not is_whole:
                kernel = knn_kernel(self.features, kernel.k)
            order = np.argsort(priority[self.nodes])
            free = order[~np.isin(order, self.labeled)][:_FREE_PORTS]
            self._ports = _Ports(kernel, self.features, np.union1d(self.labeled, free), self.watched)
            self._edges = (
                GaussianEdges(kernel.gamma) if kernel.gamma else NeighbourEdges(kernel, self.features)
            )
        self._softness = 1.0
        if split.classes is not None:
            margins = self._margins(self._watched_rows(target.clean.influence), split.labels)
            self._softness = _SOFTNESS * float(np.median(np.abs(margins))) or _SOFTNESS

    def _watched_rows(self, influence: Any) -> InfluenceMatrix:
        """A row that has lost its prediction borrows the next one's, which only blurs a tie-break."""
        places = np.searchsorted(influence.rows, self.target.rows[self.places]).clip(
            max=len(influence.rows) - 1
        )
        matrix: InfluenceMatrix = influence.matrix[places]
        return matrix

    def _margins(self, matrix: InfluenceMatrix, labels: Ints) -> Floats:
        scores = self.rule.scores(matrix, labels) + self.rule.head_starts
        own = np.arange(len(scores)), self.target.reference[self.places]
        ahead, scores[own] = scores[own], -np.inf
        return np.asarray(ahead - scores.max(axis=1))

    def _gain(self, matrix: InfluenceMatrix, labels: NDArray[Any]) -> float:
        """The harm to the watched rows. With classes, a row that is nearly won counts in part."""
        sign = 1 if self.target.targeted else -1
        if self.rule.n_classes is None:
            return -sign * float(np.mean((matrix @ labels - self.target.reference[self.places]) ** 2))
        margins = sign * self._margins(matrix, labels)
        return float(np.mean(margins / (np.abs(margins) + self._softness) + _WON * (margins > 0)))

    def degrees(self, squared: Floats) -> Floats:
        """The degree of a new row at each of these distances from the nodes; 0 without a graph."""
        if not self.model.uses_graph:
            return np.zeros(len(squared))
        return self._edges.degrees(squared)

    def real_gain(self, fitted: Any) -> float:
        return self._gain(self._watched_rows(fitted.influence), fitted.split.labels)

    def influence(self, points: Matrix, squared: Floats, are_labeled: bool, moved: Ints) -> InfluenceMatrix:
        """K for the watched rows, with new `points` at these `squared` distances from the nodes.

        The labels `moved` are left out. New labels come last.
        """
        staying, n_watched = np.delete(np.arange(len(self.labeled)), moved), len(self.watched)
        shown = (
            self._shown[np.append(np.arange(n_watched), n_watched + staying)] if len(moved) else self._shown
        )
        shown = stacked(shown, points if are_labeled else None)
        solved: tuple[Any, ...] = ()
        if self.model.uses_graph:
            squared[:, self.labeled[moved]] = np.inf
            edges = self._edges.of(squared, cross_distances(points, points))
            solved = self._ports.solve(
                edges, np.searchsorted(self._ports.ports, self.labeled[staying]), are_labeled
            )
        graph: Any = _Solved(shown, shown.shape[0], *solved)
        (influence,) = self.model.influences(
            graph, [np.arange(n_watched, graph.n_nodes)], self.rule.n_classes
        )
        matrix: InfluenceMatrix = influence.matrix
        return matrix

    def gain(self, points: Matrix, squared: Floats, labels: NDArray[Any] | None, moved: Ints) -> float:
        matrix, staying = (
            self.influence(points, squared, labels is not None, moved),
            np.delete(self.labels, moved),
        )
        return self._gain(matrix, staying if labels is None else np.append(staying, labels))
