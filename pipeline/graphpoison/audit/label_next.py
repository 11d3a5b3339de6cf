"""Which unlabelled rows to label next.

The least confident rows teach the most, but they come in groups that one label would settle. So they form a pool, and
rows are taken from it one at a time, each to bring the pool's doubt nearest to a label (greedy facility location).
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from graphpoison.audit.estimates.nearest_label import NearestLabel
from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse
from graphpoison.core.progress import progress
from graphpoison.core.resources import one_blas_thread
from graphpoison.data.split import Split
from graphpoison.graph.distances import cross_distances
from graphpoison.graph.neighbors.duplicates import surplus_copies

_POOL_PER_ROW = 10
_BATCH = 200  # rows that are taken from one pool, whose rows are compared each with each


def doubts(split: Split, weights: Sparse | None, rows: Ints, confidence: Floats) -> Floats:
    """For each node, the chance that it is predicted wrongly. Only the `rows` have a prediction, and a `confidence`.

    Any other is in full doubt, unless its piece of the graph has fewer nodes than a label usually serves.
    """
    doubt = np.ones(len(split.rows))
    if weights is not None and len(rows) < len(split.predicted_nodes):
        pieces = connected_components(weights, directed=False)[1]
        nodes_per_label = len(doubt) / len(split.labeled_once)
        doubt = np.minimum(1, (np.bincount(pieces)[pieces] - 1) / nodes_per_label)
    doubt[rows] = 1 - confidence
    return doubt


def _covering(points: Matrix, doubt: Floats, to_label: Floats, count: int) -> Ints:
    """`count` of the points, best first. `to_label` is each one's distance to the nearest label."""
    # relief[i, j] is the share of row i's squared distance to the labels that a label on row j would take away.
    squares = to_label[:, None] ** 2
    between = cross_distances(points, points)
    relief = 1 - np.divide(between, squares, out=np.ones_like(between), where=between < squares)
    gains = doubt @ relief
    taken: list[int] = []
    for _ in range(count):
        merits = doubt * gains  # a label changes nothing where the model is right already
        merits[taken] = -np.inf
        best = int(merits.argmax())
        taken.append(best)
        served = np.flatnonzero(relief[:, best])
        given = np.minimum(relief[served], relief[served, best, None])
        relief[served] -= given
        gains -= doubt[served] @ given
    return np.array(taken)


@progress("Choosing the rows to label")
@one_blas_thread()
def choose_rows(
    points: Matrix, doubt: Floats, labeled: Ints, count: int, seed: int, barred: Ints | None = None
) -> Ints:
    """`count` unlabelled nodes, best first, or fewer so that one stays unlabelled. None of them is in `barred`.

    `points` are the `node_points`, and `doubt` has a number for each.
    """
    doubt = doubt.copy()
    doubt[surplus_copies(points, 0)[0]] = 0  # the first of equal rows stands for all
    closed = labeled if barred is None else np.append(labeled, barred)
    nodes = np.random.default_rng(seed).permutation(np.delete(np.arange(len(doubt)), closed))
    nodes = nodes[np.argsort(-doubt[nodes], kind="stable")]
    count = min(count, len(nodes) - 1)
    chosen = nodes[:0]
    while len(chosen) < count:
        batch = min(count - len(chosen), _BATCH)
        pool = nodes[: _POOL_PER_ROW * batch]
        to_label = NearestLabel(points[np.append(labeled, chosen)]).distances(points[pool])
        taken = _covering(points[pool], doubt[pool], to_label, batch)
        chosen = np.append(chosen, pool[taken])
        nodes = np.delete(nodes, taken)
    return chosen
