"""Label propagation in which each node keeps only its heaviest labels, so that its cost follows the edges.

A node's weight on a label is the chance that a random walk from it meets that label first. It is found by
Gauss-Seidel sweeps: each node in turn takes the mean of its neighbours' weights, and drops all but the heaviest.
Nodes go in order of their distance from the labels, so the first sweep reaches every node that has a path to one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse, row_blocks
from graphpoison.core.compiled import compiled
from graphpoison.core.csr import compact, from_lists, row_sums
from graphpoison.core.progress import progress
from graphpoison.graph.base import Graph, Weigher
from graphpoison.victims.parts.new_rows import steadied

_SWEEPS = 4  # a single one leaves a node with the labels on one side of it only
_NEIGHBOURS = 10  # edges kept of each row of a Gaussian graph, as in the neighbour graph
_DENSE_CELLS = 1 << 23  # of a Gaussian graph's weights at a time

Indices = NDArray[np.int32]
_Edges = tuple[Indices, Indices, Floats]  # in CSR


def scale_to_shares(weights: Sparse) -> Sparse:
    """Divide each row by its sum, in place. Empty rows stay."""
    weights.eliminate_zeros()
    weights.data /= np.repeat(row_sums(weights.data, weights.indptr), np.diff(weights.indptr))
    return weights


@dataclass(frozen=True)
class HeaviestEdges:
    """A Gaussian graph's weights, with only the heaviest few of each row kept."""

    weigh: Weigher
    n_nodes: int

    def __call__(self, points: Matrix, are_nodes: bool = False) -> Sparse:
        """(points, nodes) weights. If the points `are_nodes`, all of them in order, none is joined to itself."""
        n_kept = min(_NEIGHBOURS, self.n_nodes)
        parts = []
        for block in row_blocks(points.shape[0], self.n_nodes, _DENSE_CELLS):
            weights = self.weigh(points[block])
            if are_nodes:
                np.fill_diagonal(weights[:, block], 0.0)
            else:
                weights = steadied(weights)
            neighbours = np.argpartition(weights, -n_kept, axis=1)[:, -n_kept:]
            kept = np.take_along_axis(weights, neighbours, axis=1)
            parts.append(from_lists(neighbours, kept, self.n_nodes))
        return sparse.vstack(parts, format="csr")


def first_steps(graph: Graph) -> tuple[Sparse, Weigher]:
    """The (nodes, nodes) chances of a random walk's first step, and the function that gives new rows their edges."""
    edges = getattr(graph, "weights", None)  # a Gaussian graph stores none
    if edges is not None:
        return scale_to_shares(edges.copy()), graph.neighbour_shares
    weigh = HeaviestEdges(graph.neighbour_shares, graph.n_nodes)
    return scale_to_shares(weigh(graph.features, are_nodes=True)), weigh


def pruned_walks(steps: Sparse, labeled: Ints, width: int) -> Sparse:
    """(nodes, labels): where a walk along `steps` first meets a label, with at most `width` entries in a row."""
    n_nodes = steps.shape[0]
    n_labeled = len(labeled)
    steps = compact(steps)
    hops = dijkstra(steps.T, indices=labeled.astype(np.int32), unweighted=True, min_only=True)
    order = np.argsort(hops, kind="stable")[n_labeled : np.isfinite(hops).sum()]  # the reachable unlabelled

    labels = np.zeros((n_nodes, width), np.int32)
    weights = np.zeros((n_nodes, width))
    labels[labeled, 0] = np.arange(n_labeled)
    weights[labeled, 0] = 1.0
    edges = (steps.indptr, steps.indices, steps.data)
    met = np.zeros(n_labeled + 1, np.int32)
    with progress("Walking to the labels", _SWEEPS) as bar:
        for _ in range(_SWEEPS):
            _sweep(edges, order, labels, weights, np.zeros(n_labeled), met)
            bar.update()

    walks = from_lists(labels, weights, n_labeled)
    walks.eliminate_zeros()
    return walks


@compiled
def _keep_heaviest(met: Indices, sums: Floats, labels: Indices, weights: Floats) -> None:
    """Fill `labels` and `weights` with the heaviest of `met` and their shares, by insertion sort. Clear `sums`."""
    weights[:] = 0.0
    for label in met:
        weight = sums[label]
        sums[label] = 0.0
        place = len(labels) - 1
        if weight > weights[place]:
            while place > 0 and weight > weights[place - 1]:
                labels[place] = labels[place - 1]
                weights[place] = weights[place - 1]
                place -= 1
            labels[place] = label
            weights[place] = weight
    total = 0.0
    for weight in weights:
        total += weight
    if total > 0:
        for place in range(len(weights)):
            weights[place] /= total


@compiled
def _sweep(edges: _Edges, order: Ints, labels: Indices, weights: Floats, sums: Floats, met: Indices) -> None:
    """Give each node of `order` the heaviest labels of its neighbours' mean.

    `labels` and `weights` are (nodes, width), heaviest first. `sums` and `met` are scratch space, for the total
    weight of each label around one node and the list of the labels that have any.
    """
    starts, neighbours, chances = edges
    for node in order:
        n_met = 0
        for edge in range(starts[node], starts[node + 1]):
            neighbour = neighbours[edge]
            for place in range(labels.shape[1]):
                label = labels[neighbour, place]
                weight = chances[edge] * weights[neighbour, place]
                if weight == 0:
                    break
                # Always written, and kept only if the label is new: a branch here would be unpredictable.
                met[n_met] = label
                n_met += sums[label] == 0
                sums[label] += weight
        _keep_heaviest(met[:n_met], sums, labels[node], weights[node])
