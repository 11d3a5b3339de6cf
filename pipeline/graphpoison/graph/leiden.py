"""Communities of high modularity, by the Leiden method (Traag, Waltman and van Eck, 2019).

Modularity is the weight inside communities, less `resolution * volume^2 / total volume` for each. A community's
volume is the sum of its nodes' volumes, which are usually their degrees. Nodes move to the community that gains
most. Each community is then cut into well-knit parts, and the parts become the nodes of a smaller graph, so that
they can move as one. Every choice is greedy.
"""

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Bools, Floats, Ints, Sparse
from graphpoison.core.compiled import compiled

_MOST_SWEEPS = 20  # later sweeps move a handful of nodes
_REAL_GAIN = 1e-9  # of a node's volume; a smaller gain may be rounding


@compiled
def _sweep(
    starts: Ints,
    ends: Ints,
    weights: Floats,
    volumes: Floats,
    price: float,
    order: Ints,
    within: Ints,
    once: bool,
    group: Ints,
    group_volumes: Floats,
    is_due: Bools,
    pull: Floats,
    met: Ints,
) -> None:
    """Move each due node to its best group, by the edges that stay `within` one part. `pull` is kept at zero.

    A move makes the node's neighbours due. With `once`, it settles the founder of the group instead.
    """
    for node in order:
        if not is_due[node]:
            continue
        is_due[node], own, n_met = False, group[node], 1
        met[0] = len(group) + node  # a spare group, so that the node can leave to be alone
        for edge in range(starts[node], starts[node + 1]):
            if ends[edge] != node and within[ends[edge]] == within[node]:
                other = group[ends[edge]]
                if pull[other] == 0:
                    met[n_met] = other
                    n_met += 1
                pull[other] += weights[edge]
        group_volumes[own] -= volumes[node]
        best, most = own, pull[own] + volumes[node] * (_REAL_GAIN - price * group_volumes[own])
        for other in met[:n_met]:
            gain = pull[other] - price * volumes[node] * group_volumes[other]
            if gain > most:
                best, most = other, gain
            pull[other] = 0.0
        group[node] = best
        group_volumes[best] += volumes[node]
        if best != own and once:
            is_due[best] = False
        elif best != own:
            for edge in range(starts[node], starts[node + 1]):
                is_due[ends[edge]] |= group[ends[edge]] != best


def group_sums(groups: Ints, values: Floats, n_groups: int = 0) -> Floats:
    return np.asarray(np.bincount(groups, values, n_groups), np.float64)


def membership(groups: Ints) -> Sparse:
    """(nodes, groups), with a 1 at each node's group."""
    return sparse.csr_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)))


def contracted(weights: Sparse, groups: Ints) -> Sparse:
    """The graph with one node for each group. The weight inside a group becomes its self-loop."""
    members = membership(groups)
    return sparse.csr_array(members.T.tocsr() @ (weights @ members))


def _moved(
    weights: Sparse, volumes: Floats, price: float, order: Ints, start: Ints, within: Ints | None = None
) -> Ints:
    """The groups once no node gains by moving. With `within`, each node moves at most once, inside its part."""
    graph = weights.indptr.astype(np.int64), weights.indices.astype(np.int64), weights.data, volumes
    rules = price, order, np.zeros_like(start) if within is None else within, within is not None
    group, is_due, n_groups = start.copy(), np.ones(len(start), dtype=bool), 2 * len(start)
    totals = group_sums(group, volumes, n_groups)
    pull, met = np.zeros(n_groups), np.empty(n_groups, np.int64)
    for _ in range(_MOST_SWEEPS):
        _sweep(*graph, *rules, group, totals, is_due, pull, met)
        if not is_due.any():
            break
    return (np.cumsum(np.bincount(group) > 0) - 1)[group]  # numbered from 0 without gaps


def leiden(
    weights: Sparse,
    volumes: Floats,
    resolution: float,
    generator: np.random.Generator,
    start: Ints | None = None,
) -> Ints:
    """Each node's community, after one round from `start`. `weights` is symmetric, and stores no zero."""
    price, node_of = resolution / (volumes.sum() or 1.0), np.arange(len(volumes))
    communities = node_of if start is None else start
    while True:
        order = generator.permutation(len(volumes))
        communities = _moved(weights, volumes, price, order, communities)
        parts = _moved(weights, volumes, price, order, np.arange(len(volumes)), communities)
        if parts.max() + 1 == len(volumes):
            return communities[node_of]
        weights, volumes, node_of = contracted(weights, parts), group_sums(parts, volumes), parts[node_of]
        communities = communities[np.unique(parts, return_index=True)[1]]


def modularity(weights: Sparse, volumes: Floats, resolution: float, communities: Ints) -> float:
    """What `leiden` raises, as a share of the total volume."""
    shares = np.bincount(communities, volumes) / volumes.sum()
    return float(contracted(weights, communities).trace() / volumes.sum() - resolution * shares @ shares)
