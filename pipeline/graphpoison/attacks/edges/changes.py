"""Changes to the edges of an undirected graph, and which of them leave every row its path to a label."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from graphpoison.core.arrays import Bools, Floats, Ints, Sparse


def edges_of(weights: Sparse) -> tuple[Ints, Floats]:
    """Each edge once, as (edges, 2) nodes with the lower first, and its weight."""
    upper = sparse.triu(weights, 1, format="coo")
    upper.eliminate_zeros()
    return np.column_stack([upper.row, upper.col]).astype(np.int64), upper.data


def weights_at(weights: Sparse, ends: Ints) -> Floats:
    return np.asarray(weights[ends[:, 0], ends[:, 1]]).ravel() if len(ends) else np.empty(0)


def added_weight(weights: Sparse) -> float:
    """The median edge's weight, or the lighter of the two in the middle. So an added edge is an ordinary one."""
    return float(np.quantile(weights.data[weights.data > 0], 0.5, method="lower"))


@dataclass(frozen=True)
class Changes:
    ends: Ints  # (changes, 2) nodes; no pair stands twice
    steps: Floats  # what each adds to its edge's weight. A removal takes all of it

    @classmethod
    def none(cls) -> "Changes":
        return cls(np.empty((0, 2), np.int64), np.empty(0))

    def __len__(self) -> int:
        return len(self.steps)

    def __getitem__(self, some: slice | Ints | Bools) -> "Changes":
        return Changes(self.ends[some], self.steps[some])

    def __add__(self, later: "Changes") -> "Changes":
        return Changes(np.vstack([self.ends, later.ends]), np.append(self.steps, later.steps))

    def matrix(self, n_nodes: int) -> Sparse:
        one_way = sparse.csr_array((self.steps, tuple(self.ends.T)), shape=(n_nodes, n_nodes))
        return sparse.csr_array(one_way + one_way.T)

    def applied(self, weights: Sparse) -> Sparse:
        return sparse.csr_array(weights + self.matrix(weights.shape[0]))  # a sum stores no zeros


def can_go(weights: Sparse, labeled: Ints, ends: Ints) -> Bools:
    """Which of these edges can be removed, in this order, without cutting a row off. Any subset of those can too.

    They are the ones outside the lightest spanning forest, if earlier edges are heavier and the labels share a root.
    """
    if not len(ends):
        return np.zeros(0, bool)
    root, edges = weights.shape[0], edges_of(weights)[0]
    pairs = np.vstack([edges, np.sort(ends), np.column_stack([labeled, np.full(len(labeled), root)])])
    costs = np.concatenate([np.full(len(edges), 2.0), np.arange(len(ends), 0, -1), np.ones(len(labeled))])
    graph = sparse.csr_array((costs, tuple(pairs.T.astype(np.int32))), shape=(root + 1, root + 1))
    return ~np.isin(2 + np.arange(len(ends), 0, -1), minimum_spanning_tree(graph).data)
