"""The k-nearest-neighbour graph: which search builds it, its weights, and the neighbours of new points.

The search is exact where that is quick, and otherwise approximate, with a measured recall. The choice rests on
estimated costs and never on a clock, so that the same rows always give the same graph.

On clustered data an inverted file reaches the same recall faster than HNSW, and it builds reproducibly.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse
from graphpoison.core.csr import from_lists
from graphpoison.core.errors import GraphPoisonError, GraphPoisonWarning
from graphpoison.core.options import option
from graphpoison.core.resources import require_memory
from graphpoison.graph.distances import OVERFLOW
from graphpoison.graph.neighbors.duplicates import surplus_copies
from graphpoison.graph.neighbors.exact_search import TREE_COLUMNS, Nearest, exact_neighbours, exact_search

# Costs of an exact search, in rough nanoseconds.
_QUICK = 8e9  # up to here, no index is tried
_BEARABLE = 600e9  # up to here, it replaces an index whose recall falls short
_LOW_RECALL = 0.9  # a warning starts here, clearly below the 0.95 aimed at, so that noise does not raise it


@dataclass(frozen=True)
class Neighbours:
    indices: Ints  # (n, k), without the row itself
    squared_distances: Floats  # (n, k), ascending
    recall: float  # the share of true neighbours found, on a sample; 1.0 when the search is exact
    method: str


def checked_features(features: Matrix) -> Matrix:
    """The features in float64, with distances that are sure to be finite."""
    if sparse.issparse(features):
        features = sparse.csr_array(features, dtype=np.float64)
        values = features.data
    else:
        features = np.ascontiguousarray(features, dtype=np.float64)
        values = features
    largest = np.maximum(values.max(initial=0), -values.min(initial=0))
    if not np.isfinite(largest):
        raise GraphPoisonError("Features hold missing or infinite values. Fill them in or drop their rows.")
    if largest > np.sqrt(np.finfo(float).max / (16 * max(1, features.shape[1]))):
        raise GraphPoisonError(OVERFLOW)
    return features


def _check_k(k: int, most: int, n_rows: int, n_queries: int) -> None:
    if not 1 <= k <= most:
        raise GraphPoisonError(
            f"{option('k')} is {k}, but with {n_rows:,} rows it must lie between 1 and {most:,}."
        )
    what = f"A list of {k:,} neighbours for {n_queries:,} rows"
    require_memory(64 * n_queries * k, what, f"Lower {option('k')}.")


def _approximate_neighbours(features: Matrix, k: int) -> Neighbours | None:
    """None where the exact search is the better choice."""
    n_rows, n_columns = features.shape
    nanoseconds_per_pair = 3 + 0.02 * n_columns
    exact_cost = n_rows**2 * nanoseconds_per_pair
    if n_columns <= TREE_COLUMNS or exact_cost <= _QUICK:
        return None
    from graphpoison.graph.neighbors.approximate_search import MOST_AXES, ApproximateSearch

    if sparse.issparse(features) and n_columns > MOST_AXES:
        return None  # a few hundred axes do not keep the neighbours of such rows, as of tf-idf
    search = ApproximateSearch(features, k)
    is_worthwhile = search.plan.has_enough_recall and search.plan.cost * n_rows < exact_cost
    if not is_worthwhile and exact_cost <= _BEARABLE:
        return None
    indices, distances = search.neighbours()
    recall = search.recall(search.test_rows, distances[search.test_rows])
    return Neighbours(indices, distances, recall, search.method)


def nearest_neighbours(features: Matrix, k: int) -> Neighbours:
    """Each row's `k` nearest other rows: exact where that is quick, else approximate with measured recall."""
    features = checked_features(features)
    n_rows = features.shape[0]
    _check_k(k, most=n_rows - 1, n_rows=n_rows, n_queries=n_rows)
    surplus, copies = surplus_copies(features, k)
    searched = np.delete(np.arange(n_rows), surplus)
    if len(surplus):
        features = features[searched]
    found = _approximate_neighbours(features, k)
    if found is None:
        found = Neighbours(*exact_neighbours(features, k), recall=1.0, method="exact")
    if found.recall < _LOW_RECALL:
        warnings.warn(
            f"The approximate search found only {found.recall:.0%} of the true nearest neighbours. Results "
            "hold for the graph it built. Fewer or rescaled columns, or fewer rows, give a truer graph.",
            GraphPoisonWarning,
            stacklevel=2,
        )
    if not len(surplus):
        return found
    indices = np.empty((n_rows, k), np.int64)
    indices[searched] = searched[found.indices]
    indices[surplus] = copies
    distances = np.zeros((n_rows, k))
    distances[searched] = found.squared_distances
    return replace(found, indices=indices, squared_distances=distances)


def neighbour_weights(squared_distances: Floats) -> Floats:
    """`exp(-4 d^2 / d_k^2)`, where `d_k` is the distance to the row's last neighbour; 1 where that is 0."""
    last = squared_distances[:, -1:]
    return np.exp(-4 * (squared_distances / np.where(last > 0, last, 1.0)))


def neighbour_edges(indices: Ints, squared_distances: Floats, n_nodes: int) -> Sparse:
    """The (rows, nodes) matrix of `neighbour_weights`, from each row to the nodes that it lists."""
    return from_lists(indices, neighbour_weights(squared_distances), n_nodes)


def knn_weights(neighbours: Neighbours) -> Sparse:
    """The symmetric graph `(W + W') / 2`."""
    halves = neighbour_edges(neighbours.indices, neighbours.squared_distances, len(neighbours.indices))
    halves.data /= 2
    return sparse.csr_array(halves + halves.T)


def checked_queries(features: Matrix, queries: Matrix, k: int) -> Matrix:
    queries = checked_features(queries)
    n_rows, n_columns = features.shape
    if queries.shape[1] != n_columns:
        raise GraphPoisonError(
            f"The new rows have {queries.shape[1]:,} columns, and the graph's have {n_columns:,}. "
            "Pass the same columns."
        )
    _check_k(k, most=n_rows, n_rows=n_rows, n_queries=queries.shape[0])
    return queries


def query_neighbours(features: Matrix, queries: Matrix, k: int) -> Nearest:
    """The exact `k` nearest rows of `features` to each query.

    Which of two equally near rows is listed may depend on the other queries. `prepared_search` has no such ties.
    """
    return exact_search(checked_features(features), checked_queries(features, queries, k), k)
