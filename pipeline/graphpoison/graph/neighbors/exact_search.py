"""Exact nearest neighbours: by a k-d tree for a few columns, and else by comparing all pairs, a tile at a time."""

from collections.abc import Iterator
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from graphpoison.core.arrays import CACHE_CELLS, Floats, Ints, Matrix, dense, row_blocks
from graphpoison.core.progress import progress
from graphpoison.core.resources import core_count
from graphpoison.graph.distances import Distances, paired_distances, stacked

TREE_COLUMNS = 8  # beyond this a k-d tree visits too many of its leaves
_TILE = 1536  # rows on a side of a block of distances: enough for a fast product, in only 19 MB
_CHUNK_ROWS = 8 * _TILE  # `Distances` copies its rows, so a few queries meet them a chunk at a time


class Nearest(NamedTuple):
    """For each query, some rows and their squared distances. Both are (queries, k), nearest first."""

    indices: Ints
    squared_distances: Floats


class _Tile(NamedTuple):
    queries: slice
    first_row: int  # of the rows that they are compared with
    squared_distances: Floats  # (queries, rows)


def distances_to(features: Matrix, rows: Ints, others: Ints) -> Floats:
    """Squared distances from `rows[i]` to each of `others[i]`, by differences, which lose no digits."""
    n_others = others.shape[1]
    if sparse.issparse(features):
        repeated = np.repeat(rows, n_others)
        return paired_distances(features, others.ravel(), features, repeated).reshape(others.shape)
    distances = np.empty(others.shape)
    for part in row_blocks(len(rows), n_others * features.shape[1], CACHE_CELLS):
        differences = features[others[part]]
        differences -= features[rows[part], None]
        distances[part] = np.einsum("ijk,ijk->ij", differences, differences)
    return distances


def closest(indices: Ints, distances: Floats, k: int) -> Nearest:
    """The `k` closest of each row's candidates. Of equals, the earlier stays."""
    order = np.argsort(distances, axis=1, kind="stable")[:, :k]
    return Nearest(np.take_along_axis(indices, order, axis=1), np.take_along_axis(distances, order, axis=1))


def _merged(indices: Ints, distances: Floats, tile: _Tile) -> Nearest:
    """Fold a tile into the best so far. Only the few entries that can enter are sorted."""
    n_queries, k = indices.shape
    offered = tile.squared_distances
    limit = distances[:, -1:]
    if np.isinf(limit).any() and offered.shape[1] > k:  # no k are known yet, so the tile's own best enter
        kth = np.partition(offered, k - 1, axis=1)[:, k - 1 : k]
        limit = np.nextafter(kth, np.inf)
    queries, columns = np.divmod(np.flatnonzero(offered < limit), offered.shape[1])

    # Append each query's entrants to its list.
    counts = np.bincount(queries, minlength=n_queries)
    first_entrant = np.cumsum(counts) - counts
    places = k + np.arange(len(queries)) - first_entrant[queries]
    padding = ((0, 0), (0, counts.max()))
    indices = np.pad(indices, padding)
    distances = np.pad(distances, padding, constant_values=np.inf)
    indices[queries, places] = tile.first_row + columns
    distances[queries, places] = offered[queries, columns]
    return closest(indices, distances, k)


def _tiles_of_all_pairs(features: Matrix) -> Iterator[_Tile]:
    """Distances are symmetric, so each block off the diagonal serves twice."""
    distances = Distances(features)
    parts = row_blocks(features.shape[0], 1, _TILE)
    for rows, columns in combinations_with_replacement(parts, 2):
        block = distances.between(rows, columns)
        yield _Tile(rows, columns.start, block)
        if rows != columns:
            yield _Tile(columns, rows.start, block.T)


def _tiles_of_queries(features: Matrix, queries: Matrix) -> Iterator[_Tile]:
    n_queries = queries.shape[0]
    for chunk in row_blocks(features.shape[0], 1, max(n_queries, _CHUNK_ROWS)):
        distances = Distances(stacked(features[chunk], queries))
        n_rows = chunk.stop - chunk.start
        for asked, rows in product(row_blocks(n_queries, 1, _TILE), row_blocks(n_rows, 1, _TILE)):
            block = distances.between(slice(n_rows + asked.start, n_rows + asked.stop), rows)
            yield _Tile(asked, chunk.start + rows.start, block)


def tree_of(features: Matrix) -> KDTree | None:
    """A k-d tree of the rows, if they have few enough columns for one."""
    if 0 < features.shape[1] <= TREE_COLUMNS:
        return KDTree(dense(features))
    return None


def tree_search(tree: KDTree, queries: Matrix, k: int) -> Nearest:
    n_threads = core_count() if queries.shape[0] > _TILE else 1  # SciPy starts them anew for each call
    lengths, indices = tree.query(dense(queries), np.arange(1, k + 1), workers=n_threads)
    return Nearest(indices.astype(np.int64, copy=False), lengths**2)


def exact_search(features: Matrix, queries: Matrix | None, k: int) -> Nearest:
    """The `k` rows nearest to each query. With no `queries`, every row is one."""
    if queries is None:
        queries = features
        tiles = _tiles_of_all_pairs(features)
    else:
        tiles = _tiles_of_queries(features, queries)
    tree = tree_of(features)
    if tree is not None:
        return tree_search(tree, queries, k)
    n_queries = queries.shape[0]
    indices = np.zeros((n_queries, k), np.int64)
    distances = np.full((n_queries, k), np.inf)
    with progress("Comparing rows", n_queries * features.shape[0]) as bar:
        for tile in tiles:
            asked = tile.queries
            indices[asked], distances[asked] = _merged(indices[asked], distances[asked], tile)
            bar.update(tile.squared_distances.size)
    return Nearest(indices, distances)


def exact_neighbours(features: Matrix, k: int, rows: Ints | None = None) -> Nearest:
    """The `k` nearest other rows of each of `rows`, by default of all."""
    if rows is None:
        indices, distances = exact_search(features, None, k + 1)
        rows = np.arange(features.shape[0])
    else:
        indices, distances = exact_search(features, features[rows], k + 1)
    # Among copies, a row need not come first in its own list, or be in it at all.
    distances[indices == rows[:, None]] = np.inf
    return closest(indices, distances, k)
