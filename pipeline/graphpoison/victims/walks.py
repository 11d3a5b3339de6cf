"""Label propagation in which each node keeps only its heaviest labels, so that its cost follows the edges.

Nodes are updated in place, nearest to the labels first. One sweep then reaches every node that has a path to a label.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from graphpoison.core.arrays import Floats, Ints, Sparse
from graphpoison.core.compiled import compiled
from graphpoison.core.progress import progress

_SWEEPS = 4  # more change the error little, and let the best connected labels grow into hubs
Places = NDArray[np.int32]


@compiled
def _sweep(
    starts: Ints, ends: Places, steps: Floats, order: Ints, labels: Places, weights: Floats, sums: Floats, met: Places
) -> None:
    """Give each node of `order` the heaviest labels of its neighbours' mean, heaviest first."""
    width = labels.shape[1]
    for node in order:
        n_met = 0
        for edge in range(starts[node], starts[node + 1]):
            for place in range(width):
                label, weight = labels[ends[edge], place], steps[edge] * weights[ends[edge], place]
                if weight == 0:
                    break
                met[n_met] = label
                n_met += sums[label] == 0
                sums[label] += weight
        kept, heaviest = labels[node], weights[node]
        heaviest[:] = 0.0
        for label in met[:n_met]:
            weight, place = sums[label], width - 1
            sums[label] = 0.0
            if weight > heaviest[place]:
                while place and weight > heaviest[place - 1]:
                    kept[place], heaviest[place] = kept[place - 1], heaviest[place - 1]
                    place -= 1
                kept[place], heaviest[place] = label, weight
        total = 0.0
        for place in range(width):
            total += heaviest[place]
        if total > 0:
            for place in range(width):
                heaviest[place] /= total


def pruned_walks(steps: Sparse, labeled: Ints, width: int) -> Sparse:
    """(nodes, labels) where a walk along `steps` first meets a label, with `width` entries a row at most."""
    n_nodes, n_labeled = steps.shape[0], len(labeled)
    hops = dijkstra(steps.T, indices=labeled, unweighted=True, min_only=True)
    order = np.argsort(hops, kind="stable")[n_labeled : np.isfinite(hops).sum()]
    labels, weights = np.zeros((n_nodes, width), np.int32), np.zeros((n_nodes, width))
    labels[labeled, 0], weights[labeled, 0] = np.arange(n_labeled), 1.0
    edges = steps.indptr.astype(np.int64), steps.indices.astype(np.int32, copy=False), steps.data
    with progress("Walking to the labels", _SWEEPS) as bar:
        for _ in range(_SWEEPS):
            _sweep(*edges, order, labels, weights, np.zeros(n_labeled), np.zeros(n_labeled + 1, np.int32))
            bar.update()
    starts = np.arange(0, labels.size + 1, width)
    walks = sparse.csr_array((weights.ravel(), labels.ravel(), starts), shape=(n_nodes, n_labeled))
    walks.eliminate_zeros()
    return walks
