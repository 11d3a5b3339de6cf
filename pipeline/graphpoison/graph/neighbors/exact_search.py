"""Exact nearest neighbours: a k-d tree for a few columns, else distances in blocks."""

from collections.abc import Iterator
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from graphpoison.core.arrays import Floats, Ints, Matrix, dense, row_blocks
from graphpoison.core.progress import progress
from graphpoison.core.resources import core_count
from graphpoison.graph.distances import CACHE_CELLS, Distances, squared_norms

TREE_COLUMNS = 8  # beyond this a k-d tree visits too many of its leaves
_TILE = 1536  # rows on a side of a block of distances: enough for a fast product, in only 19 MB
_CHUNK_ROWS = 8 * _TILE  # `Distances` copies its rows, so a few queries meet them a chunk at a time

# (queries, the first row that they are compared with, their squared distances)
Tiles = Iterator[tuple[slice, int, Floats]]


def pair_cost(n_columns: int) -> float:
    """Rough nanoseconds per pair of rows in a block search. Choices rest on this, never on a clock."""
    return 3 + 0.02 * n_columns


def distances_to(features: Matrix, rows: Ints, others: Ints) -> Floats:
    """Squared distances from `rows[i]` to each of `others[i]`, by differences, which lose no digits."""
    n_others, n_columns = others.shape[1], features.shape[1]
    distances = np.empty(others.shape)
    if sparse.issparse(features):
        for part in row_blocks(len(rows), n_others * (1 + features.nnz // features.shape[0])):
            differences = features[others[part].ravel()] - features[np.repeat(rows[part], n_others)]
            distances[part] = squared_norms(differences).reshape(-1, n_others)
        return distances
    for part in row_blocks(len(rows), n_others * n_columns, 2 * CACHE_CELLS):
        differences = features[others[part]]
        differences -= features[rows[part], None]
        distances[part] = np.einsum("ijk,ijk->ij", differences, differences)
    return distances


def closest(indices: Ints, distances: Floats, k: int) -> tuple[Ints, Floats]:
    """The `k` closest of each row's candidates, ascending. Of equals, the earlier stays."""
    order = np.argsort(distances, axis=1, kind="stable")[:, :k]
    return np.take_along_axis(indices, order, axis=1), np.take_along_axis(distances, order, axis=1)


def _merge(indices: Ints, distances: Floats, tile: Floats, first_column: int) -> tuple[Ints, Floats]:
    """Fold a tile of distances into the best so far. Only the few entries that can enter are sorted."""
    n_rows, k = indices.shape
    limit = distances[:, -1:]
    if np.isinf(limit).any() and tile.shape[1] > k:
        limit = np.nextafter(np.partition(tile, k - 1, axis=1)[:, k - 1 : k], np.inf)
    rows, columns = np.divmod(np.flatnonzero(tile < limit), tile.shape[1])
    counts = np.bincount(rows, minlength=n_rows)
    places = k + np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    room = ((0, 0), (0, counts.max()))
    indices, distances = np.pad(indices, room), np.pad(distances, room, constant_values=np.inf)
    indices[rows, places], distances[rows, places] = first_column + columns, tile[rows, columns]
    return closest(indices, distances, k)


def _stacked(top: Matrix, bottom: Matrix) -> Matrix:
    if sparse.issparse(top) or sparse.issparse(bottom):
        return sparse.vstack([sparse.csr_array(top), sparse.csr_array(bottom)], format="csr")
    return np.vstack([top, bottom])


def _own_tiles(features: Matrix) -> Tiles:
    source, parts = Distances(features), list(row_blocks(features.shape[0], 1, _TILE))
    for rows, columns in combinations_with_replacement(parts, 2):
        tile = source.between(rows, columns)
        yield rows, columns.start, tile
        if rows != columns:
            yield columns, rows.start, tile.T


def _query_tiles(features: Matrix, queries: Matrix) -> Tiles:
    n_queries = queries.shape[0]
    for chunk in row_blocks(features.shape[0], 1, max(n_queries, _CHUNK_ROWS)):
        source, size = Distances(_stacked(features[chunk], queries)), chunk.stop - chunk.start
        for rows, columns in product(row_blocks(n_queries, 1, _TILE), row_blocks(size, 1, _TILE)):
            tile = source.between(slice(size + rows.start, size + rows.stop), columns)
            yield rows, chunk.start + columns.start, tile


def exact_search(features: Matrix, queries: Matrix | None, k: int) -> tuple[Ints, Floats]:
    """The `k` rows nearest to each query, and their squared distances. `None` means every row."""
    n_rows = features.shape[0]
    if 0 < features.shape[1] <= TREE_COLUMNS:
        points = dense(features)
        asked = points if queries is None else dense(queries)
        lengths, found = KDTree(points).query(asked, np.arange(1, k + 1), workers=core_count())
        return found.astype(np.int64, copy=False), lengths**2
    n_queries = n_rows if queries is None else queries.shape[0]
    indices, distances = np.zeros((n_queries, k), np.int64), np.full((n_queries, k), np.inf)
    with progress("Comparing rows", n_queries * n_rows) as bar:
        for part, first, tile in _own_tiles(features) if queries is None else _query_tiles(features, queries):
            indices[part], distances[part] = _merge(indices[part], distances[part], tile, first)
            bar.update(tile.size)
    return indices, distances


def exact_neighbours(features: Matrix, k: int, rows: Ints | None = None) -> tuple[Ints, Floats]:
    """The `k` nearest other rows of each of `rows`, by default of all."""
    indices, distances = exact_search(features, None if rows is None else features[rows], k + 1)
    own = np.arange(features.shape[0]) if rows is None else rows
    # Among copies, a row need not come first in its own list, or be in it at all.
    distances[indices == own[:, None]] = np.inf
    return closest(indices, distances, k)
