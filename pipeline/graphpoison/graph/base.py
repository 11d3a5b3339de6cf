"""What may be asked of any graph, however its weights `W` are held, and the centralities that need no more.

`D` is the diagonal matrix of degrees. Self-loops are dropped everywhere, as they cancel in the Laplacian `D - W`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from graphpoison.core.arrays import Floats, Ints, Matrix
from graphpoison.core.options import if_offered, option

Weigher: TypeAlias = Callable[[Matrix], Matrix]  # from new points to their weights on the nodes

SMALLEST_TOTAL = 1e-280  # a row of weights with a smaller sum has lost digits to underflow
_DAMPING = 0.85  # PageRank's customary value
_PAGERANK_STEPS = 145  # each step multiplies the l1 error by `_DAMPING`, so this leaves 1e-10


@dataclass(frozen=True)
class Reach:
    """How the labels spread over a graph."""

    matrix: Floats  # (rows, labels), non-negative, each row summing to 1
    rows: Ints  # the unlabelled nodes that a label reaches, ascending
    between_labels: Floats  # (labels, labels) how strongly each label is tied to each other one
    error: Floats | None = None  # (rows,) after an iterative solve, a proven bound on each row's l1 error
    between_labels_error: Floats | None = None  # (labels,) the same for `between_labels`


class Graph(Protocol):
    """A weighted graph. Its weights are held multiplied by `scale`, to keep them clear of underflow."""

    n_nodes: int
    scale: float
    features: Matrix | None
    is_ready: bool  # the user gave the edges, so they do not follow from the features

    def harmonic(self, labeled_sets: Sequence[Ints]) -> list[Reach]:
        """`(D - W)_uu^-1 W_ul` for each labelled set. `between_labels` is the Schur complement's graph."""

    def spread(self, labeled_sets: Sequence[Ints], alpha: float) -> list[Reach]:
        """The labelled columns of `(I - alpha D^-1/2 W D^-1/2)^-1`, each row scaled to sum to 1."""

    def multiplier(self) -> Callable[[Floats], Floats]:
        """A function from (n, columns) values to `scale * W @ values`. It may hold the whole graph."""

    def degrees(self) -> Floats:
        """`scale` times each node's total weight."""

    @property
    def neighbour_shares(self) -> Weigher:
        """Gives (new rows, n) weights from new points to the nodes, each row up to a factor. It can be stored."""


def use_fewer_rows() -> str:
    """Advice for a graph that does not fit in memory."""
    return f"Use fewer rows{if_offered('max_rows', ' with ' + option('max_rows'))}"


def _pagerank(graph: Graph) -> Floats:
    n_nodes = graph.n_nodes
    multiply = graph.multiplier()
    degrees = multiply(np.ones((n_nodes, 1)))
    inverse_degrees = np.divide(1.0, degrees, out=np.zeros_like(degrees), where=degrees > 0)
    rank = np.full((n_nodes, 1), 1 / n_nodes)
    for _ in range(_PAGERANK_STEPS):
        rank = _DAMPING * multiply(rank * inverse_degrees)
        rank += (1 - rank.sum()) / n_nodes  # the teleport, and what isolated nodes could not pass on
    return rank[:, 0]


def centrality(graph: Graph, measure: str) -> Floats:
    """Every node's `degree` or `pagerank`, scaled to a largest value of 1. The baseline attacks rank by it."""
    scores = graph.degrees() if measure == "degree" else _pagerank(graph)
    if not scores.any():
        return np.ones(len(scores))
    return scores / scores.max()
