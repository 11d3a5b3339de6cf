"""Propagation after a few new rows, from one small linear system.

One solve treats the labels and some other nodes as *ports*, and gives every node as a mixture H of them. On such
mixtures the Laplacian is the small `S = H' L H` (Kron reduction). New rows change a few edges, so they add `H' dL H` on
the few nodes concerned, and each is a port of its own. The answers are for a sample of the nodes, the *watched* ones.
"""

from typing import NamedTuple

import numpy as np

from graphpoison.attacks.rows.rewiring import NewEdges
from graphpoison.core.arrays import Floats, Ints, Matrix
from graphpoison.core.compiled import compiled
from graphpoison.graph.base import Reach
from graphpoison.graph.kernel import Kernel


class Solution(NamedTuple):
    reach: Reach
    degrees: Floats  # of the watched rows, scaled up to stand for all rows; and then of the labels
    values: Floats  # (ports and then new rows, labels) each label's weight there
    free: Ints  # those of them that have no label
    inner: Floats  # the Laplacian among the free ones


def _regular(laplacian: Floats) -> Floats:
    """A part of the graph may have no label, which would make the Laplacian of the free ports singular."""
    return np.asarray(laplacian + np.diag(1e-11 * np.abs(laplacian.diagonal()) + 1e-200))


@compiled
def _add_currents(currents: Floats, mixtures: Floats, nodes: Ints, neighbours: Ints, weights: Floats) -> None:
    """`currents += L @ mixtures`, for the Laplacian L of the edges from these nodes to their neighbours."""
    for place, node in enumerate(nodes):
        for rank in range(neighbours.shape[1]):
            neighbour = neighbours[place, rank]
            weight = weights[place, rank]
            for port in range(mixtures.shape[1]):
                current = weight * (mixtures[node, port] - mixtures[neighbour, port])
                currents[node, port] += current
                currents[neighbour, port] -= current


class ReducedGraph:
    """The Kron reduction onto its *ports*: some `others`, and then the `labeled` nodes."""

    def __init__(self, kernel: Kernel, features: Matrix, labeled: Ints, others: Ints, watched: Ints) -> None:
        graph = kernel.graph(features)
        ascending = np.union1d(labeled, others)
        (reach,) = graph.harmonic([ascending])
        self.ports = np.append(others, labeled)
        order = np.searchsorted(ascending, self.ports)
        self.n_free = len(others)
        self.watched = watched
        self.mixtures = np.zeros((graph.n_nodes, len(self.ports)))
        self.mixtures[reach.rows] = reach.matrix[:, order]
        self.mixtures[self.ports, np.arange(len(self.ports))] = 1.0
        self.watched_mixtures = self.mixtures[watched]
        weights = reach.between_labels[np.ix_(order, order)]
        weights = (weights + weights.T) / (2 * graph.scale)
        np.fill_diagonal(weights, 0.0)
        self.laplacian = np.diag(weights.sum(axis=1)) - weights
        self.degrees = graph.degrees() / graph.scale
        # A new edge to a node that is no port is in series with that node's own edges.
        self.resistances = 1 / np.maximum(self.degrees, 1e-200)
        self.resistances[self.ports] = 0.0

    def _laplacian_with(self, edges: NewEdges) -> Floats:
        """That of the ports, and then the new rows."""
        is_touched = np.asarray(edges.to_old.any(axis=0))
        is_touched[edges.rewired] = True
        is_touched[edges.neighbours] = True
        touched = np.flatnonzero(is_touched)
        weights = edges.to_old[:, touched]
        weights /= 1 + weights.sum(axis=0) * self.resistances[touched]
        mixtures = self.mixtures[touched]
        currents = weights.sum(axis=0)[:, None] * mixtures
        places = np.cumsum(is_touched) - 1
        _add_currents(currents, mixtures, places[edges.rewired], places[edges.neighbours], edges.changes)

        n_ports = len(self.ports)
        laplacian = np.empty((n_ports + len(weights),) * 2)
        laplacian[:n_ports, :n_ports] = self.laplacian + mixtures.T @ currents
        laplacian[n_ports:, :n_ports] = -weights @ mixtures
        laplacian[:n_ports, n_ports:] = laplacian[n_ports:, :n_ports].T
        degrees = weights.sum(axis=1) + edges.among_new.sum(axis=1)
        laplacian[n_ports:, n_ports:] = np.diag(degrees) - edges.among_new
        return laplacian

    def solve(self, edges: NewEdges, moved: Ints, new_are_labeled: bool) -> Solution:
        """Propagation from the labels, without those that are `moved`, and perhaps from the new rows."""
        n_ports = len(self.ports)
        laplacian = self._laplacian_with(edges)
        is_fixed = np.arange(len(laplacian)) >= self.n_free
        is_fixed[self.n_free + moved] = False
        is_fixed[n_ports:] = new_are_labeled
        fixed = np.flatnonzero(is_fixed)
        free = np.flatnonzero(~is_fixed)
        of_free = laplacian[free]
        inner = _regular(of_free[:, free])
        sources = -of_free[:, fixed]
        values = np.zeros((len(laplacian), len(fixed)))
        values[fixed, np.arange(len(fixed))] = 1.0
        values[free] = solved = np.linalg.solve(inner, sources)

        to_new_rows = edges.to_old[:, self.watched].T * self.resistances[self.watched, None]
        matrix = self.watched_mixtures @ values[:n_ports] + to_new_rows @ values[n_ports:]
        matrix = np.maximum(matrix, 1e-100)
        between_labels = np.maximum(sources.T @ solved - laplacian[fixed][:, fixed], 0.0)
        np.fill_diagonal(between_labels, 0.0)
        reach = Reach(matrix / matrix.sum(axis=1, keepdims=True), np.arange(len(matrix)), between_labels)

        watched_degrees = self.degrees[self.watched] * len(self.degrees) / len(self.watched)
        port_degrees = np.append(self.degrees[self.ports], laplacian.diagonal()[n_ports:])
        return Solution(reach, np.append(watched_degrees, port_degrees[fixed]), values, free, inner)

    def edge_slopes(self, solution: Solution, slopes: Floats) -> Floats:
        """(labels, nodes): a function's derivative by the weight of an edge from each label to each node.

        `slopes` are its derivatives by the solution's K. One solve of the adjoint system serves all edges.
        """
        n_ports = len(self.ports)
        sources = np.zeros(solution.values.shape)
        sources[:n_ports] = self.watched_mixtures.T @ slopes
        at_ports = np.zeros(sources.shape)
        at_ports[solution.free] = np.linalg.solve(solution.inner, sources[solution.free])
        adjoint = self.mixtures @ at_ports[:n_ports]
        adjoint[self.watched] += slopes * self.resistances[self.watched, None]
        values = self.mixtures @ solution.values[:n_ports]
        return np.asarray(adjoint.T - np.sum(adjoint * values, axis=1))

    def footprints(self, weights: Floats, resistance: float) -> Floats:
        """(places, watched): the weight that a lone new label would get at each place, which has these edges.

        `resistance` lies between the label and its place, in series with the edges.
        """
        weights = weights / (1 + weights * self.resistances)
        degrees = np.maximum(weights.sum(axis=1, keepdims=True), 1e-200)
        shares = weights / degrees
        free = slice(self.n_free)
        sources = shares @ self.mixtures[:, free]
        at_ports = np.linalg.solve(_regular(self.laplacian[free, free]), sources.T).T
        potentials = (
            at_ports @ self.watched_mixtures[:, free].T + (shares * self.resistances)[:, self.watched]
        )
        to_old_labels = np.sum(at_ports * sources, axis=1, keepdims=True)
        return np.asarray(np.clip(potentials / (resistance + 1 / degrees + to_old_labels), 0, 1))
