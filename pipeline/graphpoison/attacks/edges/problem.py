"""What a solver for edges is given and returns, and which removals leave every row its path to a label."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from graphpoison.attacks.objectives import RefitObjective, SmoothGain
from graphpoison.attacks.problem import Answer, Problem
from graphpoison.core.arrays import Bools, Floats, Ints, Matrix, Sparse
from graphpoison.victims.influence import Influence
from graphpoison.victims.parts.decision import Rule


@dataclass(frozen=True)
class EdgeProblem(Problem, SmoothGain):
    """Add or remove at most `budget` undirected edges, and cut no row off from every label.

    The aim is to take the predictions for the nodes `rows` away from `reference`, or to it if `targeted`.
    """

    weights: Sparse
    features: Matrix | None
    labeled: Ints
    labels: NDArray[Any]
    n_classes: int | None
    rule: Rule
    influence: Influence  # on the clean graph
    objective: RefitObjective
    rows: Ints
    reference: NDArray[Any]
    budget: int
    targeted: bool = False


@dataclass(frozen=True)
class Changes:
    """Edges that are added to an undirected graph or removed from it, in order."""

    ends: Ints  # (changes, 2) nodes; no pair stands twice
    steps: Floats  # what each adds to its edge's weight. A removal takes all of it

    @classmethod
    def toggling(cls, weights: Sparse, pairs: ArrayLike) -> "Changes":
        """Remove the edge of each pair that has one, and give each of the others an ordinary edge."""
        ends = np.array(pairs, np.int64).reshape(-1, 2)
        present = weights_at(weights, ends)
        return cls(ends, np.where(present > 0, -present, added_weight(weights)))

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


@dataclass(frozen=True)
class EdgeAttack(Answer):
    changes: Changes


class EdgeList(NamedTuple):
    ends: Ints  # (edges, 2) nodes, the lower first
    weights: Floats


def edges_of(weights: Sparse) -> EdgeList:
    """Each edge of an undirected graph, once."""
    upper = sparse.triu(weights, 1, format="coo")
    upper.eliminate_zeros()
    return EdgeList(np.column_stack([upper.row, upper.col]).astype(np.int64), upper.data)


def weights_at(weights: Sparse, ends: Ints) -> Floats:
    if not len(ends):
        return np.empty(0)
    return np.asarray(weights[ends[:, 0], ends[:, 1]]).ravel()


def added_weight(weights: Sparse) -> float:
    """The median edge's weight, or the lighter of the two in the middle. So an added edge is an ordinary one."""
    return float(np.quantile(weights.data[weights.data > 0], 0.5, method="lower"))


def can_go(weights: Sparse, labeled: Ints, ends: Ints) -> Bools:
    """Which of these edges can be removed, in this order, without cutting a row off. Any subset of those can too.

    They are the ones outside the cheapest spanning forest, if earlier edges cost more and the labels share a root.
    """
    if not len(ends):
        return np.zeros(0, bool)
    root = weights.shape[0]
    to_root = np.column_stack([labeled, np.full(len(labeled), root)])
    edges = edges_of(weights).ends
    # An edge to the root costs 1, and any other 2. A candidate costs extra, by which it is known in the forest.
    extra = np.arange(len(ends), 0, -1)
    pairs = np.vstack([edges, np.sort(ends), to_root]).astype(np.int32)
    costs = np.concatenate([np.full(len(edges), 2.0), extra, np.ones(len(labeled))])
    graph = sparse.csr_array((costs, tuple(pairs.T)), shape=(root + 1, root + 1))
    return ~np.isin(2 + extra, minimum_spanning_tree(graph).data)
