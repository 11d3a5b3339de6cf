"""Label propagation in which each node keeps only its heaviest labels, so that its cost follows the edges.

Nodes are updated in place, nearest to the labels first. One sweep then reaches every node that has a path to a label.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse, row_blocks
from graphpoison.core.compiled import compiled
from graphpoison.core.progress import progress
from graphpoison.graph.base import Graph, Weigher
from graphpoison.victims.parts.new_rows import steadied

_SWEEPS = 4  # one leaves a node with the labels on one side of it only
_NEIGHBOURS = 10  # edges kept of each row of a Gaussian graph, as in the neighbour graph
_DENSE_CELLS = 1 << 23  # of a Gaussian graph's weights at a time

Places = NDArray[np.int32]


def scale_to_shares(weights: Sparse) -> Sparse:
    """Divide each row by its sum, in place. Empty rows stay."""
    weights.eliminate_zeros()
    weights.data /= np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
    return weights


@dataclass(frozen=True)
class HeaviestEdges:
    """A Gaussian graph's weights, with only a few kept of each row."""

    weigh: Weigher
    n_nodes: int

    def __call__(self, points: Matrix, are_nodes: bool = False) -> Sparse:
        parts, n_kept = [], min(_NEIGHBOURS, self.n_nodes)
        for block in row_blocks(points.shape[0], self.n_nodes, _DENSE_CELLS):
            weights = self.weigh(points[block])
            if are_nodes:
                np.fill_diagonal(weights[:, block], 0.0)
            else:
                weights = steadied(weights)
            ends = np.argpartition(weights, -n_kept, axis=1)[:, -n_kept:]
            kept, starts = np.take_along_axis(weights, ends, axis=1), n_kept * np.arange(len(ends) + 1)
            parts.append(sparse.csr_array((kept.ravel(), ends.flatten(), starts), weights.shape))
        return sparse.vstack(parts, format="csr")


def first_steps(graph: Graph) -> tuple[Sparse, Weigher]:
    """The (nodes, nodes) chances of a random walk's first step, and what gives a new point its edges."""
    if (edges := getattr(graph, "weights", None)) is not None:
        return scale_to_shares(edges.copy()), graph.neighbour_shares
    weigh = HeaviestEdges(graph.neighbour_shares, graph.n_nodes)
    return scale_to_shares(weigh(graph.features, are_nodes=True)), weigh


@compiled
def _keep_heaviest(met: Places, sums: Floats, labels: Places, weights: Floats) -> None:
    """Fill `labels` and `weights` with the heaviest of `met` and their shares, heaviest first. Clear `sums`."""
    weights[:] = 0.0
    for label in met:
        weight, place = sums[label], len(labels) - 1
        sums[label] = 0.0
        if weight > weights[place]:
            while place and weight > weights[place - 1]:
                labels[place], weights[place] = labels[place - 1], weights[place - 1]
                place -= 1
            labels[place], weights[place] = label, weight
    total = 0.0
    for weight in weights:
        total += weight
    for place in range(len(weights) if total > 0 else 0):
        weights[place] /= total


@compiled
def _sweep(
    edges: tuple[Ints, Places, Floats],
    order: Ints,
    labels: Places,
    weights: Floats,
    sums: Floats,
    met: Places,
) -> None:
    """Give each node of `order` the heaviest labels of its neighbours' mean."""
    starts, ends, chances = edges
    for node in order:
        n_met = 0
        for edge in range(starts[node], starts[node + 1]):
            for place in range(labels.shape[1]):
                label, weight = labels[ends[edge], place], chances[edge] * weights[ends[edge], place]
                if weight == 0:
                    break
                met[n_met] = label
                n_met += sums[label] == 0
                sums[label] += weight
        _keep_heaviest(met[:n_met], sums, labels[node], weights[node])


def pruned_walks(steps: Sparse, labeled: Ints, width: int) -> Sparse:
    """(nodes, labels) where a walk along `steps` first meets a label, with `width` entries a row at most."""
    n_nodes, n_labeled = steps.shape[0], len(labeled)
    ends = steps.indices.astype(np.int32, copy=False)
    backwards = sparse.csc_array((steps.data, ends, steps.indptr.astype(np.int32)), steps.shape)
    hops = dijkstra(backwards, indices=labeled.astype(np.int32), unweighted=True, min_only=True)
    order = np.argsort(hops, kind="stable")[n_labeled : np.isfinite(hops).sum()]
    labels, weights = np.zeros((n_nodes, width), np.int32), np.zeros((n_nodes, width))
    labels[labeled, 0], weights[labeled, 0] = np.arange(n_labeled), 1.0
    edges, met = (steps.indptr.astype(np.int64), ends, steps.data), np.zeros(n_labeled + 1, np.int32)
    with progress("Walking to the labels", _SWEEPS) as bar:
        for _ in range(_SWEEPS):
            _sweep(edges, order, labels, weights, np.zeros(n_labeled), met)
            bar.update()
    starts = np.arange(n_nodes + 1, dtype=np.int32) * width
    walks = sparse.csr_array((weights.ravel(), labels.ravel(), starts), (n_nodes, n_labeled))
    walks.eliminate_zeros()
    return walks
