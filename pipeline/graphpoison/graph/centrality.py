"""Node centralities for the baseline attacks, each scaled to a largest value of 1."""

import numpy as np

from graphpoison.core.arrays import Floats
from graphpoison.graph.base import Graph

DAMPING = 0.85  # PageRank's customary value
_STEPS = 145  # each step shrinks the l1 error by DAMPING, so this leaves 1e-10


def pagerank(graph: Graph) -> Floats:
    multiply, n_nodes = graph.multiplier(), graph.n_nodes
    degrees = multiply(np.ones((n_nodes, 1)))
    per_weight = np.divide(1.0, degrees, out=np.zeros_like(degrees), where=degrees > 0)
    rank = np.full((n_nodes, 1), 1 / n_nodes)
    for _ in range(_STEPS):
        rank = DAMPING * multiply(rank * per_weight)
        rank += (1 - rank.sum()) / n_nodes  # the teleport, and what isolated nodes could not pass on
    return rank[:, 0]


def centrality(graph: Graph, measure: str) -> Floats:
    """`degree` or `pagerank`, for every node."""
    scores = graph.degrees() if measure == "degree" else pagerank(graph)
    return scores / scores.max() if scores.any() else np.ones(len(scores))
