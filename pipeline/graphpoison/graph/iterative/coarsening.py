"""Merging neighbours into aggregates, and what that tells about a graph's shape."""

import numpy as np
from pyamg.aggregation.aggregate import standard_aggregation
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from graphpoison.core.arrays import Ints, Sparse
from graphpoison.graph.iterative.fixed_point import compact, scaled

_STRONG = 0.7  # share of a node's heaviest edge from which an edge may join an aggregate
_FEW_NODES = 32  # coarsening ends here, as neither the order nor the shape of so few affects the cost
_FITS_CACHE = 20_000  # nodes; below this their order makes no difference
_FLAT_DEGREE = 8  # regions of a plane have six neighbours on average, and those of a solid about fourteen


def aggregates(weights: Sparse, strong: float = _STRONG) -> Sparse:
    """The (nodes, aggregates) indicator. An aggregate has two nodes or more; a lone node is in none."""
    edges = sparse.csr_array(weights, copy=True)
    heaviest = edges.max(axis=1).toarray().ravel()
    edges.data[edges.data < strong * np.repeat(heaviest, np.diff(edges.indptr))] = 0
    edges.eliminate_zeros()
    return sparse.csr_array(standard_aggregation(compact(edges + edges.T))[0], dtype=float)


def _merged(weights: Sparse, members: Sparse) -> Sparse:
    coarse = members.T.tocsr() @ (weights @ members)
    return sparse.csr_array(coarse - sparse.diags_array(coarse.diagonal()))


def is_flat(weights: Sparse) -> bool:
    """Whether the graph looks like a line or a surface at every scale. Its LU factors then stay sparse."""
    weights = sparse.csr_array(weights + weights.T)
    while weights.shape[0] > _FEW_NODES:
        weights = _merged(weights, aggregates(weights, strong=0))
        if np.mean(np.diff(weights.indptr).astype(float) ** 2) > _FLAT_DEGREE**2:
            return False
    return True


def band_order(weights: Sparse) -> Ints:
    """An order of a symmetric graph's nodes that keeps its longest edges short."""
    return reverse_cuthill_mckee(compact(weights), symmetric_mode=True).astype(np.int64)


def _cluster_order(weights: Sparse) -> Ints:
    if weights.shape[0] <= _FEW_NODES:
        return np.arange(weights.shape[0])
    scale = weights.sum(axis=1).clip(1e-300) ** -0.5  # or hubs would swallow the rest
    members = aggregates(scaled(weights, scale, scale))
    places = np.argsort(_cluster_order(_merged(weights, members)))
    return np.argsort(members @ places, kind="stable")


def local_order(weights: Sparse) -> Ints:
    """An order that puts neighbours close in memory: by bands on a manifold, by clusters otherwise."""
    if weights.shape[0] <= _FITS_CACHE:
        return np.arange(weights.shape[0])
    weights = compact(weights + weights.T)

    def edge_length(order: Ints) -> int:
        places = np.argsort(order).astype(np.int32)
        return int(np.abs(np.repeat(places, np.diff(weights.indptr)) - places[weights.indices]).sum())

    return min(band_order(weights), _cluster_order(weights), key=edge_length)
