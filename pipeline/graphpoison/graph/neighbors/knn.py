"""The k-nearest-neighbour graph and its weights."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse
from graphpoison.core.errors import GraphPoisonError, GraphPoisonWarning
from graphpoison.core.options import option
from graphpoison.core.resources import require_memory
from graphpoison.graph.neighbors.duplicates import surplus_copies
from graphpoison.graph.neighbors.exact_search import TREE_COLUMNS, exact_neighbours, exact_search, pair_cost
from graphpoison.graph.neighbors.projection import MOST_AXES

# In the rough nanoseconds of `pair_cost`: an exact search is taken at once, or if the index falls short.
_QUICK = 8e9
_BEARABLE = 600e9  # ten minutes; beyond it the index is used whatever its recall
_LOW_RECALL = 0.9  # a warning starts here, clearly below the 0.95 aimed at, so that noise does not raise it


@dataclass(frozen=True)
class Neighbours:
    indices: Ints  # (n, k), without the row itself
    squared_distances: Floats  # (n, k), ascending
    recall: float  # the share of true neighbours found, on a sample; 1.0 when the search is exact
    method: str


def checked(features: Matrix) -> Matrix:
    """The features in float64, with distances that are sure to be finite."""
    if sparse.issparse(features):
        features = sparse.csr_array(features, dtype=np.float64)
        values = features.data
    else:
        features = values = np.ascontiguousarray(features, dtype=np.float64)
    largest = np.maximum(values.max(initial=0), -values.min(initial=0))
    if not np.isfinite(largest):
        raise GraphPoisonError("Features hold missing or infinite values. Fill them in or drop their rows.")
    if largest > np.sqrt(np.finfo(float).max / (16 * max(1, features.shape[1]))):
        raise GraphPoisonError("Features are so large that their distances overflow. Scale them down.")
    return features


def _check_count(k: int, most: int, n_rows: int, n_queries: int) -> None:
    if not 1 <= k <= most:
        raise GraphPoisonError(
            f"{option('k')} is {k}, but with {n_rows:,} rows it must lie between 1 and {most:,}."
        )
    require_memory(
        64 * n_queries * k, f"A list of {k:,} neighbours for {n_queries:,} rows", f"Lower {option('k')}."
    )


def _search(features: Matrix, k: int, seed: int) -> Neighbours:
    n_rows, n_columns = features.shape
    exact_cost = n_rows**2 * pair_cost(n_columns)
    # A few hundred axes do not keep the neighbours of wide sparse rows, such as tf-idf.
    wide_sparse = sparse.issparse(features) and n_columns > MOST_AXES
    if n_columns > TREE_COLUMNS and exact_cost > _QUICK and not wide_sparse:
        from graphpoison.graph.neighbors.approximate_search import WANTED_RECALL, ApproximateSearch

        search = ApproximateSearch(features, k, seed)
        good_enough = search.plan.recall >= WANTED_RECALL and search.plan.cost * n_rows < exact_cost
        if good_enough or exact_cost > _BEARABLE:
            indices, distances = search.neighbours()
            recall = search.recall(search.test_rows, distances[search.test_rows])
            return Neighbours(indices, distances, recall, search.method)
    return Neighbours(*exact_neighbours(features, k), recall=1.0, method="exact")


def nearest_neighbours(features: Matrix, k: int, seed: int = 0) -> Neighbours:
    """Each row's `k` nearest other rows: exact where that is quick, else approximate with measured recall.

    `features` is dense or CSR, and is not changed. The same seed gives the same neighbours.
    """
    features = checked(features)
    n_rows = features.shape[0]
    _check_count(k, n_rows - 1, n_rows, n_rows)
    surplus, copies = surplus_copies(features, k)
    kept = np.delete(np.arange(n_rows), surplus)
    found = _search(features[kept] if len(surplus) else features, k, seed)
    if found.recall < _LOW_RECALL:
        warnings.warn(
            f"The approximate search found only {found.recall:.0%} of the true nearest neighbours. Results "
            "hold for the graph it built. Fewer or rescaled columns, or fewer rows, give a truer graph.",
            GraphPoisonWarning,
            stacklevel=2,
        )
    if not len(surplus):
        return found
    indices, distances = np.empty((n_rows, k), np.int64), np.zeros((n_rows, k))
    indices[kept], distances[kept], indices[surplus] = kept[found.indices], found.squared_distances, copies
    return Neighbours(indices, distances, found.recall, found.method)


def check_queries(features: Matrix, queries: Matrix, k: int) -> Matrix:
    queries = checked(queries)
    if queries.shape[1] != features.shape[1]:
        raise GraphPoisonError(
            f"The new rows have {queries.shape[1]:,} columns, and the graph's have {features.shape[1]:,}. "
            "Pass the same columns."
        )
    _check_count(k, features.shape[0], features.shape[0], queries.shape[0])
    return queries


def query_neighbours(features: Matrix, queries: Matrix, k: int) -> tuple[Ints, Floats]:
    """The exact `k` nearest rows of `features` to each query, and their squared distances, ascending."""
    return exact_search(checked(features), check_queries(features, queries, k), k)


def neighbour_weights(squared_distances: Floats) -> Floats:
    """`exp(-4 d^2 / d_k^2)`, where `d_k` is the distance to the row's last neighbour; 1 where that is 0."""
    last = squared_distances[:, -1:]
    return np.exp(-4 * (squared_distances / np.where(last > 0, last, 1.0)))


def knn_weights(neighbours: Neighbours) -> Sparse:
    """The symmetric graph `(W + W') / 2`."""
    n, k = neighbours.indices.shape
    halves = neighbour_weights(neighbours.squared_distances).ravel() / 2
    directed = sparse.csr_array((halves, neighbours.indices.flatten(), k * np.arange(n + 1)), shape=(n, n))
    return sparse.csr_array(directed + directed.T)
