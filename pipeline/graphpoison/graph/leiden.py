"""Communities of high modularity, by the Leiden method (Traag, Waltman and van Eck, 2019).

Modularity is the weight inside communities, less `resolution * volume^2 / total volume` for each. A community's
volume is the sum of its nodes' volumes, which are usually their degrees. Nodes move to the community that gains
most. Each community is then refined into well-knit parts, and the parts become the nodes of a smaller graph, so
that they can move as one. Every choice is greedy.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Bools, Floats, Ints, Sparse
from graphpoison.core.compiled import compiled
from graphpoison.core.csr import one_hot

_MOST_SWEEPS = 20  # later sweeps move a handful of nodes
_LEAST_GAIN = 1e-9  # of a node's volume; a smaller gain may be rounding, and nodes would move for ever


class _Level(NamedTuple):
    """The graph at one level of contraction, as compiled code reads it."""

    indptr: Ints  # these three hold the edges, in CSR
    indices: Ints
    weights: Floats
    volumes: Floats
    price: float  # resolution / total volume
    order: Ints  # in which the nodes are visited


class _Groups(NamedTuple):
    """Groups of nodes while they change. Group `n_nodes + node` starts empty, so that `node` can leave to be alone."""

    of_node: Ints
    volumes: Floats
    is_due: Bools  # of each node: whether the next sweep visits it
    pull: Floats  # scratch: the weight from the visited node to each group. All zero between visits.
    adjacent: Ints  # scratch: the groups that the visited node may join


@compiled
def _sweep(level: _Level, groups: _Groups, within: Ints, is_refining: bool) -> None:
    """Move each due node to the group that gains most. Only edges between nodes of equal `within` count."""
    pull = groups.pull
    for node in level.order:
        if not groups.is_due[node]:
            continue
        groups.is_due[node] = False
        edges = range(level.indptr[node], level.indptr[node + 1])

        groups.adjacent[0] = len(level.order) + node
        n_adjacent = 1
        for edge in edges:
            neighbour = level.indices[edge]
            if neighbour != node and within[neighbour] == within[node]:
                group = groups.of_node[neighbour]
                if pull[group] == 0:
                    groups.adjacent[n_adjacent] = group
                    n_adjacent += 1
                pull[group] += level.weights[edge]

        volume = level.volumes[node]
        current = groups.of_node[node]
        groups.volumes[current] -= volume
        best = current
        best_gain = pull[current] + volume * (_LEAST_GAIN - level.price * groups.volumes[current])
        for group in groups.adjacent[:n_adjacent]:
            gain = pull[group] - level.price * volume * groups.volumes[group]
            if gain > best_gain:
                best = group
                best_gain = gain
            pull[group] = 0.0
        groups.of_node[node] = best
        groups.volumes[best] += volume

        if best == current:
            continue
        if is_refining:  # the node that founded the part must stay in it, or the part could fall apart
            groups.is_due[best] = False
        else:
            for edge in edges:
                neighbour = level.indices[edge]
                groups.is_due[neighbour] |= groups.of_node[neighbour] != best


def group_sums(groups: Ints, values: Floats, n_groups: int = 0) -> Floats:
    """The sum of the nodes' values in each group, for at least `n_groups`."""
    return np.asarray(np.bincount(groups, values, n_groups), np.float64)


def contracted(weights: Sparse, groups: Ints) -> Sparse:
    """The graph with one node for each group. The weight inside a group becomes its self-loop."""
    members = one_hot(groups)
    return sparse.csr_array(members.T.tocsr() @ (weights @ members))


def _settled_groups(level: _Level, start: Ints, within: Ints, is_refining: bool) -> Ints:
    """Each node's group once no node gains by moving, numbered from 0 without gaps."""
    n_groups = 2 * len(start)
    groups = _Groups(
        of_node=start.copy(),
        volumes=group_sums(start, level.volumes, n_groups),
        is_due=np.ones(len(start), dtype=bool),
        pull=np.zeros(n_groups),
        adjacent=np.empty(n_groups, np.int64),
    )
    for _ in range(_MOST_SWEEPS):
        _sweep(level, groups, within, is_refining)
        if not groups.is_due.any():
            break
    new_numbers = np.cumsum(np.bincount(groups.of_node) > 0) - 1
    return new_numbers[groups.of_node]


def leiden(
    weights: Sparse,
    volumes: Floats,
    resolution: float,
    generator: np.random.Generator,
    start: Ints | None = None,
) -> Ints:
    """Each node's community, after one round from `start`, or from every node alone.

    `weights` is symmetric, and stores no zero.
    """
    price = resolution / (volumes.sum() or 1.0)
    contracted_node = np.arange(len(volumes))  # for each node of the given graph
    communities = np.arange(len(volumes)) if start is None else start
    while True:
        n_nodes = len(volumes)
        level = _Level(
            indptr=weights.indptr.astype(np.int64),
            indices=weights.indices.astype(np.int64),
            weights=weights.data,
            volumes=volumes,
            price=price,
            order=generator.permutation(n_nodes),
        )
        communities = _settled_groups(level, communities, np.zeros_like(communities), is_refining=False)
        parts = _settled_groups(level, np.arange(n_nodes), within=communities, is_refining=True)
        if parts.max() + 1 == n_nodes:  # nothing is left to contract
            return communities[contracted_node]
        weights = contracted(weights, parts)
        volumes = group_sums(parts, volumes)
        contracted_node = parts[contracted_node]
        _, first_members = np.unique(parts, return_index=True)
        communities = communities[first_members]


def modularity(weights: Sparse, volumes: Floats, resolution: float, communities: Ints) -> float:
    """What `leiden` raises, as a share of the total volume."""
    shares = np.bincount(communities, volumes) / volumes.sum()
    inside = contracted(weights, communities).trace() / volumes.sum()
    return float(inside - resolution * shares @ shares)
